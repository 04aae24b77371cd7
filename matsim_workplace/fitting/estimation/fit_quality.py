"""How well an estimated model reproduces the observed commutes."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import Columns, FloatArray
from matsim_workplace.fitting.estimation.coefficients import Coefficients, choices_of, counts_of
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.estimation.likelihood import Likelihood
from matsim_workplace.fitting.estimation.moments import Moments
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import LOGSUM, Model, Term
from matsim_workplace.skims.matrices import TIMES, without_money
from matsim_workplace.store.summary import FlowFigures

_MOST_PAIRS, _LENGTH_BINS = 2_000_000, 40


def rho_squared(value: float | None, null: float) -> float | None:
    """Return McFadden's ``1 − LL / LL₀``."""
    return 1 - value / null if value is not None and np.isfinite(value) and null else None


class FlowFit:
    """Observed and modelled workers from each zone to each zone with jobs."""

    def __init__(
        self, likelihood: Likelihood, beta: FloatArray, design: Design, evidence: Evidence
    ) -> None:
        self._zones, self._is_open, observed = (
            evidence.study.zones,
            evidence.is_open,
            likelihood.observed,
        )
        self.observed, self.modelled = np.zeros((2, len(self._zones), self._is_open.sum()))
        np.add.at(self.modelled, design.row_origin, likelihood.at(beta).moments.flows())
        np.add.at(
            self.observed, (design.row_origin[observed.row], observed.destination), observed.weight
        )
        self.variable = evidence.length_skim
        lengths = evidence.skims.get(self.variable)[:, self._is_open]
        self._known = np.isfinite(lengths)
        self._lengths = lengths[self._known].astype(np.float64)

    def figures(self) -> FlowFigures:
        """Return the common part of commuters, ``Σ min(observed, modelled) / Σ observed``, and means."""
        common = np.minimum(self.observed, self.modelled).sum() / self.observed.sum()
        means = (
            np.average(self._lengths, weights=flows[self._known] + 1e-300)
            for flows in (self.observed, self.modelled)
        )
        return {
            "common_part_of_commuters": round(float(common), 6),
            "trip_length": {
                "variable": self.variable,
                "observed": round(next(means), 4),
                "modelled": round(next(means), 4),
            },
        }

    @property
    def overdispersion(self) -> float:
        """How many times the variance of chance the misses have; at least 1."""
        return max(1.0, float(((self.observed - self.modelled) ** 2).sum() / self.modelled.sum()))

    def squares(self) -> tuple[FloatArray, FloatArray]:
        """Return the observed and the modelled flows between all zones."""
        both = np.zeros((2, len(self._zones), len(self._zones)))
        both[:, :, self._is_open] = self.observed, self.modelled
        return both[0], both[1]

    def pairs(self) -> Columns:
        """Return the pairs with any flow. In a very large area, the faintest are left out."""
        least = (
            5e-7
            if self.modelled.size <= _MOST_PAIRS
            else np.partition(self.modelled.ravel(), -_MOST_PAIRS)[-_MOST_PAIRS]
        )
        cells, ids = (
            np.nonzero((self.observed > 0) | (self.modelled >= max(least, 5e-7))),
            self._zones.ids,
        )
        return {
            "origin": ids.take(cells[0]),
            "destination": ids.filter(self._is_open).take(cells[1]),
            "observed": self.observed[cells],
            "modelled": self.modelled[cells],
        }

    def lengths(self) -> Columns:
        """Return the workers by bands of trip length, of which the last is open-ended."""
        observed = self.observed[self._known]
        longest = np.quantile(self._lengths, 0.99, weights=observed + 1e-300, method="inverted_cdf")
        width = 2.0 ** np.ceil(np.log2(max(longest, 1e-3) / _LENGTH_BINS))
        bins = int(longest // width) + 2
        band = np.clip(self._lengths // width, 0, bins - 1).astype(np.int64)
        return {
            "from": width * np.arange(bins),
            "below": np.append(width * np.arange(1, bins), np.nan),
            "observed": np.bincount(band, observed, bins),
            "modelled": np.bincount(band, self.modelled[self._known], bins),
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
