"""The main job: give every worker a workplace."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from threadpoolctl import threadpool_limits

from matsim_workplace.assignment.market import Market, open_market
from matsim_workplace.assignment.placement import Placement, find_prices, place
from matsim_workplace.commands.calls import call
from matsim_workplace.commands.compiling import compiling_aside
from matsim_workplace.commands.inputs import ScenarioPath, lists_settings
from matsim_workplace.commands.keywords import AssignKeywords
from matsim_workplace.commands.modes import mode_response, switched_in
from matsim_workplace.commands.old_base import as_it_was
from matsim_workplace.commands.prepare import Step, prepare
from matsim_workplace.commands.result import Result, write_summary
from matsim_workplace.fitting.fit import fit_model
from matsim_workplace.fitting.mode_shares import with_input_shares
from matsim_workplace.fitting.references import References, references
from matsim_workplace.fitting.validation import Validation
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.money import TELEWORK
from matsim_workplace.parallel import give_back
from matsim_workplace.report.assignment import assignment_report
from matsim_workplace.report.content import Report
from matsim_workplace.report.prices import observed_times
from matsim_workplace.results.figures import assignment_figures
from matsim_workplace.results.handoff.plans import write_days
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.verify import verify
from matsim_workplace.results.write import write_result
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.settings import Settings
from matsim_workplace.store.folder import Folders, check_folder, result_folder
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    ASSIGNMENT_FILES,
    CONFIG,
    FACILITIES,
    PLANS,
    TRANSIT_TIMES,
    AssignmentSummary,
)


@lists_settings
def assign(scenario: ScenarioPath = None, **settings: Unpack[AssignKeywords]) -> Result:
    """Give each worker of a MATSim population a workplace, and write plans and facilities back.

    Parameters
    ----------
    scenario
        A workplace.toml, a MATSim config, or a folder that holds one of them.
    **settings
        Any of the settings below. These win over the files. A table is a path, a pandas DataFrame, or
        anything with Arrow's stream interface. Zones may be a GeoDataFrame, and skims a dict of square
        DataFrames. With no ``out``, the result lasts for as long as Python runs; see `Result.save`.

    Returns
    -------
    Result
        The output folder, with its summary and tables.

    Raises
    ------
    InputError
        On bad input. Nothing has been written then.
    """
    return call(run_assign, scenario, settings, "base")


def run_assign(inputs: Inputs, journal: Journal) -> Result:
    """Assign once, and move the result into its folder when it is whole."""
    if copy := as_it_was(inputs, journal, placement_of):
        return copy
    out, read, settings = inputs.out, list(inputs.files().values()), inputs.settings
    names = [*ASSIGNMENT_FILES, *([CONFIG] if inputs.config else [])]
    if settings.no_plans:
        names = [name for name in names if name not in (PLANS, FACILITIES, CONFIG)]
    check_folder(out, names, read)
    with (
        threadpool_limits(1, "blas"),
        result_folder(out, read, "assign") as stage,
        compiling_aside(journal, settings.thread_count),
    ):
        loaded, step = prepare(inputs, journal)  # read and skim
        outcome = assign_step(loaded, step, stage, inputs, journal)
        return write_step(outcome, loaded, step, Folders(stage, out), inputs, journal)


def fitted_market(
    loaded: Loaded, step: Step, settings: Settings, journal: Journal
) -> tuple[Market, References]:
    """Open the market, and fit its model to what is observed, which is returned too."""
    threads, scenario, is_first = settings.thread_count, loaded.scenario, step.last_round is None
    # The observed commutes are made daily, so telework comes after any fit.
    is_fitted = is_first and not step.base and bool(step.plan or step.model.uses_logsum)
    market = open_market(
        scenario.with_traits(**{TELEWORK: None}) if is_fitted else scenario,
        step.preassigned,
        step.model,
        step.skims,
        settings,
        journal,
        keep_current=settings.keep_current and is_first,
        base_costs=step.base_costs,
        threads=threads,
    )
    known = references(
        scenario, market.preassigned, loaded.targets, step.base.districts if step.base else None
    )
    if not is_fitted:
        return market, known
    if step.model.uses_logsum:
        if step.plan:  # each of the two fits disturbs the other a little
            market = with_input_shares(market, quiet := SilentJournal(), threads=threads)
            market = fit_model(market, step.plan, known, quiet, threads=threads)[0]
        market = with_input_shares(market, journal, threads=threads)
    if step.plan:
        market, known = fit_model(market, step.plan, known, journal, threads=threads)
    if (shares := scenario.workers.traits.values.get(TELEWORK)) is not None:
        market = market.with_workers(
            market.scenario.with_traits(**{TELEWORK: shares}), threads=threads
        )
    return market, known


def placement_of(
    loaded: Loaded, step: Step, inputs: Inputs, journal: Journal
) -> tuple[Placement, References]:
    """Fit the model, balance the prices, let the modes respond, and place the workers."""
    settings, threads, seed = inputs.settings, inputs.settings.thread_count, inputs.settings.seed
    market, known = fitted_market(loaded, step, settings, journal)
    earlier, is_own_choice = step.last_round or step.base, market.model.uses_logsum
    prices = find_prices(market, [earlier.prices] if earlier else [], settings, journal)
    modes, responds = mode_response(market, prices, known, step, inputs, journal, placement_of)
    if modes and not is_own_choice:  # the mode comes first, and the workplace follows
        modes = modes.drawn(market, settings, seed) if responds else modes
        if (modes.after != modes.before).any():
            market = market.with_workers(modes.applied_to(market.scenario), threads=threads)
            prices = find_prices(market, [own.shadow_price for own in prices], settings, journal)
    placement = place(market, prices, settings, journal, earlier, seed=seed, threads=threads)
    if modes and is_own_choice:
        modes = modes.drawn(market, settings, seed, placement.distance_km) if responds else modes
        market = replace(market, scenario=modes.applied_to(market.scenario))
    return replace(placement, market=market, modes=modes), known


def assign_step(
    loaded: Loaded, step: Step, stage: Path, inputs: Inputs, journal: Journal
) -> Outcome:
    """Place the workers, validate the result, and plan the days."""
    placement, known = placement_of(loaded, step, inputs, journal)
    with journal.step("Validating"):
        validation = Validation.of(placement, known, threads=inputs.settings.thread_count)
    give_back()
    before = switched_in(step.last_round or step.base, len(loaded.scenario.workers))
    days = write_days(stage / PLANS, loaded, placement, step.start, before, inputs, journal)
    give_back()
    return Outcome(placement, validation, days, step.plan, step.base, seed=inputs.settings.seed)


def write_step(
    outcome: Outcome, loaded: Loaded, step: Step, folders: Folders, inputs: Inputs, journal: Journal
) -> Result:
    """Check the outcome, and write its files, its report and its summary."""
    settings = inputs.settings
    with journal.step("Checking the result"):
        verify(outcome, settings)
    write_result(outcome, loaded, folders, inputs, journal)
    if step.study.transit_cache and not outcome.loop:  # a loop's depends on where it was resumed
        step.study.transit_cache.write(folders.stage / TRANSIT_TIMES)
    figures = assignment_figures(outcome, loaded, folders, inputs, journal)

    def report(summary: AssignmentSummary) -> Report:
        observed = observed_times(outcome, settings.survey, loaded.tables, settings, journal)
        return assignment_report(outcome, summary, observed, settings)

    return write_summary(folders, "assign", figures, inputs, journal, report)
