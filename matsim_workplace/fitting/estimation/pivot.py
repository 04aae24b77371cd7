"""Pivot on the observed flows: residuals borrowed from neighbours, and shrunk pair constants."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from matsim_workplace.arrays import FloatArray
from matsim_workplace.fitting.constants import prior_strength, shrunk_constants
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.model.model import Model, Term
from matsim_workplace.model.pairs import PairConstants
from matsim_workplace.model.variables import SkimSource

BORROWED = ("borrowed_near", "borrowed_wide", "borrowed_both_ends", "borrowed_reverse")
_CONSTANTS = "borrowed_and_pair_constants"
TERM_NAMES = (*BORROWED, _CONSTANTS)
_NEAR, _WIDE = 3.0, 10.0  # places in the order of distance, over which a weight falls by e
_CUSHION = 3.0  # commuters on both sides of a ratio, so that a few say little
_PRIOR_SD = 1.0  # so that a handful of zones still gives a best value


@dataclass(frozen=True)
class _WithMatrices:
    skims: SkimSource
    matrices: Mapping[str, FloatArray]

    @property
    def names(self) -> list[str]:
        return [*self.skims.names, *self.matrices]

    def get(self, name: str) -> FloatArray:
        return self.matrices[name] if name in self.matrices else self.skims.get(name)


def _extended(
    model: Model, evidence: Evidence, terms: list[Term], matrices: Mapping[str, FloatArray]
) -> tuple[Model, Evidence]:
    variables = replace(evidence.variables, skims=_WithMatrices(evidence.skims, matrices))
    return (
        model.model_copy(update={"term": [*model.term, *terms]}),
        replace(evidence, variables=variables),
    )


def borrowed_residuals(
    observed: FloatArray, modelled: FloatArray, apart: FloatArray
) -> dict[str, FloatArray]:
    """Return how far the flows around each pair of zones exceed the model's, as logarithms.

    No pair's values rest on the flows from its own home zone, so they can be fitted to those flows.
    """
    between = ~np.eye(len(apart), dtype=bool)
    place = np.where(between, apart, -1.0).argsort(axis=1, kind="stable").argsort(axis=1)
    near, wide = np.exp(-place / _NEAR), np.exp(-place / _WIDE) * between

    def around(flows: FloatArray) -> tuple[FloatArray, ...]:
        flows = flows * between
        from_near = (near * between) @ flows
        return from_near, wide @ flows, from_near @ near.T, flows.T

    return {
        name: np.log((_CUSHION + seen) / (_CUSHION + expected)) * between
        for name, seen, expected in zip(BORROWED, around(observed), around(modelled), strict=True)
    }


def with_borrowed(
    model: Model, evidence: Evidence, observed: FloatArray, modelled: FloatArray
) -> tuple[Model, Evidence]:
    """Add the borrowed residuals as terms to estimate."""
    centres = evidence.study.zones.centres
    apart = (
        cdist(centres, centres)
        if np.isfinite(centres).all()
        else evidence.skims.get(evidence.length_skim)
    )
    terms = [Term(name=n, variable=n, coefficient=0.0, prior_sd=_PRIOR_SD) for n in BORROWED]
    return _extended(model, evidence, terms, borrowed_residuals(observed, modelled, apart))


@dataclass(frozen=True)
class Pivot:
    """An estimated model, and one matrix of its borrowed terms and its pair constants.

    Attributes
    ----------
    strength
        The `k` of the pair constants.
    """

    model: Model
    constants: FloatArray
    strength: float

    @classmethod
    def of(
        cls, model: Model, evidence: Evidence, observed: FloatArray, modelled: FloatArray
    ) -> "Pivot":
        """Fold up what `with_borrowed` added, once it is estimated. `modelled` includes those terms."""
        strength = prior_strength(observed, modelled)
        constants = shrunk_constants(observed, modelled, strength)
        for term in model.term[-len(BORROWED) :]:
            constants += term.coefficients[0] * evidence.variables.skims.get(term.variable)
        own = model.model_copy(update={"term": model.term[: -len(BORROWED)]})
        return cls(own, constants.round(4).astype(np.float32), strength)

    def as_term(self, evidence: Evidence) -> tuple[Model, Evidence]:
        """Return the model with the matrix as a fixed term, which is how a likelihood takes it."""
        term = Term(name=_CONSTANTS, variable=_CONSTANTS, coefficient=1.0, fixed=True)
        return _extended(self.model, evidence, [term], {_CONSTANTS: self.constants})

    def as_pairs(self, evidence: Evidence) -> Model:
        """Return the model as it is written, with each zone a district of its own."""
        zones = evidence.study.zones
        pairs = PairConstants(
            self.constants, zone_ids=zones.ids, district=np.arange(len(zones)), points=zones.centres
        )
        return self.model.model_copy(update={"pairs": [pairs]})
