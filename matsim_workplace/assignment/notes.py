"""What to tell the user about a market, its fit and its prices."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from matsim_workplace.assignment.capacity import Capacity, NoJobsError
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.choice.prices import Prices
from matsim_workplace.choice.reach import InfeasibleError
from matsim_workplace.errors import NEGLIGIBLE, bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.sample import MOST_SCALE_UP
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import ModelChoice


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


def refuse_shortage(
    where: object, problem: str, factor: float, share: float, settings: ModelChoice
) -> None:
    """Refuse capacities that are short by a `factor`, for a `share` of the workers, unless that is slight."""
    if factor > MOST_SCALE_UP and share >= NEGLIGIBLE:
        remedy = "Add jobs or correct --sample. To scale the jobs to the workers, give --jobs-per-worker 1"
        raise bad_input(where, problem, f"{remedy} in a run with no --base.")
    if settings.strict:
        raise bad_input(where, problem, "Add jobs, correct --sample, or leave out --strict.")


def capacity(
    scenario: Scenario,
    preassigned: Preassignment,
    by_sector: Mapping[str, Capacity],
    settings: ModelChoice,
    journal: Journal,
    *,
    keep_current: bool = False,
) -> None:
    """Say how the capacities came about, and refuse those that had to be raised by much."""
    workplaces, workers = scenario.workplaces, len(scenario.workers)
    where, inside = workplaces.file, workplaces.zone >= 0
    if settings.jobs_per_worker and not preassigned.scales:
        journal.assume(
            "jobs.per_worker",
            f"Capacities are scaled to {settings.jobs_per_worker:g} jobs per worker.",
        )
    # The user has asked for these to be scaled to the workers, or they were counted from them.
    follow = not preassigned.scales and (
        settings.jobs_per_worker or workplaces.source in ("plans", "flows")
    )
    weight = 0 if follow else 1 / workers
    for name, own in by_sector.items():
        if keep_current and (added := own.extra.sum()):
            problem = (
                f"the present workers{_of_sector(name)} exceed their workplaces' capacities by "
                f"{added:,.0f}"
            )
            factor = workers / max(
                sum(one.limit.sum() - one.extra.sum() for one in by_sector.values()), 1
            )
            refuse_shortage(where, problem, factor, added * weight, settings)
            journal.warn(
                "jobs.places_added",
                f"Since {problem}, those places are added, here and in runs on this base.",
            )
        if shortage := own.shortage:
            problem = (
                f"{counted(shortage.movers, 'worker')}{_of_sector(name)} need a job, and "
                f"{shortage.free:,.0f} are free"
            )
            refuse_shortage(
                where,
                problem,
                min(shortage.raised_by, shortage.movers / max(shortage.free, 1e-9)),
                (shortage.movers - shortage.free) * weight,
                settings,
            )
            is_rounding = shortage.raised_by < 1.001
            (journal.assume if is_rounding else journal.warn)(
                "jobs.scaled_up",
                f"{problem}, so all capacities are scaled up by "
                f"{'under 0.1%' if is_rounding else f'{shortage.raised_by:.4g}'}.",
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
