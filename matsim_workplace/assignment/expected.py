"""What a market gives in expectation, before any taste is drawn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, sums
from matsim_workplace.assignment.market import Market, Part
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.prices import Prices
from matsim_workplace.choice.welfare import logsums
from matsim_workplace.geography.zones import spread
from matsim_workplace.parallel import blocks
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.skims.kinds import times_among

_MOST_CELLS = 5_000_000
_STEP_MIN, _KM_A_MINUTE = 0.25, 0.5


def expected_km(scenario: Scenario, part: Part) -> FloatArray:
    """Estimate the mean distance from a zone's homes to another's free jobs.

    Centres alone would understate short commutes. For points spread about centres `d` apart with a
    total variance `s²`, the mean is near ``√(d² + c s²)``, where `c` falls from 0.8 to 0.5 as `d`
    grows (the mean of a Rice distribution, to about 1%).
    """
    zones, movers, free = scenario.zones, part.movers, part.capacity.free
    homes, home_variance = spread(
        scenario.workers.home_m[movers], scenario.workers.home_zone[movers], None, zones
    )
    order = np.argsort(scenario.workplaces.keys)
    weight = np.where(np.isfinite(free), free, part.sector.size * scenario.sample)[order]
    sites, site_variance = spread(
        scenario.workplaces.points_m[order], scenario.workplaces.zone[order], weight, zones
    )
    distance = np.empty((len(zones), len(zones)), np.float32)
    for rows in blocks(len(zones), 256):
        squared = sum((homes[rows, axis, None] - sites[:, axis]) ** 2 for axis in (0, 1))
        variance = home_variance[rows, None] + site_variance + 1e-9
        share = 0.5 + 0.3 * variance / (variance + 1.5 * squared)
        distance[rows] = np.sqrt(squared + share * variance) / 1000
    return distance


def _tally(band: IntArray, bins: int, rows: slice, flows: FloatArray) -> FloatArray:
    return sums(band[rows].ravel(), flows.ravel(), bins + 1)


def expected_times(
    market: Market, part: Part, prices: list[FloatArray], width: float, bins: int, threads: int
) -> FloatArray:
    """Count a part's expected workers by band of time, at each of some prices."""
    utility, has_car = part.utility, market.scenario.workers.traits.car_available[part.movers]
    counts = np.zeros((len(prices), bins + 1))
    for name, users in (("car_time", has_car), ("pt_time", ~has_car)):
        if not users.any():
            continue
        # With thousands of zones, evenly spaced origins stand for all.
        rows = np.unique(utility.row[users])
        rows = rows[:: len(rows) * utility.destinations // _MOST_CELLS + 1]
        kept = users & np.isin(utility.row, rows)
        some = replace(
            utility,
            travel=utility.travel[rows],
            row=np.searchsorted(rows, utility.row[kept]),
            segment=utility.segment[kept],
        )
        band = np.minimum(
            market.skims.get(name)[part.design.row_origin[rows]] / width, bins
        ).astype(np.int16)
        demand = Demand(some, part.is_open, threads=threads)
        for total, price in zip(counts, prices, strict=True):
            parts = demand.map_flows(price, partial(_tally, band, bins))
            total += np.sum(parts, axis=0) * users.sum() / kept.sum()
    return counts


def welfare(market: Market, found: Sequence[Prices], threads: int) -> FloatArray:
    """Return each placed worker's logsum, the price that they expect to pay, and a minute's utility.

    A minute's utility is what the logsum loses if all trips take that much longer. In a model with
    no time term, a minute is half a km.
    """
    model = market.model
    values = np.full((3, len(market.status)), np.nan, np.float32)
    times = times_among(model.variables)
    added = dict.fromkeys(times, _STEP_MIN) or {"distance": _STEP_MIN * _KM_A_MINUTE}
    for part, prices in zip(market.parts, found, strict=True):
        utility, price = part.utility, prices.shadow_price
        logsum, paid = logsums(utility.travel, utility.attraction - price, price, threads=threads)
        variables = replace(part.design.variables, added=added)
        slower = part.design.with_variables(variables).utility(model, part.is_open).travel
        loss = (
            logsum - logsums(slower, utility.attraction - price, price, threads=threads)[0]
        ) / _STEP_MIN
        values[:, part.movers] = [
            cells[utility.row, utility.segment] for cells in (logsum, paid, loss)
        ]
    return values
