"""The example's random numbers: hashes, since numpy's streams may change between its releases."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from matsim_workplace.arrays import FloatArray, IntArray, strings
from matsim_workplace.choice.draws import seeded, uniform
from matsim_workplace.ids import keys_of


@dataclass(frozen=True)
class Dice:
    """Draws that are fixed by a seed and by the name of their purpose."""

    seed: int

    def uniform(self, purpose: str, size: int) -> FloatArray:
        stream = int(keys_of(strings([purpose]))[0])
        return uniform(seeded(np.arange(size, dtype=np.uint64), self.seed, stream))

    def normal(self, purpose: str, size: int) -> FloatArray:
        return np.asarray(ndtri(self.uniform(purpose, size)))

    def pick(self, purpose: str, size: int, weight: FloatArray) -> IntArray:
        """Draw positions in proportion to their weights."""
        total = np.cumsum(weight)
        return np.asarray(np.searchsorted(total, self.uniform(purpose, size) * total[-1]))

    def distinct(self, purpose: str, size: int, weight: FloatArray) -> IntArray:
        """As `pick`, but no position twice."""
        return np.argsort(-np.log(self.uniform(purpose, len(weight))) / weight)[:size]
