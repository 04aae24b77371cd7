"""Let the commute modes respond to a change, by an incremental logit above the workplace choice.

    p'[m] ∝ p[m] × exp(μ × (L'[m] − L[m]))

``p`` are the input's shares among such workers near the same home, and ``L`` the logsum over workplaces.
Every run in a chain of bases pivots on the first, so that the way to a scenario does not matter.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    count_by,
    first_of_each,
    normalised,
    numbered,
    pick,
    positions,
    strings,
    sums,
    take,
)
from matsim_workplace.assignment.market import Market
from matsim_workplace.assignment.mode_values import (
    MODE,
    ModeTrial,
    ModeValues,
    has_mode_choice,
    worker_kinds,
)
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.choice.incremental import shifted, transitions
from matsim_workplace.choice.prices import Prices
from matsim_workplace.errors import NEGLIGIBLE
from matsim_workplace.ids import salted
from matsim_workplace.model.mode_choice import mode_positions
from matsim_workplace.model.model import MODE_SCALE
from matsim_workplace.model.money import TELEWORK
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days
from matsim_workplace.skims.money.felt import with_payers
from matsim_workplace.vocabulary import is_for_anyone, mode_kind

MODE_KIND, SWITCHED_TO = "mode_kind", "switched_to"  # columns of workers.parquet
_PRIOR_WORKERS = 10  # by which the shares of a wider area steady those of a zone or a district
_NIL, _MOST_CHANGE = 2e-3, 30.0
_DEARER, _MOST_KINDS = 1.2, 1000
SHORTEST_RIDE_KM = 0.4


@dataclass(frozen=True)
class ModePivot:
    """A base's values, and the kind that each of a scenario's workers had there, or -1."""

    values: ModeValues
    kind: IntArray


def _input_shares(
    market: Market, own: IntArray, examples: IntArray, modes: Sequence[str], district: IntArray
) -> FloatArray:
    """Return the shares among the workers who live near some examples, and are as able to drive."""
    workers, size = market.scenario.workers, len(modes)
    has_car, who = workers.traits.car_available.astype(np.int64), np.flatnonzero(own >= 0)
    kinds = np.array([mode_kind(name) for name in modes])
    # If all who can drive do, the input says nothing of their second choice. The others' modes stand in.
    owners = own[who[has_car[who] == 1]]
    apart = has_car * (np.count_nonzero(kinds[owners] != "car") > NEGLIGIBLE * len(owners))
    shares: FloatArray = np.zeros((len(examples), size))
    for of_zone in (0 * district, district + 1, np.arange(len(district))):
        group, cells = (
            2 * of_zone[workers.home_zone].astype(np.int64) + apart,
            2 * (of_zone.max() + 1) * size,
        )
        counts = np.bincount(group[who] * size + own[who], minlength=cells).reshape(-1, size)
        shares = normalised(counts[group[examples]] + _PRIOR_WORKERS * shares)
    shares[np.ix_(has_car[examples] == 0, kinds == "car")] = 0
    shares[np.ix_(~workers.traits.may_cycle[examples], kinds == "bike")] = 0
    return shares


def _pivot_values(
    now: FloatArray, pivot: ModePivot, modes: Sequence[str], kind: IntArray, origin: IntArray
) -> FloatArray:
    """Return each kind's values at the pivot. Newcomers have had the mean change of their zone."""
    known = np.flatnonzero((kind >= 0) & (pivot.kind >= 0))
    then = first_of_each(kind[known], pivot.kind[known], now.shape[1])
    values = np.where(then[:, None] < 0, now, pivot.values.by(modes).pivot[:, then])
    if (is_new := then < 0).any() and not is_new.all():
        gap, zones = np.nan_to_num(now[0] - values[0])[~is_new], origin.max() + 1
        count = np.bincount(origin[~is_new], minlength=zones)[:, None]
        total = np.column_stack([sums(origin[~is_new], own, zones) for own in gap.T])
        values[0, is_new] -= np.where(count, total / np.maximum(count, 1), gap.mean(axis=0))[
            origin[is_new]
        ]
    return np.asarray(values)


