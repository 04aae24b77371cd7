"""Let a model that was pooled over straight lines feel travel time.

Each worker gets the pooled decay on the time of their mode, and one curve of length takes out again
what that decay does on an ordinary trip. So ordinary trips are as the pooled model has them, while a
strait, a slow road or a policy still counts.
"""

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, normalised, sums
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.model.choosers import meets
from matsim_workplace.model.context import CONTEXT_VARIABLES
from matsim_workplace.model.model import LengthCurve, Model
from matsim_workplace.model.variables import Variables
from matsim_workplace.model.zones import LEVEL_KM
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.skims.matrices import Skims

_MOST_ORIGINS, _LEVELS_A_BAND = 400, 6


def _usual_minutes(
    minutes: FloatArray, km: FloatArray, band: IntArray, weight: FloatArray, knots: FloatArray
) -> FloatArray:
    """Return the median time of the pairs at each knot's length.

    A long trip is taken to be no slower than a shorter one. Otherwise a barrier that all long trips must
    cross would pass for ordinary.
    """
    pace, paces = minutes / km, np.full(len(knots), np.inf)
    for number in range(len(knots)):
        if (own := (band == number) & np.isfinite(pace) & (weight > 0)).any():
            order = np.argsort(pace[own], kind="stable")
            upto = np.cumsum(weight[own][order])
            paces[number] = pace[own][order][np.searchsorted(upto, upto[-1] / 2)]
    if np.isinf(paces).all():
        return np.zeros(len(knots))
    paces = np.minimum.accumulate(paces)
    return np.asarray(np.where(np.isinf(paces), paces[np.isfinite(paces)][0], paces) * knots)


def with_usual_times(
    model: Model, scenario: Scenario, preassigned: Preassignment, skims: Skims
) -> Model:
    """Add the curve ``−log Σ_m c[m] × exp(−θ × sqrt(usual time by m))``.

    The factors ``c`` keep each mode's share of the workers, so walkers take the short commutes.
    """
    assert model.context is not None
    zones, workers = scenario.zones, scenario.workers
    homes, jobs = scenario.zone_counts
    origins = np.flatnonzero(homes)
    origins = origins[:: len(origins) // _MOST_ORIGINS + 1]
    level, weight = zones.length_levels[origins], np.outer(homes[origins], jobs)
    bands, band = np.unique(level // _LEVELS_A_BAND, return_inverse=True)
    band, km = band.reshape(level.shape), LEVEL_KM[level]
    knots = np.exp(sums(band.ravel(), np.log(km).ravel(), len(bands)) / np.bincount(band.ravel()))
    variables = Variables(skims, zones, {}, context=model.context.on(zones))
    pull = sum(
        term.coefficients[0] * variables.transformed(term, origins, jobs >= 0)
        for term in model.term
        if term.variable in CONTEXT_VARIABLES
    )
    flows = normalised(np.exp(pull) * jobs) * homes[origins, None]
    by_length = normalised(sums(band.ravel(), flows.ravel(), len(bands)))
    terms = [term for term in model.term if term.role == "pooled"]
    traits = workers.traits.subset(np.flatnonzero(preassigned.moving), ["commute_mode"])
    shares = normalised(np.array([meets(traits, term.when).sum() for term in terms], float))
    decay = np.exp([
        term.coefficients[0]
        * np.sqrt(_usual_minutes(skims.get(term.variable)[origins], km, band, weight, knots))
        for term in terms
    ]) + 1e-200  # fmt: skip
    factor = shares
    for _ in range(500):
        factor = normalised(shares / (decay @ (by_length / (factor @ decay))))
    constants = -np.log(factor @ decay)
    curve = LengthCurve(
        name="usual times",
        km=[float(f"{km:.4g}") for km in knots],
        constants=((constants - constants[0]).round(4) + 0.0).tolist(),
        role="pooled",
    )
    return model.model_copy(update={"lengths": [*model.lengths, curve]})
