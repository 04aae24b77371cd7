"""What to tell the user about a market, its fit and its prices."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from matsim_workplace.assignment.capacity import Capacity, NoJobsError
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.choice.prices import Prices
from matsim_workplace.choice.reach import InfeasibleError
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import ModelChoice

_FAR_MORE_JOBS = 2.5


def _of_sector(name: str) -> str:
    return f' of the sector "{name}"' if name else ""


@contextmanager
def refusals(scenario: Scenario, skims_file: Path | None) -> Iterator[None]:
    """Word the errors of a market that cannot clear."""
    try:
        yield
    except NoJobsError as error:
        problem = f"there are no jobs{_of_sector(str(error))} in any zone"
        raise bad_input(
            scenario.workplaces.file, problem, "Check the jobs, and their CRS."
        ) from None
    except InfeasibleError as error:
        raise bad_input(
            skims_file or "the model",
            f"{counted(error.choosers, 'worker')} can reach only the zones "
            f"{listing(scenario.zones.names(error.destinations))}, which have "
            f"{counted(error.places, 'free job')}",
            "Add the missing connections, or more jobs (as with --jobs-per-worker).",
        ) from None


def without_choice(
    scenario: Scenario,
    preassigned: Preassignment,
    skims_file: Path | None,
    journal: Journal,
    *,
    keep_current: bool,
) -> None:
    """Warn of those who stay put for want of a choice, and refuse a market in which everyone does."""
    if not preassigned.moving.any():
        if keep_current:
            problem = "no worker has a workplace that the model could choose"
            raise bad_input(scenario.workers.traits.source, problem, "Leave out --keep-current.")
        problem = "no worker can reach a workplace"
        raise bad_input(skims_file or "the model", problem, "Check the travel times.")
    for reason, text in (
        (Status.NO_REACHABLE_WORKPLACE, "can reach no free job, and stay put"),
        (
            Status.WORKPLACE_NOT_AN_OPTION,
            "work where the model has no jobs or no connection, and never move",
        ),
    ):
        if (lost := preassigned.status == reason).any():
            zones = listing(scenario.zones.names(np.unique(scenario.workers.home_zone[lost])))
            journal.warn(
                "workers.without_choice",
                f"{counted(lost.sum(), 'worker')} in the zones {zones} {text}.",
            )


def capacity(
    scenario: Scenario,
    preassigned: Preassignment,
    by_sector: Mapping[str, Capacity],
    settings: ModelChoice,
    journal: Journal,
    *,
    keep_current: bool = False,
    flow_factor: str | None = None,
) -> None:
    """Say how the capacities came about. Under --strict, refuse any that had to be raised."""
    workplaces, workers = scenario.workplaces, len(scenario.workers)
    where, inside = workplaces.file, workplaces.zone >= 0
    if settings.jobs_per_worker and not preassigned.scales:
        journal.assume(
            "jobs.per_worker",
            f"Capacities are scaled to {settings.jobs_per_worker:g} jobs per worker.",
        )
    for name, own in by_sector.items():
        if keep_current and (added := own.extra.sum()):
            problem = (
                f"the present workers{_of_sector(name)} exceed their workplaces' capacities by "
                f"{added:,.0f}"
            )
            if settings.strict:
                raise bad_input(
                    where, problem, "Add jobs, or leave out --strict to add those places."
                )
            journal.warn(
                "jobs.places_added",
                f"Since {problem}, those places are added, here and in runs on this base.",
            )
        if shortage := own.shortage:
            problem = (
                f"{counted(shortage.movers, 'worker')}{_of_sector(name)} need a job, and "
                f"{shortage.free:,.0f} are free"
            )
            if settings.strict:
                remedy = (
                    "Add jobs, correct --sample, or leave out --strict to scale all capacities up."
                )
                raise bad_input(where, problem, remedy)
            journal.warn(
                "jobs.scaled_up",
                f"{problem}, so all capacities are scaled up by {shortage.raised_by:.4g}.",
            )
        if own.unsited.any():
            journal.assume(
                "jobs.unsited_stayers",
                "Those who stay put at a point that is no workplace fill a job of that point's zone.",
            )
    total = Capacity.total(list(by_sector.values()))
    if excess := np.maximum(total.stayers - total.limit, 0)[inside].sum():
        journal.warn(
            "jobs.stayers_over_capacity",
            f"Workers who stay put exceed their workplaces' capacities by {excess:,.0f}.",
        )
    jobs = (workplaces.size * workplaces.open_share)[workplaces.limited & inside].sum()
    places = jobs * min(preassigned.scales.values(), default=scenario.sample)
    if places > _FAR_MORE_JOBS * workers and not settings.jobs_per_worker:
        journal.warn(
            "jobs.far_more",
            f"There are {places / workers:,.1f} jobs per worker, so capacities hardly bind. "
            f"If the population is a sample, give its share: about --sample {workers / jobs:.2g}"
            + (f" (the config's flowCapacityFactor is {flow_factor})." if flow_factor else "."),
        )


def prices(found: Iterable[Prices], zones: Zones, journal: Journal, *, is_exact: bool) -> None:
    """Warn of shadow prices that did not converge."""
    for own in (own for own in found if not own.converged):
        worst = np.argsort(-own.imbalance)[: (own.imbalance > 1e-3).sum()]
        comfort = " The exact assignment does not depend on them." if is_exact else ""
        journal.warn(
            "model.prices_unconverged",
            f"The shadow prices did not converge in {counted(own.passes, 'pass', 'passes')}: "
            f"the zones {listing(zones.names(worst))} "
            f"are off by up to {own.history[-1]:.3g} workers.{comfort}",
        )
