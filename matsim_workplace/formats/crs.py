"""Coordinate reference systems, by MATSim's names and by PROJ's."""

import re

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from matsim_workplace.arrays import BoolArray, FloatArray
from matsim_workplace.errors import bad_input

CRS_ATTRIBUTE = "coordinateReferenceSystem"

_MATSIM_NAMES = {
    "WGS84": "EPSG:4326",
    "CH1903_LV03": "EPSG:21781",
    "CH1903_LV03_GT": "EPSG:21781",
    "CH1903_LV03_PLUS": "EPSG:2056",
    "CH1903_LV03_PLUS_GT": "EPSG:2056",
    "GK4": "EPSG:31468",
    "DHDN_GK4": "EPSG:31468",
    "DHDN_SOLDNERBERLIN": "EPSG:3068",
    "EPSG5514_KROVAK": "EPSG:5514",
    "NAD83_UTM17N": "EPSG:26917",
    "WGS84_ALBERS": "ESRI:102022",
    "WGS84_SVY21": "EPSG:3414",
}

WGS84 = CRS("EPSG:4326")


def is_placeholder(name: str | None) -> bool:
    """Tell whether a name says nothing: MATSim's default is the made-up "Atlantis"."""
    return not name or name.strip().lower() in ("atlantis", "null")


def parse_crs(name: str | None) -> CRS | None:
    """Return the CRS of a name, or None if it is a placeholder or unknown."""
    if name is None or is_placeholder(name):
        return None
    name = name.strip()
    if utm := re.fullmatch(r"WGS84_UTM(\d\d?)([NS])", name.upper()):
        name = f"EPSG:{(32600 if utm[2] == 'N' else 32700) + int(utm[1])}"
    name = _MATSIM_NAMES.get(name.upper(), name)
    if not re.search(r"[:\[+]|^\d+$", name):
        return None  # PROJ would pick some CRS whose title is a little like it
    try:
        return CRS.from_user_input(name)
    except CRSError:
        return None


def named_crs(name: str | None, option: str) -> CRS | None:
    """Return the CRS that the user named in a setting."""
    crs = parse_crs(name)
    if crs is None and not is_placeholder(name):
        raise bad_input(option, f'"{name}" is not a known CRS', "Give a code such as EPSG:25832.")
    return crs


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
