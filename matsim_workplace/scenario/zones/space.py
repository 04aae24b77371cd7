"""Bring every input into the plans' CRS, and from there into true metres."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from matsim_workplace.arrays import BoolArray, FloatArray
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, is_placeholder, parse_crs
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.files import MatsimFile
from matsim_workplace.journal import Journal

WGS84 = CRS("EPSG:4326")
_MAX_DISTORTION = 0.01


def named_crs(name: str | None, option: str) -> CRS | None:
    """Return the CRS that the user named in a setting."""
    crs = parse_crs(name)
    if crs is None and not is_placeholder(name):
        raise bad_input(option, f'"{name}" is not a known CRS', "Give a code such as EPSG:25832.")
    return crs


@dataclass(frozen=True)
class CrsFinder:
    """Settles the CRS of each MATSim file. `given` is the setting crs."""

    given: str | None
    config: Config | None
    journal: Journal

    def of(self, file: MatsimFile, module: str) -> CRS | None:
        """Return a MATSim file's CRS: its own word, then --crs, then the config's."""
        config, given = self.config, named_crs(self.given, "--crs")
        own = file.properties().get(CRS_ATTRIBUTE)
        if (crs := parse_crs(own)) and given and crs != given:
            self.journal.warn(f"{file.path.name} declares {own}, so --crs does not apply to it.")
        if crs:
            return crs
        stated, overall = None, None
        if config:
            stated = config.get(module, "inputScheduleCRS" if module == "transit" else "inputCRS")
            overall = config.get("global", "coordinateSystem")
        if given:
            if parse_crs(stated) not in (None, given):
                self.journal.warn(f"--crs overrules the config's {stated} for {file.path.name}.")
            return given
        if (
            module == "plans"
            and parse_crs(stated)
            and parse_crs(overall) not in (None, parse_crs(stated))
        ):
            self.journal.warn(
                f"The plans are taken to be in the config's inputCRS, {stated}, which MATSim 2024.0 "
                f"ignores in favour of {overall}. Set their attribute {CRS_ATTRIBUTE} to the true one."
            )
        name = next((name for name in (own, stated, overall) if not is_placeholder(name)), None)
        if name and not parse_crs(name):
            self.journal.assume(
                f'The CRS "{name}" is not known here; name it with --crs if needed.'
            )
        return parse_crs(name)


def transform(points: FloatArray, source: CRS | None, target: CRS | None) -> FloatArray:
    """Transform points. Where either CRS is unknown, they are taken to be the same."""
    if source is None or target is None or source == target or not len(points):
        return points
    transformer = Transformer.from_crs(source, target, always_xy=True)
    moved = np.column_stack(transformer.transform(points[:, 0].copy(), points[:, 1].copy()))
    return np.where(np.isfinite(moved), moved, np.where(np.isnan(points), np.nan, np.inf))


def in_degree_range(points: FloatArray) -> BoolArray:
    """Tell which points could be longitude and latitude, in either order."""
    x, y = np.abs(points[:, 0]), np.abs(points[:, 1])
    return np.asarray((np.maximum(x, y) <= 180) & (np.minimum(x, y) <= 90))


def same_place(first: FloatArray, second: FloatArray) -> BoolArray:
    """Tell which points coincide, to about half a metre, before their CRS is settled."""
    tolerance = np.where(in_degree_range(first), 5e-6, 0.5)
    apart = np.maximum(np.abs(first[:, 0] - second[:, 0]), np.abs(first[:, 1] - second[:, 1]))
    return np.asarray(apart <= tolerance)


def apart_km(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the straight-line distances between points in metres."""
    return np.asarray(
        np.hypot(first[..., 0] - second[..., 0], first[..., 1] - second[..., 1]) / 1000
    )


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
            journal.assume("No CRS is declared, so coordinates are taken to be metres.")
            return cls(None, None)
        if crs is None:
            journal.warn(f"{file.name} declares no CRS, and looks like longitude and latitude.")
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
                journal.assume(f"Coordinates are in {crs.name}.")
                return cls(crs, crs)
        longitude, latitude = around[0]
        metric = CRS.from_epsg(
            (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
        )
        journal.assume(f"Coordinates are in {crs.name}; distances are taken in {metric.name}.")
        return cls(crs, metric)

    def metres(self, points: FloatArray, crs: CRS | None = None) -> FloatArray:
        """Project points from their own CRS, or by default from the plans'."""
        return transform(points, crs or self.crs, self.metric)

    def native(self, points: FloatArray) -> FloatArray:
        """Return projected points to the plans' CRS."""
        return transform(points, self.metric, self.crs)
