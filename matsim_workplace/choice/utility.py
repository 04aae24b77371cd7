"""Utilities in factored form, so that no array has a row for each chooser."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Utility:
    """``V[n, j] = travel[row[n], j] + attraction[segment[n], j]``.

    Attributes
    ----------
    travel
        A row for each origin and class of chooser that occurs; single precision but in estimation.
        A pair that cannot be chosen is minus infinity.
    attraction
        Finite, with a row for each segment of choosers.
    row, segment
        Each chooser's row of the two.
    weight
        How many each chooser stands for in expected demand; one if None.
    """

    travel: FloatArray
    attraction: FloatArray
    row: IntArray
    segment: IntArray
    weight: FloatArray | None = None

    @property
    def destinations(self) -> int:
        return int(self.travel.shape[1])

    @cached_property
    def counts(self) -> FloatArray:
        """The number of choosers in each row and segment."""
        shape = len(self.travel), len(self.attraction)
        cells = self.row.astype(np.int64) * shape[1] + self.segment
        counts = np.bincount(cells, self.weight, shape[0] * shape[1])
        return counts.reshape(shape).astype(np.float64)
