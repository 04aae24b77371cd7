"""MATSim configs: read their settings, and write a copy that runs from another folder."""

import copy
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

from lxml import etree

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import read_bytes, reading
from matsim_workplace.formats.xml.splice import DTD_FOLDER

# Input files: the module and the parameter that name each, and its name in a run's output.
INPUTS = {
    "population": ("plans", "inputPlansFile", "plans"),
    "person_attributes": ("plans", "inputPersonAttributesFile", "personAttributes"),
    "facilities": ("facilities", "inputFacilitiesFile", "facilities"),
    "network": ("network", "inputNetworkFile", "network"),
    "households": ("households", "inputFile", "households"),
    "schedule": ("transit", "transitScheduleFile", "transitSchedule"),
    "transit_vehicles": ("transit", "vehiclesFile", "transitVehicles"),
    "vehicles": ("vehicles", "vehiclesFile", "vehicles"),
    "counts": ("counts", "inputCountsFile", "counts"),
}
_RENAMED_MODULES = {
    "controler": "controller",
    "planscalcroute": "routing",
    "planCalcScore": "scoring",
    "strategy": "replanning",
}
_TELEPORTED = ("walk", "non_network_walk", "bike", "pt", "ride", "undefined")
MAX_CONFIG_BYTES = 1 << 24
# A declaration that reads as ASCII cannot be in UTF-16, whatever it says.
_FALSELY_WIDE = re.compile(rb"(?i)(\xef\xbb\xbf)?<\?xml[^>]*encoding\s*=\s*.utf-?(16|32)")
_FILE_LIKE = re.compile(r".+\.[A-Za-z]\w*")


def is_config(path: Path) -> bool:
    """Tell whether an XML file is a MATSim config, by its root element."""
    with reading(path) as read:
        start = read(1 << 16).replace(b"\0", b"")
    root = re.search(rb"<([A-Za-z_][^\s/>]*)", re.sub(rb"(?s)<!--.*?(-->|\Z)", b"", start))
    is_xml = start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    return is_xml and root is not None and root[1] == b"config"


