"""Where a stop must lie to keep its detour, and its distance from the nearer end of its chain.

Points are complex numbers, in metres. A stop ``s`` between ``near`` and ``far`` has the detour
``|s − near| + |s − far| − |far − near|``. The points of one detour form an ellipse.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from matsim_workplace.arrays import FloatArray, IntArray

Points: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_SAME_M = 1.0
# What a metre off the old distance, and off the best point, counts beside one off the detour.
_RADIUS, _SHAPE = 0.3, 0.05


def as_points(metres: FloatArray) -> Points:
    """Turn rows of x and y into complex numbers."""
    return np.asarray(metres[..., 0] + 1j * metres[..., 1])


def as_metres(points: Points) -> FloatArray:
    """Turn complex numbers into rows of x and y."""
    return np.stack([points.real, points.imag], axis=-1)


def detour_m(near: Points, stop: Points, far: Points) -> FloatArray:
    """Return how much longer the way is through a stop."""
    return np.asarray(np.abs(stop - near) + np.abs(stop - far) - np.abs(far - near))


@dataclass(frozen=True)
class Wanted:
    """What some stops are to keep between their new ends. Each field is a column.

    Attributes
    ----------
    offset
        From the near end to the stop, as it was.
    side
        1 where the stop lay left of the way from the near end, and else -1.
    best
        The point that keeps all of that.
    """

    near: Points
    far: Points
    detour: FloatArray
    offset: Points
    side: FloatArray
    best: Points

    @classmethod
    def of(
        cls, old: tuple[Points, Points, Points], near: Points, far: Points, owed_m: FloatArray
    ) -> "Wanted":
        """`old` is the near end, the stop and the far end. `owed_m` is added to the detour."""
        offset, way = old[1] - old[0], old[2] - old[0]
        detour = np.maximum(detour_m(*old) + owed_m, 0)
        side = np.where((offset * way.conj()).imag < 0, -1.0, 1.0)
        ends = near[:, None], far[:, None]
        wanted = cls(*ends, detour[:, None], offset[:, None], side[:, None], ends[0])
        return replace(wanted, best=wanted.aims()[:, :1])

    def take(self, rows: IntArray) -> "Wanted":
        return Wanted(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))

    def _radius(self, factor: FloatArray | float = 1.0) -> FloatArray:
        """Return the distance from the near end that is closest to the old one on the ellipse."""
        least = self.detour / 2
        return np.clip(np.abs(self.offset) * factor, least, least + np.abs(self.far - self.near))

    def aims(self, factors: tuple[float, ...] = (1.0,)) -> Points:
        """Return points with the detour, on both sides, at multiples of the old distance.

        Where both ends are one place, the first lies in the old direction, and the others around.
        """
        way, factor = self.far - self.near, np.repeat(factors, 2)
        span, radius = np.maximum(np.abs(way), _SAME_M), self._radius(factor)
        along = (radius**2 - (span + self.detour - radius) ** 2 + span**2) / (2 * span)
        across = np.sqrt(np.maximum(radius**2 - along**2, 0)) * np.tile([1, -1], len(factors))
        turns = np.exp(
            1j * (np.angle(self.offset) + np.log2(factor) + np.pi * np.arange(len(factor)))
        )
        on_ellipse = way / span * (along + 1j * across * self.side)
        return np.asarray(self.near + np.where(np.abs(way) < _SAME_M, radius * turns, on_ellipse))

    def miss_m(self, points: Points) -> FloatArray:
        """Return how far some candidates for each stop are from what it wants."""
        off_detour = np.abs(detour_m(self.near, points, self.far) - self.detour)
        off_radius = np.abs(np.abs(points - self.near) - self._radius())
        off_best = np.abs(points - self.best)
        return np.asarray((off_detour + _RADIUS * off_radius + _SHAPE * off_best).round(3))

    @property
    def tolerance_m(self) -> FloatArray:
        """The miss that is as good as none."""
        return np.asarray(100 + 0.1 * (self.detour + _RADIUS * self._radius()))[:, 0]
