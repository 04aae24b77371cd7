"""Estimate the workplace model, pivot it if that is asked for, and judge it."""

from dataclasses import dataclass
from functools import partial
from typing import cast

from matsim_workplace.arrays import Columns, FloatArray
from matsim_workplace.fitting.estimation import notes
from matsim_workplace.fitting.estimation.choice_problem import ChoiceProblem
from matsim_workplace.fitting.estimation.coefficients import Coefficients
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.estimation.fit_quality import FlowFit
from matsim_workplace.fitting.estimation.pivot import Pivot, with_borrowed
from matsim_workplace.fitting.estimation.value_of_time import Implied, implied_values
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model
from matsim_workplace.settings import Estimating
from matsim_workplace.store.summary import EstimateFigures


@dataclass(frozen=True)
class WorkplaceFit:
    """An estimated model, with its table of coefficients and its flows for all commutes.

    Attributes
    ----------
    capacity
        The places in the zones with jobs, if shadow prices can be found for them.
    """

    model: Model
    table: Columns
    figures: EstimateFigures
    flows: FlowFit
    capacity: FloatArray | None
    values_of_time: list[Implied]


def fit_workplaces(
    model: Model,
    evidence: Evidence,
    kept: FloatArray,
    settings: Estimating,
    journal: Journal,
    *,
    threads: int = 1,
) -> WorkplaceFit:
    """Fit on the weights `kept`. Of the other commutes, only the totals by zone are used."""
    laid_out = partial(ChoiceProblem, settings=settings, journal=journal, threads=threads)
    problem = laid_out(model, evidence)
    if settings.pivot:
        seen = problem.flows(kept, problem.solve(kept)[1].fit.parameters.beta).squares()
        model, evidence = with_borrowed(model, evidence, *seen)
        del problem, seen
        problem = laid_out(model, evidence)
    plain, final, (table,) = problem.solve(kept)
    model = final.coefficients.applied(model, final.fit.parameters.values)
    implied = implied_values(model, final, evidence, kept)
    beta, figures = final.fit.parameters.beta, cast(EstimateFigures, problem.figures(kept, final))
    notes.likelihood(figures, journal, has_market=bool(problem.market))
    has_prices = figures["log_likelihood_priced"] is not None
    if not settings.with_prices and (settings.pivot or settings.holdout_origins):
        notes.balanced(journal, has_market=has_prices)
    if final is not plain:
        values = plain.fit.parameters.values.tolist()
        figures["without_prices"] = dict(zip(plain.coefficients.names, values, strict=True))

    is_judged = bool(settings.holdout or settings.holdout_origins)
    if settings.pivot:
        pivot = Pivot.of(model, evidence, *problem.flows(kept, beta).squares())
        notes.pivot(pivot.strength, journal, is_judged=is_judged)
        figures["pivot_strength"] = round(pivot.strength, 3)
        del problem, plain, final
        whole, evidence = pivot.as_term(evidence)
        problem, beta = laid_out(whole, evidence), Coefficients.of(whole).start.beta
        model = pivot.as_pairs(evidence)
    weight = evidence.commutes.weight
    flows = problem.flows(weight, beta, normalised=False)
    figures = cast(EstimateFigures, {**figures, **flows.figures()})
    if is_judged:
        figures["holdout"] = problem.held_out(weight - kept, beta)
    capacity = problem.market.capacity if problem.market and has_prices else None
    return WorkplaceFit(model, table, figures, flows, capacity, implied)