def relative_path(target: Path, folder: Path) -> str:
    """Spell the way from a folder to a file, with forward slashes."""
    try:
        return Path(os.path.relpath(target.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.resolve().as_posix()


def path_for_matsim(target: Path, folder: Path) -> str:
    """As `relative_path`, but absolute where a link to the folder would lead MATSim astray.

    MATSim takes ``..`` off the path of the config as it was typed, not off where that leads.
    """
    way = relative_path(target, folder)
    as_typed = Path(os.path.normpath(folder.absolute() / way))
    return way if as_typed.resolve() == target.resolve() else target.resolve().as_posix()


class Config:
    """A MATSim config."""

    def __init__(self, path: Path) -> None:
        self.path = path
        data = read_bytes(path, MAX_CONFIG_BYTES, "a config")
        parser = etree.XMLParser(
            encoding="utf-8" if _FALSELY_WIDE.match(data) else None,
            resolve_entities=False,
            no_network=True,
            load_dtd=False,
        )
        try:
            self._root = etree.fromstring(data, parser)
        except etree.XMLSyntaxError as error:
            where = f"{path}, line {error.lineno}"
            raise bad_input(where, f"malformed XML: {error.msg}", "Correct the XML.") from None
        if self._root.tag != "config":
            problem = f"the root element is <{self._root.tag}>, so this is not a MATSim config"
            remedy = "Name a config or a workplace.toml, or give a population with --population."
            raise bad_input(path, problem, remedy)
        subset = self._root.getroottree().docinfo.internalDTD
        if subset is not None and subset.entities():
            problem = "the DOCTYPE declares entities, which are never expanded"
            raise bad_input(path, problem, "Write the values out, and remove the part in [ ].")

    def copy(self) -> "Config":
        """Return a config that can be changed without changing this one."""
        twin = copy.copy(self)
        twin._root = copy.deepcopy(self._root.getroottree()).getroot()
        return twin

    def _modules(self, name: str) -> list[Any]:
        modules = self._root.iterchildren("module")
        return [m for m in modules if _RENAMED_MODULES.get(m.get("name"), m.get("name")) == name]

    def _param(self, module: str, name: str) -> Any:
        params = (param for found in self._modules(module) for param in found.iterchildren("param"))
        return next((param for param in reversed(list(params)) if param.get("name") == name), None)

    def get(self, module: str, name: str) -> str | None:
        """Return a parameter, or None if it is unset."""
        param = self._param(module, name)
        value = "" if param is None else param.get("value", "").strip()
        return None if value in ("", "null") else value

    @property
    def teleports_transit(self) -> bool:
        """Whether the schedule is turned off. Where that is left unsaid, code may turn it on."""
        stated = self.get("transit", "useTransit") or self.get("scenario", "useTransit")
        return (stated or "").lower() == "false"

    def place(self, module: str, name: str) -> str:
        """Name the file and the line of a parameter."""
        return f"{self.path}, line {self._param(module, name).sourceline}"

    def parameters(self, module: str, set_type: str | None = None) -> list[dict[str, str]]:
        """Return a module's own parameters, or those of each of its sets of a type."""
        owners = self._modules(module)
        if set_type is not None:
            sets = (found for owner in owners for found in owner.iter("parameterset"))
            owners = [found for found in sets if found.get("type") == set_type]
        return [
            {param.get("name", ""): param.get("value", "") for param in owner.iterchildren("param")}
            for owner in owners
        ]

    def set(self, module: str, name: str, value: str) -> None:
        """Set a parameter, adding it and its module if need be."""
        param = self._param(module, name)
        if param is None:
            if not self._modules(module):
                # Every MATSim release knows the older spelling.
                spelling = "controler" if module == "controller" else module
                added = etree.SubElement(self._root, "module", name=spelling)
                added.text, added.tail = "\n\t\t", "\n"
            param = etree.Element("param", name=name)
            param.tail = "\n\t\t"
            self._modules(module)[-1].insert(0, param)
        param.set("value", value)

    def scored_types(self) -> frozenset[str]:
        """Return the activity types that have scoring parameters."""
        sets = [
            values.get("activityType", "")
            for values in self.parameters("scoring", "activityParams")
        ]
        old = (
            text
            for values in self.parameters("scoring")
            for name, text in values.items()
            if name.startswith("activityType_")
        )
        return frozenset([*sets, *old])

    def modes(self, module: str, name: str) -> list[str]:
        """Return a parameter that lists modes, or else just the car."""
        return [mode.strip() for mode in (self.get(module, name) or "car").split(",")]

    def routed_modes(self) -> frozenset[str]:
        """Return the modes that MATSim can route under this config, with those of its defaults."""
        sets = self.parameters("routing", "teleportedModeParameters")
        old = (name for values in self.parameters("routing") for name in values)
        return frozenset(
            [
                *self.modes("routing", "networkModes"),
                *self.modes("transit", "transitModes"),
                *(values.get("mode", "") for values in sets),
                *(name.partition("_")[2] for name in old if name.startswith("teleportedMode")),
                *_TELEPORTED,
            ]
        )

    def replanned_subpopulations(self) -> frozenset[str | None]:
        """Return the subpopulations that have a strategy. None is that of persons with none."""
        sets = self.parameters("replanning", "strategysettings")
        names = (values.get("subpopulation", "null") for values in sets)
        return frozenset(None if name == "null" else name for name in names)

    def score(self, activity_type: str, typical_duration: str) -> None:
        """Add scoring parameters for an activity type, wherever others have theirs."""
        if not self._modules("scoring"):
            etree.SubElement(self._root, "module", name="planCalcScore").tail = "\n"
        modules = self._modules("scoring")
        sets = [found for module in modules for found in module.iter("parameterset")]
        owners = dict.fromkeys(
            found.getparent() for found in sets if found.get("type") == "activityParams"
        )
        for owner in owners or modules[-1:]:
            added = etree.SubElement(owner, "parameterset", type="activityParams")
            etree.SubElement(added, "param", name="activityType", value=activity_type)
            etree.SubElement(added, "param", name="typicalDuration", value=typical_duration)
            added.tail = "\n\t"

    def resolve(self, value: str) -> Path | None:
        """Return the file that a value names, as MATSim finds it; None for a web address."""
        if value.startswith("file:"):
            return Path(url2pathname(re.sub(r"^file:(//[^/]*)?|[?#].*", "", value)))
        if re.match(r"[a-z]{2,}://", value):
            return None
        path = self.path.parent / os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111
        as_typed = Path(os.path.normpath(path))
        return as_typed if os.path.lexists(as_typed) else path

    def output_beside(self, stem: str) -> Path | None:
        """Return the file of the same run, where this is a run's ``output_config.xml``."""
        prefix, found, _ = self.path.name.partition("output_config")
        names = (f"{prefix}output_{stem}.xml{end}" for end in (".gz", ".zst", "", ".lz4"))
        files = (self.path.with_name(name) for name in names)
        return next((file for file in files if found and file.is_file()), None)

    def rebase(self, folder: Path) -> None:
        """Respell every path to an existing input, so that the config runs from `folder`."""
        for param in self._root.iter("param"):
            value, name = param.get("value", "").strip(), param.get("name", "").lower()
            if not value or "output" in name:
                continue
            if not (_FILE_LIKE.fullmatch(value) or re.search("file|path|dir|folder", name)):
                continue
            with suppress(OSError, RuntimeError, ValueError):  # free text need not be a legal path
                if (file := self.resolve(value)) and file.exists():
                    param.set("value", path_for_matsim(file, folder))

    def write(self, path: Path) -> None:
        """Write the config, naming a DTD that MATSim finds from any folder."""
        known = self._root.getroottree().docinfo.system_url or ""
        version = (
            1
            if known.endswith("config_v1.dtd") and self._root.find(".//parameterset") is None
            else 2
        )
        doctype = f'<!DOCTYPE config SYSTEM "{DTD_FOLDER}config_v{version}.dtd">'
        text = etree.tostring(self._root, xml_declaration=True, encoding="utf-8", doctype=doctype)
        path.write_bytes(text + b"\n")
