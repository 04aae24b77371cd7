"""What to tell the user about a result, by itself and against another."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa

from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.matsim.runs import SUPPLY, find_run
from matsim_workplace.journal import Journal
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.variation import COST_CHANGE, Variation
from matsim_workplace.results.verdict import KS_SLACK
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days, Estimating, Fitting, NewDays, Settings
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import FitFigures, PlacementFigures
from matsim_workplace.version import VERSION

# Inputs of travel times, each with the skims that it can change. None listed stands for any.
_TIME_INPUTS = {
    "skims": (), "run": (), "window": (), "speeds": (),
    "network": ("car_time", "car_distance", "car_cost", "car_generalised", COST_CHANGE),
    "schedule": ("pt_time", "pt_generalised"),
}  # fmt: skip
# These are not meant to move anyone.
_NO_POLICY = {
    *Days.model_fields, *Estimating.model_fields, *NewDays.model_fields,
    "config", "drop_routes", "strict", "prices", "max_passes",
} - {"employed", "work_day_model"}  # fmt: skip
_TRAIT_OF = {
    "income_factor": "income",
    "income_attribute": "income",
    "car_attribute": "car_available",
}
_LARGE_SHARE = 0.1  # of all workers, for added jobs


def _flags(names: Iterable[str]) -> str:
    return listing((f"--{name.replace('_', '-')}" for name in names), 20)


def unfitted_model(figures: PlacementFigures, journal: Journal) -> None:
    """Warn of a model that is far from the city's commutes."""
    before, after = figures["previous_mean_distance_km"], figures["mean_distance_km"]
    if before and after is not None and abs(after / before - 1) > 0.2:
        journal.warn(
            "model.far_from_input",
            f"The model changes the mean commute from {before:.1f} to {after:.1f} km. "
            "Coefficients seldom hold in another city; --calibrate keeps the input's distances.",
        )


def lengths_missed(fit: FitFigures, journal: Journal) -> None:
    """Warn where a fit to the input's commute lengths leaves a gap that chance does not explain."""
    lengths = fit.get("lengths")
    if lengths and lengths["ks_distance"] > lengths["ks_distance_by_chance"] + KS_SLACK:
        journal.warn(
            "model.lengths_missed",
            "The commute lengths differ from the input's by a Kolmogorov-Smirnov distance of "
            f"{lengths['ks_distance']:.2f}; see fit.csv. The capacities or the size of the zones "
            "allow no closer fit.",
        )


def added_places(
    scenario: Scenario,
    places: int,
    journal: Journal,
    *,
    is_sample_given: bool,
    flow_factor: str | None,
) -> None:
    """Say how the added jobs became places, and warn if they seem not to be scaled to a sample."""
    jobs, workers = scenario.workplaces.size[scenario.workplaces.is_added], len(scenario.workers)
    if abs(places - jobs.sum() * scenario.sample) > len(jobs):
        journal.assume(
            "jobs.added_scaled",
            f"The {jobs.sum():,.0f} added jobs are scaled like all others, to {places:,} places.",
        )
    if is_sample_given or scenario.sample < 1 or 2 * places < jobs.sum():
        return
    signs = [f"they are {places / workers:.0%} of its {workers:,} workers"] * (
        places > _LARGE_SHARE * workers
    )
    if re.fullmatch(r"0?\.[0-4]\d*", flow_factor or ""):
        signs.append(f"the config's flowCapacityFactor is {flow_factor}")
    if re.search(
        r"(?<![\d.])\d?\d(\.\d+)?[_-]?(pct|percent)", name := scenario.workers.traits.source.name
    ):
        signs.append(f"the plans are called {name}")
    if signs:
        journal.warn(
            "jobs.added_unscaled",
            f"The {jobs.sum():,.0f} added jobs are taken at full scale, but the population looks like "
            f"a sample: {' and '.join(signs)}. Give its share with --sample, "
            "in a base too; 1 is the whole population.",
        )


