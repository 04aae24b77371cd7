"""How well an estimated model reproduces the observed commutes."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import Columns, FloatArray
from matsim_workplace.fitting.estimation.coefficients import Coefficients, choices_of
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.estimation.likelihood import Likelihood
from matsim_workplace.fitting.estimation.moments import Moments, counts_of
from matsim_workplace.fitting.validation import Counts
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import LOGSUM, Model, Term
from matsim_workplace.model.skim_kinds import TIMES, without_money
from matsim_workplace.scenario.commutes import ENDS
from matsim_workplace.store.summary import FlowFigures

_MOST_PAIRS, _LENGTH_BINS = 2_000_000, 40


def rho_squared(value: float | None, null: float) -> float | None:
    """Return McFadden's ``1 − LL / LL₀``."""
    return 1 - value / null if value is not None and np.isfinite(value) and null else None


class FlowFit:
    """The observed and the modelled workers between all `zones`, and between the observed `districts`."""

    def __init__(
        self, likelihood: Likelihood, beta: FloatArray, design: Design, evidence: Evidence
    ) -> None:
        point, with_jobs = likelihood.at(beta), np.flatnonzero(evidence.is_open)
        observed, modelled = np.zeros((2, len(evidence.is_open), len(evidence.is_open)))
        seen, choices = point.observed, likelihood.choices
        # A pooled point counts its choosers where they most likely live, and not where all do.
        is_pooled = evidence.pair is not None
        flows = (Moments(choices, beta, point.prices) if is_pooled else point.moments).flows()
        np.add.at(modelled, np.ix_(design.row_origin, with_jobs), flows)
        np.add.at(observed, (design.row_origin[seen.row], with_jobs[seen.destination]), seen.weight)
        self.zones, self._names = Counts.undrawn(observed, modelled), evidence.districts.names
        self.districts = self.zones.between(evidence.districts) if is_pooled else self.zones
        self.variable, self._lengths = (
            evidence.length_skim,
            evidence.skims.get(evidence.length_skim),
        )

    def figures(self) -> FlowFigures:
        """Return the common part of commuters, and the mean lengths."""
        known = np.isfinite(self._lengths)
        observed, modelled = (
            round(float(np.average(self._lengths[known], weights=flows[known] + 1e-300)), 4)
            for flows in (self.zones.target, self.zones.expected)
        )
        return {
            "common_part_of_commuters": round(self.districts.common_part, 6),
            "trip_length": {"variable": self.variable, "observed": observed, "modelled": modelled},
        }

    @property
    def overdispersion(self) -> float:
        """How many times the variance of chance the misses have; at least 1."""
        own = self.districts
        return max(1.0, float(((own.target - own.expected) ** 2).sum() / own.expected.sum()))

    def squares(self) -> tuple[FloatArray, FloatArray]:
        """Return the observed and the modelled flows between all zones."""
        return self.zones.target, self.zones.expected

    def pairs(self) -> Columns:
        """Return the pairs with any flow. In a very large area, the faintest are left out."""
        modelled, least = self.districts.expected.ravel(), 5e-7
        if len(modelled) > _MOST_PAIRS:
            least = max(least, np.partition(modelled, -_MOST_PAIRS)[-_MOST_PAIRS])
        pairs = self.districts.pairs(self._names, least)
        ends = {name: pairs[name] for name in ENDS}
        return ends | {"observed": pairs["target"], "modelled": pairs["expected"]}

    def lengths(self) -> Columns:
        """Return the workers by bands of trip length, of which the last is open-ended."""
        known = np.isfinite(self._lengths)
        lengths, weights = (
            self._lengths[known].astype(np.float64),
            self.zones.target[known] + 1e-300,
        )
        longest = np.quantile(lengths, 0.99, weights=weights, method="inverted_cdf")
        width = 2.0 ** np.ceil(np.log2(max(longest, 1e-3) / _LENGTH_BINS))
        bins, band = int(longest // width) + 2, np.full(known.shape, -1)
        band[known] = np.clip(lengths // width, 0, bins - 1)
        counts = self.zones.summed(band, bins)
        return {
            "from": width * np.arange(bins),
            "below": np.append(width * np.arange(1, bins), np.nan),
            "observed": counts.target,
            "modelled": counts.expected,
        }


def logsum_correlations(model: Model, evidence: Evidence, threads: int) -> dict[str, float]:
    """Correlate the logsum with each time term, over the zones that its workers are likely to choose.

    A model with no time term is held against the logarithms of the car and the transit time.
    """
    terms, commutes = (
        [term for term in model.term if without_money([term.variable]) & {*TIMES}],
        evidence.commutes,
    )
    if not terms:
        names = [name for name in TIMES[:2] if name in evidence.skims.names]
        terms = [
            Term(name=f"log({n})", variable=n, transform="log", coefficient=0.0) for n in names
        ]
        model = model.model_copy(update={"term": [*model.term, *terms]})
    design = Design(model, commutes.traits, commutes.origin, evidence.variables, threads=threads)
    choices = choices_of(design, model, evidence.is_open, diagonal=commutes.diagonal)
    counts = counts_of(choices, design.row, design.segments.of_chooser, commutes.weight)
    coefficients, found = Coefficients.of(model), {}

    def summed(terms: list[Term]) -> FloatArray:
        spans = (coefficients.first[t.name] + np.arange(len(t.coefficients)) for t in terms)
        return np.isin(np.arange(len(choices.zonal)), np.concatenate(list(spans))).astype(float)

    logsum = summed([term for term in model.term if term.variable == LOGSUM])
    for term in terms:
        own, applies = summed([term]), np.zeros((len(counts), 1))
        for block in choices.blocks:
            applies[block.rows] = own[block.columns].any() & block.available.any(
                axis=1, keepdims=True
            )
        moments = Moments(replace(choices, counts=counts * applies), coefficients.start.beta)
        covariance = moments.covariance(choices.zonal, moments.means(choices.zonal))
        if (spread := (own @ covariance @ own) * (logsum @ covariance @ logsum)) > 0:
            found[term.name] = round(float(own @ covariance @ logsum / np.sqrt(spread)), 4)
    return found
