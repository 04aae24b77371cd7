"""Take the sender's folders out of what a result says."""

import json
import re
from collections.abc import Iterable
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
        if isinstance(content, dict):
            return {name: self.within(part) for name, part in content.items()}
        if isinstance(content, list):
            return [self.within(part) for part in content]
        if not isinstance(content, str):
            return content
        self._cut |= {found[0]: found[1] for found in self._path.finditer(content)}
        return self(content)

    def repeat_in(self, file: Path) -> None:
        """Repeat the cuts of `within` in a file of the report, however that escapes them."""
        before = text = file.read_bytes().decode(errors="surrogateescape")
        for path in sorted(self._cut, key=len, reverse=True):
            for spell in (str, _in_html, _in_json, as_markdown, _in_yaml):
                text = text.replace(spell(path), spell(self._cut[path]))
        if text != before:
            file.write_bytes(text.encode(errors="surrogateescape"))


def _in_html(text: str) -> str:
    return str(escape(text))


def _in_json(text: str) -> str:
    return json.dumps(text)[1:-1]


def _in_yaml(text: str) -> str:
    quoted = yaml.safe_dump(as_markdown(text), default_style='"', allow_unicode=True, width=10**6)
    return str(quoted).strip()[1:-1]
