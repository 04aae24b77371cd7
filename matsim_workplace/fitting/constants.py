"""Fit constants by length and by pair of districts, with the prices inside.

They are the multipliers of a maximum-entropy fit. Each step scales them by observed over modelled
counts, the prices are balanced anew, and Anderson's method speeds the steps up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from matsim_workplace.arrays import ByteArray, FloatArray, IntArray, sums
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.prices import Anderson, rough_prices
from matsim_workplace.choice.reach import Reach
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.model.design import add_constants
from matsim_workplace.parallel import kernel

MAX_CONSTANT = 8.0
_WEAKEST, _STRONGEST = 0.05, 1e4

_FEWEST_STEPS, _MAX_STEPS, _MEMORY = 8, 40, 6
_CELLS_IN_HASTE = 60_000_000  # of the utilities, over all steps
_RESAMPLED_AT = (0, 3)
_BAND_PRIOR = 1.0  # in commuters; it keeps the constant of an empty band finite
# A constant is settled once its step is this small, or this share of the noise in its count.
_SETTLED, _SETTLED_IN_NOISE = 0.002, 0.05


def prior_strength(observed: FloatArray, modelled: FloatArray) -> float:
    """Return the `k` under which the observed counts are likeliest: that of a negative binomial.

    `modelled` must be at the scale of the observed counts. A large `k` says that chance explains the
    differences.
    """
    used = modelled > 0
    counts, means = observed[used], modelled[used]
    seen = counts[counts > 0]

    def loss(log_k: float) -> float:
        k = np.exp(log_k)
        spread = (gammaln(seen + k) - gammaln(k)).sum() - counts.sum() * log_k
        return -float(spread - (counts + k) @ np.log1p(means / k))

    bounds = np.log(_WEAKEST), np.log(_STRONGEST)
    return float(
        np.exp(minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-3}).x)
    )


def shrunk_constants(observed: FloatArray, modelled: FloatArray, k: float) -> FloatArray:
    """Return ``log((k + observed) / (k + modelled))``, within bounds, so that nothing is ruled out for ever.

    Each observed count is taken as Poisson around ``modelled × r``, where the ratio ``r`` has a gamma
    distribution with the mean 1 and the shape `k`. This is the logarithm of its expected value, given the
    count. `modelled` are the counts without these constants, at the scale of the observed ones.
    """
    return np.asarray(np.clip(np.log((k + observed) / (k + modelled)), -MAX_CONSTANT, MAX_CONSTANT))


@kernel
def _tally(
    flows: FloatArray,
    levels: ByteArray,
    origin: IntArray,
    curve: IntArray,
    district: IntArray,
    by_level: FloatArray,
    by_district: FloatArray,
) -> None:
    for row in range(len(flows)):
        level, own, total = levels[origin[row]], by_level[curve[row]], by_district[row]
        for zone in range(flows.shape[1]):
            own[level[zone]] += flows[row, zone]
            total[district[zone]] += flows[row, zone]


@dataclass(frozen=True)
class Layout:
    """How destinations lie: a level of length for each two, and each one's district, or -1."""

    levels: ByteArray
    level_count: int
    district: IntArray
    district_count: int

    def tally(
        self,
        logit: Logit,
        prices: FloatArray,
        origin: IntArray,
        curve: IntArray,
        curves: int,
        weight: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the expected flows by curve and level, and by pair of districts.

        `origin` and `curve` are those of each row, where -1 is no curve. Each flow counts `weight` times,
        which is a matrix like `levels`.
        """

        def block(rows: slice, flows: FloatArray) -> tuple[FloatArray, FloatArray]:
            # The last row and the last column take what has none.
            by_level, by_district = (
                np.zeros((curves + 1, self.level_count)),
                np.zeros((len(flows), self.district_count + 1)),
            )
            flows = flows if weight is None else flows * weight[origin[rows]]
            _tally(
                flows, self.levels, origin[rows], curve[rows], self.district, by_level, by_district
            )
            return by_level, by_district

        by_level, by_row = zip(*logit.map_flows(prices, block), strict=True)
        by_pair = np.zeros((self.district_count + 1,) * 2)
        np.add.at(by_pair, self.district[origin], np.concatenate(by_row))
        return np.sum(by_level, axis=0)[:-1], by_pair[:-1, :-1]


@dataclass(frozen=True)
class Choosers:
    """Choosers who compete only with each other. The fit changes their utility in place.

    Attributes
    ----------
    origin, curve
        For each row of the utility, its row of the layout's levels, and its curve or -1.
    sample
        Draws trips from a demand at some prices: the row, destination, true length and weight of each.
    """

    utility: Utility
    capacity: FloatArray
    origin: IntArray
    curve: IntArray
    sample: Callable[[Logit, FloatArray], tuple[IntArray, IntArray, FloatArray, FloatArray]]


@dataclass(frozen=True)
class Bands:
    """What one curve is to meet: the counts `observed` in bands of true length that start at `edges`.

    Attributes
    ----------
    hats
        By knot and level, the weight of the knot's constant in the level's.
    level_length
        The length that each level stands for, where no trip was drawn at it.
    """

    edges: FloatArray
    observed: FloatArray
    hats: FloatArray
    level_length: FloatArray

    def shares(self, level: IntArray, length: FloatArray, weight: FloatArray) -> FloatArray:
        """Return, by level and band, the share of the level's trips whose true length is in the band."""
        size, levels = len(self.edges), np.arange(len(self.level_length))
        level, length = np.append(level, levels), np.append(length, self.level_length)
        cells = level * size + np.searchsorted(self.edges, length, "right") - 1
        counts = sums(
            cells, np.append(weight, np.full(len(levels), 1e-12)), len(levels) * size
        ).reshape(-1, size)
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def true_lengths(self, level: IntArray, length: FloatArray, weight: FloatArray) -> FloatArray:
        """Return the mean true length of each level's trips."""
        total, trips = (
            sums(level, own, len(self.level_length)) for own in (weight * length, weight)
        )
        return np.where(trips > 0, total / np.maximum(trips, 1e-300), self.level_length)

    def step(
        self, constants: FloatArray, by_level: FloatArray, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the knots' next constants, and their counts.

        A level's trips spread over several bands, so each is scaled by the mean of those bands' ratios,
        as in Richardson-Lucy deconvolution.
        """
        by_level = by_level * self.observed.sum() / max(by_level.sum(), 1e-300)
        wanted = by_level * (shares @ (self.observed / np.maximum(by_level @ shares, 1e-9)))
        # A band that no trip can fill counts for nothing.
        wanted *= by_level.sum() / max(wanted.sum(), 1e-300)
        counts = self.hats @ by_level
        return shrunk_constants(
            self.hats @ wanted, counts * np.exp(-constants), _BAND_PRIOR
        ), counts


@dataclass(frozen=True)
class Constants:
    """What was fitted, and what it gives.

    Attributes
    ----------
    curves, pairs
        The constants.
    by_band, by_pair
        The expected choosers.
    mean_length
        The mean true length under each curve.
    allowed
        The wanted flows, at the choosers' scale, once cut to the capacities.
    strength
        The `k` of the pairs' shrinkage.
    """

    curves: list[FloatArray]
    pairs: FloatArray
    by_band: list[FloatArray]
    by_pair: FloatArray
    allowed: FloatArray
    strength: float
    mean_length: list[float]


def within_capacity(wanted: FloatArray, modelled: FloatArray, capacity: FloatArray) -> FloatArray:
    """Return the flows nearest to those wanted that have the modelled rows' totals and fit the columns.

    A row that wants nothing is the modelled one.
    """
    homes = modelled.sum(axis=1, keepdims=True)
    wanted = np.where(wanted.any(axis=1, keepdims=True), wanted, modelled)
    flows = wanted * homes / np.maximum(wanted.sum(axis=1, keepdims=True), 1e-300)
    if (flows.sum(axis=0) <= capacity + 1e-6).all():
        return np.asarray(flows)
    seed = flows + 1e-4 * modelled  # so that those turned away have somewhere to go
    factor = np.ones(len(capacity))
    for _ in range(2000):
        rows = homes[:, 0] / np.maximum(seed @ factor, 1e-300)
        pull = np.maximum(rows @ seed, 1e-300)
        if (pull * factor <= capacity + 1e-3).all():
            break
        factor = np.minimum(np.minimum(capacity, homes.sum()) / pull, 1.0)
    return np.asarray(rows[:, None] * seed * factor)


class _Fit:
    """The constants so far, as one vector: those of each curve, and then the pairs'."""

    def __init__(
        self, markets: Sequence[Choosers], layout: Layout, bands: Sequence[Bands], threads: int
    ) -> None:
        self._markets, self._layout, self._bands, self._threads = markets, layout, bands, threads
        self._cuts = np.cumsum([len(own.hats) for own in bands], dtype=int)
        self.values: FloatArray = np.zeros(
            sum(len(own.hats) for own in bands) + layout.district_count**2
        )
        self._prices: list[FloatArray] = [np.zeros(len(market.capacity)) for market in markets]
        self._reach = [Reach.of(market.utility, market.capacity > 0) for market in markets]
        self.shares: list[FloatArray] = []
        self.lengths: list[FloatArray] = []

    def split(self, values: FloatArray) -> tuple[list[FloatArray], FloatArray]:
        *curves, pairs = np.split(values, self._cuts)
        return list(curves), pairs.reshape((self._layout.district_count,) * 2)

    def move_to(self, values: FloatArray) -> None:
        (curves, pairs), layout = self.split(values - self.values), self._layout
        by_level = np.array(
            [
                *(own @ band.hats for own, band in zip(curves, self._bands, strict=True)),
                np.zeros(layout.level_count),
            ]
        )
        by_pair = np.pad(pairs, (0, 1))
        for market in self._markets:
            add_constants(
                market.utility.travel,
                layout.levels,
                market.origin,
                market.curve,
                layout.district[market.origin],
                layout.district,
                by_level,
                by_pair,
            )
        self.values = values

    def measure(self, *, resample: bool) -> None:
        """Balance the prices, and add up the expected flows."""
        layout, tallies, trips = self._layout, [], []
        for n, market in enumerate(self._markets):
            logit = Logit(
                market.utility, market.capacity > 0, keeps_single=True, threads=self._threads
            )
            self._prices[n] = rough_prices(logit, market.capacity, self._prices[n], self._reach[n])
            tallies.append(
                layout.tally(logit, self._prices[n], market.origin, market.curve, len(self._bands))
            )
            if resample and self._bands:
                row, destination, length, weight = market.sample(logit, self._prices[n])
                trips.append(
                    (
                        market.curve[row],
                        layout.levels[market.origin[row], destination],
                        length,
                        weight,
                    )
                )
            del logit  # before the next is made, since it is as large as the utility
        self.by_level, self.by_pair = (np.sum(part, axis=0) for part in zip(*tallies, strict=True))
        if trips:
            curve, level, length, weight = map(np.concatenate, zip(*trips, strict=True))
            drawn = [
                (band, level[own], length[own], weight[own])
                for n, band in enumerate(self._bands)
                for own in [curve == n]
            ]
            self.shares = [Bands.shares(*own) for own in drawn]
            self.lengths = [Bands.true_lengths(*own) for own in drawn]

    def settle(self, pairs: tuple[FloatArray, float] | None, steps: int, advance: Advance) -> None:
        """Step until the constants rest. `pairs` are any observed flows, and their `k`."""
        anderson = Anderson(_MEMORY)
        for step in range(steps):
            curves, constants = self.split(self.values)
            parts = list(map(Bands.step, self._bands, curves, self.by_level, self.shares))
            if pairs:
                counts = (
                    self.by_pair
                    * pairs[0].sum(axis=1, keepdims=True)
                    / np.maximum(self.by_pair.sum(axis=1, keepdims=True), 1e-300)
                )
                parts.append(
                    (shrunk_constants(pairs[0], counts * np.exp(-constants), pairs[1]), counts)
                )
            else:
                parts.append((constants, 0 * constants))
            image, counts = (
                np.concatenate([own.ravel() for own in part]) for part in zip(*parts, strict=True)
            )
            size, weight = np.abs(image - self.values), np.sqrt(counts)
            if ((size < _SETTLED) | (size * weight < _SETTLED_IN_NOISE)).all():
                return
            if resample := step + 1 in _RESAMPLED_AT:
                anderson.forget()
            ahead = np.clip(anderson.step(self.values, image, weight), image - 1, image + 1)
            self.move_to(np.clip(ahead, -MAX_CONSTANT, MAX_CONSTANT))
            self.measure(resample=resample)
            advance(1)


def fit_constants(
    markets: Sequence[Choosers],
    layout: Layout,
    bands: Sequence[Bands],
    flows: FloatArray | None,
    *,
    strength: float | None = None,
    may_hurry: bool = False,
    threads: int = 1,
    advance: Advance = ignore,
) -> Constants:
    """Fit a curve to each of some bands, and a constant to each pair of districts.

    Parameters
    ----------
    flows
        Observed counts between the districts, if pairs are to be fitted. Only each row's shares are met,
        and only as far as the capacities allow.
    strength
        The `k` by which those counts are shrunk toward the model. By default, the likeliest.
    may_hurry
        Take fewer steps where there are thousands of destinations. The first few do nearly all.
    """
    steps = _MAX_STEPS
    if may_hurry:
        cells = sum(market.utility.travel.size for market in markets)
        steps = int(np.clip(_CELLS_IN_HASTE // cells, _FEWEST_STEPS, _MAX_STEPS))
    fit = _Fit(markets, layout, bands, threads)
    fit.measure(resample=True)
    fit.settle(None, steps, advance)
    allowed = fit.by_pair
    if flows is not None:
        capacity = np.sum([market.capacity for market in markets], axis=0)
        inside = layout.district >= 0
        allowed = within_capacity(
            flows, fit.by_pair, sums(layout.district[inside], capacity[inside], len(flows))
        )
        scale = flows.sum(axis=1, keepdims=True) / np.maximum(
            allowed.sum(axis=1, keepdims=True), 1e-300
        )
        strength = strength or prior_strength(allowed * scale, fit.by_pair * scale)
        fit.settle((allowed * scale, strength), steps, advance)
    by_band = [own @ shares for own, shares in zip(fit.by_level, fit.shares, strict=True)]
    means = [
        float(own @ lengths / max(own.sum(), 1e-300))
        for own, lengths in zip(fit.by_level, fit.lengths, strict=True)
    ]
    return Constants(
        *fit.split(fit.values), by_band, fit.by_pair, allowed, strength or np.inf, means
    )
