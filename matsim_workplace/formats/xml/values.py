"""Turn spans of scanned XML into strings, and strings into XML."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import ByteArray, IntArray, KeyArray, Strings, buffers
from matsim_workplace.formats.xml.lexis import (
    AMP,
    APOSTROPHE,
    BANG,
    CDATA,
    CR,
    GREATER,
    LESS,
    LF,
    QUESTION,
    QUOTE,
    SPACE,
    aside_end,
    reference,
    starts_with,
)
from matsim_workplace.parallel import kernel

_ESCAPES = {
    "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;",
    "\t": "&#9;", "\n": "&#10;", "\r": "&#13;",
}  # fmt: skip
_NEEDS_ESCAPE = np.isin(np.arange(256), [ord(character) for character in _ESCAPES])


@kernel
def find_attribute(first: IntArray, names: KeyArray, rows: IntArray, name: np.uint64) -> IntArray:
    """Return the position in the attribute table of each element's `name`, or -1."""
    found = np.empty(len(rows), np.int64)
    for index in range(len(rows)):
        found[index] = -1
        if rows[index] >= 0:
            for pair in range(first[rows[index]], first[rows[index] + 1]):
                if names[pair] == name:
                    found[index] = pair
    return found


@kernel
def _put_utf8(out: ByteArray, at: int, code: int) -> int:
    length = 1 if code < 0x80 else 2 if code < 0x800 else 3 if code < 0x10000 else 4
    for offset in range(length - 1, 0, -1):
        out[at + offset] = 0x80 | (code & 0x3F)
        code >>= 6
    out[at] = code if length == 1 else ((0xFF00 >> length) & 0xFF) | code
    return at + length


@kernel
def _tag_end(data: ByteArray, at: int) -> int:
    while data[at] != GREATER:
        if data[at] == QUOTE or data[at] == APOSTROPHE:
            quote = data[at]
            at += 1
            while data[at] != quote:
                at += 1
        at += 1
    return at + 1


@kernel
def _decode(
    data: ByteArray, starts: IntArray, ends: IntArray, in_attribute: bool
) -> tuple[ByteArray, IntArray]:
    room = 0
    for row in range(len(starts)):
        room += max(ends[row] - starts[row], 0)
    out = np.empty(room, np.uint8)
    offsets = np.empty(len(starts) + 1, np.int32)
    offsets[0] = size = 0
    for row in range(len(starts)):
        at, end = int(np.int64(starts[row])), int(np.int64(ends[row]))
        literal_end = -1  # of the CDATA section that `at` is in
        while at < end:
            byte = data[np.uint64(at)]
            if at == literal_end:
                at += 3
            elif byte < SPACE:
                at += 2 if byte == CR and data[at + 1] == LF else 1
                out[size] = SPACE if in_attribute else LF if byte == CR else byte
                size += 1
            elif (byte != AMP and byte != LESS) or at < literal_end:
                out[np.uint64(size)] = byte
                size += 1
                at += 1
            elif byte == AMP:
                code, at = reference(data, at)
                size = _put_utf8(out, size, code)
            elif starts_with(data, at, CDATA):
                literal_end = aside_end(data, at) - 3
                at += len(CDATA)
            elif data[at + 1] == BANG or data[at + 1] == QUESTION:
                at = aside_end(data, at)
            else:
                at = _tag_end(data, at)
        offsets[row + 1] = size
    return out, offsets


def decode(data: ByteArray, starts: IntArray, ends: IntArray, *, in_attribute: bool) -> Strings:
    """Read spans as an XML parser does. A negative start gives an absent value.

    References are resolved and line ends made plain. In an attribute, tabs and line ends become
    spaces. In an element's content, tags, comments and instructions are left out.
    """
    out, offsets = _decode(data, starts, ends, in_attribute)
    valid = pa.py_buffer(np.packbits(starts >= 0, bitorder="little"))
    return pa.StringArray.from_buffers(len(starts), pa.py_buffer(offsets), pa.py_buffer(out), valid)


def escape(values: Strings) -> Strings:
    """Make strings safe between double quotes and in an element's content."""
    data, offsets = buffers(values)
    if _NEEDS_ESCAPE[data[offsets[0] : offsets[-1]]].any():
        for character, replacement in _ESCAPES.items():
            values = pc.replace_substring(values, character, replacement)
    return values
