"""Tastes that are drawn on the condition that each chooser's present destination is their best.

In the race of `draws`, the present destination ``c`` arrives at ``m = E[c] / Σ w``, and every other at
``m + E[j] / w[j]``. With the probabilities ``p = w / Σ w``, that is the same as racing with the draws
``p[c] E[c]`` and ``E[j] + p[j] E[c]``. Those are kept when the utilities change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, KeyArray, pick
from matsim_workplace.choice.utility import Utility
from matsim_workplace.choice.welfare import logsums
from matsim_workplace.ids import salted

_SALT = 0xA2C4


@dataclass(frozen=True)
class Anchors:
    """``log p[n, j] = travel[row[n], j] + net[segment[n], j] − logsum[n]`` where tastes were drawn.

    `destination` is -1 for a chooser whose tastes are not conditional.
    """

    travel: FloatArray
    net: FloatArray
    row: IntArray
    segment: IntArray
    logsum: FloatArray
    destination: IntArray

    @classmethod
    def at(
        cls, utility: Utility, prices: FloatArray, destination: IntArray, *, threads: int = 1
    ) -> "Anchors":
        """Make `destination` everyone's best at some utilities and prices."""
        net, row, segment = utility.attraction - prices, utility.row, utility.segment
        logsum = logsums(utility.travel, net, np.zeros(len(prices)), threads=threads)[0]
        return cls(
            utility.travel, net, row, segment, logsum[row, segment], destination.astype(np.int32)
        )

    @classmethod
    def joined(cls, parts: Sequence["Anchors"]) -> "Anchors":
        """Put groups of choosers end to end."""
        rows, segments = (
            np.cumsum([0, *(len(getattr(p, name)) for p in parts)]) for name in ("travel", "net")
        )
        shifted = [
            replace(part, row=part.row + int(row), segment=part.segment + int(segment))
            for part, row, segment in zip(parts, rows, segments, strict=False)
        ]
        return cls(
            **{
                name: np.concatenate([vars(part)[name] for part in shifted])
                for name in vars(parts[0])
            }
        )

    def keys(self, choosers: KeyArray, destinations: KeyArray) -> KeyArray:
        """Give anchored choosers draws of their own, for each present destination.

        That destination may come from an earlier draw with the same seed. Its ``E`` would then be
        small already, and hardly anyone would ever leave it.
        """
        return np.asarray(choosers ^ pick(salted(destinations, _SALT), self.destination, 0))

    def take(self, choosers: IntArray) -> "Anchors":
        """Pick choosers by position. A negative one is not anchored."""
        row, segment = (pick(values, choosers, 0) for values in (self.row, self.segment))
        logsum = pick(self.logsum, choosers, 0)
        return Anchors(
            self.travel, self.net, row, segment, logsum, pick(self.destination, choosers, -1)
        )


_NO_ONE = np.empty(0, np.int32)
NO_ANCHORS = Anchors(
    np.empty((0, 0), np.float32), np.empty((0, 0)), _NO_ONE, _NO_ONE, np.empty(0), _NO_ONE
)
