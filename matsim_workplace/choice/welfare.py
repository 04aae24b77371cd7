"""What a choice set is worth to those who choose from it."""

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.parallel import map_blocks


def logsums(
    travel: FloatArray, net: FloatArray, values: FloatArray, *, threads: int = 1
) -> tuple[FloatArray, FloatArray]:
    """Return ``log Σ_j exp(travel[r, j] + net[s, j])``, and the mean of ``values[j]`` under those weights.

    Both are by row and segment. `net` is minus infinity at a closed destination.
    """
    shared = net.max(axis=0)
    factors = np.exp(net - np.where(np.isfinite(shared), shared, 0.0))
    values = np.where(np.isfinite(shared), values, 0.0)

    def part(rows: slice) -> FloatArray:
        utility = travel[rows] + shared
        level = utility.max(axis=1, keepdims=True, initial=-1e300)
        weights = np.exp(utility - level)
        total = np.maximum(weights @ factors.T, 1e-300)
        return np.stack([np.log(total) + level, weights @ (factors * values).T / total])

    step = max((1 << 17) // travel.shape[1], 16)
    logsum, mean = np.concatenate(map_blocks(part, len(travel), step, threads), axis=1)
    return logsum, mean
