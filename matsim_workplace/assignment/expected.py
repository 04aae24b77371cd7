"""What a market gives in expectation, before any taste is drawn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    Labels,
    apart_km,
    group_starts,
    stable_order,
    sums,
)
from matsim_workplace.assignment.capacity import Capacity
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.prices import Prices
from matsim_workplace.model.money import KM_A_MINUTE, PAYER, TELEWORK, WEIGHT, MoneyWeights
from matsim_workplace.model.skim_kinds import COST_OF, GENERALISED_OF, TIME_OF, times_among
from matsim_workplace.parallel import blocks, ordered_map
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.zones import spread
from matsim_workplace.vocabulary import mode_kind

_MOST_CELLS = 5_000_000
_FEWEST_TRIPS, _TRIPS_A_WORKER, _MOST_TRIPS = 5_000, 20, 400_000
_STEP_MIN, _STEP_MONEY = 0.25, 0.05


def _pull(scenario: Scenario, capacity: Capacity, size: FloatArray) -> FloatArray:
    """Return how a zone's workers spread over its workplaces: by free places, or else by jobs."""
    return np.where(np.isfinite(capacity.free), capacity.free, size * scenario.sample)


def expected_km(
    scenario: Scenario,
    movers: IntArray,
    capacity: Capacity,
    size: FloatArray,
    origins: IntArray | None = None,
) -> FloatArray:
    """Estimate the mean distance from the homes of each zone, or of some `origins`, to each zone's free jobs.

    Centres alone would understate short commutes. For points spread about centres `d` apart with a
    total variance `s²`, the mean is near ``√(d² + c s²)``, where `c` falls from 0.8 to 0.5 as `d`
    grows (the mean of a Rice distribution, to about 1%).
    """
    zones = scenario.zones
    homes, home_variance = spread(
        scenario.workers.home_m.take(movers, axis=0),
        scenario.workers.home_zone[movers],
        None,
        zones,
    )
    order = np.argsort(scenario.workplaces.keys)
    weight = _pull(scenario, capacity, size)[order]
    sites, site_variance = spread(
        scenario.workplaces.points_m[order], scenario.workplaces.zone[order], weight, zones
    )
    if origins is not None:
        homes, home_variance = homes[origins], home_variance[origins]
    distance = np.empty((len(homes), len(zones)), np.float32)
    for rows in blocks(len(homes), 32):
        squared = sum((homes[rows, axis, None] - sites[:, axis]) ** 2 for axis in (0, 1))
        variance = home_variance[rows, None] + site_variance + 1e-9
        share = 0.5 + 0.3 * variance / (variance + 1.5 * squared)
        distance[rows] = np.sqrt(squared + share * variance) / 1000
    return distance


class Trips:
    """Draws commutes from a part's expected flows, each between a real home and a real workplace.

    Their lengths allow for the spread within zones. The draws are the same under every seed.
    """

    def __init__(self, market: Market, part: SectorMarket) -> None:
        self._scenario, self._part, workplaces = market.scenario, part, market.scenario.workplaces
        everyone = int(market.preassigned.moving.sum())
        trips = np.clip(_TRIPS_A_WORKER * everyone, _FEWEST_TRIPS, _MOST_TRIPS)
        self._step = min(everyone / trips, len(part.movers) / 10)
        self._movers = part.movers[stable_order(part.design.row)]
        self._first = np.append(0, np.cumsum(np.bincount(part.design.row)))
        pull = _pull(self._scenario, part.capacity, part.sector.size)
        rows = np.flatnonzero((pull > 0) & (workplaces.zone >= 0))
        self._workplaces = rows[np.lexsort((workplaces.keys[rows], workplaces.zone[rows]))]
        self._upto = np.append(0, np.cumsum(pull[self._workplaces]))
        self._zone_start = group_starts(workplaces.zone[self._workplaces], workplaces.zone_count)

    def draw(
        self, logit: Logit, prices: FloatArray
    ) -> tuple[IntArray, IntArray, FloatArray, FloatArray, IntArray]:
        """Return each trip's row, work zone and km, how many workers it stands for, and one of them."""

        def cells(rows: slice, flows: FloatArray) -> IntArray:
            upto = np.cumsum(flows)
            # The marks are evenly spaced over all blocks, since each row's flows add up to its workers.
            marks = np.arange(
                (self._step / 2 - self._first[rows.start]) % self._step, upto[-1], self._step
            )
            found = np.searchsorted(upto, marks[marks < upto[-1]])
            return np.asarray(found + rows.start * flows.shape[1])

        row, zone = np.divmod(np.concatenate(logit.map_flows(prices, cells)), len(prices))
        home, work = np.random.default_rng(0).random((2, len(row)))
        worker = self._movers[
            self._first[row] + (home * np.diff(self._first)[row]).astype(np.int64)
        ]
        first, last = self._zone_start[zone], self._zone_start[zone + 1]
        mark = self._upto[first] + work * (self._upto[last] - self._upto[first])
        workplace = self._workplaces[
            np.clip(np.searchsorted(self._upto, mark, "right") - 1, first, last - 1)
        ]
        km = apart_km(
            self._scenario.workers.home_m[worker], self._scenario.workplaces.points_m[workplace]
        )
        return row, zone, km, np.full(len(row), len(self._part.movers) / len(row)), worker


