"""Newton steps on a likelihood with ridges, as the priced one has wherever a destination just fills.

A step across a ridge overshoots, and no shorter one need climb. So the slopes met nearby are
blended with the one here, which gives a step along the ridge: a bundle method.
"""

from collections import deque

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray

_MEMORY = 30
_DISTRUST = 0.05  # of a slope, for each squared standard error that it lies away


class Slopes:
    """The latest places that a search has seen, with the value and the gradient at each."""

    def __init__(self) -> None:
        self._seen: deque[tuple[FloatArray, float, FloatArray]] = deque(maxlen=_MEMORY)

    def add(self, place: FloatArray, value: float, gradient: FloatArray) -> None:
        """Put a place last, also if it was seen before."""
        others = (seen for seen in self._seen if not np.array_equal(seen[0], place))
        self._seen = deque(others, _MEMORY)
        self._seen.append((place, value, gradient))

    def step(
        self, curvature: FloatArray, inverse: FloatArray, free: BoolArray
    ) -> tuple[FloatArray, float, bool]:
        """Return the step from the last place, the gain that it promises, and if a ridge bent it."""
        places, values, gradients = (np.array(part) for part in zip(*self._seen, strict=True))
        away, gradients = (places[-1] - places)[:, free], gradients[:, free]
        bend = away @ curvature
        distance = (bend * away).sum(axis=1)
        # Each place's quadratic, carried here: its slope, and how far it misses the value.
        slopes, missed = gradients - bend, values + (gradients * away).sum(axis=1) - distance / 2
        doubt = np.maximum(np.abs(missed - values[-1]), _DISTRUST * distance)
        products, blend = slopes @ inverse @ slopes.T, np.eye(len(values))[-1]
        for _ in range(2000):  # minimise the promise over all blends, a pair of slopes at a time
            pull = products @ blend + doubt
            more, less = pull.argmin(), np.where(blend > 0, pull, -np.inf).argmax()
            if (gap := pull[less] - pull[more]) <= 1e-4 * abs(blend @ pull):
                break
            rise = products[more, more] + products[less, less] - 2 * products[more, less]
            moved = blend[less] if gap >= rise * blend[less] else gap / rise
            blend[more] += moved
            blend[less] -= moved
        promise = float(blend @ products @ blend / 2 + blend @ doubt)
        return inverse @ (blend @ slopes), promise, bool(blend[-1] < 1)
