"""From a market to a workplace for every worker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, pick
from matsim_workplace.assignment.earlier import Earlier
from matsim_workplace.assignment.market import Market, Part
from matsim_workplace.choice.anchors import Anchors
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.places import choose_places, keeps_place
from matsim_workplace.choice.prices import Prices, balance
from matsim_workplace.choice.shortlist import Tastes
from matsim_workplace.errors import counted, listing
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.workflows.resolve import Sources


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
    site: IntArray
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


def _prices(
    scenario: Scenario, part: Part, capacity: FloatArray, start: FloatArray | None, sources: Sources
) -> Prices:
    settings = sources.settings
    with sources.journal.step("Balancing prices", unit="passes") as advance:
        prices = balance(
            Demand(part.utility, part.is_open, threads=sources.threads),
            capacity,
            accelerate=settings.prices == "accelerated",
            max_passes=settings.max_passes,
            start=start,
            advance=advance,
        )
    if not prices.converged:
        worst = np.argsort(-prices.imbalance)[: (prices.imbalance > 1e-3).sum()]
        comfort = (
            " The exact assignment does not depend on them." if settings.method == "exact" else ""
        )
        sources.journal.warn(
            f"The shadow prices did not converge in {counted(prices.passes, 'pass', 'passes')}: "
            f"the zones {listing(scenario.zones.names(worst))} "
            f"are off by up to {prices.history[-1]:.3g} workers.{comfort}"
        )
    return prices


def _anchored(scenario: Scenario, part: Part, prices: Prices, sources: Sources) -> Anchors:
    """Draw tastes under which the present workplaces are the assignment."""
    zone, free = scenario.work_zone[part.movers], part.capacity.zone_free
    room = np.bincount(zone, minlength=len(free)) < free
    if sources.settings.method == "exact" and prices.shadow_price[room].any():
        # In a cleared market, a zone that has room has no price.
        prices = _prices(scenario, part, np.where(room, np.inf, free), None, sources)
    return Anchors.at(part.utility, prices.shadow_price, zone, threads=sources.threads)


def place(
    scenario: Scenario, market: Market, sources: Sources, earlier: Earlier | None = None
) -> Placement:
    """Find the shadow prices, and draw each worker's zone and workplace."""
    settings, site = sources.settings, scenario.held.copy()
    zone = np.where(
        site == scenario.jobs.current, scenario.work_zone, pick(scenario.site_zone, site, -1)
    )
    start = earlier.prices if earlier and len(market.parts) == 1 else None
    prices = [
        _prices(scenario, part, part.capacity.zone_free, start, sources) for part in market.parts
    ]
    if settings.keep_current:
        parts = [
            _anchored(scenario, *pair, sources) for pair in zip(market.parts, prices, strict=True)
        ]
        position = np.full(len(site), -1)
        position[np.concatenate([part.movers for part in market.parts])] = np.arange(
            len(market.movers)
        )
        return Placement(market, prices, site, zone, Anchors.joined(parts).take(position))

    anchors = earlier.anchors if earlier else None
    for part, part_prices in zip(market.parts, prices, strict=True):
        movers, shadow_price = part.movers, part_prices.shadow_price
        tastes = Tastes(
            part.utility,
            scenario.workers.keys[movers],
            scenario.zones.keys,
            seed=settings.seed,
            anchors=anchors.take(movers) if anchors else None,
            threads=sources.threads,
        )
        with sources.journal.step("Choosing zones", len(movers), "workers") as advance:
            if settings.method == "exact":
                chosen = clear(
                    tastes, part.capacity.zone_free, shadow_price, advance=advance
                ).destination
            else:
                chosen = tastes.best(shadow_price, advance)
        held = np.full(len(movers), -1) if earlier is None else earlier.site[movers]
        site[movers], zone[movers] = _workplaces(scenario, part, chosen, held, sources), chosen
    return Placement(market, prices, site, zone, anchors)


def _workplaces(
    scenario: Scenario, part: Part, zone: IntArray, held: IntArray, sources: Sources
) -> IntArray:
    """Give the movers a workplace in their zones. Whoever holds one there keeps it, room allowing."""
    seed, keys, size = sources.settings.seed, scenario.workers.keys[part.movers], part.sector.size
    room = np.where(
        size > 0, part.capacity.free if sources.settings.method == "exact" else np.inf, 0.0
    )
    site = np.where(pick(scenario.site_zone, held, -1) == zone, held, -1)
    if (site >= 0).any():
        site[~keeps_place(site, keys, room, seed=seed)] = -1
        room -= np.bincount(site[site >= 0], minlength=len(room))
    inside, seeking = np.flatnonzero(scenario.site_zone >= 0), site < 0
    with sources.journal.step("Choosing workplaces", int(seeking.sum()), "workers") as advance:
        places = choose_places(
            zone[seeking],
            keys[seeking],
            place_destination=scenario.site_zone[inside],
            place_keys=scenario.site_keys[inside],
            size=size[inside],
            room=room[inside],
            seed=seed,
            threads=sources.threads,
            advance=advance,
        )
    site[seeking] = inside[places]
    return site
