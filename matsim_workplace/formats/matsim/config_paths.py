"""Paths as a MATSim config spells them. MATSim reads a relative one as a URL."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote
from urllib.request import url2pathname

_SIGNS = re.compile(r"[%#?\\]|^~|^\s|\s$")  # that would not stand for themselves
_BARE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")


def relative_path(target: Path, folder: Path) -> str:
    """Spell the way from a folder to a file, with forward slashes."""
    try:
        return Path(os.path.relpath(target.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.resolve().as_posix()


def path_for_matsim(target: Path, folder: Path) -> str:
    """As `relative_path`, but escaped, and absolute where a link to the folder would mislead.

    MATSim takes ``..`` off the path of the config as it was typed, not off where that leads.
    """
    way, whole = relative_path(target, folder), target.resolve()
    if os.path.isabs(way) or Path(os.path.normpath(folder.absolute() / way)).resolve() != whole:  # noqa: PTH117
        # Some parameters take an absolute path to the letter, and others as a URL.
        return whole.as_uri() if _SIGNS.search(whole.as_posix()) else whole.as_posix()
    way = _SIGNS.sub(lambda sign: "%7E" if sign[0] == "~" else quote(sign[0]), way)
    first, slash, rest = way.partition("/")
    return first.replace(":", "%3A") + slash + rest


def is_address(value: str) -> bool:
    """Tell whether a value is a web address."""
    return bool(re.match(r"(?i)(?!file:)[a-z]{2,}://", value))


def name_in(address: str) -> str:
    """Return the name of the file at a web address."""
    return re.split(r"[/\\]", unquote(re.sub(r"[?#].*", "", address)))[-1]


def is_absolute(value: str) -> bool:
    """Tell whether a path leads to the same file from any folder."""
    return bool(re.match(r"[/\\~]|[A-Za-z]:[/\\]", value))


def _under(folder: Path, way: str) -> Path:
    as_typed = Path(os.path.normpath(folder / way))
    return as_typed if os.path.lexists(as_typed) else folder / way


def as_url(value: str, folder: Path) -> Path | None:
    """Return the file that a path leads to as a URL; None if it is no valid one."""
    way = value.replace("\\", "/").partition("#")[0]
    if _BARE_PERCENT.search(way) or "%00" in way:
        return None
    return _under(folder, unquote(way))


def file_named(value: str, folder: Path) -> Path:
    """Return the file that MATSim would open, or failing that the one that is plainly meant."""
    if value.startswith("file:"):
        return Path(url2pathname(re.sub(r"^file:(//[^/]*)?|[?#].*", "", value)))
    plain = _under(folder, os.path.expanduser(value.replace("\\", "/")))  # noqa: PTH111
    decoded = as_url(value, folder)
    if decoded is None or (is_absolute(value) and os.path.lexists(plain)):
        return plain
    # What comes before a "#" may be some folder by chance.
    is_there = os.path.isfile if "#" in value else os.path.lexists
    return decoded if is_there(decoded) else plain


def without_secrets(text: str) -> str:
    """Take the logins and keys out of the web addresses and connection strings in a text."""
    text = re.sub(r"(?<=://)[^/\s@]+@", "", text)
    return re.sub(
        r"(?i)\b([\w-]*(?:passw\w*|pwd|secret|token|key|sig(?:nature)?)=)[^&;\s\"']+", r"\1", text
    )
