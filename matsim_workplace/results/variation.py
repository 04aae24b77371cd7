"""Run a scenario against a base: carry the base over, and say what the change can and cannot do."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import Columns, take
from matsim_workplace.assignment.earlier import Earlier, read_columns, read_earlier
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.runs import SUPPLY, find_run
from matsim_workplace.people.workers import Status
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days
from matsim_workplace.store.base import Base
from matsim_workplace.store.result import Result
from matsim_workplace.workflows.resolve import Sources

_TIME_INPUTS = {
    "skims": (), "run": (), "window": (), "speeds": (), "network": ("car_time",), "schedule": ("pt_time",),
}  # fmt: skip
_NO_POLICY = {*Days.model_fields, "config", "drop_routes", "strict", "prices", "max_passes"}


def on_base(scenario: Scenario, base: Base, sources: Sources) -> tuple[Scenario, Earlier]:
    """Give a scenario the base's worker statuses and capacities; return the base's assignment too."""
    result = Result(base.folder, base.summary)
    earlier = read_earlier(result, scenario)
    if earlier.other_zones:
        problem = f"its zones are not those of {scenario.zones.name}"
        remedy = "Leave out --zones, so that the base's are used, and keep its --external-zones."
        raise bad_input(base.folder, problem, remedy)
    known = earlier.status >= 0
    if 2 * (earlier.home_zone != scenario.home_zone)[known].sum() > known.sum():
        problem = "this base is from another population: most workers live in another zone there"
        raise bad_input(base.folder, problem, "Make a base from these plans.")
    # Those whom the base did not place stay as they were, unless --only is what kept them.
    stayed = (earlier.status > 0) & (earlier.status != Status.NOT_SELECTED)
    if not sources.settings.only:
        stayed |= earlier.status == Status.NOT_SELECTED
    stayed &= (earlier.status != Status.WORKS_AT_HOME) | scenario.workers.at_home
    stayed &= scenario.status != Status.WORKS_AT_HOME
    status = np.where(stayed, earlier.status, scenario.status)
    if (status != Status.ASSIGNED).all():
        raise bad_input(base.folder, "no worker is left to place", "Check --only against the base.")
    if earlier.anchors and (
        loose := int(
            (known & (status == Status.ASSIGNED) & (earlier.anchors.destination < 0)).sum()
        )
    ):
        sources.journal.warn(
            f"{counted(loose, 'worker')} that the base left out are drawn afresh, and move by "
            "chance. If its --only did that, make the base with --keep-current for everyone."
        )
    # With no prices to start from, as in the base, the very same ones are found.
    return earlier.settled(scenario, status), replace(earlier, prices=None)


def skim_digests(outcome: Outcome) -> dict[str, str]:
    """Fingerprint the skims that some worker's utility rests on."""
    market = outcome.placement.market
    used = set().union(*(part.design.variables_in_use(market.model) for part in market.parts))
    homes = np.unique(outcome.scenario.home_zone[outcome.scenario.home_zone >= 0])
    names = sorted(used & set(outcome.skims.origins))
    return {
        name: hashlib.sha256(outcome.skims.get(name)[homes].tobytes()).hexdigest()[:16]
        for name in names
    }


def _warn_of_run(differences: list[str], sources: Sources) -> None:
    """Warn of a change that the times of the base's run would cancel."""
    if sources.settings.run is None or "run" in differences:
        return
    files = find_run(sources.settings.run).files
    unknown = {name for name, stem in SUPPLY.items() if stem not in files} | {"speeds"}
    for name in sorted(unknown & set(differences)):
        sources.journal.warn(
            f"--{name} is not the base's, and --run does not say what it ran with, so its times "
            "cancel much of the change. Leave out --run in both, or simulate the scenario too."
        )


def _warn_of_recounted_jobs(
    outcome: Outcome, earlier: Earlier, differences: list[str], sources: Sources
) -> None:
    if outcome.scenario.jobs.source != "plans" or "population" not in differences:
        return
    before = read_columns(earlier.result, "zones", "jobs")["jobs"].cast(pa.float64()).to_numpy()
    if "add_jobs" not in differences and not np.allclose(before, now := outcome.zones["jobs"]):
        sources.journal.warn(
            f"Jobs are counted from the plans, so they changed with them: from {before.sum():,.0f} "
            f"to {now.sum():,.0f}, and in {counted((~np.isclose(before, now)).sum(), 'zone')}. "
            "To keep the base's, give its zones.csv as --jobs."
        )


