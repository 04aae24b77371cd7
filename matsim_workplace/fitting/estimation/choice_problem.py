"""Observed commutes and the job market, laid out to fit and to judge one model."""

from dataclasses import replace
from typing import Any

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, strings, sums
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.errors import bad_input
from matsim_workplace.fitting.estimation import notes
from matsim_workplace.fitting.estimation.coefficients import Coefficients, choices_of, merged
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.estimation.fit_quality import FlowFit, rho_squared
from matsim_workplace.fitting.estimation.fits import Estimated, fitted, sample_weights
from matsim_workplace.fitting.estimation.likelihood import (
    Likelihood,
    Observed,
    PooledLikelihood,
    PricedMarket,
)
from matsim_workplace.fitting.estimation.moments import counts_of
from matsim_workplace.fitting.estimation.newton import Parameters
from matsim_workplace.fitting.estimation.notes import MarketFaults
from matsim_workplace.journal import Journal
from matsim_workplace.model.context import REACH
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model
from matsim_workplace.model.notes import note_terms
from matsim_workplace.settings import Estimating
from matsim_workplace.store.summary import HoldoutFigures, LikelihoodFigures

# Of the mean, for a zone with jobs that are all taken: its price stays finite.
_FEWEST_PLACES = 1e-6


def _holding(start: Parameters, step: Estimated, is_held: BoolArray) -> Parameters:
    values = np.where(is_held, step.fit.parameters.values, start.values)
    return replace(start, values=values, free=start.free & ~is_held)


def _at_zero(start: Parameters, is_zero: BoolArray) -> Parameters:
    return replace(start, values=np.where(is_zero, 0.0, start.values), free=start.free & ~is_zero)


