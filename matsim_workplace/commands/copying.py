"""Copy a result to another folder, with paths that hold from there."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.settings import PATH_SETTINGS
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import (
    check_folder,
    open_folder,
    owned_files,
    read_summary,
    result_folder,
    seal,
)
from matsim_workplace.store.summary import CONFIG, SUMMARY
from matsim_workplace.store.temporary import is_temporary

_SAVED: dict[Path, Path] = {}  # where each temporary result was last saved
BASE_FOLDER = "base"


def copy_result(
    folder: Path,
    out: Path,
    changes: Callable[[dict[str, Any]], Mapping[str, Any]] = lambda summary: summary,
    moved: Mapping[Path, Path] | None = None,
    read: Sequence[Path] = (),
) -> dict[str, Any]:
    """Return the summary of the copy, after some `changes`.

    What it names in a folder that has `moved` is taken from the new one. The files `read` are never replaced.
    """
    old, names = read_summary(folder), sorted(owned_files(folder) - {SUMMARY})
    check_folder(out, [*names, SUMMARY], read := [*read, folder / SUMMARY])

    def way_to(way: str) -> str:
        path = (folder / way).resolve()
        for before, after in (moved or {}).items():
            if path.is_relative_to(before.resolve()):
                path = after / path.relative_to(before.resolve())
        return way if way in names else relative_path(path, out)

    with result_folder(out, read, old["command"]) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(folder / name, stage / name)
        if CONFIG in names:
            config = Config(folder / CONFIG)
            own = [named for named in config.paths() if named.value in names]
            config.rebase(out)
            for named in own:
                named.respell(named.value)
            config.set("controller", "outputDirectory", f"matsim-{out.resolve().name}")
            config.write(stage / CONFIG)
        ways = {
            name: way_to(value)
            for name, value in old["settings"].items()
            if value and (name in PATH_SETTINGS or name in old["inputs"])
        }
        summary = old | {
            "settings": old["settings"] | ways,
            "inputs": {
                name: own | {"path": way_to(own["path"])} for name, own in old["inputs"].items()
            },
        }
        if others := old.get("other_inputs"):
            summary["other_inputs"] = [own | {"path": way_to(own["path"])} for own in others]
        return seal(stage, changes(summary))


def save_result(folder: Path, out: Path) -> dict[str, Any]:
    """Copy a result. A temporary base that has not been saved goes with it, into a folder within."""
    summary, moved = read_summary(folder), {}
    check_folder(out, sorted(owned_files(folder)), [folder / SUMMARY])
    if (base := summary["settings"].get("base")) and is_temporary(
        base := (folder / base).resolve()
    ):
        if not (
            base in _SAVED
            and open_folder(_SAVED[base]).get("checksums")
            and Base.open(_SAVED[base]).state == Base.open(base).state
        ):
            save_result(base, out / BASE_FOLDER)
        moved[base] = _SAVED[base]
    for option in summary.get("options", ()):
        save_result(folder / option, out / option)
    saved = copy_result(folder, out, moved=moved)
    _SAVED[folder.resolve()] = out.resolve()
    return saved
