"""Estimate a model on the full choice set."""

from dataclasses import replace
from functools import partial
from typing import Literal, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import stack
from matsim_workplace.commands.calls import call
from matsim_workplace.commands.idle import refuse_idle
from matsim_workplace.commands.inputs import ScenarioPath, lists_settings
from matsim_workplace.commands.keywords import EstimateKeywords
from matsim_workplace.commands.loading import load, network_of, skims_for, study_of, table_reader
from matsim_workplace.commands.result import Result, write_summary
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.fitting.estimation.evidence import (
    Evidence,
    StudyJobs,
    gather_evidence,
    jobs_without_plans,
    kept_for_fitting,
)
from matsim_workplace.fitting.estimation.fit_quality import logsum_correlations
from matsim_workplace.fitting.estimation.fits import Estimated, fit_modes
from matsim_workplace.fitting.estimation.pivot import TERM_NAMES
from matsim_workplace.fitting.estimation.value_of_time import implied_values, note_values_of_time
from matsim_workplace.fitting.estimation.workplace_fit import fit_workplaces
from matsim_workplace.fitting.notes import placeholders
from matsim_workplace.fitting.realism import elasticity, note_elasticity
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.model.context import WITHIN_ZONE
from matsim_workplace.model.model import Model, Term, read_model
from matsim_workplace.report.estimation import estimation_report
from matsim_workplace.scenario.commutes import (
    ObservedCommutes,
    Region,
    commutes_km,
    plan_commutes,
    read_commute_table,
    table_commutes,
)
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import JobFiles, Scenario
from matsim_workplace.scenario.zones.district_files import districts_for_ids
from matsim_workplace.scenario.zones.traits import with_context
from matsim_workplace.settings import EstimateInputs, Estimating
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.study import Study
from matsim_workplace.store.folder import Folders, check_folder, result_folder
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import MODEL, PAIRS, SUMMARY, table_file

_FILES = (MODEL, *map(table_file, ("estimates", "flows", "trip_lengths")), SUMMARY)
_DEFAULT = Model(
    name="gravity",
    term=[
        Term(name="log_distance", variable="distance", transform="log", coefficient=-1.0),
        Term(name="distance", variable="distance", coefficient=0.0),
        Term(name="same_zone", variable="same_zone", coefficient=0.0),
        Term(name="size", variable="jobs", transform="log", coefficient=1.0, fixed=True),
    ],
)


@lists_settings
def estimate(scenario: ScenarioPath = None, **settings: Unpack[EstimateKeywords]) -> Result:
    """Estimate a model by maximum likelihood, and write a model.toml that `assign` takes.

    Parameters
    ----------
    scenario
        A workplace.toml, a MATSim config, or a folder that holds one of them.
    **settings
        Any of the settings below, as in `assign`. Give one of ``survey``, ``flows`` and ``from_plans``.

    Returns
    -------
    Result
        Its table "estimates" has the coefficients. It can be given to `assign` as ``model``.

    Raises
    ------
    InputError
        On bad input, or if the fit does not converge. Nothing has been written then.
    """
    return call(run_estimate, scenario, settings, "model")


def evidence_of(model: Model, inputs: Inputs, journal: Journal) -> Evidence:
    """Read the commutes of one of the three sources, with their zones, jobs and skims."""
    settings, threads = inputs.settings, inputs.settings.thread_count
    if sum(map(bool, (settings.survey, settings.flows, settings.from_plans))) != 1:
        raise bad_input(
            "estimate", "this needs one source", "Give --survey, --flows or --from-plans."
        )
    refuse_idle(inputs, journal, "estimate")
    tables, path = table_reader(settings, journal), settings.survey or settings.flows
    kind: Literal["flows", "survey"] = "flows" if settings.flows else "survey"
    table = read_commute_table(path, tables, kind) if path else None
    if settings.match:
        raise bad_input(
            "--match",
            "estimate pools all sectors",
            "Leave it out. For one sector, give its commutes and its jobs alone.",
        )
    if settings.population or settings.persons or table is None:
        loaded = load(inputs, model, tables, journal)
        known = StudyJobs(
            study_of(loaded), loaded.scenario.workplaces.zone_jobs, None, loaded.scenario
        )
        districts = loaded.targets.districts
    else:
        files, network = (
            JobFiles.read(settings, tables, journal),
            network_of(inputs, journal),
        )
        known = jobs_without_plans(
            table,
            files,
            network,
            settings,
            tables,
            journal,
            has_skims=bool(settings.skims),
            threads=threads,
        )
        zones, space = known.study.zones, known.study.space
        districts = districts_for_ids(settings, files.zones, zones, space, tables)
    if table is None:
        commutes = _of_plans(loaded.scenario, journal)
    else:
        region = Region(known.study.zones, known.study.space, districts)
        commutes = table_commutes(table, kind, region, settings, journal, model=model)

    def skims(study: Study) -> Skims:
        return skims_for(study, model.variables, inputs, tables, journal)[0]

    return gather_evidence(model, known, commutes, skims, settings, tables, journal)


