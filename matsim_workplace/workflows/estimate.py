"""Estimate a model on the full choice set."""

from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import FloatArray, stack
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.estimation.choice_problem import ChoiceProblem
from matsim_workplace.estimation.evidence import Evidence, gather_evidence
from matsim_workplace.estimation.fit_quality import FlowFit, logsum_correlations
from matsim_workplace.estimation.fits import Estimated, fit_modes
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model, Term, read_model
from matsim_workplace.report.pages.estimation import estimation_report
from matsim_workplace.store.folder import SUMMARY, check_folder, result_folder
from matsim_workplace.store.result import Result, write_summary
from matsim_workplace.workflows.resolve import ScenarioPath, Sources, resolve

_FILES = ("model.toml", "estimates.csv", "flows.csv", "trip_lengths.csv", SUMMARY)
_DEFAULT = Model(
    name="gravity",
    term=[
        Term(name="log_distance", variable="distance", transform="log", coefficient=-1.0),
        Term(name="distance", variable="distance", coefficient=0.0),
        Term(name="same_zone", variable="same_zone", coefficient=0.0),
        Term(name="size", variable="jobs", transform="log", coefficient=1.0, fixed=True),
    ],
)


def estimate(scenario: ScenarioPath = None, **settings: Any) -> Result:
    """Estimate a model by maximum likelihood, and write a model.toml that `assign` takes.

    Takes the arguments of `assign`, and one of ``survey``, ``flows`` and ``from_plans``.

    Raises
    ------
    InputError
        On bad input, or if the fit does not converge. Nothing has been written then.
    """
    return run_estimate(resolve(scenario, settings, Journal()))


def run_estimate(sources: Sources) -> Result:
    """Load, fit the modes, fit the workplaces, judge the fit, and write."""
    settings, journal, out = sources.settings, sources.journal, sources.out
    inputs = list(sources.input_files().values())
    check_folder(out, _FILES, inputs)
    with threadpool_limits(1, "blas"), result_folder(out, inputs, "estimate") as stage:
        model = read_model(settings.model) if settings.model else _DEFAULT
        journal.assume(
            f"Model: {model.name}, with the terms {listing(t.name for t in model.term)}."
        )
        evidence = gather_evidence(model, sources)
        commutes = evidence.commutes
        if model is _DEFAULT and not (commutes.origin == commutes.destination).any():
            journal.assume("Nobody works in their own zone, so the term same_zone is left out.")
            model = model.model_copy(
                update={"term": [t for t in model.term if t.name != "same_zone"]}
            )
        kept = _kept_for_fitting(evidence, sources)
        modes = fit_modes(model, evidence, kept, journal) if model.uses_logsum else None
        model = modes.coefficients.applied(model, modes.fit.parameters.values) if modes else model
        problem = ChoiceProblem(model, evidence, sources)
        plain, final, tables = problem.solve(kept)
        model = final.coefficients.applied(model, final.fit.parameters.values)

        beta, used = final.fit.parameters.beta, problem.market if settings.with_prices else None
        flows = FlowFit(
            problem.likelihood(commutes.weight, used, normalised=False),
            beta,
            problem.design,
            evidence,
        )
        figures = problem.figures(kept, final) | flows.figures()
        if final is not plain:
            values = plain.fit.parameters.values.tolist()
            figures["without_prices"] = dict(zip(plain.coefficients.names, values, strict=True))
        if settings.holdout:
            held = problem.likelihood(commutes.weight - kept, used)
            figures["holdout"] = problem.held_out(commutes.weight - kept, held, beta)
        if model.uses_logsum:
            figures["logsum_correlation"] = logsum_correlations(model, evidence, sources.threads)
        if modes:
            figures["mode_log_likelihood"] = modes.fit.point.value
            tables.append(modes.table())

        estimates, pairs, lengths = stack(tables), flows.pairs(), flows.lengths()
        write_csv(stage / "estimates.csv", estimates, decimals=None)
        write_csv(stage / "flows.csv", pairs, threads=sources.threads)
        write_csv(stage / "trip_lengths.csv", lengths)
        (stage / "model.toml").write_bytes(
            _labelled(model, evidence, modes, sources).to_toml().encode()
        )
        return write_summary(
            stage,
            out,
            "estimate",
            figures,
            sources,
            partial(estimation_report, estimates, pairs, lengths),
        )


def _kept_for_fitting(evidence: Evidence, sources: Sources) -> FloatArray:
    """Return the weight of each commute that is not held out."""
    weight, share, seed = evidence.commutes.weight, sources.settings.holdout, sources.settings.seed
    if not share:
        return weight
    if evidence.commutes.kind == "flows":
        random, (part, whole) = np.random.default_rng(seed), np.modf(weight)
        kept = weight - random.binomial(whole.astype(np.int64), share)
        kept -= part * (random.random(len(part)) < share)
    else:
        kept = weight * (
            uniform(seeded(np.arange(len(weight), dtype=np.uint64), seed, Stream.HOLDOUT)) >= share
        )
    if not 0 < kept.sum() < weight.sum():
        raise bad_input("--holdout", "one of the two parts is empty", "Give a share nearer to 0.5.")
    return np.asarray(kept)


def _labelled(model: Model, evidence: Evidence, modes: Estimated | None, sources: Sources) -> Model:
    how = " with shadow prices inside" if sources.settings.with_prices else ""
    all_estimated = modes is not None or not model.mode
    labels = {
        "name": model.name.removesuffix(", estimated") + ", estimated",
        "description": f"Estimated{how} from {evidence.commutes.traits.source.name}.",
        "assumptions": [
            text for text in model.assumptions if not (all_estimated and "starting values" in text)
        ],
    }
    return model.model_copy(update=labels)
