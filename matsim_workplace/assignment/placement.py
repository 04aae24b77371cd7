"""From a market to a workplace for every worker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.assignment import notes
from matsim_workplace.assignment.earlier import Earlier
from matsim_workplace.assignment.market import Market, Part
from matsim_workplace.assignment.within_zones import workplaces_within
from matsim_workplace.choice.anchors import Anchors
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.prices import Prices, balance
from matsim_workplace.choice.rough import quick_demand
from matsim_workplace.choice.shortlist import Tastes
from matsim_workplace.journal import Journal
from matsim_workplace.settings import Placing


@dataclass(frozen=True)
class Placement:
    """The outcome: each part's prices, and for each worker the workplace and its zone (or -1).

    Attributes
    ----------
    anchors
        For all workers, where their tastes are conditional on a base.
    """

    market: Market
    prices: list[Prices]
    workplace: IntArray
    zone: IntArray
    anchors: Anchors | None

    @cached_property
    def demand(self) -> FloatArray:
        return np.asarray(sum(prices.demand for prices in self.prices))

    @cached_property
    def demand_unpriced(self) -> FloatArray:
        return np.asarray(sum(prices.early[0][1] for prices in self.prices))

    @cached_property
    def shadow_price(self) -> FloatArray:
        """Each zone's price. With sectors, it is their mean by demand."""
        if len(self.prices) == 1:
            return self.prices[0].shadow_price
        paid = sum(
            np.nan_to_num(prices.shadow_price, posinf=0) * prices.demand for prices in self.prices
        )
        return np.where(self.demand > 0, paid / np.maximum(self.demand, 1e-300), np.inf)


def _anchored(market: Market, part: Part, prices: Prices, threads: int) -> Anchors:
    """Draw tastes under which the present workplaces are the assignment."""
    zone = market.scenario.workers.work_zone[part.movers]
    return Anchors.at(part.utility, prices.shadow_price, zone, threads=threads)


def _room_as_it_is(market: Market, part: Part) -> BoolArray:
    """Tell which zones have room while everyone keeps their workplace."""
    zone, free = market.scenario.workers.work_zone[part.movers], part.capacity.zone_free
    return np.asarray(np.bincount(zone, minlength=len(free)) < free)


def place(
    market: Market,
    settings: Placing,
    journal: Journal,
    earlier: Earlier | None = None,
    *,
    heeds_opening: bool = True,
    seed: int = 0,
    threads: int = 1,
) -> Placement:
    """Find the shadow prices, and draw each worker's zone and workplace."""
    scenario, workers, is_exact = (
        market.scenario,
        market.scenario.workers,
        settings.method == "exact",
    )
    workplace = market.standing.held.copy()
    zone = np.where(
        workplace == workers.workplace,
        workers.work_zone,
        pick(scenario.workplaces.zone, workplace, -1),
    )

    def balanced(part: Part, capacity: FloatArray, start: FloatArray | None = None) -> Prices:
        # Only the exact assignment does not depend on the prices that it is given.
        demand = quick_demand if is_exact and not market.keeps_current else Demand
        with journal.step("Balancing prices", unit="passes") as advance:
            return balance(
                demand(part.utility, part.is_open, threads=threads),
                capacity,
                accelerate=settings.prices == "accelerated",
                max_passes=settings.max_passes,
                start=start,
                advance=advance,
            )

    start = earlier.prices if earlier and len(market.parts) == 1 else None
    prices = [balanced(part, part.capacity.zone_free, start) for part in market.parts]
    notes.prices(prices, scenario.zones, journal, is_exact=is_exact)
    if market.keeps_current:
        parts = []
        for part, own in zip(market.parts, prices, strict=True):
            # In a cleared market, a zone that has room has no price.
            if is_exact and own.shadow_price[room := _room_as_it_is(market, part)].any():
                own = balanced(part, np.where(room, np.inf, part.capacity.zone_free))
                notes.prices([own], scenario.zones, journal, is_exact=is_exact)
            parts.append(_anchored(market, part, own, threads))
        position = np.full(len(workers), -1)
        position[np.concatenate([part.movers for part in market.parts])] = np.arange(
            len(market.movers)
        )
        return Placement(market, prices, workplace, zone, Anchors.joined(parts).take(position))

    anchors = earlier.anchors if earlier else None
    for part, own in zip(market.parts, prices, strict=True):
        movers, free = part.movers, part.capacity.zone_free
        tastes = Tastes(
            part.utility,
            workers.keys[movers],
            scenario.zones.keys,
            seed=seed,
            anchors=anchors.take(movers) if anchors else None,
            threads=threads,
        )
        with journal.step("Choosing zones", len(movers), "workers") as advance:
            if is_exact:
                zone[movers] = clear(tastes, free, own.shadow_price, advance=advance).destination
            else:
                zone[movers] = tastes.best(own.shadow_price, advance)
        held = np.full(len(movers), -1) if earlier is None else earlier.workplace[movers]
        workplace[movers] = workplaces_within(
            scenario,
            part,
            zone[movers],
            held,
            journal,
            is_exact=is_exact,
            opening=scenario.opening if heeds_opening else None,
            seed=seed,
            threads=threads,
        )
    return Placement(market, prices, workplace, zone, anchors)
