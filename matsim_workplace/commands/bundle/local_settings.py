"""Respell the paths in a bundle's configs and in its workplace.toml."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matsim_workplace.commands.bundle.local_text import LocalText
from matsim_workplace.commands.bundle.shelf import Shelf
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.change_events import FILE_PARAMETER
from matsim_workplace.formats.matsim.config import INPUTS, Config, NamedPath
from matsim_workplace.formats.matsim.config_paths import (
    is_address,
    name_in,
    path_for_matsim,
    relative_path,
)
from matsim_workplace.formats.matsim.tolls import TOLL_PARAMETER
from matsim_workplace.formats.text import read_toml
from matsim_workplace.journal import Journal
from matsim_workplace.settings import PATH_SETTINGS, PRESETS, names_file

MATSIM_OUTPUT = "matsim-output"
_LOADED = {FILE_PARAMETER, TOLL_PARAMETER, *(place[:2] for place in INPUTS.values())}


def _point(named: NamedPath, file: Path, config: Path) -> None:
    spell = relative_path if named.is_plain else path_for_matsim
    named.respell(spell(file, config.parent))


def _finish(config: Config, before: bytes, target: Path, text: LocalText) -> None:
    config.reword(text)
    doctype = before.partition(b"<config")[0].decode(errors="replace")
    if config.content() != before or text(doctype) != doctype:  # else the copy keeps its checksum
        config.write(target)


def result_config(
    source: Path, target: Path, shelf: Shelf, text: LocalText, journal: Journal, *, strict: bool
) -> None:
    """Bring along all that a result's config names. If `strict`, MATSim's own files must be there."""
    config = Config(source)
    before = config.content()
    for named in config.paths():
        if named.file and named.file.is_file():
            _point(named, shelf.add("", named.file), target)
        elif is_address(named.value):
            journal.warn(f"The config's {named.value} is a web address, and is not in the bundle.")
        elif named.parameter in _LOADED and strict:
            remedy = "Restore it, or correct the config and write the result again."
            raise bad_input(named.file, f"{source.name} names this file, and it is gone", remedy)
        elif (named.file and named.file.is_dir()) or named.is_file_like:
            journal.warn(
                f"The config's {named.parameter[1]}, {name_in(named.value.rstrip('/'))}, is no file "
                "that is there, and so is not in the bundle."
            )
    config.set("controller", "outputDirectory", MATSIM_OUTPUT)
    _finish(config, before, target, text)


def input_config(
    source: Path, used: Mapping[str, Path], shelf: Shelf, text: LocalText, *, of_run: bool = False
) -> None:
    """Point the copy of an input config at the files that were `used`, and bring along its others.

    Of a run's config only the settings are read, so its files stay behind.
    """
    config, target = Config(source), shelf.places[source.resolve()]
    before = config.content()
    given = {INPUTS[name][:2]: used[name] for name in INPUTS if name in used}
    for named in config.paths():
        if named.parameter in given:
            _point(named, given[named.parameter], target)
        elif named.parameter == INPUTS["population"][:2] and "persons" in used:
            named.respell("null")
        elif named.file and (
            named.file.resolve() in shelf.places if of_run else named.file.is_file()
        ):
            _point(named, shelf.add("", named.file), target)
    _finish(config, before, target, text)


def settings_file(source: Path, used: Mapping[str, Path], shelf: Shelf) -> None:
    """Write the copy of a workplace.toml with the files that were `used`, and with no comments."""
    target, lines = shelf.places[source.resolve()], []
    for key, value in read_toml(source).items():
        name = key.replace("-", "_")
        is_path = (
            name in (*PATH_SETTINGS, "command")
            or (name == "model" and value not in PRESETS)
            or (name == "districts" and names_file(value))
        )
        if not is_path:
            lines.append(f"{name} = {_toml(value)}\n")
        elif name in used:
            lines.append(f"{name} = {_toml(relative_path(used[name], target.parent))}\n")
    target.write_bytes("".join(lines).encode())


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(part)}" for k, part in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False, default=str)
