"""The files that a result rests on, and a bundle's SHA-256 sums in the form of ``sha256sum``."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.formats.matsim.network import CHANGE_EVENTS, change_events_file
from matsim_workplace.formats.matsim.runs import find_run, sbb_files
from matsim_workplace.formats.matsim.tolls import CONFIG_TOLLS, tolls_file
from matsim_workplace.formats.text import read_toml
from matsim_workplace.settings import (
    OUTPUT_SETTINGS,
    PATH_SETTINGS,
    PRESETS,
    Settings,
)
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import read_json
from matsim_workplace.store.summary import README, SUMMARY, SUMS, InputFile

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg", ".qix", ".fix")
_UNREAD_OF_RUN = ("plans", "facilities")

BUNDLE_MARK = "Made by `matsim-workplace bundle`"  # in the README


@dataclass(frozen=True)
class Inputs:
    """What a command was given. A stage sees only its own part of the settings."""

    settings: Settings
    config: Config | None = None
    base: Base | None = None
    settings_file: Path | None = None
    given: frozenset[str] = (
        frozenset()
    )  # the settings that are stated, and not just the base's or the config's
    options: frozenset[str] = frozenset()  # those of them that come from no file

    @property
    def out(self) -> Path:
        if self.settings.out is None:
            raise bad_input("--out", "this is missing", "Say where to write the result.")
        return self.settings.out

    @property
    def flow_factor(self) -> str | None:
        """The config's flowCapacityFactor, which hints at the sample share."""
        return self.config.get("qsim", "flowCapacityFactor") if self.config else None

    @property
    def has_times(self) -> bool:
        """Whether any file gives travel times, so that they are more than straight lines."""
        settings = self.settings
        return bool(settings.skims or settings.run or settings.network or settings.schedule)

    def from_config(self) -> list[str]:
        """Name the inputs that are the files which the config names."""
        config, files = self.config, self.files()
        named = (
            (name, config.get(*INPUTS[name][:2])) for name in INPUTS if config and name in files
        )
        found = ((name, config.find(value)) for name, value in named if config and value)
        return [name for name, path in found if path and path.resolve() == files[name].resolve()]

    def files(self) -> dict[str, Path]:
        """Return every file that the settings name, by setting."""
        files = {
            name: getattr(self.settings, name)
            for name in PATH_SETTINGS
            if name not in OUTPUT_SETTINGS
        }
        if self.settings.model and self.settings.model not in PRESETS:
            files["model"] = Path(self.settings.model)
        files |= {
            "districts": self.settings.districts_file,
            "telework": self.settings.telework_file,
        }
        files["settings"] = self.settings_file
        files[CHANGE_EVENTS] = change_events_file(self.config) if self.config else None
        files[CONFIG_TOLLS] = tolls_file(self.config) if self.config else None
        return {name: path for name, path in files.items() if path is not None}


def companions(setting: str, path: Path) -> list[Path]:
    """Return what is read of a folder, or beside a shapefile or a model file."""
    if path.is_dir() and setting == "run":
        return [file for stem, file in find_run(path).files.items() if stem not in _UNREAD_OF_RUN]
    if path.is_dir():
        return sbb_files(path) if setting == "skims" else []
    if setting == "model":
        names = {entry.get("file") for entry in read_toml(path).get("pairs", ())}
        return sorted(path.parent / name for name in names if name)
    if path.suffix.lower() == ".shp":
        beside = (file for file in sorted(path.parent.iterdir()) if file.stem == path.stem)
        return [file for file in beside if file.suffix.lower() in _SHAPEFILE_PARTS]
    return []


def other_inputs(files: Mapping[str, Path], config: Config | None, out: Path) -> list[InputFile]:
    """Record the companions of a run's files, and the further files that its config names."""
    found = [file for setting, path in files.items() for file in companions(setting, path)]
    given = {INPUTS[name][:2] for name in INPUTS if name in files}
    given.add(INPUTS["population"][:2])  # also where tables take its place
    for named in config.paths() if config else ():
        if named.file and named.file.is_file() and named.parameter not in given:
            found += [named.file, *companions("", named.file)]
    known = {path.resolve() for path in files.values()}
    others = {file.resolve() for file in found if file.is_file()} - known
    records = []
    for file in sorted(others):
        with suppress(OSError):  # the run itself does not need it
            records.append(InputFile(path=relative_path(file, out), sha256=sha256(file)))
    return records


def write_sums(folder: Path) -> None:
    """List every file of a folder with its sum."""
    files = (path for path in folder.rglob("*") if path.is_file())
    names = sorted(path.relative_to(folder).as_posix() for path in files)
    lines = (f"{sha256(folder / name)}  {name}\n" for name in names)
    (folder / SUMS).write_bytes("".join(lines).encode())


def is_bundle(folder: Path) -> bool:
    """Tell a bundle by its summary or by its README, since either may be damaged."""
    with suppress(InputError):
        if "bundle" in read_json(folder / SUMMARY):
            return True
    with suppress(OSError):
        return (folder / SUMS).exists() and BUNDLE_MARK.encode() in (folder / README).read_bytes()
    return False


def verify_sums(folder: Path) -> tuple[int, list[str]]:
    """Count the listed files, and name those that are missing or have changed."""
    try:
        *lines, rest = (folder / SUMS).read_bytes().decode().split("\n")
    except (OSError, ValueError):
        return 0, [SUMS]
    entries = [re.fullmatch(r"([0-9a-f]{64})  ([^\x00-\x1f\\:]+)", line) for line in lines]
    sums = {entry[2]: entry[1] for entry in entries if entry}
    wrong = [name for name, known in sums.items() if _sum_within(folder, name) != known]
    if rest or len(sums) < len(lines) or not {SUMMARY, README} <= {*sums}:
        wrong.append(SUMS)
    return len(sums), wrong


def _sum_within(folder: Path, name: str) -> str | None:
    with suppress(OSError):
        if not {"", ".."} & {*name.split("/")} and (folder / name).is_file():
            return sha256(folder / name)
    return None
