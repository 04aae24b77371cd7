"""Take the sender's folders out of what a result says."""

import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import yaml
from markupsafe import escape

from matsim_workplace.report.page import as_markdown

_START = r"""(?<![^\s"'(=,;\[])"""
_ANY_FOLDER = r"""(?:file:/*|[A-Za-z]:|~|\.\.)?[/\\]{1,2}(?:[^\s"'/\\<>]+[/\\])+|\.\.[/\\]"""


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
        return self._path.sub(r"\1", text)

    def within(self, content: Any) -> Any:
        """Cut the paths in all texts of some JSON."""
        return _each_text(content, self._noting)

    def _noting(self, text: str) -> str:
        self._cut |= {found[0]: found[1] for found in self._path.finditer(text)}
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
