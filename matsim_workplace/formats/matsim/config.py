"""MATSim configs: read their settings, and write a copy that runs from another folder."""

import copy
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lxml import etree

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import reading
from matsim_workplace.formats.crs import is_placeholder, parse_crs
from matsim_workplace.formats.matsim.config_paths import (
    as_url,
    file_named,
    is_absolute,
    is_address,
    name_in,
    path_for_matsim,
    without_secrets,
)
from matsim_workplace.formats.xml.splice import DTD_FOLDER
from matsim_workplace.formats.xml.whole import parse_whole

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
_TELEPORTED = ("walk", "non_network_walk", "bike", "pt", "ride")
_OLD_SPEEDS = {
    "ptSpeedFactor": "pt", "ptSpeed": "pt", "walkSpeed": "walk", "bikeSpeed": "bike",
    "undefinedModeSpeed": "undefined",
}  # fmt: skip
_AFTER_2024 = (
    ("routing", "networkRouteConsistencyCheck"),
    ("routing", "accessEgressConsistencyCheck"),
)
_NO_PATH = re.compile(r"format|type|mode$|overwrite|compression")
_SECRET = re.compile(
    r"passw|pwd|secret|token|credential|(api|access|private|auth|licen[cs]e)[_-]?key", re.IGNORECASE
)
MAX_CONFIG_BYTES = 1 << 24
_RESPELLED = "respelled"  # marks a parameter until `reword` has passed it
_FILE_LIKE = re.compile(r".+\.[A-Za-z]\w*")


def is_config(path: Path) -> bool:
    """Tell whether an XML file is a MATSim config, by its root element."""
    with reading(path) as read:
        start = read(1 << 16).replace(b"\0", b"")
    root = re.search(rb"<([A-Za-z_][^\s/>]*)", re.sub(rb"(?s)<!--.*?(-->|\Z)", b"", start))
    is_xml = start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    return is_xml and root is not None and root[1] == b"config"


def _values(owner: Any) -> dict[str, str]:
    return {param.get("name", ""): param.get("value", "") for param in owner.iterchildren("param")}


def _scored_type(element: Any) -> list[str]:
    """Return the activity type that a part of the scoring module is for, if it is for one."""
    if element.get("type") == "activityParams":
        return [_values(element).get("activityType", "")]
    is_old = (element.get("name") or "").startswith("activityType_")
    return [element.get("value", "")] if is_old else []


def _respell(param: Any, value: str) -> None:
    param.attrib.update({"value": value, _RESPELLED: "true"})


def _may_name_input(param: Any) -> bool:
    value, name = param.get("value", "").strip(), param.get("name", "").lower()
    if not value or "output" in name:
        return False
    is_named_so = re.search("file|path|dir|folder", name) and not _NO_PATH.search(name)
    return bool(_FILE_LIKE.fullmatch(value) or is_named_so)


def _opens_from_working_folder(param: Any) -> bool:
    """Tell whether a parameter is one of eqasim's, which opens files from where it is started."""
    modules = (module.get("name", "") for module in param.iterancestors("module"))
    is_eqasim = any(module.lower().startswith("eqasim") for module in modules)
    return is_eqasim or param.get("name") in ("costParametersPath", "modeParametersPath")


@dataclass(frozen=True)
class Group:
    """A module or a parameter set, with its file and line, and the sets within it."""

    kind: str
    place: str
    values: dict[str, str]
    parts: list["Group"]

    def number(self, *names: str, default: float) -> float:
        """Return the first of some parameters that is set."""
        for name in names:
            if (text := self.values.get(name, "").strip()) not in ("", "null"):
                with suppress(ValueError):
                    if not math.isnan(number := float(text)):
                        return number
                raise bad_input(self.place, f'{name} is "{text}"', "Write a number.")
        return default


@dataclass(frozen=True)
class NamedPath:
    """A parameter that may name an input.

    Attributes
    ----------
    parameter
        Its module and its name.
    file
        Where it leads, which need not exist. None for a web address with no copy.
    is_plain
        Whether it is opened as it stands, and not as a URL.
    """

    parameter: tuple[str, str]
    value: str
    file: Path | None
    is_plain: bool
    respell: Callable[[str], None]

    @property
    def is_file_like(self) -> bool:
        """Whether both its name and its value speak of a file."""
        is_named_so = re.search("file|path|shp|shape", self.parameter[1].lower())
        return bool(is_named_so and _FILE_LIKE.fullmatch(self.value))


