"""The realism test: how much shorter the mean commute gets when every trip takes longer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.prices import Prices, rough_prices
from matsim_workplace.choice.reach import Reach
from matsim_workplace.journal import Journal
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model
from matsim_workplace.model.skim_kinds import times_among
from matsim_workplace.store.summary import RealismFigures

SLOWDOWN = 1.2
_NIL, _SOME_CHOICE = -0.02, 0.05
_SAMPLED_CELLS = 4_000_000  # of a large market, for its elasticity


@dataclass(frozen=True)
class Reached:
    """Some choosers, and the sums of their expected distances and of the squares of those."""

    choosers: float
    total: float
    squares: float

    def __add__(self, other: "Reached") -> "Reached":
        return Reached(
            self.choosers + other.choosers, self.total + other.total, self.squares + other.squares
        )

    @property
    def mean(self) -> float:
        return self.total / self.choosers

    @property
    def variation(self) -> float:
        """The standard deviation of the distances over their mean."""
        return float(np.sqrt(max(self.squares / self.choosers / self.mean**2 - 1, 0.0)))


def reached(logit: Logit, prices: FloatArray, origin: IntArray, distance: FloatArray) -> Reached:
    """Add up the expected distances at some prices. `origin` is each row's row of `distance`."""

    def moments(rows: slice, flows: FloatArray) -> FloatArray:
        lengths = distance[origin[rows]]
        choosers, flows = flows.sum(), flows * lengths
        return np.array([choosers, flows.sum(), np.vdot(flows, lengths)])

    return Reached(*np.sum(logit.map_flows(prices, moments), axis=0).tolist())


@dataclass(frozen=True)
class Elasticity:
    """``log(mean km after / mean km before) / log(SLOWDOWN)``.

    Attributes
    ----------
    to_time
        Whether the model has a term on travel time. If not, its distances were lengthened instead.
    value, at_held_prices
        With the shadow prices balanced anew, and with those from before.
    variation
        The standard deviation of the commutes' lengths over their mean.
    to_cost
        As `value`, with all money raised instead, where trips cost any.
    """

    to_time: bool
    value: float
    at_held_prices: float
    variation: float
    to_cost: float | None = None

    @classmethod
    def of(cls, before: Reached, after: Reached, held: Reached, *, to_time: bool) -> "Elasticity":
        value, at_held = (
            float(np.log(own.mean / before.mean) / np.log(SLOWDOWN)) for own in (after, held)
        )
        return cls(to_time, value, at_held, before.variation)

    def figures(self) -> RealismFigures:
        value = round(self.value, 3) + 0.0
        figures: RealismFigures = {
            "time_elasticity": value if self.to_time else 0.0,
            "distance_elasticity": None if self.to_time else value,
        }
        if self.to_cost is not None:
            figures["cost_elasticity"] = round(self.to_cost, 3) + 0.0
        return figures


def note_elasticity(found: Elasticity, journal: Journal, *, has_times: bool) -> None:
    """Warn of a response that is nil or has the wrong sign. `has_times` is for a scenario that gives any."""
    if not found.to_time:
        (journal.warn if has_times else journal.assume)(
            "model.no_time_term",
            "The model has no term on travel time, so its response to travel time is nil: no road, "
            "line or congestion moves anyone. The realism test lengthens its distances instead.",
        )
    if found.value <= _NIL or found.variation < _SOME_CHOICE:
        return
    cost = "travel time" if found.to_time else "distance"
    figure = f"the elasticity of the mean commute to {cost} is {found.value:+.3f}"
    if found.at_held_prices <= _NIL:
        journal.assume(
            "model.capacities_bind",
            f"The capacities leave little room for shorter commutes, so {figure}.",
        )
    elif max(found.value, found.at_held_prices) > -_NIL / 4:
        journal.warn(
            "model.wrong_response",
            f"The model's response has the wrong sign: {figure}, so commutes grow when travel gets worse. "
            f"Give it a negative linear or square-root term on {cost}.",
        )
    else:
        journal.warn(
            "model.no_response",
            f"The model's response is nil: {figure}, and censuses give -0.06 to -0.7. "
            f"It needs a stronger linear or square-root term on {cost}, since a logarithm ignores "
            "a general slowdown.",
        )


