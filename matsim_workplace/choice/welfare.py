"""What a choice set is worth to those who choose from it."""

from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.choice.rough import single_weights
from matsim_workplace.parallel import map_blocks


class Logsums:
    """Gives ``log Σ_j exp(travel[r, j] + net[s, j])``, and the mean of ``values[j]`` under those weights.

    `net` is minus infinity at a closed destination. Single `precision` is used only if the segments
    are alike enough for it.
    """

    def __init__(self, net: FloatArray, values: FloatArray, precision: Any = np.float64) -> None:
        shared = net.max(axis=0)
        is_open = np.isfinite(shared)
        factors = np.exp(net - np.where(is_open, shared, 0.0))
        self._is_single = precision == np.float32 and factors[:, is_open].min(initial=1) > 1e-9
        kind: Any = np.float32 if self._is_single else np.float64
        self._shared, self._factors = shared.astype(kind), factors.astype(kind)
        self._valued = (factors * np.where(is_open, values, 0.0)).astype(kind)

    def __call__(self, travel: FloatArray) -> FloatArray:
        """Return both for some rows, by row and segment."""
        if self._is_single:
            weights, level = single_weights(travel, self._shared)
        else:
            utility = travel + self._shared
            level = utility.max(axis=1, keepdims=True, initial=-1e300)
            weights = np.exp(utility - level)
        total = np.maximum(weights @ self._factors.T, 1e-300, dtype=np.float64)
        return np.stack([np.log(total) + level, weights @ self._valued.T / total])


def logsums(
    travel: FloatArray, net: FloatArray, values: FloatArray, *, threads: int = 1
) -> tuple[FloatArray, FloatArray]:
    """Return `Logsums` for all rows."""
    own, step = Logsums(net, values), max((1 << 17) // travel.shape[1], 16)
    parts = map_blocks(lambda rows: own(travel[rows]), len(travel), step, threads)
    logsum, mean = np.concatenate(parts, axis=1)
    return logsum, mean
