"""The files that belong to an input and that no setting names."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.formats.matsim.runs import find_run
from matsim_workplace.formats.text import read_toml
from matsim_workplace.skims.files import sbb_files
from matsim_workplace.store.summary import InputFile

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg", ".qix", ".fix")
_UNREAD_OF_RUN = ("plans", "facilities")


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
