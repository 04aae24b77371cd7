"""Distances between zone centres, and times from those at stated speeds."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.geography.space import apart_km
from matsim_workplace.geography.zones import Zones
from matsim_workplace.parallel import blocks
from matsim_workplace.skims.kinds import BUILT_IN, skim_kind
from matsim_workplace.skims.matrices import Skims, fill_diagonal
from matsim_workplace.skims.speeds import Speed

_SHORTEST_KM, _LONE_ZONE_KM = 0.01, 0.5


def _straight_km(zones: Zones) -> FloatArray:
    """Return the distances between zone centres, with half the nearest within a zone."""
    distance = np.empty((len(zones), len(zones)), np.float32)
    for rows in blocks(len(zones), 256):
        distance[rows] = np.maximum(
            apart_km(zones.centres[rows, None], zones.centres), _SHORTEST_KM
        )
    np.fill_diagonal(distance, 0)
    fill_diagonal(distance, _LONE_ZONE_KM)
    return distance


class StraightLines:
    """The source of last resort."""

    names = BUILT_IN

    def __init__(self, zones: Zones, speeds: Mapping[str, Speed]) -> None:
        self._zones, self._speeds = zones, speeds

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        if (mode := skim_kind(name).mode) is None:
            origin = "straight lines between zone centres, and half the nearest within a zone"
            return _straight_km(self._zones), origin
        speed = self._speeds[mode]
        minutes = speed.minutes(skims.get("distance"))
        if name == "pt_time":
            walk = self._speeds["walk"].minutes(skims.get("distance"))
            return np.minimum(minutes, walk), f"{speed}, or the walk where that is faster"
        return minutes, str(speed)
