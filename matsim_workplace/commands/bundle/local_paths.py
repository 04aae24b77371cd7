"""Take the sender's folders out of a bundle's configs, settings and texts."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from markupsafe import escape

from matsim_workplace.commands.bundle.files import BundleFiles
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import INPUTS, Config, NamedPath
from matsim_workplace.formats.matsim.config_paths import (
    is_address,
    name_in,
    path_for_matsim,
    relative_path,
    without_secrets,
)
from matsim_workplace.formats.matsim.network import FILE_PARAMETER
from matsim_workplace.formats.matsim.tolls import TOLL_PARAMETER
from matsim_workplace.formats.text import read_toml
from matsim_workplace.journal import Journal
from matsim_workplace.report.page import as_markdown
from matsim_workplace.settings import FILE_OR_TEXT, PATH_SETTINGS, PRESETS, names_file

_START = r"""(?<![^\s"'(=,;\[])"""
_ANY_FOLDER = r"""(?:file:/*|[A-Za-z]:|~|\.\.)?[/\\]{1,2}(?:[^\s"'/\\<>]+[/\\])+|\.\.[/\\]"""

MATSIM_OUTPUT = "matsim-output"
_LOADED = {FILE_PARAMETER, TOLL_PARAMETER, *(place[:2] for place in INPUTS.values())}


class LocalText:
    """Cuts each path in a text down to its last name.

    The known `folders` are found even with spaces in them. Any other path must begin at a root or
    lead upwards.
    """

    def __init__(self, folders: Iterable[Path]) -> None:
        known = {str(up) for folder in folders for up in (folder, *folder.parents) if up.name}
        own = [rf"(?:file:/*)?{re.escape(name)}[/\\]" for name in sorted(known, key=len)[::-1]]
        folder = "|".join([*own, _ANY_FOLDER])
        self._path = re.compile(rf"""{_START}(?:{folder})(?:[^\s"'/\\<>]+[/\\])*([^\s"'/\\<>]+)""")
        self._cut: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        return self._path.sub(r"\1", without_secrets(text))

    def within(self, content: Any) -> Any:
        """Cut the paths in all texts of some JSON."""
        return _each_text(content, self._noting)

    def _noting(self, text: str) -> str:
        self._cut |= {found[0]: found[1] for found in self._path.finditer(text)}
        self._cut |= {
            word: clean for word in text.split() if (clean := without_secrets(word)) != word
        }
        return self(text)

    def repeat_in(self, file: Path) -> None:
        """Repeat the cuts of `within` in a file of the report, however that escapes them."""
        text = file.read_bytes().decode(errors="surrogateescape")
        if file.suffix == ".yaml":
            content = yaml.safe_load(text)
            if (cut := _each_text(content, self._repeat)) != content:
                text = yaml.safe_dump(cut, sort_keys=False, allow_unicode=True, width=10**6)
        else:
            text = self._repeat(text)
        file.write_bytes(text.encode(errors="surrogateescape"))

    def _repeat(self, text: str) -> str:
        for path in sorted(self._cut, key=len, reverse=True):
            for spell in (str, _in_html, _in_json, as_markdown):
                text = text.replace(spell(path), spell(self._cut[path]))
        return text


def _each_text(content: Any, change: Callable[[str], str]) -> Any:
    if isinstance(content, dict):
        return {name: _each_text(part, change) for name, part in content.items()}
    if isinstance(content, list):
        return [_each_text(part, change) for part in content]
    return change(content) if isinstance(content, str) else content


def _in_html(text: str) -> str:
    return str(escape(text))


def _in_json(text: str) -> str:
    return json.dumps(text)[1:-1]


def _point(named: NamedPath, file: Path, config: Path) -> None:
    spell = relative_path if named.is_plain else path_for_matsim
    named.respell(spell(file, config.parent))


def _finish(config: Config, before: bytes, target: Path, text: LocalText) -> None:
    config.reword(text)
    doctype = before.partition(b"<config")[0].decode(errors="replace")
    if config.content() != before or text(doctype) != doctype:  # else the copy keeps its checksum
        config.write(target)


def result_config(
    source: Path,
    target: Path,
    bundled: BundleFiles,
    text: LocalText,
    journal: Journal,
    *,
    strict: bool,
) -> None:
    """Bring along all that a result's config names. If `strict`, MATSim's own files must be there."""
    config = Config(source)
    before = config.content()
    for named in config.paths():
        if named.file and named.file.is_file():
            _point(named, bundled.add("", named.file), target)
        elif is_address(named.value):
            journal.warn(
                "files.address_not_bundled",
                f"The config's {without_secrets(named.value)} is a web address, and is not in the bundle.",
            )
        elif named.parameter in _LOADED and strict:
            remedy = "Restore it, or correct the config and write the result again."
            raise bad_input(named.file, f"{source.name} names this file, and it is gone", remedy)
        elif (named.file and named.file.is_dir()) or named.is_file_like:
            journal.warn(
                "files.not_bundled",
                f"The config's {named.parameter[1]}, {name_in(named.value.rstrip('/'))}, is no file "
                "that is there, and so is not in the bundle.",
            )
    config.set("controller", "outputDirectory", MATSIM_OUTPUT)
    _finish(config, before, target, text)


def input_config(
    source: Path,
    used: Mapping[str, Path],
    bundled: BundleFiles,
    text: LocalText,
    *,
    of_run: bool = False,
) -> None:
    """Point the copy of an input config at the files that were `used`, and bring along its others.

    Of a run's config only the settings are read, so its files stay behind.
    """
    config, target = Config(source), bundled.places[source.resolve()]
    before = config.content()
    given = {INPUTS[name][:2]: used[name] for name in INPUTS if name in used}
    for named in config.paths():
        if named.parameter in given:
            _point(named, given[named.parameter], target)
        elif named.parameter == INPUTS["population"][:2] and "persons" in used:
            named.respell("null")
        elif named.file and (
            named.file.resolve() in bundled.places if of_run else named.file.is_file()
        ):
            _point(named, bundled.add("", named.file), target)
    _finish(config, before, target, text)


def settings_file(source: Path, used: Mapping[str, Path], bundled: BundleFiles) -> None:
    """Write the copy of a workplace.toml with the files that were `used`, and with no comments."""
    target, lines = bundled.places[source.resolve()], []
    for key, value in read_toml(source).items():
        name = key.replace("-", "_")
        is_path = (
            name in (*PATH_SETTINGS, "command")
            or (name == "model" and value not in PRESETS)
            or (name in FILE_OR_TEXT and names_file(value))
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
