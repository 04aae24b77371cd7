"""What any MATSim file says of itself, without reading it to its end."""

from pathlib import Path
from typing import Protocol

from pyproj import CRS

from matsim_workplace.errors import InputError
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, parse_crs
from matsim_workplace.formats.xml.document import Document

_KINDS = {
    "config": "config", "population": "population", "plans": "population", "facilities": "facilities",
    "network": "network", "households": "households", "transitSchedule": "schedule",
}  # fmt: skip
_RECORDS = "person", "facility", "link", "node", "household", "stopFacility"


class MatsimFile(Protocol):
    """A file with attributes of its own, such as its CRS."""

    @property
    def path(self) -> Path: ...

    def properties(self) -> dict[str, str]: ...


def kind_of(path: Path) -> str | None:
    """Return the setting that a file is for, such as "network"; None if it is none of MATSim's."""
    try:
        return _KINDS[Document(path, roots=list(_KINDS), records=_RECORDS).root]
    except InputError:
        return None


def network_crs(path: Path) -> CRS | None:
    """Return the CRS that a network declares."""
    network = Document(path, roots=("network",), records=("link", "node"))
    return parse_crs(network.properties().get(CRS_ATTRIBUTE))
