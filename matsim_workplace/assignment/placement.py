"""From a market to a workplace for every worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, apart_km, pick, sums
from matsim_workplace.assignment import notes
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.assignment.mode_response import ModeResponse
from matsim_workplace.assignment.stayers import PreviousAssignment
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.places import choose_places, keeps_place
from matsim_workplace.choice.prices import Prices, balance
from matsim_workplace.choice.shortlist import Anchors, Tastes
from matsim_workplace.journal import Journal
from matsim_workplace.model.notes import note_terms
from matsim_workplace.scenario.jobs.opening import Opening
from matsim_workplace.scenario.scenario import Scenario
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
    modes: ModeResponse | None = None

    @cached_property
    def distance_km(self) -> FloatArray:
        """Each worker's straight line from home to work."""
        workers, workplaces = self.market.scenario.workers, self.market.scenario.workplaces
        new = apart_km(workers.home_m, pick(workplaces.points_m, self.workplace))
        stays = ~self.market.preassigned.moving & (self.workplace == workers.workplace)
        return np.where(stays, workers.commute_km, new)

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


def _anchored(market: Market, part: SectorMarket, prices: Prices, threads: int) -> Anchors:
    """Draw tastes under which the present workplaces are the assignment."""
    zone = market.scenario.workers.work_zone[part.movers]
    return Anchors.at(part.utility, prices.shadow_price, zone, threads=threads)


def _room_as_it_is(market: Market, part: SectorMarket) -> BoolArray:
    """Tell which zones have room while everyone keeps their workplace."""
    zone, free = market.scenario.workers.work_zone[part.movers], part.capacity.zone_free
    return np.asarray(np.bincount(zone, minlength=len(free)) < free)


def _balanced(
    market: Market,
    part: SectorMarket,
    capacity: FloatArray,
    start: FloatArray | None,
    settings: Placing,
    journal: Journal,
) -> Prices:
    # Only the exact assignment does not depend on the prices that it is given.
    is_free = settings.method == "exact" and not market.keeps_current
    precision = part.utility.enough_precision if is_free else np.float64
    with journal.step("Balancing prices", unit="passes") as advance:
        return balance(
            Logit(part.utility, part.is_open, precision=precision, threads=part.design.threads),
            capacity,
            accelerate=settings.prices == "accelerated",
            max_passes=settings.max_passes,
            start=start,
            advance=advance,
        )


def find_prices(
    market: Market, starts: Sequence[FloatArray | None], settings: Placing, journal: Journal
) -> list[Prices]:
    """Find each part's shadow prices, from some earlier ones if there are any for each."""
    if "distance" not in market.model.variables and any(p.utility.is_large for p in market.parts):
        market.skims.forget("distance")  # it may have served to make the times
    starts = starts if len(starts) == len(market.parts) else [None] * len(market.parts)
    return [
        _balanced(market, part, part.capacity.zone_free, start, settings, journal)
        for part, start in zip(market.parts, starts, strict=True)
    ]


def place(
    market: Market,
    prices: list[Prices],
    settings: Placing,
    journal: Journal,
    earlier: PreviousAssignment | None = None,
    *,
    seed: int = 0,
    threads: int = 1,
) -> Placement:
    """Draw each worker's zone and workplace."""
    note_terms([part.design for part in market.parts], market.model, journal)
    scenario, workers, is_exact = (
        market.scenario,
        market.scenario.workers,
        settings.method == "exact",
    )
    workplace = market.preassigned.held.copy()
    zone = np.where(
        workplace == workers.workplace,
        workers.work_zone,
        pick(scenario.workplaces.zone, workplace, -1),
    )

    notes.prices(prices, scenario.zones, journal, is_exact=is_exact)
    if market.keeps_current:
        parts = []
        for part, own in zip(market.parts, prices, strict=True):
            # In a cleared market, a zone that has room has no price.
            if is_exact and own.shadow_price[room := _room_as_it_is(market, part)].any():
                own = _balanced(
                    market,
                    part,
                    np.where(room, np.inf, part.capacity.zone_free),
                    None,
                    settings,
                    journal,
                )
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
            seed=seed,
            threads=threads,
        )
    return Placement(market, prices, workplace, zone, anchors)


def _shifts(opening: Opening, movers: IntArray, places: IntArray) -> tuple[IntArray, BoolArray]:
    """Group the movers to whom the same places are open. Return their groups, and each one's places."""
    tables, table = np.unique(opening.timetable[places], return_inverse=True)
    kinds, kind = np.unique(opening.is_open[tables].T, axis=0, return_inverse=True)
    used, shift = np.unique(kind.ravel()[opening.slot[movers]], return_inverse=True)
    return shift, kinds[used][:, table]


def workplaces_within(
    scenario: Scenario,
    part: SectorMarket,
    zone: IntArray,
    held: IntArray,
    journal: Journal,
    *,
    is_exact: bool,
    seed: int,
    threads: int,
) -> IntArray:
    """Give the movers a workplace in their zones. Whoever holds one there keeps it, room allowing.

    Where workplaces have opening times, those to whom the fewest are open choose first, among the
    open ones. Whoever finds none takes what is left.
    """
    workplaces, keys, size = (
        scenario.workplaces,
        scenario.workers.keys[part.movers],
        part.sector.size,
    )
    room = np.where(size > 0, part.capacity.free if is_exact else np.inf, 0.0)
    workplace = np.where(pick(workplaces.zone, held, -1) == zone, held, -1)
    if (workplace >= 0).any():
        workplace[~keeps_place(workplace, keys, room, seed=seed)] = -1
        room -= np.bincount(workplace[workplace >= 0], minlength=len(room))
    room[workplaces.is_home] = 0
    inside = np.flatnonzero((workplaces.zone >= 0) & (room >= 1))

    with journal.step("Choosing workplaces", int((workplace < 0).sum()), "workers") as advance:

        def seat(who: IntArray, places: IntArray) -> None:
            chosen = choose_places(
                zone[who],
                keys[who],
                place_destination=workplaces.zone[places],
                place_keys=workplaces.keys[places],
                size=size[places],
                room=room[places],
                seed=seed,
                threads=threads,
                advance=advance,
            )
            workplace[who] = places[chosen]
            room[:] -= np.bincount(workplace[who], minlength=len(room))

        if (opening := scenario.opening) and len(seeking := np.flatnonzero(workplace < 0)):
            shift, is_open = _shifts(opening, part.movers[seeking], inside)
            # In a zone where all places are open to a worker or none, there is nothing to prefer.
            in_zone = np.bincount(workplaces.zone[inside], minlength=workplaces.zone_count)
            for number in np.argsort(is_open.sum(axis=1), kind="stable"):
                places, who = inside[is_open[number]], seeking[shift == number]
                there = workplaces.zone[places]
                who = who[(np.bincount(there, minlength=len(in_zone)) < in_zone)[zone[who]]]
                free = sums(there, np.floor(room[places]), len(in_zone))
                if len(who := who[keeps_place(zone[who], keys[who], free, seed=seed)]):
                    seat(who, places)
        seat(np.flatnonzero(workplace < 0), inside)
    return workplace
