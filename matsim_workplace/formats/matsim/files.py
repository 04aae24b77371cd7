"""What any MATSim file says of itself, without reading it to its end."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from pyproj import CRS

from matsim_workplace.errors import InputError
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, is_placeholder, named_crs, parse_crs
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.journal import Journal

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
            self.journal.warn(
                "zones.crs_declared",
                f"{file.path.name} declares {own}, so --crs does not apply to it.",
            )
        if crs:
            return crs
        stated, overall = None, None
        if config:
            stated = config.get(module, "inputScheduleCRS" if module == "transit" else "inputCRS")
            overall = config.get("global", "coordinateSystem")
        if given:
            if parse_crs(stated) not in (None, given):
                self.journal.warn(
                    "zones.crs_overruled",
                    f"--crs overrules the config's {stated} for {file.path.name}.",
                )
            return given
        if (
            module == "plans"
            and parse_crs(stated)
            and parse_crs(overall) not in (None, parse_crs(stated))
        ):
            self.journal.warn(
                "zones.input_crs",
                f"The plans are taken to be in the config's inputCRS, {stated}, which MATSim 2024.0 "
                f"ignores in favour of {overall}. Set their attribute {CRS_ATTRIBUTE} to the true one.",
            )
        name = next((name for name in (own, stated, overall) if not is_placeholder(name)), None)
        if name and not parse_crs(name):
            self.journal.assume(
                "zones.unknown_crs",
                f'The CRS "{name}" is not known here; name it with --crs if needed.',
            )
        return parse_crs(name)
