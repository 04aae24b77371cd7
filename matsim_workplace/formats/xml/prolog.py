"""What may stand before and after the root element: a declaration, a DOCTYPE and comments."""

import re
from dataclasses import dataclass

_SPACE = rb"[ \t\r\n]"
_TEXT = rb"[^\x00-\x08\x0b\x0c\x0e-\x1f]*?"
_LITERAL = rb"""(?:"[^"\x00-\x1f]*"|'[^'\x00-\x1f]*')"""
_PUBLIC_ID = rb"""(?=["'][-\w ()+,./:=?;!*#@$%]*["'])""" + _LITERAL


def _compile(*parts: bytes) -> re.Pattern[bytes]:
    return re.compile(b"".join(parts).replace(rb"\s", _SPACE))


def _setting(name: bytes, value: bytes) -> bytes:
    return rb"""(?:\s+%s\s*=\s*(?:"%s"|'%s'))""" % (name, value, value)


_DECLARATION = _compile(
    rb"<\?xml", _setting(b"version", rb"1\.\d+"), _setting(b"encoding", rb"[A-Za-z][\w.-]*"),
    b"?", _setting(b"standalone", b"(?:yes|no)"), rb"?\s*\?>",
)  # fmt: skip
# A comment ends at its first "--". A lookahead is never retried, so it cannot run on to a later one.
_ASIDE = _compile(
    rb"\s+|<!--(?=(", _TEXT, rb"--))\1>",
    rb"|<\?(?![xX][mM][lL](?:\s|\?))[A-Za-z_][\w.-]*(?=\s|\?>)", _TEXT, rb"\?>",
)  # fmt: skip
_DOCTYPE = _compile(
    rb"<!DOCTYPE\s+[A-Za-z_][\w.:-]*",
    rb"(?:\s+(?:SYSTEM|PUBLIC\s+", _PUBLIC_ID, rb")\s+(?P<dtd>", _LITERAL, rb"))?\s*(?P<subset>\[)?",
)  # fmt: skip
_DOCTYPE_END, _SUBSET_END = _compile(b">"), _compile(rb"\]\s*>")


@dataclass(frozen=True)
class Prolog:
    """The well-formed start of a file, up to `end`. Without a DOCTYPE, its span is empty."""

    end: int
    doctype_span: tuple[int, int]
    dtd: str = ""


def skip_asides(data: bytes | memoryview, at: int) -> int:
    """Return where the white space, comments and instructions that begin at a position end."""
    while aside := _ASIDE.match(data, at):
        at = aside.end()
    return at


def read_prolog(data: bytes) -> Prolog:
    """Read as far as the start is well-formed. A DOCTYPE that declares anything is not read."""
    at = 3 if data.startswith(b"\xef\xbb\xbf") else 0
    declaration = _DECLARATION.match(data, at)
    at = skip_asides(data, declaration.end() if declaration else at)
    if doctype := _DOCTYPE.match(data, at):
        if doctype["subset"]:
            close = _SUBSET_END.match(data, skip_asides(data, doctype.end()))
        else:
            close = _DOCTYPE_END.match(data, doctype.end())
        if close:
            address = (doctype["dtd"] or b"")[1:-1].decode(errors="replace")
            name = re.split(r"[/\\]", address)[-1]
            return Prolog(skip_asides(data, close.end()), (at, close.end()), name)
    return Prolog(at, (at, at))
