"""Who chooses, among which free jobs, and by which utilities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.assignment import notes
from matsim_workplace.assignment.capacity import Capacity, capacities
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.choice.logit import Utility
from matsim_workplace.choice.reach import Reach
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import COMMUTE_CLASS, Model
from matsim_workplace.model.money import PAYER, TELEWORK, WEIGHT, Money
from matsim_workplace.model.variables import Variables
from matsim_workplace.scenario.jobs.sectors import Sector
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import ModelChoice
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.felt import BaseCosts, felt_money

_ALWAYS = ("commute_mode", "car_available", "may_cycle", WEIGHT, PAYER, TELEWORK)


@dataclass(frozen=True)
class SectorMarket:
    """One sector's workers to place, and its jobs. Sectors do not compete with each other."""

    sector: Sector
    movers: IntArray
    capacity: Capacity
    design: Design
    model: Model

    traits: Traits

    @property
    def is_open(self) -> BoolArray:
        return np.asarray(self.capacity.zone_free > 0)

    @cached_property
    def utility(self) -> Utility:
        return self.design.utility(self.model, self.is_open)

    def forget_utility(self) -> None:
        """Free its memory, which on fine zones is much of a run's."""
        vars(self).pop("utility", None)


@dataclass(frozen=True)
class Market:
    """Workers and jobs, ready for the choice.

    Attributes
    ----------
    preassigned
        With those who turn out to have no choice among the stayers.
    parts
        The sectors that have workers to place.
    capacities
        Those of all sectors, by name.
    keeps_current
        Whether everyone is to keep their workplace, as in a kept base.
    base_costs
        On a base, the costs that are within the model's coefficients.
    """

    scenario: Scenario
    skims: Skims
    model: Model
    preassigned: Preassignment
    parts: list[SectorMarket]
    capacities: dict[str, Capacity]
    keeps_current: bool
    base_costs: BaseCosts | None = None

    @property
    def status(self) -> IntArray:
        return self.preassigned.status

    @property
    def movers(self) -> IntArray:
        return np.flatnonzero(self.preassigned.moving)

    @property
    def money(self) -> Money | None:
        return self.parts[0].design.variables.money

    @property
    def value_of_time(self) -> FloatArray | None:
        """Each worker's money an hour, if it is known."""
        values = self.scenario.workers.traits.values.get("value_of_time")
        return values if isinstance(values, np.ndarray) else None

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity.total(list(self.capacities.values()))

    def with_model(self, model: Model, *, threads: int = 1) -> "Market":
        """Return the same workers and jobs under another model."""
        parts = _parts(
            self.scenario,
            self.preassigned,
            self.capacities,
            model,
            self.skims,
            self.base_costs,
            threads,
        )
        return replace(self, model=model, parts=parts)

    def with_workers(self, scenario: Scenario, *, threads: int = 1) -> "Market":
        """Return the same market for workers who have other traits."""
        for part in self.parts:
            part.forget_utility()
        return replace(self, scenario=scenario).with_model(self.model, threads=threads)


def _parts(
    scenario: Scenario,
    preassigned: Preassignment,
    limits: Mapping[str, Capacity],
    model: Model,
    skims: Skims,
    base_costs: BaseCosts | None,
    threads: int,
) -> list[SectorMarket]:
    money = felt_money(skims, model.variables, base_costs)
    workers, workplaces, parts = scenario.workers, scenario.workplaces, []
    for sector in scenario.sectors:
        if len(movers := sector.members[preassigned.moving[sector.members]]):
            own = {"jobs": workplaces.by_zone(sector.size)} if sector.name else {}
            variables = Variables(
                skims,
                scenario.zones,
                workplaces.zone_jobs | own,
                scenario.space.metric,
                money=money,
            )
            names = workers.traits.values.keys() & {*model.traits, *_ALWAYS}
            traits, origin = workers.traits.subset(movers, names), workers.home_zone[movers]
            access = (
                scenario.opening.by_zone(workplaces, sector.size, movers)
                if scenario.opening
                else None
            )
            design = Design(model, traits, origin, variables, access=access, threads=threads)
            parts.append(SectorMarket(sector, movers, limits[sector.name], design, model, traits))
    return parts


def _stuck(market: Market) -> IntArray:
    """Return the movers who have no choice after all."""
    scenario, lost = market.scenario, [np.empty(0, np.int64)]
    for part in market.parts:
        travel, row = part.utility.travel, part.utility.row
        if market.keeps_current:
            workplace = scenario.workers.workplace[part.movers]
            zone = pick(scenario.workplaces.zone, workplace, -1)
            has_room = (zone >= 0) & (pick(part.capacity.free, workplace, 0) > 0)
            options = np.where(has_room, travel[row, zone], -np.inf)
        else:
            options = travel.max(axis=1)[row]
        lost.append(part.movers[options == -np.inf])
    return np.concatenate(lost)


def open_market(
    scenario: Scenario,
    preassigned: Preassignment,
    model: Model,
    skims: Skims,
    settings: ModelChoice,
    journal: Journal,
    *,
    keep_current: bool = False,
    base_costs: BaseCosts | None = None,
    threads: int = 1,
) -> Market:
    """Settle who chooses and how many places are free, and lay the model out for them."""
    if model.groups and COMMUTE_CLASS not in scenario.workers.traits.values:
        scenario = scenario.with_classes(model.groups)  # a loop's first round has found them
    reason = Status.WORKPLACE_NOT_AN_OPTION if keep_current else Status.NO_REACHABLE_WORKPLACE
    limit = partial(
        capacities,
        jobs_per_worker=settings.jobs_per_worker,
        keep_current=keep_current,
        seed=settings.seed,
    )
    with notes.refusals(scenario, skims.file):
        # Those who reach nothing stay put. The jobs that they hold may leave others with nothing.
        while preassigned.moving.any():
            limits = limit(scenario, preassigned, scenario.sectors)
            parts = _parts(scenario, preassigned, limits, model, skims, base_costs, threads)
            market = Market(
                scenario, skims, model, preassigned, parts, limits, keep_current, base_costs
            )
            if not len(stuck := _stuck(market)):
                break
            preassigned = replace(preassigned, status=preassigned.status.copy())
            preassigned.status[stuck] = reason
        notes.without_choice(scenario, preassigned, skims.file, journal, keep_current=keep_current)
        notes.capacity(
            scenario,
            preassigned,
            limits,
            settings,
            journal,
            keep_current=keep_current,
        )
        for part in parts:
            Reach.of(part.utility, part.is_open).check(part.capacity.zone_free)
    return market


def pooled_capacity(scenario: Scenario, settings: ModelChoice, journal: Journal) -> Capacity:
    """Return the capacities of all sectors as one, for a command that places nobody."""
    preassigned, everyone = (
        Preassignment.of(scenario),
        Sector.everyone(len(scenario.workers), scenario.workplaces),
    )
    with notes.refusals(scenario, None):
        limits = capacities(
            scenario,
            preassigned,
            [everyone],
            jobs_per_worker=settings.jobs_per_worker,
            seed=settings.seed,
        )
    notes.capacity(scenario, preassigned, limits, settings, journal)
    return limits[""]
