"""The figures of an assignment's summary, and the notes that follow from them."""

from typing import cast

from matsim_workplace.days import notes as day_notes
from matsim_workplace.days.drift import whole_day
from matsim_workplace.fitting.realism import note_elasticity
from matsim_workplace.formats.compression import sha256
from matsim_workplace.journal import Journal
from matsim_workplace.results import notes
from matsim_workplace.results.outcome import Outcome, added_jobs
from matsim_workplace.results.previous import tastes_digest
from matsim_workplace.results.variation import Variation, skim_digests
from matsim_workplace.results.verdict import verdict
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.settings import Days
from matsim_workplace.store.folder import Folders
from matsim_workplace.store.inputs import Inputs, other_inputs
from matsim_workplace.store.summary import INPUT_WORKERS, AssignmentFigures, RealismFigures


def assignment_figures(
    outcome: Outcome, loaded: Loaded, folders: Folders, inputs: Inputs, journal: Journal
) -> AssignmentFigures:
    """Describe an outcome whose files have been written."""
    settings, base, validation = inputs.settings, outcome.base, outcome.validation
    figures, costs = cast(AssignmentFigures, outcome.figures()), outcome.skims.costs
    if not (outcome.plan or base or outcome.is_after_runs):
        notes.unfitted_model(figures, journal)
    note_elasticity(validation.elasticity, journal, has_times=inputs.has_times)
    if loaded.worker_table:
        figures["input_workers_sha256"] = sha256(folders.stage / INPUT_WORKERS)
    figures["made_points"], figures["skim_digests"] = loaded.points.count, skim_digests(outcome)
    if not settings.no_plans:
        _add_days(figures, outcome, settings, journal)
    figures["tastes"] = (
        base.result.summary["tastes"] if base else tastes_digest(outcome.placement.anchors)
    )
    figures["fit"], figures["realism"] = validation.figures(), validation.elasticity.figures()
    if modes := outcome.placement.modes:
        figures["realism"] = cast(RealismFigures, {**figures["realism"], **modes.elasticities})
        if base:
            figures["switched_mode"] = int((modes.after != modes.before).sum())
            figures["expected_switches"], figures["unswitched"] = modes.expected, modes.unswitched
    figures["priced_modes"] = sorted(costs.sources) if costs else []
    if (
        outcome.plan
        and outcome.plan.input_lengths
        and not (loaded.targets.lengths or settings.telework)
    ):
        notes.lengths_missed(figures["fit"], journal)
    if others := other_inputs(inputs.files(), inputs.config, folders.out):
        figures["other_inputs"] = others
    if outcome.loop and not base:
        file = inputs.files().get("model")
        figures["model_source"] = sha256(file) if file else settings.model or ""
    if inputs.config:
        figures["from_config"] = inputs.from_config()
    if outcome.loop:
        figures["loop"] = outcome.loop
    if base:
        differences = (
            base.result.differences(settings, inputs.files()) + base.result.changed_files()
        )
        change = Variation.of(outcome, base, differences, figures["skim_digests"])
        notes.variation(change, outcome, base.result, settings, journal)
        figures["base"] = change.figures()
        figures["base_state"], figures["model_source"] = base.result.state, base.result.model_source
        figures["base_mean_distance_km"], figures["base_mean_travel_time_min"] = change.before
    if growth := loaded.source.growth:
        figures["resident_zones"] = growth.zone_ids
    if settings.telework:
        figures["teleworking"] = int(outcome.at_home.sum())
    if settings.add_jobs:
        figures["added_jobs"] = added_jobs(outcome)[0]
        notes.added_places(
            loaded.scenario,
            figures["added_jobs"]["capacity"],
            journal,
        )
    figures["verdict"] = verdict(outcome, figures, settings)
    return figures


def _is_meant_to_drift(outcome: Outcome) -> bool:
    """Tell whether telework sets these days apart from those that they are held against."""
    before = outcome.base.result.summary.get("teleworking", 0) if outcome.base else 0
    return bool(outcome.at_home.sum() != before)


def _add_days(
    figures: AssignmentFigures, outcome: Outcome, settings: Days, journal: Journal
) -> None:
    """Add the figures of the day, and warn of their drift."""
    days, scenario, placement = outcome.days, outcome.scenario, outcome.placement
    totals = outcome.base.result.summary.get("day_totals") if outcome.base else None
    figures["day"], figures["day_totals"] = days.figures(), days.totals()
    if whole := whole_day(days.sums, totals, settings, after_runs=outcome.is_after_runs):
        if _is_meant_to_drift(outcome):
            whole["drifts"] = []
        figures["whole_day"] = whole
        if (modes := placement.modes) and (modes.after != modes.before).any():
            whole["drifts"] = [own for own in whole["drifts"] if " by " not in own["figure"]]
        day_notes.drifts(whole, journal)
    if scenario.opening and scenario.workers.arrival_s is not None:
        movers = placement.market.movers
        now, before = (
            int(scenario.opening.is_closed(movers, workplace[movers]).sum())
            for workplace in (placement.workplace, scenario.workers.workplace)
        )
        figures["closed_on_arrival"] = now
        day_notes.closed_doors(now, before, journal)
