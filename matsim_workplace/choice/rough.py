"""Expected demand on fine zones: in single precision, and with no second matrix beside the utilities.

It is good to about seven digits. So it serves for figures, and for the prices that the exact
assignment only starts from, but for nothing that a draw or a fitted coefficient rests on.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.choice.demand import Demand, Load
from matsim_workplace.choice.utility import Utility
from matsim_workplace.parallel import blocks, kernel, map_blocks, ordered_map

Result = TypeVar("Result")

LARGE_CELLS = 50_000_000
_BLOCK_CELLS, _BLOCKS_A_TASK = 1 << 18, 16
_LOWEST = np.float32(-60)  # lower weights count for nothing, and their products are slow
_LOG2_E, _LN2_HIGH = np.float32(1 / math.log(2)), np.float32(355 / 512)
_LN2_LOW = np.float32(math.log(2) - 355 / 512)
_SERIES = tuple(np.float32(1 / math.factorial(power)) for power in range(8))


def is_large(utility: Utility) -> bool:
    """Tell whether the pairs of rows and destinations outweigh all else in a run."""
    return utility.travel.size > LARGE_CELLS


@kernel
def _exponentials(values: FloatArray, level: FloatArray, twos: IntArray) -> None:
    """Replace values by ``exp(value − level)``, as ``2^k exp(r)``. This runs in vector lanes."""
    c = _SERIES
    for row in range(len(values)):
        own, top = values[row], level[row]
        for j in range(len(own)):
            x = max(own[j] - top, _LOWEST)
            k = np.rint(x * _LOG2_E)
            r = x - k * _LN2_HIGH - k * _LN2_LOW
            square = r * r
            low = c[0] + c[1] * r + (c[2] + c[3] * r) * square
            series = low + (c[4] + c[5] * r + (c[6] + c[7] * r) * square) * square * square
            own[j], twos[j] = series, (np.int32(k) + np.int32(127)) << np.int32(23)
        powers = twos.view(np.float32)
        for j in range(len(own)):
            own[j] *= powers[j]


def single_weights(travel: FloatArray, offset: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return ``exp(travel + offset)`` over each row's highest, and the logarithm of that as a column."""
    weights = np.add(travel, offset, dtype=np.float32)
    level = weights.max(axis=1, initial=-1e38)
    _exponentials(weights, level, np.empty(len(offset), np.int32))
    return weights, level[:, None]


class RoughDemand(Demand):
    """Makes each block's weights anew in every pass, which takes no longer than fetching them."""

    precision = 1e-8

    def _at(self, prices: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the offset of the weights by row, and the factors by segment, which make up its rounding."""
        net = np.where(self.is_open, self._shared - np.where(self.is_open, prices, 0.0), 0.0)
        offset = net.astype(np.float32)
        factors = np.exp(self._own + (net - offset)) * self.is_open
        return np.where(self.is_open, offset, np.float32(-np.inf)), factors

    def _shares(
        self, rows: slice, offset: FloatArray, factors: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        """Return a block's weights, its choosers over their denominators, and the sum of their logsums."""
        (weights, level), counts = (
            single_weights(self.utility.travel[rows], offset),
            self.utility.counts[rows],
        )
        total = np.where(counts > 0, weights @ factors.T, 1.0).astype(np.float64)
        logsum = float((counts * (np.log(total) + level + self._segment_level)).sum())
        return weights, (counts / total).astype(np.float32), logsum

    @property
    def _rows_a_block(self) -> int:
        return max(_BLOCK_CELLS // self.utility.destinations, 16)

    def at(self, prices: FloatArray) -> Load:
        offset, factors = self._at(prices)
        single, cuts = (
            factors.astype(np.float32),
            blocks(len(self.utility.travel), self._rows_a_block),
        )

        def load(task: slice) -> tuple[FloatArray, float]:
            pull, logsum = np.zeros_like(single), 0.0
            for rows in cuts[task]:
                weights, share, own = self._shares(rows, offset, single)
                pull += share.T @ weights
                logsum += own
            return (pull * factors).sum(axis=0), logsum

        demands, logsums = zip(
            *ordered_map(load, blocks(len(cuts), _BLOCKS_A_TASK), self._threads), strict=True
        )
        return Load(np.sum(demands, axis=0), sum(logsums))

    def map_flows(
        self, prices: FloatArray, function: Callable[[slice, FloatArray], Result]
    ) -> list[Result]:
        offset, factors = self._at(prices)
        single = factors.astype(np.float32)

        def flows(rows: slice) -> Result:
            weights, share, _ = self._shares(rows, offset, single)
            return function(rows, np.multiply(weights, share @ single, dtype=np.float64))

        return map_blocks(flows, len(self.utility.travel), self._rows_a_block, self._threads)


def quick_demand(utility: Utility, is_open: BoolArray, *, threads: int = 1) -> Demand:
    """Return the rough demand for a large market whose segments allow it, and else the precise one."""
    precise = Demand(utility, is_open, threads=threads)
    is_rough = is_large(utility) and precise.fits_single_precision
    return RoughDemand(utility, is_open, threads=threads) if is_rough else precise