def against_base(
    outcome: Outcome, earlier: Earlier, base: Base, sources: Sources
) -> dict[str, Any]:
    """Count who moved since the base, and warn of a change that cannot have the effect hoped for."""
    journal, placement, known = sources.journal, outcome.placement, earlier.status >= 0
    differences = base.differences(sources.settings, sources.input_files())
    journal.assume(
        f"Other than in the base: {listing(differences, 20) if differences else 'nothing'}."
    )
    given = {*sources.settings.model_fields_set, "only", "config"}  # the statuses hold --only
    if dropped := [f"--{name.replace('_', '-')}" for name in differences if name not in given]:
        journal.warn(
            f"The base had {listing(dropped, 20)} and this run does not, which is a change too. "
            "Name no scenario to repeat all of the base's settings."
        )
    gone = known & (earlier.site < 0) & (earlier.status == Status.ASSIGNED)
    if gone.any():
        journal.warn(
            f"The workplaces that {counted(gone.sum(), 'worker')} had in the base are not in "
            "this scenario."
            + (" --add-jobs replaces the base's." if "add_jobs" in differences else "")
        )
    before, now = base.summary["skim_digests"], skim_digests(outcome)
    changed = {name for name in now if now[name] != before.get(name)}
    for name in filter(_TIME_INPUTS.__contains__, differences):
        if not changed & set(_TIME_INPUTS[name] or changed):
            journal.warn(
                f"--{name} is not the base's, but changes no skim that the model uses "
                f"({listing(now)}), so it moves nobody."
            )
    if changed and not differences and outcome.start is None:  # else a loop has changed them
        journal.warn(
            f"No input differs from the base's, and yet {listing(sorted(changed))} does. That "
            "moves workers too; write the base again."
        )
    _warn_of_run(differences, sources)
    _warn_of_recounted_jobs(outcome, earlier, differences, sources)
    policy = set(differences) - _NO_POLICY
    if policy and placement.market.capacity.free.sum() <= len(placement.market.movers):
        journal.warn(
            "There are no spare jobs, so the capacities fix every zone's total, and only who works "
            "where can change. A base with --jobs-per-worker above 1 leaves room."
        )
    if new := int((~known).sum()):
        journal.assume(f"{counted(new, 'worker')} not in the base.")
    return {
        "differences": differences,
        "changed_zone": int((placement.zone != earlier.zone)[known].sum()),
        "changed_facility": int((placement.site != earlier.site)[known].sum()),
    }


def added_jobs(
    outcome: Outcome, earlier: Earlier | None
) -> tuple[dict[str, Any], dict[str, Columns]]:
    """Return how full the added workplaces get and where their workers come from, and both as tables."""
    scenario, placement = outcome.scenario, outcome.placement
    added, ids, zone_ids = scenario.jobs.added, scenario.jobs.sites.ids, scenario.zones.ids
    who = np.flatnonzero(np.isin(placement.site, added))
    before = (earlier.zone if earlier else scenario.work_zone)[who]
    trips = np.column_stack([placement.site[who], scenario.home_zone[who], before])
    groups, workers = np.unique(trips, axis=0, return_counts=True)
    capacity = placement.market.capacity.limit[added]
    tables = {
        "added_jobs": {
            "facility_id": ids.take(added),
            "zone_id": zone_ids.take(scenario.site_zone[added]),
            "jobs": scenario.jobs.size[added],
            "capacity": capacity,
            "assigned": outcome.site_workers[added],
        },
        "added_workers": {
            "facility_id": ids.take(groups[:, 0]),
            "home_zone": take(zone_ids, groups[:, 1]),
            "previous_work_zone": take(zone_ids, groups[:, 2]),
            "workers": workers,
        },
    }

    def largest(zone: Any) -> dict[str, int]:
        counts = np.bincount(zone[zone >= 0], minlength=len(zone_ids))
        top = np.argsort(-counts, kind="stable")[: min(5, np.count_nonzero(counts))]
        return dict(zip(scenario.zones.names(top), counts[top].tolist(), strict=True))

    figures = {
        "capacity": int(capacity.sum()),
        "assigned": len(who),
        "home_zones": largest(trips[:, 1]),
        "previous_work_zones": largest(before),
    }
    return figures, tables
