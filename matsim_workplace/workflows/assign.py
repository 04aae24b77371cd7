"""The main job: give every worker a workplace."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from matsim_workplace.assignment.earlier import Earlier
from matsim_workplace.assignment.market import open_market
from matsim_workplace.assignment.placement import place
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model, read_model
from matsim_workplace.report.pages.assignment import assignment_report
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.tastes import tastes_digest
from matsim_workplace.results.variation import added_jobs, against_base, on_base, skim_digests
from matsim_workplace.results.write import CONFIG, FILES, write_files
from matsim_workplace.scenario.scenario import load_scenario
from matsim_workplace.skims.congestion import with_base_congestion
from matsim_workplace.skims.gather import gather_skims
from matsim_workplace.skims.study import Study
from matsim_workplace.store.folder import check_folder, result_folder
from matsim_workplace.store.result import Result, write_summary
from matsim_workplace.workflows.resolve import ScenarioPath, Sources, resolve


def assign(scenario: ScenarioPath = None, **settings: Any) -> Result:
    """Give each worker of a MATSim population a workplace, and write plans and facilities back.

    Parameters
    ----------
    scenario
        A workplace.toml, a MATSim config, or a folder that holds one of them.
    **settings
        Any setting of workplace.toml, such as ``out``, ``population`` or ``seed``. These win over
        the files.

    Raises
    ------
    InputError
        On bad input. Nothing has been written then.
    """
    return run_assign(resolve(scenario, settings, Journal()))


def run_assign(sources: Sources) -> Result:
    """Load, skim, work out utilities and prices, assign, and write."""
    out, inputs = sources.out, list(sources.input_files().values())
    check_folder(out, [*FILES, *([CONFIG] if sources.config else [])], inputs)
    with threadpool_limits(1, "blas"), result_folder(out, inputs, "assign") as stage:
        model, fit = chosen_model(sources)
        scenario = load_scenario(sources, model.traits)
        scenario, base = (
            on_base(scenario, sources.base, sources) if sources.base else (scenario, None)
        )
        skims = gather_skims(Study.of(scenario), model.variables, sources)
        skims = with_base_congestion(skims, sources)
        market = open_market(scenario, model, skims, sources, fit=fit)
        outcome = Outcome(scenario, skims, place(scenario, market, sources, base))
        return write_outcome(stage, out, outcome, sources, base, fitted=fit)


def chosen_model(sources: Sources) -> tuple[Model, bool]:
    """Return the model, and whether it is to be fitted to the commutes."""
    settings = sources.settings
    model = read_model(settings.model or "basic")
    fit = settings.model is None or settings.calibrate or settings.mean_commute_km is not None
    sources.journal.assume(
        f"Model: {model.name}, {'with a fitted distance decay' if fit else 'as it is'}."
    )
    for assumption in model.assumptions:
        sources.journal.assume(assumption)
    return model, fit


def write_outcome(
    stage: Path,
    out: Path,
    outcome: Outcome,
    sources: Sources,
    base: Earlier | None,
    *,
    fitted: bool,
    more: dict[str, Any] | None = None,
) -> Result:
    """Write an assignment's files into `stage`, from where they will be moved to `out`."""
    figures = outcome.figures() | (more or {})
    before, after = figures["previous_mean_distance_km"], figures["mean_distance_km"]
    if not (fitted or base) and before and abs(after / before - 1) > 0.2:
        sources.journal.warn(
            f"The model changes the mean commute from {before:.1f} to {after:.1f} km. "
            "Coefficients seldom hold in another city; --calibrate keeps the input's distances."
        )
    figures["day"] = write_files(stage, out, outcome, sources)
    figures["skim_digests"] = skim_digests(outcome)
    figures["tastes"] = tastes_digest(outcome.placement.anchors)
    if base and sources.base:
        figures["base"] = against_base(outcome, base, sources.base, sources)
        figures["tastes"] = sources.base.summary["tastes"]
    if sources.settings.add_jobs:
        figures["added_jobs"], tables = added_jobs(outcome, base)
        places, jobs = figures["added_jobs"]["capacity"], tables["added_jobs"]["jobs"].sum()
        if abs(places - jobs * outcome.scenario.sample) > len(tables["added_jobs"]["jobs"]):
            sources.journal.assume(
                f"The {jobs:,.0f} added jobs are scaled like all others, to {places:,} places."
            )
        for name, columns in tables.items():
            write_csv(stage / f"{name}.csv", columns)
    return write_summary(
        stage,
        out,
        "assign",
        figures,
        sources,
        lambda summary: assignment_report(outcome, summary, sources),
    )