class ChoiceProblem:
    """The commutes and the job market, laid out for one model."""

    def __init__(
        self,
        model: Model,
        evidence: Evidence,
        settings: Estimating,
        journal: Journal,
        *,
        threads: int = 1,
    ) -> None:
        self._model, self._evidence, self._settings, self._journal = (
            model,
            evidence,
            settings,
            journal,
        )
        commutes, is_open = evidence.commutes, evidence.is_open
        self.design = Design(
            model, commutes.traits, commutes.origin, evidence.variables, threads=threads
        )
        self._choices = choices_of(self.design, model, is_open, diagonal=commutes.diagonal)
        self._destination = (np.cumsum(is_open) - 1)[commutes.destination]
        available = np.concatenate([block.available for block in self._choices.blocks])
        self._is_possible = (
            is_open[commutes.destination] & available[self.design.row, self._destination]
        )
        for wrong, problem, remedy in (
            (~is_open[commutes.destination], "has no jobs", "Give the zone jobs"),
            (
                ~available[self.design.row, self._destination],
                "has no connection from the origin",
                "Complete the skims",
            ),
        ):
            if (pair := evidence.pair) is not None:
                wrong = wrong & (np.bincount(pair, self._is_possible) == 0)[pair]
            if wrong.any():
                (zone,) = evidence.study.zones.names(commutes.destination[wrong][:1])
                raise commutes.fault(
                    wrong, f'the chosen zone "{zone}" {problem}', f"{remedy}, or leave these out."
                )
        note_terms([self.design], model, journal)
        self.market, faults = self._market()
        plans = evidence.workforce.traits.source if evidence.workforce else None
        notes.market(faults, plans, journal, with_prices=settings.with_prices)

    def _market(self) -> tuple[PricedMarket | None, MarketFaults]:
        evidence, workforce = self._evidence, self._evidence.workforce
        if workforce is None:
            return None, MarketFaults(has_no_workforce=True)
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
        missed = sorted(self.design.terms_in_use() - design.terms_in_use())
        faults = MarketFaults(unreached_terms=[self._model.term[number].name for number in missed])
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
            zones = evidence.study.zones.names(np.flatnonzero(evidence.is_open)[error.destinations])
            return None, replace(faults, short_zones=zones)
        return PricedMarket(choices, capacity), faults

    def likelihood(
        self,
        weight: FloatArray,
        market: PricedMarket | None = None,
        *,
        normalised: bool = True,
        penalty: FloatArray | None = None,
    ) -> Likelihood:
        """Return the likelihood of the commutes under some weights."""
        weights = (
            sample_weights(self._evidence.commutes, weight) if normalised else (weight, weight)
        )
        row, segment = self.design.row, self.design.segments.of_chooser
        choices = replace(self._choices, counts=counts_of(self._choices, row, segment, weights[0]))
        if (pair := self._evidence.pair) is not None:
            order = np.flatnonzero(weight * self._is_possible)
            order = order[np.argsort(row[order], kind="stable")]
            kept = sums(pair[order], weight[order], pair.max() + 1)[pair[order]]
            own = weights[0][order] * sums(pair, weight, pair.max() + 1)[pair[order]] / kept
            cells = Observed(row[order], segment[order], self._destination[order], own, own)
            pool = np.unique(pair[order], return_inverse=True)[1]
            return PooledLikelihood(choices, cells, pool, market, penalty)
        observed = merged((row, segment, self._destination), *weights)
        return Likelihood(choices, observed, market, penalty)

    @property
    def balanced(self) -> PricedMarket | None:
        """The market whose prices the modelled flows include, if they include any."""
        settings = self._settings
        is_asked = settings.with_prices or settings.pivot or settings.holdout_origins
        return self.market if is_asked else None

    def flows(self, weight: FloatArray, beta: FloatArray, *, normalised: bool = True) -> FlowFit:
        """Return the commutes under some weights, and what the model expects of those workers."""
        likelihood = self.likelihood(weight, self.balanced, normalised=normalised)
        return FlowFit(likelihood, beta, self.design, self._evidence)

    def solve(self, weight: FloatArray) -> tuple[Estimated, Estimated, list[dict[str, Any]]]:
        """Return the fit without prices, the fit that was asked for, and its table."""
        coefficients = Coefficients.of(self._model)
        start, penalty = coefficients.start, None
        steps: list[tuple[Estimated, BoolArray]] = []  # each with what is held from then on
        precision = coefficients.by_term(self._model, lambda term: (term.prior_sd or np.inf) ** -2)
        if self._settings.two_step:
            steps.append(self._first_step(self.likelihood(weight), coefficients, precision > 0))
            start = _holding(start, *steps[-1])
        if (is_penalised := (precision > 0) & start.free).any():
            simple, is_linear = self._simple_step(weight, coefficients, start, is_penalised)
            steps.append((simple, is_linear))
            start = _holding(start, simple, is_linear)
            noise = self.flows(weight, simple.fit.parameters.beta).overdispersion
            penalty = (noise * precision * is_penalised)[: len(start.scale)]
        plain, final = self._fit(weight, coefficients, start, penalty)
        table = final.table()
        for first, is_held in steps:
            early = first.table()
            for name, column in table.items():
                if isinstance(column, np.ndarray):
                    table[name] = np.where(is_held, early[name], column)
            status = np.where(
                is_held & first.fit.parameters.free, "first step", table["status"].to_pylist()
            )
            table["status"] = strings(status.tolist())
        whole = replace(final, steps=tuple((first.fit, is_held) for first, is_held in steps))
        return whole if plain is final else plain, whole, [table]

    def _fit(
        self,
        weight: FloatArray,
        coefficients: Coefficients,
        start: Parameters,
        penalty: FloatArray | None = None,
    ) -> tuple[Estimated, Estimated]:
        """Return the fit without prices, and the one that was asked for."""
        likelihood = self.likelihood(weight, penalty=penalty)
        plain = fitted(likelihood, coefficients, self._journal, start=start)
        if not self._settings.with_prices:
            return plain, plain
        priced, guess = self.likelihood(weight, self.market, penalty=penalty), plain.fit.parameters
        return plain, fitted(priced, coefficients, self._journal, start=start, guess=guess.values)

    def _simple_step(
        self,
        weight: FloatArray,
        coefficients: Coefficients,
        start: Parameters,
        is_penalised: BoolArray,
    ) -> tuple[Estimated, BoolArray]:
        """Estimate without the penalised terms, and tell which are the linear terms on reach.

        Those alone feel a general slowdown, and the interactions could take their place.
        """
        is_linear = start.free & ~is_penalised
        is_linear &= coefficients.by_term(
            self._model, lambda term: term.variable == REACH and term.transform == "linear"
        ).astype(bool)
        start = _at_zero(start, is_penalised)
        simple = self._fit(weight, coefficients, start)[1]
        rises = np.zeros(len(is_linear), bool)
        rises[: len(start.scale)] = simple.fit.parameters.beta > 0
        if (rises := rises & is_linear).any():
            simple = self._fit(weight, coefficients, _at_zero(start, rises))[1]
        names = np.array(coefficients.names)
        notes.penalised(names[is_linear & ~rises], names[rises], self._journal)
        return simple, is_linear

    def _first_step(
        self, likelihood: Likelihood, coefficients: Coefficients, is_penalised: BoolArray
    ) -> tuple[Estimated, Any]:
        """Estimate the shape of the scaled curves, without the terms that have bands."""
        start, number = coefficients.start, np.arange(len(coefficients.names))
        is_eta = np.isin(number, np.flatnonzero(start.scale >= 0))
        if not (is_eta & start.free).any():
            problem = "the model has no free term with a scale"
            raise bad_input("--two-step", problem, "Give the terms of a curve one [[scale]].")
        left_out = is_penalised & start.free & ~is_eta
        for term in self._model.term:
            if term.bands and term.scale is None and not term.fixed:
                left_out[coefficients.first[term.name] :][: len(term.coefficients)] = True
        anchored = start.scale[~start.free[: len(start.scale)]]
        free = start.free & ~left_out & ((number < len(start.scale)) | np.isin(number, anchored))
        first = replace(start, values=np.where(left_out, 0.0, start.values), free=free)
        self._journal.assume(
            "model.two_step", "The η are estimated first, without the banded terms, and then held."
        )
        return fitted(likelihood, coefficients, self._journal, start=first), is_eta

    def _observations(self, weight: FloatArray) -> int:
        return round(float(sample_weights(self._evidence.commutes, weight)[0].sum()))

    def figures(self, weight: FloatArray, final: Estimated) -> LikelihoodFigures:
        """Return the paper's Table 3, at the estimated coefficients."""
        beta, likelihood = final.fit.parameters.beta, self.likelihood(weight)
        value, null, priced = likelihood.at(beta).value, likelihood.null, None
        if (
            self.market
            and (priced := self.likelihood(weight, self.market).at(beta).value) == -np.inf
        ):
            priced = None
        return {
            "source": self._evidence.commutes.kind,
            "with_prices": self._settings.with_prices,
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

    def held_out(self, weight: FloatArray, beta: FloatArray) -> HoldoutFigures:
        """Judge the fit on the commutes that it did not see."""
        likelihood = self.likelihood(weight, self.balanced)
        value = likelihood.at(beta).value
        fit = FlowFit(likelihood, beta, self.design, self._evidence).figures()
        figures: HoldoutFigures = {
            "observations": self._observations(weight),
            "log_likelihood": value if np.isfinite(value) else None,
            "rho_squared": rho_squared(value, likelihood.null),
            "common_part_of_commuters": fit["common_part_of_commuters"],
            "trip_length": fit["trip_length"],
        }
        if self._settings.holdout_origins:
            origins = np.unique(self._evidence.commutes.origin[weight > 0])
            figures["origins"] = self._evidence.study.zones.names(origins)
        return figures
