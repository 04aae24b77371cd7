"""Choice probabilities in factored form, as a result stores them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Odds:
    """``p[j] ∝ exp(travel[row, j] + net[segment, j])``. `net` is minus infinity where closed."""

    travel: FloatArray
    net: FloatArray

    @cached_property
    def _shared(self) -> FloatArray:
        return np.asarray(self.net.max(axis=0))

    @cached_property
    def factors(self) -> FloatArray:
        """The weights by segment and destination that multiply those by row."""
        return np.asarray(np.exp(self.net - np.where(np.isfinite(self._shared), self._shared, 0.0)))

    def weights(self, rows: IntArray | slice) -> tuple[FloatArray, FloatArray]:
        """Return some rows' weights, and their total for each segment."""
        utility = self.travel[rows] + self._shared
        weights = np.exp(utility - utility.max(axis=1, keepdims=True, initial=-1e300))
        return weights, np.maximum(weights @ self.factors.T, 1e-290)

    def mixed(self, rows: IntArray, choosers: FloatArray) -> FloatArray:
        """Return the mean probabilities in some rows, given their choosers by segment."""
        weights, total = self.weights(rows)
        shares = choosers / choosers.sum(axis=1, keepdims=True)
        return np.asarray(weights * (shares / total @ self.factors))