@dataclass(frozen=True)
class Competitors:
    """Choosers who compete for the same `places`, with today's utility and any known prices.

    Without `diagonal`, nobody can choose the zone that they live in.
    """

    design: Design
    utility: Utility
    places: FloatArray
    prices: FloatArray | None = None
    diagonal: bool = True

    @classmethod
    def of(cls, part: SectorMarket, prices: Prices, threads: int) -> "Competitors":
        """Take a market's choosers, or on many zones those of evenly spaced origins.

        These get the share of each zone's places that they have of its demand, and so meet the same prices.
        """
        design, utility, free = part.design, part.utility, part.capacity.zone_free
        if utility.travel.size >= 2 * _SAMPLED_CELLS:
            rows = np.arange(0, len(utility.travel), utility.travel.size // _SAMPLED_CELLS)
            design = design.of_rows(rows)
            weight = np.full(len(design.row), len(utility.row) / len(design.row))
            utility = design.utility(part.model, part.is_open, weight)
            own = Logit(utility, part.is_open, threads=threads).demand(prices.shadow_price).demand
            free = free * np.maximum(own / np.maximum(prices.demand, 1e-300), 1e-9)
        return cls(design, utility, free, prices.shadow_price)

    def logit(self, model: Model, change: Mapping[str, Any]) -> Logit:
        """Return their choices, with some of the variables changed."""
        design, utility, is_open = self.design, self.utility, self.places > 0
        if change:
            worse = design.with_variables(replace(design.variables, **change))
            utility = worse.utility(model, is_open, utility.weight)
        if not self.diagonal:
            utility.travel[np.arange(len(utility.travel)), design.row_origin] = -np.inf
        if utility.weight is not None:
            has_choice = (utility.travel.max(axis=1) > -np.inf)[utility.row]
            utility = replace(utility, weight=utility.weight * has_choice)
        return Logit(utility, is_open, keeps_single=True, threads=design.threads)


def elasticity(
    model: Model, groups: Sequence[Competitors], lengths_from: Callable[[IntArray], FloatArray]
) -> Elasticity:
    """Make every trip take longer, balance the prices anew, and hold the mean commute against today's.

    Where trips cost money, do the same with all costs raised. `lengths_from` gives the lengths of the
    commutes from some zones to all.
    """
    has_times = any(times_among(own.design.variables_in_use(model)) for own in groups)
    slowed = times_among(model.variables) if has_times else ["distance"]
    changes: list[dict[str, Any]] = [{"factor": dict.fromkeys(slowed, SLOWDOWN)}]
    if (money := groups[0].design.variables.money) and money.now:
        changes.append({"cost_factor": SLOWDOWN})
    origins = np.unique(np.concatenate([own.design.row_origin for own in groups]))
    km, trials = lengths_from(origins), []
    for own in groups:
        origin, logit = np.searchsorted(origins, own.design.row_origin), own.logit(model, {})
        reach = Reach.of(logit.utility, logit.is_open)
        price = rough_prices(logit, own.places, own.prices, reach)
        trials.append([reached(logit, price, origin, km)])
        for change in changes:
            del logit  # before the next is made, since it is as large as the utility
            logit = own.logit(model, change)
            for prices in (rough_prices(logit, own.places, price, reach), price):
                trials[-1].append(reached(logit, prices, origin, km))
    before, after, held, *dearer = (sum(own[1:], own[0]) for own in zip(*trials, strict=True))
    to_cost = Elasticity.of(before, dearer[0], dearer[1], to_time=True).value if dearer else None
    return replace(Elasticity.of(before, after, held, to_time=has_times), to_cost=to_cost)


def market_elasticity(market: Market, found: Sequence[Prices], *, threads: int = 1) -> Elasticity:
    """Test a market at its prices."""
    groups = [Competitors.of(*own, threads) for own in zip(market.parts, found, strict=True)]
    scenario = market.scenario
    lengths = partial(
        expected_km, scenario, market.movers, market.capacity, scenario.workplaces.size
    )
    return elasticity(market.model, groups, lengths)
