"""Find where a file can be cut: before a record that is in no comment, CDATA section or instruction."""

import re
from collections.abc import Sequence
from itertools import compress

# For each kind of aside: a byte that is rare elsewhere, its opening and its end.
_ASIDES = ((b"!", b"<!--", b"-->"), (b"[", b"<![CDATA[", b"]]>"), (b"?", b"<?", b"?>"))
_ASIDE = re.compile(rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_AFTER_NAME = b" \t\r\n>/"


def _last_tag(data: bytearray, start: int, end: int, opening: bytes) -> int:
    while (at := data.rfind(opening, start, end)) >= 0:
        if at + len(opening) < end and data[at + len(opening)] in _AFTER_NAME:
            break
        end = at
    return at


def _may_be_in_aside(data: bytearray, start: int, at: int, marks: Sequence[bool]) -> bool:
    """Tell whether the last opening of some kind of aside lacks its end. If none does, all have ended."""
    for rare, opening, closing in compress(_ASIDES, marks):
        if (last := data.rfind(rare, start, at)) >= 0:
            opened = data.rfind(opening, start, min(last + len(opening), at))
            if opened >= 0 and data.find(closing, opened + len(opening), at) < 0:
                return True
    return False


def _last_start(
    data: bytearray, start: int, end: int, opening: bytes, marks: Sequence[bool]
) -> int:
    at = _last_tag(data, start, end, opening)
    if at < 0 or not _may_be_in_aside(data, start, at, marks):
        return at
    for low, high in reversed([aside.span() for aside in _ASIDE.finditer(data, start, end)]):
        if (at := _last_tag(data, high, end, opening)) >= 0:
            return at
        end = low
    return _last_tag(data, start, end, opening)


def last_cut(
    data: bytearray, start: int, end: int, records: Sequence[str], marks: Sequence[bool]
) -> int:
    """Return where a late record starts between two positions, or 0 if none does after the first.

    `marks` tells which of the asides' rare bytes occur at all.
    """
    cuts = (_last_start(data, start, end, f"<{name}".encode(), marks) for name in records)
    return next((cut for cut in cuts if cut > start), 0)