def _tally(band: IntArray, bins: int, rows: slice, flows: FloatArray) -> FloatArray:
    return sums(band[rows].ravel(), flows.ravel(), bins + 1)


def expected_times(
    market: Market,
    part: SectorMarket,
    prices: list[FloatArray],
    width: float,
    bins: int,
    threads: int,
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
        logit = Logit(some, part.is_open, threads=threads)
        for total, price in zip(counts, prices, strict=True):
            parts = logit.map_flows(price, partial(_tally, band, bins))
            total += np.sum(parts, axis=0) * users.sum() / kept.sum()
    return counts


def _welfare_by_cell(
    part: SectorMarket, price: FloatArray, steps: Sequence[dict[str, float]], threads: int
) -> FloatArray:
    """Return by row and segment the logsum, the expected price, and the loss for a unit of each step."""
    utility, design, is_open = part.utility, part.design, part.is_open
    kind = utility.enough_precision
    probabilities = Logit(utility, is_open, precision=kind).at(price)
    paid = np.where(is_open, price, 0.0)
    worse = [
        design.with_variables(replace(design.variables, added=added, precision=kind))
        for added in steps
    ]

    def block(rows: slice) -> FloatArray:
        now = probabilities(utility.travel[rows])
        losses = (
            (now.logsum - probabilities(own.travel(part.model, is_open, rows)).logsum) / step
            for own, step in zip(worse, (_STEP_MIN, _STEP_MONEY), strict=False)
        )
        return np.stack([now.logsum, now.mean(paid), *losses])

    return np.concatenate(list(ordered_map(block, design.row_blocks(), threads)), axis=1)


def welfare(market: Market, found: Sequence[Prices], threads: int) -> dict[str, FloatArray]:
    """Return each placed worker's logsum, the price that they expect to pay, and a minute's utility.

    A minute's utility is what the logsum loses if all trips take that much longer. In a model with
    no time term, a minute is half a km. The value of time is there too if it is known: that of the
    model's own terms on cost, or else the scenario's.
    """
    model, times = market.model, times_among(market.model.variables)
    steps = [dict.fromkeys(times, _STEP_MIN) or {"distance": _STEP_MIN * KM_A_MINUTE}]
    if costs := model.variables & {*COST_OF.values()}:
        steps.append(dict.fromkeys(costs, _STEP_MONEY))
    values = np.full((2 + len(steps), len(market.status)), np.nan, np.float32)
    for part, prices in zip(market.parts, found, strict=True):
        by_cell = _welfare_by_cell(part, prices.shadow_price, steps, threads)
        cell = part.utility.row * np.int64(by_cell.shape[2]) + part.utility.segment
        for own, cells in zip(values, by_cell.astype(np.float32), strict=True):
            own[part.movers] = cells.take(cell)
    columns = dict(zip(("logsum", "expected_price", "utility_per_minute"), values, strict=False))
    value_of_time = market.value_of_time
    if costs:
        has_own = values[3] > 1e-6
        given = np.nan if value_of_time is None else value_of_time
        value_of_time = np.where(has_own, 60 * values[2] / np.where(has_own, values[3], 1), given)
    if value_of_time is not None:
        columns["value_of_time"] = value_of_time.astype(np.float32)
    return columns


def fixed_trips(market: Market, zone: IntArray) -> FloatArray:
    """Return the minutes, money included, of each stayer's trip to a zone, as far as the model feels them.

    A stayer's welfare is the change in that. It is NaN for the others.
    """
    workers, used, money = market.scenario.workers, market.model.variables, market.money
    minutes = np.where(market.preassigned.moving, np.nan, 0).astype(np.float32)
    who = np.flatnonzero(
        ~market.preassigned.moving & ~workers.at_home & (zone >= 0) & (workers.home_zone >= 0)
    )
    traits = workers.traits.subset(who)
    modes = Labels.of(traits.values["commute_mode"])
    kinds = Labels.among(modes.codes, [mode_kind(name) or "car" for name in modes.names])
    kinds = kinds.otherwise(Labels(traits.car_available.astype(np.int64), ("pt", "car")))
    for kind in kinds.counts():
        if name := next(
            (n for n in (GENERALISED_OF.get(kind), TIME_OF[kind]) if n and n in used), None
        ):
            rows = who[own := kinds.that(kind.__eq__)]
            cells = itemgetter((workers.home_zone[rows], zone[rows]))
            values = cells(market.skims.get(name))
            weights = MoneyWeights(
                traits.values[WEIGHT][own] if WEIGHT in traits.values else 1.0,
                traits.values[PAYER][own],
            )
            minutes[rows] = np.nan_to_num(
                money.felt(name, values, cells, weights, (1, 1)) if money else values, posinf=0
            )
    return np.asarray(minutes * (1 - workers.traits.values.get(TELEWORK, 0.0)), np.float32)
