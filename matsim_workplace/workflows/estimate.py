"""Estimate a model on the full choice set."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import FloatArray, stack, strings
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.choice.likelihood import Likelihood, Market
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.folder import SUMMARY, check_folder, result_folder
from matsim_workplace.formats.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.coefficients import Coefficients, choices_of, counts_of, merged
from matsim_workplace.scenario.design import Design
from matsim_workplace.scenario.model import Model, Term, read_model
from matsim_workplace.scenario.sources import ScenarioPath, Sources, resolve
from matsim_workplace.workflows.evidence import Evidence, gather_evidence
from matsim_workplace.workflows.fit_quality import FlowFit, logsum_correlations, rho_squared
from matsim_workplace.workflows.fits import Estimated, fit_modes, fitted, sample_weights
from matsim_workplace.workflows.result import Result, write_summary

_FILES = ("model.toml", "estimates.csv", "flows.csv", "trip_lengths.csv", SUMMARY)
_FEWEST_PLACES = (
    1e-6  # of the mean, for a zone with jobs that are all taken: its price stays finite
)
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
    with threadpool_limits(1, "blas"), result_folder(out, inputs) as stage:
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
        problem = _Problem(model, evidence, sources)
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

        write_csv(stage / "estimates.csv", stack(tables), decimals=None)
        write_csv(stage / "flows.csv", flows.pairs(), threads=sources.threads)
        write_csv(stage / "trip_lengths.csv", flows.lengths())
        (stage / "model.toml").write_bytes(
            _labelled(model, evidence, modes, sources).to_toml().encode()
        )
        return write_summary(stage, out, "estimate", figures, sources)


def _kept_for_fitting(evidence: Evidence, sources: Sources) -> FloatArray:
    """Return the weight of each commute that is not held out."""
    weight, share, seed = evidence.commutes.weight, sources.settings.holdout, sources.settings.seed
    if not share:
        return weight
    if evidence.commutes.kind == "flows":
        kept = weight - np.random.default_rng(seed).binomial(weight.astype(np.int64), share)
    else:
        kept = weight * (
            uniform(seeded(np.arange(len(weight), dtype=np.uint64), seed, Stream.HOLDOUT)) >= share
        )
    if not 0 < kept.sum() < weight.sum():
        raise bad_input("--holdout", "one of the two parts is empty", "Give a share nearer to 0.5.")
    return np.asarray(kept)


def _labelled(model: Model, evidence: Evidence, modes: Estimated | None, sources: Sources) -> Model:
    how = " with shadow prices inside" if sources.settings.with_prices else ""
    stale = "starting values" if modes or not model.mode else "\0"
    labels = {
        "name": model.name.removesuffix(", estimated") + ", estimated",
        "description": f"Estimated{how} from {evidence.commutes.traits.source.name}.",
        "assumptions": [text for text in model.assumptions if stale not in text],
    }
    return model.model_copy(update=labels)


class _Problem:
    """The commutes and the job market, laid out for one model."""

    def __init__(self, model: Model, evidence: Evidence, sources: Sources) -> None:
        self._model, self._evidence, self._sources = model, evidence, sources
        commutes, is_open = evidence.commutes, evidence.is_open
        self.design = Design(
            model, commutes.traits, commutes.origin, evidence.variables, threads=sources.threads
        )
        self._choices = choices_of(self.design, model, is_open, diagonal=commutes.diagonal)
        self._destination = (np.cumsum(is_open) - 1)[commutes.destination]
        available = np.concatenate([block.available for block in self._choices.blocks])
        for wrong, problem, remedy in (
            (~is_open[commutes.destination], "has no jobs", "Give the zone jobs"),
            (
                ~available[self.design.row, self._destination],
                "has no connection from the origin",
                "Complete the skims",
            ),
        ):
            if wrong.any():
                (zone,) = evidence.study.zones.names(commutes.destination[wrong][:1])
                raise commutes.fault(
                    wrong, f'the chosen zone "{zone}" {problem}', f"{remedy}, or leave these out."
                )
        self.market = self._market()

    def _market(self) -> Market | None:
        evidence, workforce, settings = (
            self._evidence,
            self._evidence.workforce,
            self._sources.settings,
        )
        if workforce is None:
            if settings.with_prices:
                remedy = "Give a population, expansion weights, or --jobs-per-worker; and the jobs."
                raise bad_input(
                    "--with-prices", "prices balance all workers, whose number is not known", remedy
                )
            return None
        design, choices = self.design, self._choices
        if workforce.traits is not evidence.commutes.traits:
            design = Design(
                self._model,
                workforce.traits,
                workforce.origin,
                evidence.variables,
                threads=choices.threads,
            )
            choices = choices_of(design, self._model, evidence.is_open)
        counts = counts_of(choices, design.row, design.segments.of_chooser, workforce.weight)
        counts *= np.concatenate(
            [block.available.any(axis=1, keepdims=True) for block in choices.blocks]
        )
        capacity = workforce.capacity[evidence.is_open]
        capacity = np.maximum(capacity, _FEWEST_PLACES * counts.sum() / len(capacity))
        choices = replace(choices, counts=counts)
        try:
            Reach.of(choices.utility(np.zeros(len(choices.zonal))), capacity > 0).check(capacity)
        except InfeasibleError as error:
            zones = listing(
                evidence.study.zones.names(np.flatnonzero(evidence.is_open)[error.destinations])
            )
            problem = f"some workers can reach only the zones {zones}, which have too few jobs"
            if settings.with_prices:
                raise bad_input(
                    "--with-prices", problem, "Add the connections, or more jobs."
                ) from None
            self._sources.journal.warn(f"No prices can be found: {problem}.")
            return None
        return Market(choices, capacity)

    def likelihood(
        self, weight: FloatArray, market: Market | None = None, *, normalised: bool = True
    ) -> Likelihood:
        """Return the likelihood of the commutes under some weights."""
        weights = (
            sample_weights(self._evidence.commutes, weight) if normalised else (weight, weight)
        )
        row, segment = self.design.row, self.design.segments.of_chooser
        choices = replace(self._choices, counts=counts_of(self._choices, row, segment, weights[0]))
        return Likelihood(choices, merged((row, segment, self._destination), *weights), market)

    def solve(self, weight: FloatArray) -> tuple[Estimated, Estimated, list[dict[str, Any]]]:
        """Return the fit without prices, the fit that was asked for, and its table."""
        settings, journal = self._sources.settings, self._sources.journal
        coefficients, likelihood = Coefficients.of(self._model), self.likelihood(weight)
        start, first = coefficients.start, None
        if settings.two_step:
            first, is_eta = self._first_step(likelihood, coefficients)
            values = np.where(is_eta, first.fit.parameters.values, start.values)
            start = replace(start, values=values, free=start.free & ~is_eta)
        plain = final = fitted(likelihood, coefficients, journal, start=start)
        if settings.with_prices:
            priced = self.likelihood(weight, self.market)
            final = fitted(
                priced, coefficients, journal, start=start, guess=plain.fit.parameters.values
            )
        table = final.table()
        if first:
            early = first.table()
            for name, column in table.items():
                if isinstance(column, np.ndarray):
                    table[name] = np.where(is_eta, early[name], column)
            status = np.where(
                is_eta & first.fit.parameters.free, "first step", table["status"].to_pylist()
            )
            table["status"] = strings(status.tolist())
        return plain, final, [table]

    def _first_step(
        self, likelihood: Likelihood, coefficients: Coefficients
    ) -> tuple[Estimated, Any]:
        """Estimate the shape of the scaled curves, without the terms that have bands."""
        start, number = coefficients.start, np.arange(len(coefficients.names))
        is_eta = np.isin(number, np.flatnonzero(start.scale >= 0))
        if not (is_eta & start.free).any():
            problem = "the model has no free term with a scale"
            raise bad_input("--two-step", problem, "Give the terms of a curve one [[scale]].")
        left_out = np.zeros(len(number), bool)
        for term in self._model.term:
            if term.bands and term.scale is None and not term.fixed:
                left_out[coefficients.first[term.name] :][: len(term.coefficients)] = True
        anchored = start.scale[~start.free[: len(start.scale)]]
        free = start.free & ~left_out & ((number < len(start.scale)) | np.isin(number, anchored))
        first = replace(start, values=np.where(left_out, 0.0, start.values), free=free)
        self._sources.journal.assume(
            "The η are estimated first, without the banded terms, and then held."
        )
        return fitted(likelihood, coefficients, self._sources.journal, start=first), is_eta

    def _observations(self, weight: FloatArray) -> int:
        return round(float(sample_weights(self._evidence.commutes, weight)[0].sum()))

    def figures(self, weight: FloatArray, final: Estimated) -> dict[str, Any]:
        """Return the paper's Table 3, at the estimated coefficients."""
        beta, likelihood = final.fit.parameters.beta, self.likelihood(weight)
        value, null, priced = likelihood.at(beta).value, likelihood.null, None
        if (
            self.market
            and (priced := self.likelihood(weight, self.market).at(beta).value) == -np.inf
        ):
            self._sources.journal.warn(
                "The shadow prices did not converge, so there is no priced fit."
            )
            priced = None
        return {
            "source": self._evidence.commutes.kind,
            "with_prices": self._sources.settings.with_prices,
            "observations": self._observations(weight),
            "alternatives": int(self._evidence.is_open.sum()),
            "coefficients": int(final.fit.parameters.free.sum()),
            "converged": True,
            "iterations": final.fit.steps,
            "log_likelihood_null": null,
            "log_likelihood": value if np.isfinite(value) else None,
            "rho_squared": rho_squared(value, null),
            "log_likelihood_priced": priced,
            "rho_squared_priced": rho_squared(priced, null),
            "skim_sources": dict(sorted(self._evidence.skims.origins.items())),
        }

    def held_out(
        self, weight: FloatArray, likelihood: Likelihood, beta: FloatArray
    ) -> dict[str, Any]:
        """Judge the fit on the commutes that it did not see."""
        value = likelihood.at(beta).value
        return {
            "observations": self._observations(weight),
            "log_likelihood": value if np.isfinite(value) else None,
            "rho_squared": rho_squared(value, likelihood.null),
            **FlowFit(likelihood, beta, self.design, self._evidence).figures(),
        }
