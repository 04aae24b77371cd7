"""Turn spans of scanned XML into strings, and strings into XML."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    ByteArray,
    FloatArray,
    IntArray,
    KeyArray,
    Labels,
    StringArray,
    buffers,
)
from matsim_workplace.formats.xml.lexis import (
    AMP,
    APOSTROPHE,
    BANG,
    CDATA,
    CR,
    DASH,
    GREATER,
    LESS,
    LF,
    PRIME,
    QUESTION,
    QUOTE,
    SPACE,
    aside_end,
    reference,
    starts_with,
)
from matsim_workplace.parallel import inner_kernel, kernel

_ESCAPES = {
    "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;",
    "\t": "&#9;", "\n": "&#10;", "\r": "&#13;",
}  # fmt: skip
_ONE = np.uint64(1)  # unsigned positions spare numba its test for negative indices
_POINT, _SLOTS = ord("."), 1024
_ZERO_TIME = np.frombuffer(b"00:00:00", np.uint8)
_HIGHEST = np.frombuffer(b"99:59:59", np.uint8) - _ZERO_TIME  # a lower byte wraps round
_DIGIT_S = np.array([36000, 3600, 0, 600, 60, 0, 10, 1])
_NEEDS_ESCAPE = np.isin(np.arange(256), [ord(character) for character in _ESCAPES])


@kernel
def find_attribute(first: IntArray, names: KeyArray, rows: IntArray, name: np.uint64) -> IntArray:
    """Return the position in the attribute table of each element's `name`, or -1."""
    found = np.empty(len(rows), np.int64)
    for index in range(len(rows)):
        match, row = -1, np.uint64(rows[index])
        if rows[index] >= 0:
            for pair in range(np.uint64(first[row]), np.uint64(first[row + _ONE])):
                match = int(np.int64(pair)) if names[pair] == name else match
        found[index] = match
    return found


@kernel
def plain_numbers(
    data: ByteArray, starts: IntArray, ends: IntArray, spans: IntArray, is_time: bool
) -> FloatArray:
    """Read spans such as ``-12.5``, or with `is_time` ``07:30:00``. NaN is absent; infinity any other form.

    Up to 15 digits and their power of ten are exact as floats, so their quotient is rounded rightly.
    """
    numbers = np.empty(len(spans))
    for row in range(len(spans)):
        if spans[row] < 0:
            numbers[row] = np.nan
            continue
        numbers[row] = np.inf
        at, end = np.uint64(starts[np.uint64(spans[row])]), np.uint64(ends[np.uint64(spans[row])])
        if is_time:
            if end - at == 8:
                seconds, is_usual = 0, True
                for place in range(8):
                    digit = np.uint8(data[at + np.uint64(place)] - _ZERO_TIME[place])
                    is_usual &= digit <= _HIGHEST[place]
                    seconds += _DIGIT_S[place] * digit
                numbers[row] = seconds if is_usual else np.inf
        elif end - at <= 15:
            is_negative = data[at] == DASH
            at += np.uint64(is_negative)
            first, whole, power, factor = at, 0, 1, 1
            while at < end:
                digit = np.uint8(data[at] - _ZERO_TIME[0])
                if digit <= 9:
                    whole, power = whole * 10 + int(digit), power * factor
                elif data[at] == _POINT and factor == 1 and at > first:
                    factor = 10
                else:
                    break
                at += _ONE
            if first < at == end:
                numbers[row] = -(whole / power) if is_negative else whole / power
    return numbers


@kernel
def distinct(
    data: ByteArray,
    starts: IntArray,
    ends: IntArray,
    spans: IntArray,
    codes: IntArray,
    examples: IntArray,
    table: IntArray,
) -> int:
    """Number spans by their bytes, keep an example of each, and count those; -1 if they are too many.

    `table` starts as -1, and gets a number and a hash in some of its rows.
    """
    count = 0
    for row in range(len(spans)):
        span = np.uint64(spans[row])
        if spans[row] < 0 or ends[span] < 0:
            codes[row] = -1
            continue
        key = np.uint64(1)
        for at in range(np.uint64(starts[span]), np.uint64(ends[span])):
            key = (key ^ (key >> np.uint64(29)) ^ np.uint64(data[at])) * np.uint64(PRIME)
        slot = int(np.int64(key >> np.uint64(54)))
        while table[slot, 0] >= 0 and table[slot, 1] != np.int64(key):
            slot = (slot + 1) % _SLOTS
        if table[slot, 0] < 0:
            if count == len(examples):
                return -1
            table[slot, 0], table[slot, 1], examples[count] = count, np.int64(key), spans[row]
            count += 1
        codes[row] = table[slot, 0]
    return count


