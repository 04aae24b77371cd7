"""The stages that `assign` and each step of `loop` share."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from matsim_workplace.arrays import Columns
from matsim_workplace.assignment.expected import elasticity
from matsim_workplace.assignment.expected_commutes import ExpectedCommutes
from matsim_workplace.assignment.ledger import Ledger
from matsim_workplace.assignment.market import open_market
from matsim_workplace.assignment.placement import Placement, place
from matsim_workplace.assignment.stayers import Preassignment, PreviousAssignment
from matsim_workplace.choice.rough import is_large
from matsim_workplace.commands.base_costs import costs_of_base
from matsim_workplace.commands.inputs import Inputs
from matsim_workplace.commands.loading import Loaded, load, skims_for
from matsim_workplace.commands.loop.folder import round_of
from matsim_workplace.commands.write_summary import write_summary
from matsim_workplace.days import notes as day_notes
from matsim_workplace.days.departures import trip_minutes
from matsim_workplace.days.drift import whole_day
from matsim_workplace.days.mode_draws import ModeShares
from matsim_workplace.days.planner import DayPlanner
from matsim_workplace.days.relocation import Start, write_plans
from matsim_workplace.days.since_input import since_input
from matsim_workplace.days.stops import Stops
from matsim_workplace.days.tally import DayTally
from matsim_workplace.fitting.decay import default_model, has_time_decay, with_stand_ins
from matsim_workplace.fitting.fit import Targets, calibrate
from matsim_workplace.fitting.model_choice import announce, targets_of, unnamed_model
from matsim_workplace.fitting.realism import note_elasticity
from matsim_workplace.fitting.references import input_commutes, references
from matsim_workplace.fitting.validation import Validation
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.matsim.runs import Configs
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.model.mode_choice import ModeChoice
from matsim_workplace.model.model import Model, read_model
from matsim_workplace.model.notes import note_terms
from matsim_workplace.parallel import both, give_back
from matsim_workplace.report.assignment import assignment_report
from matsim_workplace.report.content import Report
from matsim_workplace.report.prices import observed_times
from matsim_workplace.results import notes
from matsim_workplace.results.earlier import tastes_digest
from matsim_workplace.results.expectation import is_too_large, write_expectation
from matsim_workplace.results.handoff.config import (
    hand_on_tolls,
    has_room_for_config,
    matsim_config,
    small_config,
)
from matsim_workplace.results.handoff.facilities import warn_of_workplaces
from matsim_workplace.results.outcome import Outcome, added_jobs
from matsim_workplace.results.variation import Variation, on_base, skim_digests
from matsim_workplace.results.verdict import verdict
from matsim_workplace.results.verify import verify
from matsim_workplace.results.write import write_result
from matsim_workplace.scenario.zones.traits import with_context
from matsim_workplace.settings import Days
from matsim_workplace.skims.congestion import single_runs, with_base_congestion
from matsim_workplace.skims.matrices import GENERALISED_OF, TIME_OF, Skims
from matsim_workplace.skims.money.felt import BaseCosts
from matsim_workplace.skims.speeds import mode_speeds
from matsim_workplace.store.inputs import other_inputs
from matsim_workplace.store.result import Result
from matsim_workplace.store.summary import (
    CONFIG,
    CONGESTION,
    EXPECTED,
    HOUSEHOLDS,
    INPUT_WORKERS,
    PLANS,
    ROUND_SKIMS,
    TRANSIT_TIMES,
    AssignmentFigures,
    AssignmentSummary,
    LoopFigures,
    table_file,
)


@dataclass(frozen=True)
class Step:
    """What one assignment starts from.

    Attributes
    ----------
    targets
        What to fit the model to, if it is to be fitted.
    earlier
        The assignment to go on from: the base, or a loop's last round.
    """

    model: Model
    skims: Skims
    preassigned: Preassignment
    targets: Targets | None = None
    earlier: PreviousAssignment | None = None
    keep_current: bool = False
    base_costs: BaseCosts | None = None


def prepare(inputs: Inputs, tables: TableReader, journal: Journal) -> tuple[Loaded, Step]:
    """Read the model, the scenario, its base and its travel times."""
    settings, base = inputs.settings, inputs.base
    named = read_model(settings.model) if settings.model else None
    targets = targets_of(settings, named)
    if named:
        announce(named, targets, journal)
    loaded = load(inputs, named, tables, journal)
    scenario = loaded.scenario
    if named:
        named = with_context(named, scenario.zones, *scenario.zone_counts, journal)
    preassigned, earlier = Preassignment.of(scenario), None
    if base:
        preassigned, earlier = on_base(scenario, base, settings, journal)
    if (model := named) is None:
        model, targets = unnamed_model(scenario, preassigned, settings)
        announce(model, targets, journal)
    # Few files of skims have times for walks and bikes, and the default does not ask for them.
    needed = model.variables if named else model.variables - {TIME_OF["walk"], TIME_OF["bike"]}
    if named is None and has_time_decay(model):
        needed |= default_model(scenario, preassigned, GENERALISED_OF).variables & {
            *GENERALISED_OF.values()
        }
    study = loaded.study()
    skims, _ = skims_for(study, needed, inputs, tables, journal)
    if named is None and has_time_decay(model) and skims.costs:
        model = default_model(scenario, preassigned, skims.costs.sources)
    base_costs = costs_of_base(study, skims, model, inputs, journal)
    if base and (congestion := base.file(CONGESTION)):
        unlike = base.unlike_times(settings, inputs.files())
        skims = with_base_congestion(skims, congestion, unlike, journal)
    if named is None:
        model = with_stand_ins(
            model, scenario, input_commutes(scenario, preassigned.moving)[0], skims
        )
    give_back()
    return loaded, Step(
        model, skims, preassigned, targets, earlier, settings.keep_current, base_costs
    )


def choose(loaded: Loaded, step: Step, inputs: Inputs, journal: Journal) -> Placement:
    """Open the market, fit the model, find the prices and draw the workplaces."""
    settings, threads = inputs.settings, inputs.settings.thread_count
    market = open_market(
        loaded.scenario,
        step.preassigned,
        step.model,
        step.skims,
        settings,
        journal,
        keep_current=step.keep_current,
        base_costs=step.base_costs,
        flow_factor=inputs.flow_factor,
        threads=threads,
    )
    if step.targets:
        known = references(
            market.scenario, market.preassigned, loaded.targets, trusting=step.targets.trusting
        )
        market = calibrate(market, step.targets, known, journal, threads=threads)
    if "distance" not in market.model.variables and any(is_large(p.utility) for p in market.parts):
        market.skims.forget("distance")  # it may have served to make the times
    note_terms([part.design for part in market.parts], market.model, journal)
    return place(
        market,
        settings,
        journal,
        step.earlier,
        heeds_opening=settings.keeps_whole_day,
        seed=settings.seed,
        threads=threads,
    )


def _write_plans(
    stage: Path,
    loaded: Loaded,
    placement: Placement,
    inputs: Inputs,
    journal: Journal,
    start: Start | None,
) -> DayTally:
    settings, scenario, source = inputs.settings, loaded.scenario, loaded.source
    if settings.no_plans:
        day_notes.not_made(journal)
        return DayTally()
    market = placement.market
    choice = None
    if market.model.uses_logsum:
        choice = ModeChoice(market.model, scenario.workers.traits, market.parts[0].design.variables)
    planner = DayPlanner(
        scenario,
        Stops(loaded.visits, source.locator, scenario),
        ModeShares(scenario, market.model, choice),
        trip_minutes(market.skims, mode_speeds(settings, Configs.of(inputs.config, settings.run))),
        settings,
        inputs.config,
        seed=settings.seed,
    )
    tally = write_plans(
        stage / PLANS,
        source,
        scenario,
        placement.workplace,
        planner,
        journal,
        start=start,
        drop_routes=settings.drop_routes,
        threads=settings.thread_count,
    )
    day_notes.plans(tally, settings, inputs.config, journal, activity=settings.activity)
    warn_of_workplaces(scenario, placement.workplace, tally, source.locator, inputs.config, journal)
    if start:
        written = replace(start.source, file=Population(stage / PLANS))
        return since_input(
            tally,
            source,
            written,
            scenario,
            placement.workplace,
            planner,
            threads=settings.thread_count,
        )
    return tally


def _add_days(
    figures: AssignmentFigures,
    days: DayTally,
    placement: Placement,
    base: PreviousAssignment | None,
    settings: Days,
    journal: Journal,
    *,
    after_runs: bool,
) -> None:
    """Put the figures of the day into a summary, and warn of their drift."""
    totals = base.result.summary.get("day_totals") if base else None
    figures["day"], figures["day_totals"] = days.figures(totals), days.totals()
    figures["day_against"] = "base" if totals else "input"
    if whole := whole_day(days.sums, totals, settings, after_runs=after_runs):
        figures["whole_day"] = whole
        day_notes.drifts(whole, journal)
    scenario, movers = placement.market.scenario, placement.market.movers
    if scenario.opening and settings.keeps_whole_day:
        now, before = (
            int(scenario.opening.is_closed(movers, workplace[movers]).sum())
            for workplace in (placement.workplace, scenario.workers.workplace)
        )
        figures["closed_on_arrival"] = now
        day_notes.closed_doors(now, before, journal)


def _validation(outcome: Outcome, loaded: Loaded, threads: int) -> Validation:
    known = references(loaded.scenario, outcome.placement.market.preassigned, loaded.targets)
    return Validation.of(outcome.placement, outcome.distance_km, known, threads=threads)


def _write_expected(
    stage: Path,
    out: Path,
    outcome: Outcome,
    validation: Validation,
    loop: LoopFigures | None,
    inputs: Inputs,
    journal: Journal,
) -> Columns:
    """Store what `compare` finds the expected effects from, and return the workers' part of that."""
    settings, placement, known = inputs.settings, outcome.placement, validation.references
    if is_too_large(placement):
        notes.no_expectation(journal)
        return {"kind": np.full(len(placement.zone), -1, np.int32)}
    rounds = [row["round"] for row in loop["rounds"]] if loop and loop["finished"] else []
    means = [round_of(out.parent, number).folder / ROUND_SKIMS for number in rounds]
    expected = ExpectedCommutes(placement.market, placement.prices, threads=settings.thread_count)
    kind = write_expectation(
        stage / EXPECTED,
        placement,
        expected,
        known.tables.districts or (known.flows.districts if known.flows else None),
        single_runs(means, outcome.skims),
        is_exact=settings.method == "exact",
        has_own_skims=bool(settings.skims),
        has_schedule=bool(settings.schedule),
    )
    return {"kind": kind, **expected.paid(outcome.ledger.now.zone)}


