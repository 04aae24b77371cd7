"""Expected demand under the multinomial logit, as small matrix products."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray
from matsim_workplace.choice.utility import Utility
from matsim_workplace.parallel import blocks, kernel, map_blocks, ordered_map

Result = TypeVar("Result")

_BLOCK_CELLS = 1 << 17
_THREAD_CELLS = 1 << 21  # on fewer, a thread takes longer to start than it saves
_MAX_DRIFT = 30.0  # single precision holds weights down to exp(−87)
_MAX_CONTRAST = 150.0  # between segments; beyond it, products of their factors overflow


@dataclass(frozen=True)
class Load:
    """Expected choosers at each destination, and the sum of all choosers' logsums."""

    demand: FloatArray
    logsum: float


@partial(kernel, reorder=True)
def _pull(
    weights: FloatArray, factors: FloatArray, counts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For one segment, return the rows' denominators and ``(counts / those) @ weights``."""
    totals, pull = np.ones(len(counts)), np.zeros(len(factors))
    for number in range(len(counts)):
        if counts[number] <= 0:
            continue
        row, total = weights[number], 0.0
        for column in range(len(row)):
            total += row[column] * factors[column]
        totals[number], share = total, counts[number] / total
        for column in range(len(row)):
            pull[column] += share * row[column]
    return totals, pull


class Demand:
    """``demand[j] = Σ_n exp(V[n, j] − λ[j]) / Σ_k exp(V[n, k] − λ[k])`` (the paper's Eq. 8).

    Weights are held relative to each row's best destination at some recent prices, and made again
    when the prices have drifted far from those, so steep decay does not underflow. Every chooser
    must reach an open destination. Pin BLAS to one thread for results that repeat to the bit.
    """

    precision = 1e-12  # of the sum of the logsums, relative to its size

    def __init__(self, utility: Utility, is_open: BoolArray, *, threads: int = 1) -> None:
        self.utility, self.is_open = utility, is_open
        self._threads = min(
            threads, 1 + utility.travel.size * len(utility.attraction) // _THREAD_CELLS
        )
        self._step = max(_BLOCK_CELLS // max(utility.destinations, 1), 16)
        attraction = np.where(is_open, utility.attraction, 0.0)
        attraction = attraction - attraction.mean(axis=1, keepdims=True)
        self._shared = attraction.mean(axis=0)
        self._own = attraction - self._shared
        self._segment_level = (utility.attraction - attraction)[:, is_open][:, :1].sum(axis=1)
        # Segments that differ more than single precision spans need the wider type.
        contrast = np.abs(self._own).max(initial=0.0)
        self.fits_single_precision = contrast <= 10.0 and utility.travel.itemsize == 4
        self._factored = contrast <= _MAX_CONTRAST
        self._row_level = np.zeros(len(utility.travel))
        self._anchor: FloatArray | None = None

    @cached_property
    def _weights(self) -> FloatArray:
        kind = np.float32 if self.fits_single_precision else np.float64
        return np.empty(self.utility.travel.shape, kind)

    def _map(self, function: Callable[[slice], Result]) -> list[Result]:
        return map_blocks(function, len(self.utility.travel), self._step, self._threads)

    def _factors(self, prices: FloatArray) -> FloatArray:
        """Return the weights by segment and destination that multiply those by row."""
        prices = np.where(self.is_open, prices, 0.0)
        if self._anchor is None or np.ptp(np.append(prices - self._anchor, 0.0)) > _MAX_DRIFT:
            self._anchor = prices
            offset = np.where(self.is_open, self._shared - prices, -np.inf)

            held = self._weights

            def anchor(rows: slice) -> None:
                values = self.utility.travel[rows] + offset
                level = values.max(axis=1)
                self._row_level[rows] = level = np.where(np.isfinite(level), level, 0.0)
                values -= level[:, None]
                weights = held[rows]
                weights[:] = values
                np.putmask(weights, weights < (-87 if weights.itemsize == 4 else -700), -np.inf)
                np.exp(weights, out=weights)

            self._map(anchor)
        return np.asarray(np.exp(self._own - (prices - self._anchor)))

    def _block(self, rows: slice, factors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return a block's weights, its denominators, and its choosers over those."""
        weights, counts = self._weights[rows].astype(np.float64), self.utility.counts[rows]
        total = np.where(counts > 0, weights @ factors.T, 1.0)
        return weights, total, counts / total

    def _by_segment(self, rows: slice, prices: FloatArray) -> Iterator[tuple[FloatArray, float]]:
        """Yield each segment's flows and logsum in a block, with no shared weights: far slower."""
        nets = np.where(self.is_open, self.utility.attraction - prices, -np.inf)
        for net, counts in zip(nets, self.utility.counts[rows].T, strict=True):
            values = np.where(counts[:, None] > 0, self.utility.travel[rows] + net, 0.0)
            level = values.max(axis=1)
            weights = np.exp(values - level[:, None])
            total = weights.sum(axis=1)
            yield weights * (counts / total)[:, None], float(counts @ (np.log(total) + level))

    def at(self, prices: FloatArray) -> Load:
        """Return the demand at some prices."""
        if not self._factored:

            def sums(rows: slice) -> list[FloatArray]:
                segments = self._by_segment(rows, prices)
                return [np.append(flows.sum(axis=0), logsum) for flows, logsum in segments]

            both = np.concatenate(self._map(sums)).sum(axis=0)
            return Load(both[:-1], float(both[-1]))
        factors = self._factors(prices)

        def load(rows: slice) -> tuple[FloatArray, float]:
            counts = self.utility.counts[rows]
            if len(factors) == 1:
                total, pull = _pull(self._weights[rows], factors[0], counts.ravel())
                total = total[:, None]
            else:
                weights, total, share = self._block(rows, factors)
                pull = share.T @ weights
            logsums = np.log(total) + self._row_level[rows, None] + self._segment_level
            return pull, float((counts * logsums).sum())

        pull, logsums = np.zeros_like(factors), []
        cuts = blocks(len(self._weights), self._step)
        for own, logsum in ordered_map(load, cuts, min(self._threads, len(cuts))):
            pull += own
            logsums.append(logsum)
        return Load((pull * factors).sum(axis=0), sum(logsums))

    def map_flows(
        self, prices: FloatArray, function: Callable[[slice, FloatArray], Result]
    ) -> list[Result]:
        """Call ``function(rows, flows)`` on blocks of the expected flows by row and destination."""
        if not self._factored:
            return self._map(
                lambda rows: function(
                    rows, np.asarray(sum(part[0] for part in self._by_segment(rows, prices)))
                )
            )
        factors = self._factors(prices)

        def flows(rows: slice) -> Result:
            weights, _, share = self._block(rows, factors)
            return function(rows, weights * (share @ factors))

        return self._map(flows)