class Config:
    """A MATSim config."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._root = parse_whole(path, MAX_CONFIG_BYTES, "a config")
        if self._root.tag != "config":
            problem = f"the root element is <{self._root.tag}>, so this is not a MATSim config"
            remedy = "Name a config or a workplace.toml, or give a population with --population."
            raise bad_input(path, problem, remedy)

    @classmethod
    def blank(cls, path: Path) -> "Config":
        """Return a config with no modules, which is to be written to `path`."""
        config = cls.__new__(cls)
        config.path, config._root = path, etree.Element("config")
        return config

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
        return [_values(owner) for owner in owners]

    def groups(self) -> list[Group]:
        """Return all modules, under their present names."""

        def group(element: Any, kind: str) -> Group:
            parts = [
                group(part, part.get("type", "")) for part in element.iterchildren("parameterset")
            ]
            return Group(kind, f"{self.path}, line {element.sourceline}", _values(element), parts)

        names = ((module, module.get("name", "")) for module in self._root.iterchildren("module"))
        return [group(module, _RENAMED_MODULES.get(name, name)) for module, name in names]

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

    def add_set(self, module: str, kind: str, **values: str) -> None:
        """Add a parameter set, and its module if need be, and indent the whole config anew."""
        if not self._modules(module):
            etree.SubElement(self._root, "module", name=module)
        added = etree.SubElement(self._modules(module)[-1], "parameterset", type=kind)
        for name, value in values.items():
            etree.SubElement(added, "param", name=name, value=value)
        etree.indent(self._root, "\t")

    def _scoring_sets(self) -> dict[str | None, tuple[Any, list[str]]]:
        """Return the element and the activity types of each subpopulation's set, as MATSim keeps them."""
        modules = self._modules("scoring")
        sets: dict[str | None, tuple[Any, list[str]]] = {None: (None, [])}
        for child in (child for module in modules for child in module):
            if child.get("type") == "scoringParameters":
                name = _values(child).get("subpopulation", "null")
                key = None if name == "null" else name
                if key not in sets:
                    sets.pop(None, None)  # a new set takes the place of the one with no name
                sets[key] = child, [kind for part in child for kind in _scored_type(part)]
            elif (kinds := _scored_type(child)) and None in sets:
                owner, known = sets[None]
                sets[None] = child.getparent() if owner is None else owner, known + kinds
        return sets

    def scored_types(self) -> dict[str | None, frozenset[str]]:
        """Return the activity types that have scoring parameters, by subpopulation.

        The set under None, if there is one, serves everyone who has no set of their own.
        """
        return {name: frozenset(types) for name, (_, types) in self._scoring_sets().items()}

    def modes(self, module: str, name: str) -> list[str]:
        """Return a parameter that lists modes, or else just the car."""
        return [mode.strip() for mode in (self.get(module, name) or "car").split(",")]

    @property
    def network_modes(self) -> list[str]:
        """The modes that are routed on the network."""
        param = self._param("routing", "networkModes")
        is_empty = param is not None and not param.get("value", "").strip()
        return [] if is_empty else self.modes("routing", "networkModes")

    def _own_teleported_modes(self) -> list[str]:
        sets = self.parameters("routing", "teleportedModeParameters")
        old = (
            _OLD_SPEEDS.get(name, name.partition("_")[2])
            for values in self.parameters("routing")
            for name, value in values.items()
            if value != "null" and (name in _OLD_SPEEDS or name.startswith("teleportedMode"))
        )
        return [*(values.get("mode", "") for values in sets), *old]

    @property
    def clears_teleported_modes(self) -> bool:
        """Whether MATSim's default teleported modes are gone, as they are once one is stated."""
        told = self.get("routing", "clearDefaultTeleportedModeParams") or ""
        return told.lower() == "true" or bool(self._own_teleported_modes())

    def routed_modes(self) -> frozenset[str]:
        """Return the modes that MATSim can route under this config, with those of its defaults."""
        used = self.get("transit", "useTransit") or self.get("scenario", "useTransit") or ""
        transit = (self.get("transit", "transitModes") or "pt").split(",")
        return frozenset(
            [
                *self.network_modes,
                *(mode.strip() for mode in transit if used.lower() == "true"),
                *(self._own_teleported_modes() if self.clears_teleported_modes else _TELEPORTED),
            ]
        )

    @property
    def is_after_2024(self) -> bool:
        """Whether it has a setting that MATSim 2024.0 does not know."""
        has_tastes = self.parameters("scoring", "tasteVariations")
        return bool(has_tastes or any(self.get(*parameter) for parameter in _AFTER_2024))

    @property
    def aborts_on_vsp_checks(self) -> bool:
        """Whether a breach of the VSP group's conventions is to stop the run."""
        return self.get("vspExperimental", "vspDefaultsCheckingLevel") == "abort"

    def foreign_crs(self, module: str) -> str | None:
        """Return the CRS that is stated for a module's file, if it is not that of the scenario."""
        stated = self.get(module, "inputScheduleCRS" if module == "transit" else "inputCRS")
        overall = self.get("global", "coordinateSystem")
        if is_placeholder(stated) or stated == overall:
            return None
        return None if (crs := parse_crs(stated)) and crs == parse_crs(overall) else stated

    def replanned_subpopulations(self) -> frozenset[str | None]:
        """Return the subpopulations that have a strategy. None is that of persons with none."""
        sets = self.parameters("replanning", "strategysettings")
        names = (values.get("subpopulation", "null") for values in sets)
        return frozenset(None if name == "null" else name for name in names)

    def score(self, activity_type: str, typical_duration: str) -> bool:
        """Add scoring parameters for an activity type to each set that lacks them; tell if any did."""
        owners = [one for one, types in self._scoring_sets().values() if activity_type not in types]
        if not self._modules("scoring"):
            etree.SubElement(self._root, "module", name="planCalcScore").tail = "\n"
        for owner in owners:
            parent = self._modules("scoring")[-1] if owner is None else owner
            added = etree.SubElement(parent, "parameterset", type="activityParams")
            etree.SubElement(added, "param", name="activityType", value=activity_type)
            etree.SubElement(added, "param", name="typicalDuration", value=typical_duration)
            added.tail = "\n\t"
        return bool(owners)

    def resolve(self, value: str) -> Path | None:
        """Return the file that a value names, as MATSim finds it; None for a web address."""
        return None if is_address(value) else file_named(value, self.path.parent)

    def find(self, value: str) -> Path | None:
        """As `resolve`, but for a web address return the file of that name beside the config.

        A name that several of the config's addresses share stands for none of them.
        """
        if not is_address(value):
            return self.resolve(value)
        values = {param.get("value", "").strip() for param in self._root.iter("param")}
        name = name_in(value)
        if any(is_address(other) and name_in(other) == name for other in values - {value}):
            return None
        with suppress(OSError):
            if (file := self.path.parent / name).is_file():
                return file
        return None

    def misreads(self, module: str, name: str) -> bool:
        """Tell whether MATSim would miss a file that is there, for a ``%`` or ``#`` in its path."""
        value = self.get(module, name) or ""
        file = self.resolve(value)
        if not (re.search("[%#]", value) and file and file.exists()) or value.startswith("file:"):
            return False
        if is_absolute(value) and module != "vehicles":  # whose file is a URL in any form
            return file != Path(value).expanduser() and not Path(value).expanduser().exists()
        return file != as_url(value, self.path.parent)

    def output_beside(self, stem: str) -> Path | None:
        """Return the file of the same run, where this is a run's ``output_config.xml``."""
        prefix, found, _ = self.path.name.partition("output_config")
        names = (f"{prefix}output_{stem}.xml{end}" for end in (".gz", ".zst", "", ".lz4"))
        files = (self.path.with_name(name) for name in names)
        return next((file for file in files if found and file.is_file()), None)

    def rebase(self, folder: Path) -> None:
        """Respell every path to an existing input, so that the config runs from `folder`."""
        known = [self._param(module, name) for module, name, _ in INPUTS.values()]
        for param in self._root.iter("param"):
            value = param.get("value", "").strip()
            if is_address(value) or not _may_name_input(param):
                continue
            if is_absolute(value) and param not in known:
                continue  # a plug-in may not look for a relative one beside the config
            with suppress(OSError, RuntimeError, ValueError):  # free text need not be a legal path
                file = file_named(value, self.path.parent)
                if _opens_from_working_folder(param):
                    if found := next(filter(Path.exists, (Path(value), file)), None):
                        param.set("value", found.resolve().as_posix())
                elif file.exists():
                    param.set("value", path_for_matsim(file, folder))

    def paths(self) -> Iterator[NamedPath]:
        """Yield each parameter that may name an input, in any module."""
        for param in filter(_may_name_input, self._root.iter("param")):
            value, is_plain = param.get("value").strip(), _opens_from_working_folder(param)
            module = next((one.get("name", "") for one in param.iterancestors("module")), "")
            try:
                file = self.find(value)
                if file and not file.exists() and is_plain and Path(value).is_file():
                    file = Path(value)
            except (OSError, RuntimeError, ValueError):  # free text need not be a legal path
                continue
            if value != "null":
                parameter = _RENAMED_MODULES.get(module, module), param.get("name", "")
                yield NamedPath(parameter, value, file, is_plain, partial(_respell, param))

    def reword(self, change: Callable[[str], str]) -> None:
        """Drop the comments and the passwords, and change each value that `paths` has not respelled."""
        etree.strip_tags(self._root.getroottree(), etree.Comment, etree.ProcessingInstruction)
        for param in self._root.iter("param"):
            if not param.attrib.pop(_RESPELLED, None) and (value := param.get("value")):
                is_path = is_absolute(value) and re.search(
                    "(?i)file|path|dir", param.get("name", "")
                )
                param.set("value", name_in(value.rstrip("/\\")) if is_path else change(value))
            if _SECRET.search(param.get("name", "")):
                param.set("value", "null")
            elif value := param.get("value"):
                param.set("value", without_secrets(value))

    def content(self) -> bytes:
        """Return the XML as it now stands, to tell whether it has changed."""
        return bytes(etree.tostring(self._root.getroottree()))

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
