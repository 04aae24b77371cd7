"""Observed commutes and the job market, laid out to fit and to judge one model."""

from dataclasses import replace
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, strings
from matsim_workplace.choice.likelihood import Likelihood, PricedMarket
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.estimation.coefficients import Coefficients, choices_of, counts_of, merged
from matsim_workplace.estimation.evidence import Evidence
from matsim_workplace.estimation.fit_quality import FlowFit, rho_squared
from matsim_workplace.estimation.fits import Estimated, fitted, sample_weights
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model
from matsim_workplace.workflows.resolve import Sources

# Of the mean, for a zone with jobs that are all taken: its price stays finite.
_FEWEST_PLACES = 1e-6


class ChoiceProblem:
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
        Design.report([self.design], model, sources.journal)
        self.market = self._market()

    def _check_reach(self, everyone: Design) -> None:
        """Notice terms that the table's rows meet and no worker of the plans does."""
        if missed := sorted(self.design.terms_in_use() - everyone.terms_in_use()):
            where = self._sources.settings.population
            problem = (
                f"the terms {listing(self._model.term[number].name for number in missed)} apply to "
                "observed commutes and to no worker here, so the prices would not feel them"
            )
            if self._sources.settings.with_prices:
                remedy = "Spell the values in the table and the model as the plans have them."
                raise bad_input(where, problem, remedy)
            self._sources.journal.warn(f"{where.name if where else 'The plans'}: {problem}.")

    def _market(self) -> PricedMarket | None:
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
            self._check_reach(design)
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
        return PricedMarket(choices, capacity)

    def likelihood(
        self, weight: FloatArray, market: PricedMarket | None = None, *, normalised: bool = True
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
