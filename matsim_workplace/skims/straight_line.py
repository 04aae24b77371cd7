"""Distances between zone centres, and times from those at stated speeds."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.parallel import map_blocks
from matsim_workplace.scenario.zones.space import apart_km
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.skims.kinds import BUILT_IN, skim_kind
from matsim_workplace.skims.matrices import Skims, fill_diagonal
from matsim_workplace.skims.speeds import Speed

_SHORTEST_KM, _LONE_ZONE_KM = 0.01, 0.5
_ROWS = 64


def _straight_km(zones: Zones, threads: int) -> FloatArray:
    """Return the distances between zone centres, with half the nearest within a zone."""
    distance = np.empty((len(zones), len(zones)), np.float32)

    def fill(rows: slice) -> None:
        km = apart_km(zones.centres[rows, None], zones.centres[: rows.stop])
        distance[rows, : rows.stop] = np.maximum(km, _SHORTEST_KM)
        distance[: rows.start, rows] = distance[rows, : rows.start].T

    map_blocks(fill, len(zones), _ROWS, threads)
    np.fill_diagonal(distance, 0)
    fill_diagonal(distance, _LONE_ZONE_KM)
    return distance


class StraightLines:
    """The source of last resort."""

    names = BUILT_IN

    def __init__(self, zones: Zones, speeds: Mapping[str, Speed], threads: int = 1) -> None:
        self._zones, self._speeds, self._threads = zones, speeds, threads

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        if (mode := skim_kind(name).mode) is None:
            origin = "straight lines between zone centres, and half the nearest within a zone"
            return _straight_km(self._zones, self._threads), origin
        speed, km, may_walk = self._speeds[mode], skims.get("distance"), name == "pt_time"
        minutes = np.empty_like(km)

        def fill(rows: slice) -> None:
            minutes[rows] = speed.minutes(km[rows])
            if may_walk:
                np.minimum(minutes[rows], self._speeds["walk"].minutes(km[rows]), out=minutes[rows])

        map_blocks(fill, len(km), _ROWS, self._threads)
        return minutes, f"{speed}, or the walk where that is faster" if may_walk else str(speed)
