"""The smallest pieces of XML 1.0, as kernels on UTF-8 bytes.

Every buffer ends in a zero byte. XML allows none, so each loop stops there without a bounds check.
"""

import string

import numpy as np

from matsim_workplace.arrays import ByteArray
from matsim_workplace.parallel import inner_kernel, kernel

PRIME = 0x9E3779B97F4A7C15  # in the hashes of names and labels
TAB, LF, CR, SPACE = 9, 10, 13, 32
BANG, QUOTE, HASH, AMP, APOSTROPHE, DASH, SLASH = b"!\"#&'-/"
SEMICOLON, LESS, EQUALS, GREATER, QUESTION, BRACKET, LOWER_X = b";<=>?]x"


def _bytes(text: str) -> ByteArray:
    return np.frombuffer(text.encode(), np.uint8).copy()


def _table(members: str, *, invert: bool = False) -> ByteArray:
    table = np.zeros(256, np.uint8)
    table[_bytes(members)] = 1
    return 1 - table if invert else table


_CONTROL = "".join(chr(code) for code in range(32) if code not in (TAB, LF, CR))
IS_SPACE = _table(" \t\r\n")
IS_LEGAL = _table(_CONTROL, invert=True)
IS_PLAIN_TEXT = _table(_CONTROL + "<&]", invert=True)
IS_PLAIN_VALUE = _table(_CONTROL + "<&\"'", invert=True)
IS_ASCII_NAME = _table(string.ascii_letters + string.digits + "_:.-")
IS_ASCII_NAME_START = _table(string.ascii_letters + "_:")

_XML = int.from_bytes(b"xml")
COMMENT, CDATA = _bytes("<!--"), _bytes("<![CDATA[")
_COMMENT_END, _CDATA_END, _INSTRUCTION_END = _bytes("--"), _bytes("]]>"), _bytes("?>")
# Each row is a character, and what follows the "&" that stands for it.
_ENTITIES = np.array(
    [_bytes(t.ljust(8, "\0")) for t in ("<lt;", ">gt;", "&amp;", '"quot;', "'apos;")]
)
# Code points beyond ASCII that a name may hold: first, last, and whether it may begin with them.
_NAME_RANGES = np.array([
    [0xB7, 0xB7, 0], [0xC0, 0xD6, 1], [0xD8, 0xF6, 1], [0xF8, 0x2FF, 1], [0x300, 0x36F, 0],
    [0x370, 0x37D, 1], [0x37F, 0x1FFF, 1], [0x200C, 0x200D, 1], [0x203F, 0x2040, 0],
    [0x2070, 0x218F, 1], [0x2C00, 0x2FEF, 1], [0x3001, 0xD7FF, 1], [0xF900, 0xFDCF, 1],
    [0xFDF0, 0xFFFD, 1], [0x10000, 0xEFFFF, 1],
])  # fmt: skip


@inner_kernel
def starts_with(data: ByteArray, at: int, text: ByteArray) -> bool:
    """Tell whether `text` stands at a position."""
    matched = 0
    while matched < len(text) and data[at + matched] == text[matched]:
        matched += 1
    return matched == len(text)


@inner_kernel
def _find(data: ByteArray, at: int, text: ByteArray) -> int:
    """Return the position after the next `text`, or -1 if an illegal byte comes first."""
    first = text[0]
    while IS_LEGAL[data[np.uint64(at)]]:
        if data[np.uint64(at)] == first and starts_with(data, at, text):
            return at + len(text)
        at += 1
    return -1


@kernel
def name_end(data: ByteArray, start: int) -> int:
    """Return the end of the name at `start`, which is `start` itself if there is none."""
    at = start
    while True:
        byte = data[at]
        if byte < 0x80:
            if not (IS_ASCII_NAME[byte] if at > start else IS_ASCII_NAME_START[byte]):
                return at
            at += 1
            continue
        length = 2 if byte < 0xE0 else 3 if byte < 0xF0 else 4
        code = np.int64(byte) & (0xFF >> (length + 1))
        for following in range(at + 1, at + length):
            if data[following] < 0x80:  # a block may end within a character
                return at
            code = (code << 6) | (np.int64(data[following]) & 0x3F)
        allowed = False
        for row in range(len(_NAME_RANGES)):
            if _NAME_RANGES[row, 0] <= code <= _NAME_RANGES[row, 1]:
                allowed = at > start or _NAME_RANGES[row, 2] == 1
        if not allowed:
            return at
        at += length


@inner_kernel
def reference(data: ByteArray, at: int) -> tuple[int, int]:
    """Return the code point and the end of the reference at ``&``. The end is -1 if it is bad."""
    if data[at + 1] != HASH:
        for entity in range(len(_ENTITIES)):
            matched = 1
            while data[at + matched] == _ENTITIES[entity, matched] != 0:
                matched += 1
            if _ENTITIES[entity, matched] == 0:
                return int(np.int64(_ENTITIES[entity, 0])), at + matched
        return 0, -1
    base = 16 if data[at + 2] == LOWER_X else 10
    at += 3 if base == 16 else 2
    code = 0
    while data[at] != SEMICOLON:
        byte = int(np.int64(data[at]))
        letter = byte | 0x20
        digit = byte - 48 if 48 <= byte <= 57 else letter - 87 if 97 <= letter <= 102 else 99
        if digit >= base or code > 0x10FFFF:
            return 0, -1
        code = code * base + digit
        at += 1
    legal = IS_LEGAL[code] == 1 if code < 128 else code < 0xD800 or 0xE000 <= code <= 0x10FFFF
    return code, at + 1 if legal and code != 0xFFFE and code != 0xFFFF else -1


@inner_kernel
def aside_end(data: ByteArray, at: int) -> int:
    """Return the end of the comment, CDATA section or instruction at `at`, or -1 if it is bad."""
    if starts_with(data, at, COMMENT):
        end = _find(data, at + len(COMMENT), _COMMENT_END)
        return end + 1 if end >= 0 and data[end] == GREATER else -1
    if starts_with(data, at, CDATA):
        return _find(data, at + len(CDATA), _CDATA_END)
    if data[at + 1] != QUESTION:
        return -1
    end = name_end(data, at + 2)
    if end == at + 2 or not (IS_SPACE[data[end]] or starts_with(data, end, _INSTRUCTION_END)):
        return -1
    if end == at + 5 and (data[at + 2] << 16 | data[at + 3] << 8 | data[at + 4]) | 0x202020 == _XML:
        return -1  # that name is kept for the declaration
    return _find(data, end, _INSTRUCTION_END)