def _unseen(change: Variation, outcome: Outcome, settings: Settings) -> dict[str, str]:
    """Return each changed input or setting that cannot reach the model, with the reason."""
    traits, reasons = {*outcome.placement.market.model.traits, *settings.only, *settings.match}, {}
    for name in change.differences:
        if name in _TIME_INPUTS:
            if not change.changed_skims & set(_TIME_INPUTS[name] or change.changed_skims):
                reasons[name] = (
                    f"changes no skim that the model uses ({listing(change.used_skims)})"
                )
        elif name in _TRAIT_OF and _TRAIT_OF[name] not in traits and not settings.employed:
            reasons[name] = f'no term of the model depends on "{_TRAIT_OF[name]}"'
        elif name in Fitting.model_fields and outcome.scenario.workplaces.source != "flows":
            reasons[name] = "the base's constants are held, and it changes only fit.csv"
        elif name == "other_jobs" and not settings.add_jobs:
            reasons[name] = "no jobs are added"
        elif name not in _NO_POLICY and not change.is_felt:
            reasons[name] = "changes no utility and no capacity"
    return reasons


def _cancelled_by_run(differences: list[str], run: Path | None, journal: Journal) -> None:
    """Warn of a change that the times of the base's run would cancel."""
    if run is None or "run" in differences:
        return
    files = find_run(run).files
    unknown = {name for name, stem in SUPPLY.items() if stem not in files} | {"speeds"}
    for name in sorted(unknown & set(differences)):
        journal.warn(
            "study.cancelled_by_run",
            f"--{name} is not the base's, and --run does not say what it ran with, so its times "
            "cancel much of the change. Leave out --run in both, or simulate the scenario too.",
        )


def _recounted_jobs(outcome: Outcome, base: Base, differences: list[str], journal: Journal) -> None:
    if outcome.scenario.workplaces.source != "plans" or "population" not in differences:
        return
    before = base.columns("zones", "jobs")["jobs"].cast(pa.float64()).to_numpy()
    if "add_jobs" not in differences and not np.allclose(before, now := outcome.zones["jobs"]):
        journal.warn(
            "study.jobs_recounted",
            f"Jobs are counted from the plans, so they changed with them: from {before.sum():,.0f} "
            f"to {now.sum():,.0f}, and in {counted((~np.isclose(before, now)).sum(), 'zone')}. "
            "To keep the base's, give its zones.csv as --jobs.",
        )


def variation(
    change: Variation,
    outcome: Outcome,
    base: Base,
    settings: Settings,
    journal: Journal,
) -> None:
    """Say what differs from the base, and warn of a change that cannot have the effect hoped for."""
    differences, changed, market = (
        change.differences,
        change.changed_skims,
        outcome.placement.market,
    )
    journal.assume(
        "study.differences",
        f"Other than in the base: {listing(differences, 20) if differences else 'nothing'}.",
    )
    # The statuses hold --only, and the config names the change events.
    given = {*settings.model_fields_set, "only", "config", "change_events", "config_tolls"}
    if dropped := [name for name in differences if name not in given]:
        journal.warn(
            "study.settings_dropped",
            f"The base had {_flags(dropped)} and this run does not, which is a change too. "
            "Name no scenario to repeat all of the base's settings.",
        )
    if change.lost_workplaces:
        journal.warn(
            "study.workplaces_lost",
            f"The workplaces that {counted(change.lost_workplaces, 'worker')} had in the base are "
            "not in this scenario."
            + (" --add-jobs replaces the base's." if "add_jobs" in differences else ""),
        )
    unseen = _unseen(change, outcome, settings)
    for name, reason in unseen.items():
        journal.warn(
            "study.unseen_change",
            f"--{name.replace('_', '-')} is not the base's, but {reason}, so it moves nobody.",
        )
    if (version := base.summary["version"]) != VERSION:
        journal.warn(
            "study.other_version",
            f"The base is from version {version}. What changed since can pass for an effect of the "
            "scenario; CHANGELOG.md lists it. To rule that out, write the base again.",
        )
    if changed and not differences and not outcome.is_after_runs:
        journal.warn(
            "study.skims_changed",
            f"No input differs from the base's, and yet {listing(sorted(changed))} does. That "
            "moves workers too; write the base again.",
        )
    _cancelled_by_run(differences, settings.run, journal)
    _recounted_jobs(outcome, base, differences, journal)
    if set(differences) - _NO_POLICY - set(unseen) and market.capacity.free.sum() <= len(
        market.movers
    ):
        journal.warn(
            "study.no_spare_jobs",
            "There are no spare jobs, so the capacities fix every zone's total, and only who works "
            "where can change. A base with --jobs-per-worker above 1 leaves room.",
        )
    if change.new_workers:
        journal.assume(
            "study.newcomers", f"{counted(change.new_workers, 'worker')} not in the base."
        )
