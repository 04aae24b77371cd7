"""Fit on fewer home zones, where there are thousands.

Each worker stands in for a neighbour in the same district, who lives in one of a sample of the zones. All
workplaces and capacities stay as they are.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import begins_run, count_by, stable_order, sums
from matsim_workplace.assignment.market import Market
from matsim_workplace.scenario.zones.districts import Districts

_MOST_CELLS, _FEWEST_ORIGINS = 30_000_000, 600


def with_fewer_origins(market: Market, districts: Districts, *, threads: int = 1) -> Market:
    """Return a market that is quicker to fit on, or the same one if it is small."""
    zones, workers, movers = market.scenario.zones, market.scenario.workers, market.movers
    count = count_by(workers.home_zone[movers], len(zones))
    cells, origins = (
        sum(len(part.design.row_origin) for part in market.parts) * len(zones),
        np.count_nonzero(count),
    )
    wanted = max(origins * _MOST_CELLS / cells, _FEWEST_ORIGINS)
    if 2 * wanted > origins:
        return market
    order = cKDTree(zones.centres, leafsize=1).indices  # in which neighbours follow each other
    order = order[np.argsort(districts.of_zone[order], kind="stable")]
    order = order[count[order] > 0]
    upto = np.cumsum(count[order])
    starts = begins_run(districts.of_zone[order]) | begins_run(
        (np.arange(len(order)) * wanted / origins).astype(np.int64)
    )
    group = np.cumsum(starts) - 1
    # The zone of a group's middle worker stands for it.
    middle = (upto - count[order])[starts] + sums(group, count[order], group[-1] + 1) / 2
    stand_in = np.zeros(len(zones), np.int64)
    stand_in[order] = order[np.searchsorted(upto, middle)][group]
    by_zone = movers[stable_order(workers.home_zone[movers])]
    zone = stand_in[workers.home_zone[movers]]
    neighbour = np.arange(len(workers))
    neighbour[movers] = by_zone[
        (np.cumsum(count) - count)[zone] + np.arange(len(movers)) % count[zone]
    ]
    moved = replace(
        workers, home_zone=workers.home_zone[neighbour], home_m=workers.home_m[neighbour]
    )
    thin = market.with_workers(replace(market.scenario, workers=moved), threads=threads)
    # A neighbour may live beyond a gap in the network, and then cannot stand in.
    is_cut = any(
        np.isinf(part.utility.travel[:, part.is_open]).mean() > 0.5
        or np.isinf(part.utility.travel.max(axis=1)).any()
        for part in thin.parts
    )
    return market if is_cut else thin
