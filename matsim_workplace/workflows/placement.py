"""From a scenario and its skims to a workplace for every worker."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.places import choose_places, keeps_place
from matsim_workplace.choice.prices import Prices, balance
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.choice.shortlist import Tastes
from matsim_workplace.choice.utility import Utility
from matsim_workplace.errors import InputError, bad_input, counted, listing
from matsim_workplace.scenario.capacity import Capacity, capacities
from matsim_workplace.scenario.design import Design, Variables
from matsim_workplace.scenario.fitting import fit_model
from matsim_workplace.scenario.model import Model
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.scenario.status import Status
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.workflows.earlier import Earlier


@dataclass(frozen=True)
class Market:
    """Who chooses, among what, and by which utilities."""

    status: IntArray
    capacity: Capacity
    model: Model
    design: Design
    utility: Utility

    @property
    def movers(self) -> IntArray:
        return np.flatnonzero(self.status == Status.ASSIGNED)

    @property
    def is_open(self) -> BoolArray:
        return np.asarray(self.capacity.zone_free > 0)


@dataclass(frozen=True)
class Placement:
    """The outcome: for each worker, the workplace and its zone (or -1)."""

    market: Market
    demand_unpriced: FloatArray
    prices: Prices
    site: IntArray
    zone: IntArray


def open_market(
    scenario: Scenario, model: Model, skims: Skims, sources: Sources, *, fit: bool
) -> Market:
    """Settle who chooses and how many places are free, and work out the utilities."""
    status, variables = scenario.status.copy(), Variables(skims, scenario.zones, scenario.zone_jobs)

    def market_for(model: Model) -> Market:
        movers, capacity = (
            np.flatnonzero(status == Status.ASSIGNED),
            capacities(scenario, status, sources),
        )
        traits, origin = scenario.traits.subset(movers), scenario.home_zone[movers]
        design = Design(model, traits, origin, variables, threads=sources.threads)
        return Market(
            status, capacity, model, design, design.utility(model, capacity.zone_free > 0)
        )

    market = market_for(model)
    # Those who reach nothing stay put. The jobs that they hold may leave others with nothing.
    while (lost := (market.utility.travel.max(axis=1) == -np.inf)[market.utility.row]).any():
        if lost.all():
            where = sources.settings.skims or sources.settings.network or "the model"
            raise bad_input(where, "no worker can reach a workplace", "Check the travel times.")
        status[market.movers[lost]] = Status.NO_REACHABLE_WORKPLACE
        market = market_for(model)
    if (lost := status == Status.NO_REACHABLE_WORKPLACE).any():
        zones = listing(scenario.zones.names(np.unique(scenario.home_zone[lost])))
        sources.journal.warn(
            f"{counted(lost.sum(), 'worker')} in the zones {zones} "
            "can reach no free job, and stay put."
        )
    try:
        Reach.of(market.utility, market.is_open).check(market.capacity.zone_free)
    except InfeasibleError as error:
        raise _too_few_in_reach(error, scenario, sources) from None
    if fit:
        movers, capacity = market.movers, market.capacity
        del market
        model = fit_model(
            model, scenario, movers, variables, capacity.free, capacity.zone_free, sources
        )
        market = market_for(model)
    market.design.report(market.model, sources.journal)
    return market


def _too_few_in_reach(error: InfeasibleError, scenario: Scenario, sources: Sources) -> InputError:
    return bad_input(
        sources.settings.skims or sources.settings.network or "the model",
        f"{counted(error.choosers, 'worker')} can reach only the zones "
        f"{listing(scenario.zones.names(error.destinations))}, which have "
        f"{counted(error.places, 'free job')}",
        "Add the missing connections, or more jobs (as with --jobs-per-worker).",
    )


def place(
    scenario: Scenario, market: Market, sources: Sources, earlier: Earlier | None = None
) -> Placement:
    """Find the shadow prices, and draw each worker's zone and workplace."""
    settings, journal, threads = sources.settings, sources.journal, sources.threads
    capacity, movers = market.capacity, market.movers
    with journal.step("Balancing prices", unit="passes") as advance:
        demand = Demand(market.utility, market.is_open, threads=threads)
        unpriced = demand.at(np.zeros(len(scenario.zones))).demand
        prices = balance(
            demand,
            capacity.zone_free,
            accelerate=settings.prices == "accelerated",
            max_passes=settings.max_passes,
            start=earlier.prices if earlier else None,
            advance=advance,
        )
        del demand
    if not prices.converged:
        worst = np.argsort(-prices.imbalance)[: (prices.imbalance > 1e-3).sum()]
        journal.warn(
            f"The shadow prices did not converge in {counted(prices.passes, 'pass', 'passes')}: "
            f"the zones {listing(scenario.zones.names(worst))} "
            f"are off by up to {prices.history[-1]:.3g} workers."
            + (
                " The exact assignment does not depend on them."
                if settings.method == "exact"
                else ""
            )
        )

    keys, exact = scenario.workers.keys[movers], settings.method == "exact"
    tastes = Tastes(market.utility, keys, scenario.zones.keys, seed=settings.seed, threads=threads)
    with journal.step("Choosing zones", len(movers), "workers") as advance:
        if exact:
            chosen = clear(
                tastes, capacity.zone_free, prices.shadow_price, advance=advance
            ).destination
        else:
            chosen = tastes.best(prices.shadow_price, advance)
    site, zone = scenario.jobs.current.copy(), scenario.work_zone.copy()
    held = np.full(len(movers), -1) if earlier is None else earlier.site[movers]
    site[movers], zone[movers] = _workplaces(scenario, market, chosen, held, sources), chosen
    return Placement(market, unpriced, prices, site, zone)


def _workplaces(
    scenario: Scenario, market: Market, zone: IntArray, held: IntArray, sources: Sources
) -> IntArray:
    """Give the movers a workplace in their zones. Whoever holds one there keeps it, room allowing."""
    seed, keys, size = (
        sources.settings.seed,
        scenario.workers.keys[market.movers],
        scenario.jobs.size,
    )
    room = np.where(
        size > 0, market.capacity.free if sources.settings.method == "exact" else np.inf, 0.0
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
