"""Fit a distance decay, with prices inside, so that groups of choosers keep their mean distance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.prices import rough_prices
from matsim_workplace.choice.reach import Reach
from matsim_workplace.journal import Advance, ignore

_MAX_STEPS = 30
# In units of 1 / target. On an even plain, the decay that gives a mean distance d is 2 / d.
_STEEPEST, _LONGEST_STEP = 12.0, 2.0


@dataclass(frozen=True)
class Submarket:
    """Choosers who compete only with each other.

    Attributes
    ----------
    utility_with
        Gives the utilities for some ``θ``, always with the same rows.
    group, origin
        For each row of the utilities, its group and its row of `distance`.
    cost
        Gives, for some rows, the finite variable that ``θ`` multiplies. By default it is the distance.
    """

    utility_with: Callable[[FloatArray], Utility]
    capacity: FloatArray
    group: IntArray
    origin: IntArray
    distance: FloatArray
    cost: Callable[[slice], FloatArray] | None = None


@dataclass(frozen=True)
class Range:
    """Where the search for each group's ``θ`` starts, its bounds, and its longest step."""

    start: FloatArray
    lowest: FloatArray
    highest: FloatArray
    step: FloatArray

    @classmethod
    def for_distance(cls, target: FloatArray) -> "Range":
        return cls(0 * target, -_STEEPEST / target, _STEEPEST / target, _LONGEST_STEP / target)


@dataclass(frozen=True)
class Decay:
    """For each group, the fitted ``θ`` and the mean distance that it gives with and without prices."""

    theta: FloatArray
    mean: FloatArray
    unpriced_mean: FloatArray


class _Trials:
    """Balances one submarket at one ``θ`` after another, each from the last one's prices."""

    def __init__(self, market: Submarket, threads: int) -> None:
        self._market, self._threads = market, threads
        self._prices: FloatArray = np.zeros(len(market.capacity))
        self._reach: Reach | None = None

    def sums(self, theta: FloatArray, *, priced: bool = True) -> FloatArray:
        """Return each group's choosers, their total distance, and its covariance with the cost."""
        market, is_open = self._market, self._market.capacity > 0
        logit = Logit(market.utility_with(theta), is_open, keeps_single=True, threads=self._threads)
        self._reach = self._reach or Reach.of(logit.utility, is_open)
        choosers = logit.utility.counts.sum(axis=1)
        if priced:
            self._prices = rough_prices(logit, market.capacity, self._prices, self._reach)
        prices = self._prices if priced else np.zeros(len(is_open))

        def moments(rows: slice, flows: FloatArray) -> FloatArray:
            lengths = market.distance[market.origin[rows]]
            cost = lengths if market.cost is None else market.cost(rows)
            paid = np.einsum("ij,ij->i", flows, cost) if market.cost else None
            flows *= lengths
            first = flows.sum(axis=1)
            return np.column_stack(
                [first, first if paid is None else paid, np.einsum("ij,ij->i", flows, cost)]
            )

        first, paid, second = np.concatenate(logit.map_flows(prices, moments)).T
        by_row = choosers, first, second - first * paid / np.maximum(choosers, 1e-300)
        return np.array([np.bincount(market.group, values, len(theta)) for values in by_row])


def fit_decay(
    markets: Sequence[Submarket],
    target: FloatArray,
    within: Range,
    *,
    tolerance: float = 0.002,
    threads: int = 1,
    advance: Advance = ignore,
) -> Decay:
    """Solve ``E[distance | group] = target`` for the ``θ`` in ``V − θ[group] · cost``.

    Without capacities, the mean falls with ``θ`` at the rate of the covariance. Prices damp that and
    tie the groups together, which Broyden's update learns. Where a target is out of reach, the
    nearest fit comes back, and the caller can see the miss.
    """
    trials, theta, stalled = (
        [_Trials(market, threads) for market in markets],
        within.start,
        0,
    )
    damping = np.eye(len(target))  # the true slope, as a multiple of the slope without prices
    best: tuple[float, FloatArray, FloatArray] | None = None
    last: tuple[FloatArray, FloatArray, FloatArray] | None = None
    for _ in range(_MAX_STEPS):
        choosers, total, spread = np.sum([trial.sums(theta) for trial in trials], axis=0)
        mean, variance = total / choosers, np.maximum(spread / choosers, 0.0)
        advance(1)

        miss = np.log(np.maximum(mean, 1e-9) / target)
        if (within.lowest > 0).all():  # a group at its floor must not hold the others up
            miss[(theta == within.lowest) & (miss < 0)] = 0.0
        error = float(np.sqrt(choosers @ miss**2 / choosers.sum()) + np.abs(miss).max() / 10)
        if best is None or error < best[0] - tolerance / 10:
            best, stalled = (error, theta, mean), 0
        else:
            stalled += 1
        if np.abs(miss).max() < tolerance or stalled == 3:
            best = best if stalled == 3 else (error, theta, mean)
            break

        slope = np.maximum(variance / np.maximum(mean, 1e-9), 1e-9 * target)
        if last is not None and (moved := (theta - last[0]) * (slope + last[2]) / 2).any():
            damping += np.outer(last[1] - miss - damping @ moved, moved) / (moved @ moved)
            if stalled or np.linalg.eigvals(damping).real.min() < 0.02:
                damping = np.diag(np.clip(np.diag(damping), 0.1, 2.0))
        last = theta, miss, slope
        step = np.linalg.solve(damping, miss) / slope
        step = np.clip(step, -within.step, within.step)
        theta = np.clip(theta + step, within.lowest, within.highest)
    assert best is not None
    choosers, total, _ = np.sum([trial.sums(best[1], priced=False) for trial in trials], axis=0)
    return Decay(best[1], best[2], total / choosers)