@inner_kernel
def _put_utf8(out: ByteArray, at: int, code: int) -> int:
    length = 1 if code < 0x80 else 2 if code < 0x800 else 3 if code < 0x10000 else 4
    for offset in range(length - 1, 0, -1):
        out[at + offset] = 0x80 | (code & 0x3F)
        code >>= 6
    out[at] = code if length == 1 else ((0xFF00 >> length) & 0xFF) | code
    return at + length


@inner_kernel
def _tag_end(data: ByteArray, at: int) -> int:
    while data[at] != GREATER:
        if data[at] == QUOTE or data[at] == APOSTROPHE:
            quote = data[at]
            at += 1
            while data[at] != quote:
                at += 1
        at += 1
    return at + 1


@inner_kernel
def _decode(
    data: ByteArray, at: int, end: int, in_attribute: bool, out: ByteArray, size: int
) -> int:
    literal_end = -1  # of the CDATA section that `at` is in
    while at < end:
        byte = data[at]
        if at == literal_end:
            at += 3
        elif byte < SPACE:
            at += 2 if byte == CR and data[at + 1] == LF else 1
            out[size] = SPACE if in_attribute else LF if byte == CR else byte
            size += 1
        elif (byte != AMP and byte != LESS) or at < literal_end:
            out[size] = byte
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
    return size


@kernel
def _measure(
    starts: IntArray, ends: IntArray, spans: IntArray, valid: ByteArray, offsets: IntArray
) -> int:
    """Fill two of Arrow's three buffers for some spans, and count those that are absent."""
    size = absent = 0
    for row in range(len(spans)):
        span = np.uint64(spans[row])
        if spans[row] >= 0 and ends[span] >= 0:
            valid[row >> 3] |= 1 << (row & 7)
            size += max(ends[span] - starts[span], 0)  # an empty element ends before its content
        else:
            absent += 1
        offsets[row + 1] = size
    return absent


@kernel
def _copy(
    data: ByteArray, starts: IntArray, spans: IntArray, offsets: IntArray, out: ByteArray
) -> bool:
    """Copy spans to their offsets, and tell whether any needs decoding."""
    for row in range(len(spans)):
        if offsets[row] < offsets[row + 1]:
            at = np.uint64(starts[np.uint64(spans[row])])
            for target in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                out[target] = data[at]
                at += _ONE
    special = False
    for index in range(len(out)):
        special |= (out[index] < SPACE) | (out[index] == AMP) | (out[index] == LESS)
    return special


@kernel
def _decode_all(
    data: ByteArray, starts: IntArray, offsets: IntArray, out: ByteArray, in_attribute: bool
) -> None:
    """Decode copied spans in their place. None gets longer."""
    lengths = offsets[1:] - offsets[:-1]
    for row in range(len(starts)):
        start = int(np.int64(starts[row]))
        offsets[row + 1] = _decode(
            data, start, start + lengths[row], in_attribute, out, int(np.int64(offsets[row]))
        )


def decode(
    data: ByteArray, starts: IntArray, ends: IntArray, spans: IntArray, *, in_attribute: bool
) -> StringArray:
    """Read some of a table's spans as an XML parser does. The span -1 gives an absent value.

    References are resolved and line ends made plain. In an attribute, tabs and line ends become
    spaces. In an element's content, tags, comments and instructions are left out.
    """
    spans = spans.astype(np.int64, copy=False)
    valid, offsets = np.zeros(len(spans) // 8 + 1, np.uint8), np.zeros(len(spans) + 1, np.int32)
    absent = _measure(starts, ends, spans, valid, offsets)
    out = np.empty(offsets[-1], np.uint8)
    if len(out) and _copy(data, starts, spans, offsets, out):
        _decode_all(data, starts[spans], offsets, out, in_attribute)
    parts = [pa.py_buffer(part) for part in (valid, offsets, out)]
    return pa.Array.from_buffers(pa.string(), len(spans), parts, absent)


def labels(
    data: ByteArray, starts: IntArray, ends: IntArray, spans: IntArray, *, in_attribute: bool
) -> Labels:
    """As `decode`, for values of which few are distinct."""
    spans = spans.astype(np.int64, copy=False)
    codes, examples = np.empty(len(spans), np.int64), np.empty(_SLOTS // 2, np.int64)
    table = np.full((_SLOTS, 2), -1, np.int64)
    if (count := distinct(data, starts, ends, spans, codes, examples, table)) < 0:
        return Labels.of(decode(data, starts, ends, spans, in_attribute=in_attribute))
    names = decode(data, starts, ends, examples[:count], in_attribute=in_attribute)
    return Labels.among(codes, names.to_pylist())


def escape(values: StringArray) -> StringArray:
    """Make strings safe between double quotes and in an element's content."""
    data, offsets = buffers(values)
    if _NEEDS_ESCAPE.take(data[offsets[0] : offsets[-1]]).any():
        for character, replacement in _ESCAPES.items():
            values = pc.replace_substring(values, character, replacement)
    return values
