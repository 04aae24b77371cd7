"""What to tell the user about a scenario once it is put together."""

from pathlib import Path

from matsim_workplace.arrays import BoolArray, IntArray
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.people.status import Status, stayers_by_reason
from matsim_workplace.scenario.people.workers import Workers


def outside_zones(workplaces: Workplaces, journal: Journal) -> None:
    """Warn of jobs that lie in no zone."""
    if (outside := (workplaces.zone < 0) & (workplaces.size > 0)).any():
        journal.warn(
            "jobs.outside_zones",
            f"{counted(outside.sum(), 'workplace')} with "
            f"{counted(workplaces.size[outside].sum(), 'job')} outside all zones cannot be chosen.",
        )


def stayers(status: IntArray, wanted: BoolArray, population: Path, journal: Journal) -> None:
    """Say who stays put, and refuse a scenario in which everyone does."""
    reasons = stayers_by_reason(status)
    text = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    hint = " To place those who work at home too, give --move-home-workers."
    hint = hint if 5 * reasons.get("works_at_home", 0) > len(status) else ""
    if (status != Status.ASSIGNED).all():
        remedy = "Check the zones and the plans." + (
            "" if wanted.any() else " Nobody meets --only."
        )
        raise bad_input(population, f"no worker can be placed: {text}", remedy + hint)
    if reasons:
        many = 5 * (sum(reasons.values()) - reasons.get("not_selected", 0)) > len(status)
        say = journal.warn if many else journal.assume
        say("workers.stayers", f"Workers who stay put and fill the job they hold: {text}.{hint}")


def subpopulations(workers: Workers, placed: BoolArray, journal: Journal) -> None:
    """Say that several subpopulations are placed alike."""
    if (values := workers.attributes.get("subpopulation")) is None:
        return
    found = values.filter(placed).fill_null("none").value_counts().to_pylist()
    if len(counts := {one["values"]: one["counts"] for one in found}) > 1:
        journal.assume(
            "workers.subpopulations",
            "Workers of several subpopulations are placed alike: "
            f"{listing(f'{name} ({counts[name]:,})' for name in sorted(counts))}. "
            "To leave some where they are, give --only subpopulation=NAME.",
        )
