"""Bring every input into the plans' CRS, and from there into true metres."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from matsim_workplace.arrays import BoolArray, FloatArray
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import (
    WGS84,
    in_degree_range,
    transform,
)
from matsim_workplace.journal import Journal

_MAX_DISTORTION = 0.01


def same_place(first: FloatArray, second: FloatArray) -> BoolArray:
    """Tell which points coincide, to about half a metre, before their CRS is settled."""
    tolerance = np.where(in_degree_range(first), 5e-6, 0.5)
    apart = np.maximum(np.abs(first[:, 0] - second[:, 0]), np.abs(first[:, 1] - second[:, 1]))
    return np.asarray(apart <= tolerance)


@dataclass(frozen=True)
class Space:
    """The CRS of the plans and of all output, and the one that distances are taken in."""

    crs: CRS | None
    metric: CRS | None

    @classmethod
    def fitting(cls, points: FloatArray, crs: CRS | None, file: Path, journal: Journal) -> "Space":
        """Settle the CRS of some points, and choose a projection if they are not true metres."""
        points = points[np.isfinite(points[:, 0])]
        if not len(points):
            return cls(crs, crs)
        degrees = in_degree_range(points).all()
        # A home that failed to geocode often lies at (0, 0), and says nothing of the extent.
        stated = points[points.any(axis=1)]
        looks_geographic = degrees and (stated % 1).any() and np.ptp(stated, axis=0).max() < 20
        if crs is None and not looks_geographic:
            journal.assume(
                "zones.metres", "No CRS is declared, so coordinates are taken to be metres."
            )
            return cls(None, None)
        if crs is None:
            journal.warn(
                "zones.looks_like_degrees",
                f"{file.name} declares no CRS, and looks like longitude and latitude.",
            )
            crs = WGS84
        if not degrees if crs.is_geographic else looks_geographic:
            problem = f"coordinates such as {tuple(points[0].tolist())} do not fit {crs.name}"
            raise bad_input(file, problem, "Correct the CRS in the file, the config or --crs.")
        if crs.is_geographic and np.abs(points[:, 1]).max() > 90:
            problem = "y is beyond 90 degrees, so longitude and latitude look swapped"
            raise bad_input(file, problem, "Write the longitude as x and the latitude as y.")
        centre = np.median(points, axis=0)
        around = transform(centre + np.array([[0, 0], [100, 0], [0, 100]]), crs, WGS84)
        if not np.isfinite(around[0]).all():
            problem = f"coordinates such as {tuple(centre.tolist())} lie outside {crs.name}"
            raise bad_input(file, problem, "Correct the CRS in the file, the config or --crs.")
        if not crs.is_geographic:
            geod: Any = WGS84.get_geod()
            metres = np.array([geod.inv(*around[0], *other)[2] for other in around[1:]])
            if np.abs(metres / 100 - 1).max() < _MAX_DISTORTION:
                journal.assume("zones.crs", f"Coordinates are in {crs.name}.")
                return cls(crs, crs)
        longitude, latitude = around[0]
        metric = CRS.from_epsg(
            (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
        )
        journal.assume(
            "zones.crs", f"Coordinates are in {crs.name}; distances are taken in {metric.name}."
        )
        return cls(crs, metric)

    def metres(self, points: FloatArray, crs: CRS | None = None) -> FloatArray:
        """Project points from their own CRS, or by default from the plans'."""
        return transform(points, crs or self.crs, self.metric)

    def native(self, points: FloatArray) -> FloatArray:
        """Return projected points to the plans' CRS."""
        return transform(points, self.metric, self.crs)
