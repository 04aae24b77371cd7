"""Distances between zone centres, and times from those at stated speeds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.parallel import blocks
from matsim_workplace.scenario.space import apart_km
from matsim_workplace.scenario.zones import Zones
from matsim_workplace.skims.matrices import TIMES, Skims, fill_diagonal

_SHORTEST_KM, _LONE_ZONE_KM = 0.01, 0.5


@dataclass(frozen=True)
class Speed:
    """A trip takes ``extra_min + 60 × detour × km / kmh`` minutes."""

    kmh: float
    extra_min: float = 0.0
    detour: float = 1.3

    def minutes(self, km: FloatArray) -> FloatArray:
        return np.asarray(km * (60 * self.detour / self.kmh) + self.extra_min)

    def __str__(self) -> str:
        extra = f", plus {self.extra_min:g} min" if self.extra_min else ""
        return f"{self.detour:g} × the straight line at {self.kmh:.3g} km/h{extra}"


SPEEDS = {"car": Speed(40, 3), "pt": Speed(20, 10), "walk": Speed(4.5), "bike": Speed(15)}


class StraightLines:
    """The source of last resort."""

    names = (*TIMES, "distance", "same_zone")

    def __init__(self, zones: Zones, speeds: Mapping[str, Speed]) -> None:
        self._zones, self._speeds = zones, speeds

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        if name == "same_zone":
            return np.eye(len(self._zones), dtype=np.float32), ""
        if name == "distance":
            origin = "straight lines between zone centres, and half the nearest within a zone"
            return self._distance(), origin
        speed = self._speeds[name.removesuffix("_time")]
        minutes = speed.minutes(skims.get("distance"))
        if name == "pt_time":
            walk = self._speeds["walk"].minutes(skims.get("distance"))
            return np.minimum(minutes, walk), f"{speed}, or the walk where that is faster"
        return minutes, str(speed)

    def _distance(self) -> FloatArray:
        centres = self._zones.centres
        distance = np.empty((len(centres), len(centres)), np.float32)
        for rows in blocks(len(centres), 256):
            distance[rows] = np.maximum(apart_km(centres[rows, None], centres), _SHORTEST_KM)
        np.fill_diagonal(distance, 0)
        fill_diagonal(distance, _LONE_ZONE_KM)
        return distance
