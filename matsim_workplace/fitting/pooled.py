"""Let a model that was pooled over straight lines feel travel time.

Each worker gets the pooled decay on the time of their mode, and one curve of length takes out again
what that decay does on an ordinary trip. So ordinary trips are as the pooled model has them, while a
strait, a slow road or a policy still counts.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from matsim_workplace.arrays import FloatArray, IntArray, normalised, sums
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.model.choosers import meets
from matsim_workplace.model.context import CONTEXT_VARIABLES, REACH
from matsim_workplace.model.model import LengthCurve, Model
from matsim_workplace.model.variables import TRANSFORMS, Variables
from matsim_workplace.model.zones import LEVEL_KM
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.skims.matrices import Skims

_MOST_ORIGINS, _LEVELS_A_BAND = 400, 6
_POINTS, _STEEPEST = 1200, 1.0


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


def _pull(model: Model, variables: Variables, origins: IntArray) -> FloatArray:
    """Return the pooled terms from some zones to all."""
    terms = (term for term in model.term if term.variable in CONTEXT_VARIABLES)
    is_open = np.ones(len(variables.zones), bool)
    total: FloatArray = np.sum(
        [t.coefficients[0] * variables.transformed(t, origins, is_open) for t in terms], axis=0
    )
    return total


def _for_coarse_zones(
    model: Model, variables: Variables, scenario: Scenario, movers: IntArray
) -> float:
    """Return the decay with the root of length that makes up for the size of the zones.

    Within a zone, workplaces are drawn whatever their distance, so wide zones lengthen the commutes. With
    this decay, a sample of homes and jobs has the mean commute that it would have with no zones.
    """
    workers, workplaces = scenario.workers, scenario.workplaces
    homes, sites = movers[:_POINTS], np.argsort(workplaces.keys)
    upto = np.cumsum(
        (workplaces.size * workplaces.open_share * (workplaces.zone >= 0) * ~workplaces.is_home)[
            sites
        ]
    )
    if not upto[-1]:
        return 0.0
    sites = sites[np.searchsorted(upto, (np.arange(_POINTS) + 0.5) * upto[-1] / _POINTS)]
    room = max(upto[-1] * scenario.sample / len(movers), 1.01) * len(homes) / _POINTS
    km = cdist(workers.home_m[homes], workplaces.points_m[sites]) / 1000

    def mean_km(utility: FloatArray) -> float:
        weights, factor = (
            np.exp(utility - utility.max(axis=1, keepdims=True)) + 1e-100,
            np.ones(_POINTS),
        )
        for _ in range(60):
            factor = np.minimum(room / ((1 / (weights @ factor)) @ weights), 1)
        return float(((weights * km) @ factor / (weights @ factor)).mean())

    terms = (term for term in model.term if term.variable == REACH)
    wanted = mean_km(
        np.sum([t.coefficients[0] * TRANSFORMS[t.transform](km) for t in terms], axis=0)
    )
    origins, origin = np.unique(workers.home_zone[homes], return_inverse=True)
    cells = np.ix_(origin, workplaces.zone[sites])
    zonal = _pull(model, variables, origins)[cells]
    root = np.sqrt(LEVEL_KM)[scenario.zones.length_levels[origins][cells]]

    def excess(decay: float) -> float:
        return mean_km(zonal - decay * root) - wanted

    if excess(0) <= 0:
        return 0.0
    return _STEEPEST if excess(_STEEPEST) >= 0 else float(brentq(excess, 0, _STEEPEST, xtol=0.01))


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
    flows = normalised(np.exp(_pull(model, variables, origins)) * jobs) * homes[origins, None]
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
    if zones.made_here:  # the user's zones are of the kind that the model was pooled on
        movers = np.flatnonzero(preassigned.moving)
        constants -= _for_coarse_zones(model, variables, scenario, movers) * np.sqrt(knots)
    curve = LengthCurve(
        name="usual times",
        km=[float(f"{km:.4g}") for km in knots],
        constants=((constants - constants[0]).round(4) + 0.0).tolist(),
        role="pooled",
    )
    return model.model_copy(update={"lengths": [*model.lengths, curve]})
