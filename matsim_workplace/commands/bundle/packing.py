"""Copy a result, its base and their inputs into one folder, with paths that stay inside it."""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from matsim_workplace.commands.bundle import local_paths
from matsim_workplace.commands.bundle.files import BundleFiles
from matsim_workplace.commands.bundle.local_paths import LocalText
from matsim_workplace.commands.copying import BASE_FOLDER
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.formats.matsim.runs import find_run
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.settings import PATH_SETTINGS
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import owned_files, write_json
from matsim_workplace.store.summary import (
    CONFIG,
    LOOP_RECORD,
    LOOP_TABLE,
    SUMMARY,
    AssignmentSummary,
    InputFile,
)
from matsim_workplace.version import VERSION

_ABSENT = "not-bundled"  # the folder of what only the base had, and is lost
_REPORT_SUFFIXES = (".html", ".yaml", ".json", ".toml")
_AGAIN = "Restore it, or write the result again."


def _inputs(result: Base) -> dict[str, Path]:
    """Return a result's input files and folders by setting. Folders come first, to be kept whole."""
    stored = result.summary["settings"]
    ways = {name: stored[name] for name in PATH_SETTINGS if stored.get(name)}
    ways |= {name: record["path"] for name, record in result.summary["inputs"].items()}
    paths = {name: (result.folder / way).resolve() for name, way in ways.items()}
    return dict(sorted(paths.items(), key=lambda item: not item[1].is_dir()))


def _lost(result: Base) -> Iterator[tuple[Path, str]]:
    """Yield the inputs that are not as they were, with what is wrong."""
    summary = result.summary
    for record in (*summary["inputs"].values(), *summary.get("other_inputs", ())):
        if not (path := (result.folder / record["path"]).resolve()).is_file():
            yield path, "is gone"
        elif sha256(path) != record["sha256"]:
            yield path, "has changed since the run"
    for name, path in _inputs(result).items():
        if name not in summary["inputs"] and not path.is_dir():
            yield path, "is gone"
        elif name == "run" and not find_run(path).has_times:
            yield path, "has lost its events and trips"


def _own_files(result: Base) -> list[str]:
    if not (names := sorted(owned_files(result.folder))):
        raise bad_input(result.folder / SUMMARY, "its list of files has been changed", _AGAIN)
    for name in names:
        if not (result.folder / name).is_file():
            raise bad_input(result.folder / name, "this file of the result is gone", _AGAIN)
    return names


def require_intact(result: Base) -> None:
    """Refuse a result that lacks a file, or whose inputs are not those of its run."""
    _own_files(result)
    if lost := [f"{path}: this input {what}." for path, what in dict(_lost(result)).items()]:
        raise InputError("\n".join([*lost, _AGAIN]))


def pack(result: Base, root: Path, journal: Journal) -> AssignmentSummary:
    """Fill the folder `root`, and return its summary."""
    bundled, results = BundleFiles(root), {root: result}
    if base := _inputs(result).get("base"):
        results[root / BASE_FOLDER] = Base.open(base)
        bundled.places[base] = root / BASE_FOLDER
    folders = [path.parent for one in results.values() for path in _inputs(one).values()]
    text = LocalText([*folders, *(one.folder.resolve() for one in results.values())])
    for folder, one in results.items():
        for name in _own_files(one):
            bundled.put(one.folder / name, folder / name)
        loop = one.folder.resolve().parent
        if (loop / LOOP_RECORD).exists() and (loop / LOOP_TABLE).is_file():
            bundled.put(loop / LOOP_TABLE, folder / LOOP_TABLE)
    used = {
        folder: _bring_inputs(one, bundled, text, journal, is_base=folder != root)
        for folder, one in results.items()
    }
    # The base comes first, since its files are among the inputs whose sums the result records.
    for folder, one in reversed(results.items()):
        if config := one.file(CONFIG):
            notes = journal if folder == root else SilentJournal()
            local_paths.result_config(
                config, folder / CONFIG, bundled, text, notes, strict=folder == root
            )
        summary = _write_summary(one, folder, used[folder], bundled, text)
    return summary


def _bring_inputs(
    result: Base, bundled: BundleFiles, text: LocalText, journal: Journal, *, is_base: bool
) -> dict[str, Path]:
    """Copy a result's inputs, and return their places. A base does without those that it has lost."""
    sources = _inputs(result)
    if is_base:
        lost = dict(_lost(result))
        for path, what in lost.items():
            journal.warn(
                "files.base_input_lost",
                f"The base's input {path.name} {what}, so the bundled base lacks it.",
            )
        sources = {n: path for n, path in sources.items() if path not in lost and n != "base"}
    known = {*bundled.places}
    used = {name: bundled.add(name, path) for name, path in sources.items()}
    fresh = {name: path for name, path in sources.items() if path not in known}
    if "run" in fresh and (config := find_run(fresh["run"]).files.get("config")):
        local_paths.input_config(config, {}, bundled, text, of_run=True)
    if "config" in fresh:
        local_paths.input_config(fresh["config"], used, bundled, text)
    if "settings" in fresh:
        local_paths.settings_file(fresh["settings"], used, bundled)
    return used


def _write_summary(
    result: Base, folder: Path, used: dict[str, Path], bundled: BundleFiles, text: LocalText
) -> AssignmentSummary:
    """Write a summary with the bundle's paths and sums, and take the sender's out of the report."""
    old = cast(dict[str, Any], copy.deepcopy(result.summary))
    summary = cast(AssignmentSummary, text.within(old) | {"settings": old["settings"]})
    for name in _own_files(result):
        if name.endswith(_REPORT_SUFFIXES):
            text.repeat_in(folder / name)
    for name, source in _inputs(result).items():
        way = relative_path(used[name], folder) if name in used else f"{_ABSENT}/{source.name}"
        if name in summary["settings"]:
            summary["settings"][name] = way
        if name in summary["inputs"]:
            known = sha256(used[name]) if name in used else old["inputs"][name]["sha256"]
            summary["inputs"][name] = InputFile(path=way, sha256=known)
    if "other_inputs" in summary:
        sources = ((result.folder / record["path"]).resolve() for record in old["other_inputs"])
        summary["other_inputs"] = [
            InputFile(path=relative_path(place, folder), sha256=sha256(place))
            for source in sources
            if (place := bundled.places.get(source))
        ]
    summary["settings"].pop("command", None)  # the sender's, with their paths and perhaps a login
    summary.pop("bundle", None)
    if folder == bundled.root:
        summary["bundle"] = {"version": VERSION}
    write_json(folder / SUMMARY, summary)
    return summary
