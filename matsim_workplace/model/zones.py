"""The zones as a model sees them. Lengths between them are small whole numbers, to look tables up by."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from matsim_workplace.arrays import ByteArray, FloatArray, StringArray
from matsim_workplace.parallel import blocks

LEVELS = 256
_SHORTEST_KM, _LONGEST_KM, _LONE_ZONE_KM = 0.03, 1500.0, 0.5
LEVEL_KM = np.geomspace(_SHORTEST_KM, _LONGEST_KM, LEVELS)  # 4% apart


def level_of(km: FloatArray) -> ByteArray:
    """Return the position of the nearest of `LEVEL_KM`."""
    steps = np.log(np.maximum(km, _SHORTEST_KM) / _SHORTEST_KM) / np.log(LEVEL_KM[1] / LEVEL_KM[0])
    return np.asarray(np.minimum(np.rint(steps), LEVELS - 1), np.uint8)


def length_levels(centres: FloatArray) -> ByteArray:
    """Return the level of the line between each two centres. Within a zone it is half the shortest."""
    levels = np.empty((len(centres), len(centres)), np.uint8)
    for rows in blocks(len(centres), 256):
        km, own = cdist(centres[rows], centres) / 1000, np.arange(rows.start, rows.stop)
        km[own - rows.start, own] = np.inf
        km[own - rows.start, own] = np.nan_to_num(km.min(axis=1) / 2, posinf=_LONE_ZONE_KM)
        levels[rows] = level_of(km)
    return levels


class ModelZones(Protocol):
    """The zones' ids, centres in metres and columns. The last `external` lie outside the study area."""

    @property
    def ids(self) -> StringArray: ...

    @property
    def centres(self) -> FloatArray: ...

    @property
    def columns(self) -> Mapping[str, FloatArray]: ...

    @property
    def external(self) -> int: ...

    @property
    def length_levels(self) -> ByteArray: ...

    def __len__(self) -> int: ...

    def names(self, which: Any) -> list[str]: ...
