"""Coordinate reference systems, by MATSim's names and by PROJ's."""

import re

from pyproj import CRS
from pyproj.exceptions import CRSError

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
