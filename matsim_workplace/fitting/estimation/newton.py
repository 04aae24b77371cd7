"""Maximum likelihood by Newton's method, for coefficients that may share a scale."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.fitting.estimation.likelihood import Likelihood, Point
from matsim_workplace.journal import Advance, ignore

_MEMORY = 30
_DISTRUST = 0.05  # of a slope, for each squared standard error that it lies away

MAX_STEPS = 60
# A variable with less of its variance left by the others cannot be told from them.
_DEPENDENT = 1e-9
_ROUNDING = 1e-12  # a variance below this share of the squared mean is none
_LONGEST_STEP, _SETTLED = 5.0, 1e-6  # in standard deviations of utility
_ON_A_RIDGE = 0.005  # log likelihood that a step may still promise: a tenth of a standard error
_TRIALS = 15  # for each step


class Slopes:
    """The latest places that a search has seen, with the value and the gradient at each.

    The priced likelihood has a ridge wherever a destination just fills. A step across one overshoots, and
    no shorter one need climb. So the slopes met nearby are blended with the one here, which gives a step
    along the ridge: a bundle method.
    """

    def __init__(self) -> None:
        self._seen: deque[tuple[FloatArray, float, FloatArray]] = deque(maxlen=_MEMORY)

    def add(self, place: FloatArray, value: float, gradient: FloatArray) -> None:
        """Put a place last, also if it was seen before."""
        others = (seen for seen in self._seen if not np.array_equal(seen[0], place))
        self._seen = deque(others, _MEMORY)
        self._seen.append((place, value, gradient))

    def step(
        self, curvature: FloatArray, inverse: FloatArray, free: BoolArray
    ) -> tuple[FloatArray, float, bool]:
        """Return the step from the last place, the gain that it promises, and if a ridge bent it."""
        places, values, gradients = (np.array(part) for part in zip(*self._seen, strict=True))
        away, gradients = (places[-1] - places)[:, free], gradients[:, free]
        bend = away @ curvature
        distance = (bend * away).sum(axis=1)
        # Each place's quadratic, carried here: its slope, and how far it misses the value.
        slopes, missed = gradients - bend, values + (gradients * away).sum(axis=1) - distance / 2
        doubt = np.maximum(np.abs(missed - values[-1]), _DISTRUST * distance)
        products, blend = slopes @ inverse @ slopes.T, np.eye(len(values))[-1]
        for _ in range(2000):  # minimise the promise over all blends, a pair of slopes at a time
            pull = products @ blend + doubt
            more, less = pull.argmin(), np.where(blend > 0, pull, -np.inf).argmax()
            if (gap := pull[less] - pull[more]) <= 1e-4 * abs(blend @ pull):
                break
            rise = products[more, more] + products[less, less] - 2 * products[more, less]
            moved = blend[less] if gap >= rise * blend[less] else gap / rise
            blend[more] += moved
            blend[less] -= moved
        promise = float(blend @ products @ blend / 2 + blend @ doubt)
        return inverse @ (blend @ slopes), promise, bool(blend[-1] < 1)


@dataclass(frozen=True)
class Parameters:
    """A value for each variable, and then the scales: ``β[k] = values[k] × values[scale[k]]``.

    `scale` is -1 for a variable that has none.
    """

    values: FloatArray
    free: BoolArray
    scale: IntArray

    @property
    def _factors(self) -> FloatArray:
        return np.append(self.values, 1.0)[self.scale]

    @property
    def beta(self) -> FloatArray:
        return np.asarray(self.values[: len(self.scale)] * self._factors)

    @property
    def jacobian(self) -> FloatArray:
        own = np.arange(len(self.scale))
        jacobian = np.zeros((len(own), len(self.values) + 1))
        jacobian[own, own], jacobian[own, self.scale] = self._factors, self.values[own]
        return jacobian[:, :-1]

    def pulled_back(self, matrix: FloatArray) -> FloatArray:
        """Turn a matrix over the variables into one over the parameters."""
        return np.asarray(self.jacobian.T @ matrix @ self.jacobian)

    def hessian(self, point: Point) -> FloatArray:
        bend = np.zeros((len(self.values), len(self.values) + 1))
        bend[np.arange(len(self.scale)), self.scale] = point.gradient
        return np.asarray(self.pulled_back(point.hessian) + bend[:, :-1] + bend[:, :-1].T)


@dataclass(frozen=True)
class Fit:
    """The outcome of a search.

    Attributes
    ----------
    parameters
        Its `free` leaves out those that had to be held.
    idle
        The held parameters whose variables do not vary within any chooser's options.
    collinear, absorbed
        For each other held parameter, those that it cannot be told from: alone, or with the prices.
    restless
        None if the search converged, and else the parameter that moved most at its end.
    """

    parameters: Parameters
    point: Point
    idle: BoolArray
    collinear: dict[int, list[int]]
    absorbed: dict[int, list[int]]
    steps: int
    restless: int | None

    def errors(self) -> tuple[FloatArray, FloatArray]:
        """Return the classical and the robust standard errors; NaN for what was not estimated.

        A term that varies only by destination is told from the prices by those with room. Room that
        is within sampling error may be none in truth, so each error is the larger of two: with such
        destinations as they are, and with them full.
        """
        free = self.parameters.free
        both = np.full((2, len(free)), np.nan)
        both[:, free] = np.sqrt(self._candidates.diagonal(axis1=2, axis2=3).max(axis=0))
        return both[0], both[1]

    def variances(self, gradient: FloatArray) -> FloatArray:
        """Return the classical and the robust ``g' V g`` of a function with this gradient."""
        own = gradient[self.parameters.free]
        return np.asarray((self._candidates @ own @ own).max(axis=0).clip(0))

    @cached_property
    def _candidates(self) -> FloatArray:
        """Both covariances as things are, and then with any nearly full destinations full."""
        covariances = self._covariances(self.point)
        fuller = self._fuller(covariances[0])
        return np.array([covariances, *([self._covariances(fuller)] if fuller else [])])

    def _covariances(self, point: Point) -> FloatArray:
        free = np.ix_(self.parameters.free, self.parameters.free)
        bread = np.linalg.inv(_curvature(self.parameters, point))
        filling = self.parameters.pulled_back(point.score_products)[free]
        return np.array([bread, bread @ filling @ bread])

    def _fuller(self, covariance: FloatArray) -> Point | None:
        """Fill the nearly full destinations; only the nearest, if a parameter rests on the rest."""
        parameters, free = self.parameters, self.parameters.free
        jacobian = parameters.jacobian[:, free]
        near = self.point.nearly_full(jacobian @ covariance @ jacobian.T)
        spread = np.sqrt(np.where(free, np.diag(parameters.pulled_back(self.point.information)), 1))
        while near:
            point = self.point.with_full(near)
            if not _dependent(parameters.pulled_back(point.information), spread, free):
                return point
            near = near[: len(near) // 2]
        return None


def _curvature(parameters: Parameters, point: Point) -> FloatArray:
    """Return the negative Hessian of the free parameters, or where that is indefinite its mean."""
    free = np.ix_(parameters.free, parameters.free)
    try:
        np.linalg.cholesky(exact := -parameters.hessian(point)[free])
    except np.linalg.LinAlgError:
        exact = parameters.pulled_back(point.information)[free]
    return np.asarray(exact)


def _dependent(
    information: FloatArray, spread: FloatArray, free: BoolArray
) -> dict[int, list[int]]:
    """Find the free parameters that add nothing to those before them, each with those that it repeats."""
    kept: list[int] = []
    scaled, held = information / np.outer(spread, spread), {}
    for number in np.flatnonzero(free).tolist():
        mix = (
            np.linalg.solve(scaled[np.ix_(kept, kept)], scaled[kept, number])
            if kept
            else np.zeros(0)
        )
        if scaled[number, number] - scaled[number, kept] @ mix > _DEPENDENT:
            kept.append(number)
        else:
            held[number] = [
                other for other, share in zip(kept, mix, strict=True) if abs(share) > 1e-4
            ]
    return held


def _without(parameters: Parameters, held: dict[int, list[int]]) -> Parameters:
    return replace(
        parameters, free=parameters.free & ~np.isin(np.arange(len(parameters.free)), list(held))
    )


def maximise(
    likelihood: Likelihood,
    start: Parameters,
    *,
    guess: FloatArray | None = None,
    advance: Advance = ignore,
) -> Fit:
    """Find the parameters with the highest likelihood, holding those that the data cannot tell.

    Parameters
    ----------
    guess
        Values to search from, where they are better than `start`. Held parameters keep `start`.
    """
    even = Likelihood(likelihood.choices, likelihood.observed).at(np.zeros(len(start.scale)))
    generic = replace(start, values=np.where(start.free & (start.values == 0), -0.7, start.values))
    information = generic.pulled_back(even.information)
    varies = np.diag(information) > _ROUNDING * (even.squared_means @ generic.jacobian**2)
    idle, spread = start.free & ~varies, np.sqrt(np.where(varies, np.diag(information), 1.0))
    partners = _dependent(information, spread, start.free & ~idle)
    usable = _without(replace(start, free=start.free & ~idle), partners)
    del even

    def beside_prices(parameters: Parameters, point: Point) -> dict[int, list[int]]:
        if likelihood.market is None or point.value == -np.inf:
            return {}
        return _dependent(parameters.pulled_back(point.information), spread, usable.free)

    if guess is None:  # a wild starting value is worse than none
        guess = np.where(
            np.arange(len(start.values)) < len(start.scale), 0.0, np.minimum(start.values, 1.0)
        )
    guessed = replace(usable, values=np.where(usable.free, guess, start.values))
    parameters, point = max(
        ((p, likelihood.at(p.beta)) for p in (usable, guessed)), key=lambda pair: pair[1].value
    )
    if absorbed := beside_prices(parameters, point):
        held = ~_without(usable, absorbed).free
        parameters = replace(usable, values=np.where(held, start.values, parameters.values))
        point = likelihood.at(parameters.beta)

    unit, slopes = spread / np.sqrt(likelihood.observed.weight.sum()), Slopes()
    for steps in range(MAX_STEPS):
        absorbed = beside_prices(parameters, point)
        parameters = _without(replace(parameters, free=usable.free), absorbed)
        restless, better = _advance(likelihood, parameters, point, unit, slopes)
        advance(1)
        if better is None or steps == MAX_STEPS - 1:
            break
        parameters, point = better
    return Fit(parameters, point, idle, partners, absorbed, steps, restless)


def _advance(
    likelihood: Likelihood, parameters: Parameters, point: Point, unit: FloatArray, slopes: Slopes
) -> tuple[int | None, tuple[Parameters, Point] | None]:
    """Return the parameter that is furthest from its best, if any is, and a better point, if found."""
    free = parameters.free
    if point.value == -np.inf:
        return int(np.abs(parameters.values * unit).argmax()), None
    if not free.any():
        return None, None
    gradient, step = parameters.jacobian.T @ point.gradient, np.zeros(len(free))
    curvature, units = _curvature(parameters, point), np.outer(unit[free], unit[free])
    inverse = np.linalg.pinv(curvature / units, 1e-15, hermitian=True) / units
    step[free] = inverse @ gradient[free]
    if np.abs(step * unit).max() < _SETTLED:
        # Where choices are predicted without fail, the likelihood turns flat with no maximum.
        flatness, directions = np.linalg.eigh(curvature / units / likelihood.observed.weight.sum())
        flattest = int(np.flatnonzero(free)[np.abs(directions[:, 0]).argmax()])
        return None if flatness[0] > 1e-12 else flattest, None
    noise = 1e-13 * abs(point.value) * (1 if likelihood.market is None else 1e4)
    promise, reach = float(gradient @ step) / 2, np.inf
    for _ in range(_TRIALS):
        if likelihood.market:
            slopes.add(parameters.values, point.value, gradient)
            step[free], promise, on_ridge = slopes.step(curvature, inverse, free)
            if on_ridge and promise < _ON_A_RIDGE:
                return None, None
        size = np.abs(step * unit)
        length = min(1.0, min(reach, _LONGEST_STEP) / size.max())
        trial = replace(parameters, values=parameters.values + length * step)
        there = likelihood.at(trial.beta)
        if there.value >= point.value + 0.1 * length * promise - noise:
            return int(size.argmax()), (trial, there)
        if likelihood.market and there.value > -np.inf:
            slopes.add(trial.values, there.value, trial.jacobian.T @ there.gradient)
        reach = 0.4 * length * size.max()
    return int(size.argmax()), None
