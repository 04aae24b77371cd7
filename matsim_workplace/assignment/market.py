"""Who chooses, among which free jobs, and by which utilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, IntArray, pick
from matsim_workplace.assignment.calibrate import Choosers, fit_model
from matsim_workplace.assignment.capacity import Capacity, capacities
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.choice.utility import Utility
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.jobs.sectors import Sector
from matsim_workplace.model.design import Design, Variables
from matsim_workplace.model.model import Model
from matsim_workplace.people.workers import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.workflows.resolve import Sources


@dataclass(frozen=True)
class Part:
    """One sector's workers to place, and its jobs. Sectors do not compete with each other."""

    sector: Sector
    movers: IntArray
    capacity: Capacity
    design: Design
    utility: Utility

    @property
    def is_open(self) -> BoolArray:
        return np.asarray(self.capacity.zone_free > 0)


@dataclass(frozen=True)
class Market:
    """`parts` are the sectors that have workers to place; `capacities` are those of all sectors."""

    status: IntArray
    model: Model
    parts: list[Part]
    capacities: dict[str, Capacity]

    @property
    def movers(self) -> IntArray:
        return np.flatnonzero(self.status == Status.ASSIGNED)

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity.total(list(self.capacities.values()))


def _market(
    scenario: Scenario, status: IntArray, model: Model, skims: Skims, sources: Sources
) -> Market:
    parts, limits = [], {}
    for sector in scenario.sectors:
        limits[sector.name] = capacity = capacities(scenario, status, sources, sector)
        if len(movers := np.flatnonzero((status == Status.ASSIGNED) & sector.members)):
            jobs = scenario.zone_jobs | (
                {"jobs": scenario.by_zone(sector.size)} if sector.name else {}
            )
            variables, traits = (
                Variables(skims, scenario.zones, jobs),
                scenario.traits.subset(movers),
            )
            design = Design(
                model, traits, scenario.home_zone[movers], variables, threads=sources.threads
            )
            parts.append(
                Part(
                    sector, movers, capacity, design, design.utility(model, capacity.zone_free > 0)
                )
            )
    return Market(status, model, parts, limits)


def _stuck(scenario: Scenario, market: Market, sources: Sources) -> tuple[IntArray, Status]:
    """Return those who must stay put after all, and why."""
    lost, keeping = [], sources.settings.keep_current
    for part in market.parts:
        travel, row = part.utility.travel, part.utility.row
        if keeping:
            site = scenario.jobs.current[part.movers]
            zone = pick(scenario.site_zone, site, -1)
            options = np.where(
                (zone >= 0) & (pick(part.capacity.free, site, 0) > 0), travel[row, zone], -np.inf
            )
        else:
            options = travel.max(axis=1)[row]
        lost.append(part.movers[options == -np.inf])
    return np.concatenate(
        lost
    ), Status.WORKPLACE_NOT_AN_OPTION if keeping else Status.NO_REACHABLE_WORKPLACE


def open_market(
    scenario: Scenario, model: Model, skims: Skims, sources: Sources, *, fit: bool
) -> Market:
    """Settle who chooses and how many places are free, and work out the utilities."""
    settings, status = sources.settings, scenario.status.copy()
    where = settings.skims or settings.network or "the model"
    market = _market(scenario, status, model, skims, sources)
    # Those who reach nothing stay put. The jobs that they hold may leave others with nothing.
    while len((stuck := _stuck(scenario, market, sources))[0]):
        status[stuck[0]] = stuck[1]
        if (status != Status.ASSIGNED).all():
            if settings.keep_current:
                problem = "no worker has a workplace that the model could choose"
                raise bad_input(settings.population, problem, "Leave out --keep-current.")
            raise bad_input(where, "no worker can reach a workplace", "Check the travel times.")
        market = _market(scenario, status, model, skims, sources)
    for reason, text in (
        (Status.NO_REACHABLE_WORKPLACE, "can reach no free job, and stay put"),
        (
            Status.WORKPLACE_NOT_AN_OPTION,
            "work where the model has no jobs or no connection, and never move",
        ),
    ):
        if (lost := status == reason).any():
            zones = listing(scenario.zones.names(np.unique(scenario.home_zone[lost])))
            sources.journal.warn(f"{counted(lost.sum(), 'worker')} in the zones {zones} {text}.")
    for part in market.parts:
        try:
            Reach.of(part.utility, part.is_open).check(part.capacity.zone_free)
        except InfeasibleError as error:
            raise bad_input(
                where,
                f"{counted(error.choosers, 'worker')} can reach only the zones "
                f"{listing(scenario.zones.names(error.destinations))}, which have "
                f"{counted(error.places, 'free job')}",
                "Add the missing connections, or more jobs (as with --jobs-per-worker).",
            ) from None
    if fit:
        groups = [
            Choosers(p.movers, p.design.variables, p.capacity, p.sector.size) for p in market.parts
        ]
        del market, part
        market = _market(
            scenario, status, fit_model(model, scenario, groups, sources), skims, sources
        )
    Design.report([part.design for part in market.parts], market.model, sources.journal)
    return market
