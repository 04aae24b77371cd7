"""Fit a distance decay, with prices inside, so that groups of choosers keep their mean distance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.prices import balance
from matsim_workplace.choice.reach import Reach
from matsim_workplace.choice.utility import Utility
from matsim_workplace.journal import Advance, ignore

_TOLERANCE = 0.002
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
    """

    utility_with: Callable[[FloatArray], Utility]
    capacity: FloatArray
    group: IntArray
    origin: IntArray
    distance: FloatArray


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
        """Return each group's choosers, their total distance, and its variance from their origins."""
        market, is_open = self._market, self._market.capacity > 0
        demand = Demand(market.utility_with(theta), is_open, threads=self._threads)
        self._reach = self._reach or Reach.of(demand.utility, is_open)
        choosers = demand.utility.counts.sum(axis=1)
        slack = 1e-3 * choosers.sum() / len(is_open)
        self._prices = balance(
            demand,
            market.capacity,
            tolerance=slack,
            max_passes=200 * priced,
            start=self._prices if priced else None,
            reach=self._reach,
        ).shadow_price

        def moments(rows: slice, flows: FloatArray) -> FloatArray:
            lengths = market.distance[market.origin[rows]]
            flows *= lengths
            return np.column_stack([flows.sum(axis=1), np.einsum("ij,ij->i", flows, lengths)])

        first, second = np.concatenate(demand.map_flows(self._prices, moments)).T
        by_row = choosers, first, second - first**2 / np.maximum(choosers, 1e-300)
        return np.array([np.bincount(market.group, values, len(theta)) for values in by_row])


def fit_decay(
    markets: Sequence[Submarket], target: FloatArray, *, threads: int = 1, advance: Advance = ignore
) -> Decay:
    """Solve ``E[distance | group] = target`` for the ``θ`` in ``V − θ[group] · distance``.

    Without capacities, the mean falls with ``θ`` at the rate of the variance. Prices damp that and
    tie the groups together, which Broyden's update learns. Where a target is out of reach, the
    nearest fit comes back, and the caller can see the miss.
    """
    trials, theta, stalled = (
        [_Trials(market, threads) for market in markets],
        np.zeros(len(target)),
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
        error = float(np.sqrt(choosers @ miss**2 / choosers.sum()) + np.abs(miss).max() / 10)
        if best is None or error < best[0] - _TOLERANCE / 10:
            best, stalled = (error, theta, mean), 0
        else:
            stalled += 1
        if np.abs(miss).max() < _TOLERANCE or stalled == 3:
            best = best if stalled == 3 else (error, theta, mean)
            break

        slope = np.maximum(variance / np.maximum(mean, 1e-9), 1e-9 * target)
        if last is not None and (moved := (theta - last[0]) * (slope + last[2]) / 2).any():
            damping += np.outer(last[1] - miss - damping @ moved, moved) / (moved @ moved)
            if stalled or np.linalg.eigvals(damping).real.min() < 0.02:
                damping = np.diag(np.clip(np.diag(damping), 0.1, 2.0))
        last = theta, miss, slope
        step = np.linalg.solve(damping, miss) / slope
        step = np.clip(step, -_LONGEST_STEP / target, _LONGEST_STEP / target)
        theta = np.clip(theta + step, -_STEEPEST / target, _STEEPEST / target)
    assert best is not None
    choosers, total, _ = np.sum([trial.sums(best[1], priced=False) for trial in trials], axis=0)
    return Decay(best[1], best[2], total / choosers)