def config_for(folder: Path, loaded: Loaded, inputs: Inputs, journal: Journal) -> Config | None:
    """Return the config that runs MATSim on the result in a folder: the scenario's, or a small one."""
    settings, source, scenario = inputs.settings, loaded.source, loaded.scenario
    if inputs.config:
        types = scenario.workers.census.types
        config = matsim_config(inputs.config, source, types, folder, settings, journal)
    elif (used := scenario.workers.census.usage) and has_room_for_config(
        folder, inputs.settings_file, journal
    ):
        speeds = mode_speeds(settings, Configs.of(None, settings.run))
        config = small_config(source, used, speeds, scenario.sample, folder, settings, journal)
    else:
        return None
    if loaded.households:
        config.set("households", "inputFile", HOUSEHOLDS)
    hand_on_tolls(config, settings.tolls, folder, journal)
    return config


def write_assignment(
    stage: Path,
    out: Path,
    loaded: Loaded,
    placement: Placement,
    first: Step,
    inputs: Inputs,
    tables: TableReader,
    journal: Journal,
    *,
    start: Start | None = None,
    loop: LoopFigures | None = None,
) -> Result:
    """Write an assignment's files into `stage`, from where they will be moved to `out`.

    Parameters
    ----------
    first
        What `prepare` returned, whose earlier assignment is the base.
    start, loop
        In a loop, the plans to go on from, and the rounds so far.
    """
    settings, threads, base = inputs.settings, inputs.settings.thread_count, first.earlier
    outcome = Outcome(placement, Ledger.of(placement, base))
    placed = outcome.figures()
    if not (first.targets or base or start):
        notes.unfitted_model(placed, journal)
    with journal.step("Validating"):
        validation, response = both(
            partial(_validation, outcome, loaded, threads),
            partial(elasticity, placement.market, placement.prices, threads=threads),
            threads,
        )
    note_elasticity(response, journal, has_times=inputs.has_times)
    give_back()
    days = _write_plans(stage, loaded, placement, inputs, journal, start)
    give_back()
    with journal.step("Checking the result"):
        rewritten = None if start or settings.no_plans else days.counts["rewritten"]
        verify(outcome, rewritten, is_exact=settings.method == "exact")
    more = _write_expected(stage, out, outcome, validation, loop, inputs, journal)
    write_result(
        stage,
        outcome,
        loaded.source,
        days,
        validation,
        settings,
        journal,
        has_plans=not settings.no_plans,
        more=more,
        table=loaded.worker_table,
        threads=threads,
    )
    if not settings.no_plans and (config := config_for(out, loaded, inputs, journal)):
        config.write(stage / CONFIG)

    loaded.points.write(stage)
    if not loop:  # what a loop has routed depends on where it was resumed
        loaded.transit_cache.write(stage / TRANSIT_TIMES)
    if loaded.households and not settings.no_plans:
        loaded.households.write(stage / HOUSEHOLDS, threads=threads)

    figures = cast(AssignmentFigures, placed)
    if loaded.worker_table:
        figures["input_workers_sha256"] = sha256(stage / INPUT_WORKERS)
    figures["made_points"] = loaded.points.count
    figures["skim_digests"] = skim_digests(outcome)
    if not settings.no_plans:
        _add_days(figures, days, placement, base, settings, journal, after_runs=bool(start))
    figures["tastes"] = base.result.summary["tastes"] if base else tastes_digest(placement.anchors)
    figures["fit"], figures["realism"] = validation.figures(), response.figures()
    figures["priced_modes"] = (
        sorted(costs.sources) if (costs := placement.market.skims.costs) else []
    )
    if first.targets and first.targets.input_lengths and not loaded.targets.lengths:
        notes.lengths_missed(figures["fit"], journal)
    if others := other_inputs(inputs.files(), inputs.config, out):
        figures["other_inputs"] = others
    figures["corrections"] = journal.corrections
    if loop:
        figures["loop"] = loop
    if base:
        differences = base.result.differences(settings, inputs.files())
        change = Variation.of(outcome, base, differences, figures["skim_digests"])
        notes.variation(change, outcome, base.result, settings, journal, after_runs=bool(start))
        figures["base"] = change.figures()
        figures["base_mean_distance_km"], figures["base_mean_travel_time_min"] = change.before
    if settings.add_jobs:
        figures["added_jobs"], added = added_jobs(outcome)
        is_given = bool(base.result.has_given_sample if base else settings.sample)
        notes.added_places(
            loaded.scenario,
            figures["added_jobs"]["capacity"],
            journal,
            is_sample_given=is_given,
            flow_factor=inputs.flow_factor,
        )
        for name, columns in added.items():
            write_csv(stage / table_file(name), columns)
    judged = base.result.summary.get("verdict", []) if base else None
    figures["verdict"] = verdict(outcome, validation, figures, settings, first.targets, judged)

    def report(summary: AssignmentSummary) -> Report:
        observed = observed_times(outcome, settings.survey, tables, settings, journal)
        return assignment_report(
            outcome, validation, summary, observed, activity=settings.activity, threads=threads
        )

    return write_summary(stage, out, "assign", figures, inputs, journal, report)