@dataclass(frozen=True)
class ModeResponse:
    """The workers' modes in the input and after their response, as positions among the values' modes.

    Attributes
    ----------
    kind
        Each worker's row in the values; -1 for a stayer, and for a mode that nobody leaves or takes.
    expected
        By mode, the expected change in workers.
    unswitched
        By mode, the expected change in commuters less the drawn one.
    elasticities
        Of car km to the cost of driving and of transit trips to the fare, where those cost money.
    """

    values: ModeValues
    kind: IntArray
    before: IntArray
    after: IntArray
    elasticities: dict[str, float]
    expected: dict[str, float] = field(default_factory=dict)
    unswitched: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        market: Market,
        prices: Sequence[Prices],
        pivot: ModePivot | None,
        district: IntArray,
        barred: Collection[str],
    ) -> "ModeResponse | None":
        """Work out the change, with nobody switched yet. None if there is nothing to choose between."""
        workers, model = market.scenario.workers, market.model
        labels = Labels.of(workers.traits.values[MODE]).only(market.preassigned.moving)
        modes = sorted(name for name in labels.counts() if mode_kind(name) or is_for_anyone(name))
        if model.uses_logsum:
            modes = list(compress(modes, mode_positions(model, modes) >= 0))
        if len(modes) < 2 or not has_mode_choice(model):
            return None
        own, kind = labels.positions(modes).astype(np.int16), np.full(len(workers), -1, np.int32)
        examples, values, trials = np.empty(0, np.int64), [], []
        for part, found in zip(market.parts, prices, strict=True):
            number = worker_kinds(market, part)
            first = first_of_each(number, np.arange(len(number)), number.max() + 1)
            kind[part.movers] = number + len(examples)
            values.append(ModeTrial.of(part, first, modes, found.shadow_price).values())
            some = np.arange(0, len(first), len(first) // _MOST_KINDS + 1)
            trials.append(
                (
                    some + len(examples),
                    partial(ModeTrial.of, part, first[some], modes, found.shadow_price),
                )
            )
            examples = np.append(examples, part.movers[first])
        kind[own < 0], now = -1, np.concatenate(values, axis=1)
        then = _pivot_values(now, pivot, modes, kind, workers.home_zone[examples]) if pivot else now
        shares = _input_shares(market, own, examples, modes, district)
        shares = normalised(shares * np.isfinite(then[0]) * [name not in barred for name in modes])
        change = np.where(
            np.isnan(now[0]) & np.isfinite(then[0]), -np.inf, np.nan_to_num(now[0] - then[0])
        )
        change = np.clip((model.mode_scale or MODE_SCALE) * change, -_MOST_CHANGE, _MOST_CHANGE)
        change[np.ptp(change, axis=1) < _NIL] = 0  # the prices are no more exact than that
        table = ModeValues(modes, now, then, shares, change)
        counts = count_by(kind, len(examples))
        return cls(table, kind, own, own, _elasticities(market, table, counts, trials))

    def drawn(
        self, market: Market, settings: Days, seed: int, km: FloatArray | None = None
    ) -> "ModeResponse":
        """Draw who switches. Where the commutes' `km` are settled, a new mode must suit them."""
        values, workers = self.values, market.scenario.workers
        who = np.flatnonzero(pick(np.asarray(values.change.any(axis=1)), self.kind, False))
        presence = np.broadcast_to(1 - workers.traits.values.get(TELEWORK, 0.0), len(workers))
        limits = {"walk": settings.walk_limit_km, "bike": settings.bike_limit_km}
        most = np.array([limits.get(mode_kind(name) or "", np.inf) for name in values.modes])
        least = np.array([SHORTEST_RIDE_KM * (mode_kind(name) == "pt") for name in values.modes])
        band = (
            np.zeros(len(who), np.int64)
            if km is None
            else np.digitize(km[who], np.unique([*most, *least]))
        )
        size, after = len(values.modes), self.before.copy()
        cells, cell = numbered(
            (self.kind[who].astype(np.int64) * size + self.before[who]) * (2 * size + 1) + band
        )
        first = who[first_of_each(cell, np.arange(len(who)), len(cells))]
        is_open = True if km is None else (km[first, None] < most) & (km[first, None] >= least)
        kind, own = self.kind[first], self.before[first]
        chances = transitions(values.shares[kind], values.change[kind], own, is_open)
        stay, which = (
            uniform(salted(seeded(workers.keys[who], seed, Stream.MODE_RESPONSE), n))
            for n in (0, 1)
        )
        leaves = np.flatnonzero(stay > chances[np.arange(len(own)), own][cell])
        upto = np.cumsum(normalised(chances * (np.arange(size) != own[:, None])), axis=1)
        after[who[leaves]] = (upto[cell[leaves], :-1] <= which[leaves, None]).sum(axis=1)
        expected = np.bincount(cell, minlength=len(cells)) @ chances - count_by(
            self.before[who], size
        )
        unswitched = sums(cell, presence[who], len(cells)) @ chances - sums(
            after[who], presence[who], size
        )
        by_mode = (
            dict(zip(values.modes, own.round(3).tolist(), strict=True))
            for own in (expected, unswitched)
        )
        return replace(self, after=after, expected=next(by_mode), unswitched=next(by_mode))

    def held(self, modes: StringArray) -> "ModeResponse":
        """Let the workers keep the modes that they have switched to before, if any."""
        own = np.where(self.before >= 0, positions(modes, strings(self.values.modes)), -1)
        values = replace(self.values, change=0 * self.values.change)
        return replace(self, values=values, after=np.where(own < 0, self.before, own))

    @property
    def switched_to(self) -> StringArray:
        """The new mode of those who have one."""
        return take(strings(self.values.modes), np.where(self.after != self.before, self.after, -1))

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario with each worker's new mode as their commute mode."""
        modes = pc.coalesce(self.switched_to, scenario.workers.traits.values[MODE])
        return scenario.with_traits(
            **with_payers(scenario.with_traits(**{MODE: modes}).workers.traits).values
        )


def _elasticities(
    market: Market,
    values: ModeValues,
    counts: IntArray,
    trials: Sequence[tuple[IntArray, Callable[[], ModeTrial]]],
) -> dict[str, float]:
    """Raise one mode's costs by a fifth, with the prices held, on a sample of the kinds."""
    costs, scale, found = market.skims.costs, market.model.mode_scale or MODE_SCALE, {}
    for mode, name in (("car", "car_km_cost_elasticity"), ("pt", "transit_fare_elasticity")):
        is_own = np.array([mode_kind(own) == mode for own in values.modes])
        if not (costs and mode in costs.sources and market.money and is_own.any()):
            continue
        totals = np.zeros(2)
        for rows, make in trials:
            trial, shares = make(), shifted(values.shares[rows], values.change[rows])
            before, after = trial.logsums(), trial.logsums(cost_factor=_DEARER, cost_of=mode)
            dearer = shifted(shares, scale * np.nan_to_num(after[0] - before[0]))
            for side, (own, km) in enumerate(((shares, before[2]), (dearer, after[2]))):
                totals[side] += counts[rows] @ (own * (km if mode == "car" else 1))[:, is_own].sum(
                    axis=1
                )
        if totals.all():
            found[name] = round(float(np.log(totals[1] / totals[0]) / np.log(_DEARER)), 3) + 0.0
    return found
