"""What to tell the user about a result, by itself and against another."""

from pathlib import Path

from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.runs import SUPPLY, find_run
from matsim_workplace.journal import Journal
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.variation import COST_CHANGE, Variation
from matsim_workplace.results.verdict import KS_SLACK
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days, Estimating, Fitting, NewDays, Settings, option_of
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


def added_places(scenario: Scenario, places: int, journal: Journal) -> None:
    """Say how the added jobs became places."""
    jobs = scenario.workplaces.size[scenario.workplaces.is_added].sum()
    journal.assume(
        "jobs.added_scaled",
        f"The {jobs:,.0f} added jobs are scaled like all others, to {places:,} places for "
        f"{counted(len(scenario.workers), 'worker')}; see --sample.",
    )


def _unseen(change: Variation, outcome: Outcome, settings: Settings) -> dict[str, str]:
    """Return each change that happens to move nobody, with the reason. Refuse those that never could."""
    traits, reasons = {*outcome.placement.market.model.traits, *settings.only, *settings.match}, {}
    used, remedy = (
        listing(change.used_skims),
        "Make the base with a model that has such a term, or leave it out.",
    )
    for name in change.differences:
        option = option_of(name)
        if name in _TIME_INPUTS:
            skims = {*_TIME_INPUTS[name]}
            if skims and not skims & {*change.used_skims}:
                raise bad_input(
                    option, f"the base's model uses only {used}, so this can move nobody", remedy
                )
            if not change.changed_skims & (skims or change.changed_skims):
                reasons[name] = f"changes no skim that the model uses ({used})"
        elif name in _TRAIT_OF and _TRAIT_OF[name] not in traits and not settings.employed:
            reasons[name] = f'no term of the model depends on "{_TRAIT_OF[name]}"'
        elif name in Fitting.model_fields and outcome.scenario.workplaces.source != "flows":
            reasons[name] = "the base's constants are held, and it changes only fit.csv"
        elif name not in _NO_POLICY and not change.is_felt:
            reasons[name] = "changes no utility and no capacity"
    return reasons


def _cancelled_by_run(differences: list[str], run: Path | None) -> None:
    """Refuse a change that the times of the base's run would cancel."""
    if run is None or "run" in differences:
        return
    files = find_run(run).files
    unknown = {name for name, stem in SUPPLY.items() if stem not in files} | {"speeds"}
    for name in sorted(unknown & set(differences)):
        problem = (
            "this is not the base's, and --run does not say what it ran with, so its times "
            "would cancel the change"
        )
        raise bad_input(
            f"--{name}", problem, "Leave out --run in both, or simulate the scenario too."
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
    _cancelled_by_run(differences, settings.run)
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