def _of_plans(scenario: Scenario, journal: Journal) -> ObservedCommutes:
    workers, movers = scenario.workers, scenario.workers.status == Status.ASSIGNED
    km, crowd = commutes_km(workers, scenario.workplaces, movers)
    if not len((commutes := plan_commutes(workers, scenario.zones, km)).weight):
        problem = "the plans hold no commutes between the zones"
        raise bad_input(workers.traits.source, problem, "Estimate from --survey or --flows.")
    placeholders(crowd, journal)
    if lacking := int(movers.sum()) - len(commutes.weight) - crowd:
        text = f"{counted(lacking, 'worker')} with no workplace in a zone left out."
        journal.assume("model.commutes_unknown", text)
    return commutes


def _starting_model(settings: EstimateInputs, journal: Journal) -> Model:
    """Read the model, without what an earlier fit to other commutes has added to it."""
    model = read_model(settings.model) if settings.model else _DEFAULT
    journal.assume(
        "model.name", f"Model: {model.name}, with the terms {listing(t.name for t in model.term)}."
    )
    if tables := [f"[[{name}]]" for name in ("lengths", "pairs") if getattr(model, name)]:
        journal.warn(
            "model.constants_left_out",
            f"The model's {' and '.join(tables)} are left out, since they were fitted beside its old "
            "coefficients. --pivot makes new pair constants.",
        )
    if settings.pivot and (taken := [t.name for t in model.term if t.name in TERM_NAMES]):
        problem = f'--pivot adds a term called "{taken[0]}"'
        raise bad_input(settings.model, problem, "Rename the model's own.")
    return model.model_copy(update={"lengths": [], "pairs": [], "context": None})


def _on_zones(
    model: Model, evidence: Evidence, settings: EstimateInputs, journal: Journal
) -> tuple[Model, Evidence]:
    """Suit the model to the commutes, and measure the zones for its context terms."""
    commutes, zones = evidence.commutes, evidence.study.zones
    is_untold = evidence.pair is not None or (commutes.origin != commutes.destination).all()
    if settings.model in (None, "context") and is_untold:
        journal.assume(
            "model.no_own_zone",
            "Nobody is known to work in their own zone, so the term same_zone is left out"
            + (", with its interactions." if settings.model else "."),
        )
        terms = [term for term in model.term if term.variable not in WITHIN_ZONE]
        model = model.model_copy(update={"term": terms})
    model = model.model_copy(update={"pooled": None})  # these commutes settle the decay now
    jobs = evidence.variables.jobs.get("jobs", np.zeros(len(zones)))
    model = with_context(model, zones, evidence.residents, jobs, journal)
    context = model.context.on(zones) if model.context else None
    return model, replace(evidence, variables=replace(evidence.variables, context=context))


def run_estimate(inputs: Inputs, journal: Journal) -> Result:
    """Load, fit the modes, fit the workplaces, judge the fit, and write."""
    settings, threads, out = inputs.settings, inputs.settings.thread_count, inputs.out
    if settings.holdout and settings.holdout_origins:
        raise bad_input("--holdout-origins", "this cannot go with --holdout", "Give one of them.")
    read = list(inputs.files().values())
    check_folder(out, (*_FILES, PAIRS) if settings.pivot else _FILES, read)
    with threadpool_limits(1, "blas"), result_folder(out, read, "estimate") as stage:
        model = _starting_model(settings, journal)
        model, evidence = _on_zones(model, evidence_of(model, inputs, journal), settings, journal)
        kept = kept_for_fitting(evidence, settings, settings.seed)
        modes = fit_modes(model, evidence, kept, journal) if model.uses_logsum else None
        model = modes.coefficients.applied(model, modes.fit.parameters.values) if modes else model
        found = fit_workplaces(model, evidence, kept, settings, journal, threads=threads)
        model, figures, tables = found.model, found.figures, [found.table]

        with journal.step("Testing the response to cost"):
            competitors = evidence.competitors(model, found.capacity, threads)
            response = elasticity(model, [competitors], evidence.lengths_from)
        note_elasticity(response, journal, has_times=inputs.has_times)
        figures["realism"] = response.figures()
        if model.uses_logsum:
            figures["logsum_correlation"] = logsum_correlations(model, evidence, threads)
        implied = list(found.values_of_time)
        if modes:
            implied += implied_values(model, modes, evidence, kept, modes=True)
            figures["mode_log_likelihood"] = modes.fit.point.value
            tables.append(modes.table())
        note_values_of_time(implied, model, journal)
        if implied:
            figures["value_of_time"] = [own.figures for own in implied]

        estimates, pairs, lengths = stack(tables), found.flows.pairs(), found.flows.lengths()
        write_csv(stage / table_file("estimates"), estimates, decimals=None)
        write_csv(stage / table_file("flows"), pairs, threads=threads)
        write_csv(stage / table_file("trip_lengths"), lengths)
        _labelled(model, evidence, modes, settings).write(stage)
        return write_summary(
            Folders(stage, out),
            "estimate",
            figures,
            inputs,
            journal,
            partial(estimation_report, estimates, pairs, lengths),
        )


def _labelled(
    model: Model, evidence: Evidence, modes: Estimated | None, settings: Estimating
) -> Model:
    how = " with shadow prices inside" if settings.with_prices else ""
    all_estimated = modes is not None or not model.mode
    labels = {
        "name": model.name.removesuffix(", estimated") + ", estimated",
        "description": f"Estimated{how} from {evidence.commutes.traits.source.name}.",
        "starting_values": model.starting_values and not all_estimated,
    }
    return model.model_copy(update=labels)
