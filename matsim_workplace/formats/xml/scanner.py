"""Index the tags in a chunk of XML, and check that it is well-formed.

lxml needs a Python object for each element that is looked at, which takes most of a large run.
This scanner makes none and frees the GIL. The tests hold it equal to lxml.
"""

from functools import lru_cache

import numpy as np

from matsim_workplace.arrays import ByteArray, IntArray, KeyArray
from matsim_workplace.formats.xml.lexis import (
    AMP,
    APOSTROPHE,
    BANG,
    BRACKET,
    EQUALS,
    GREATER,
    IS_ASCII_NAME,
    IS_ASCII_NAME_START,
    IS_PLAIN_TEXT,
    IS_PLAIN_VALUE,
    IS_SPACE,
    LESS,
    LF,
    PRIME,
    QUESTION,
    QUOTE,
    SLASH,
    aside_end,
    name_end,
    reference,
)
from matsim_workplace.parallel import inner_kernel, kernel

MAX_DEPTH = 100
MAX_ATTRIBUTES = 200
TOO_DEEP = f"elements nested more than {MAX_DEPTH} deep"

# Rows of the element table. CLOSE is where the end tag starts, or the "/>" of an empty element.
START, CONTENT, CLOSE, END, PARENT, FIRST_ATTRIBUTE = range(6)
# Rows of the attribute table. LEAD is the start of the space before the name.
LEAD, VALUE, VALUE_END = range(3)

FAULTS = (
    "",
    "a character that XML does not allow here",
    'a stray "&" or an unknown entity (write "&amp;" for "&")',
    "a broken comment, CDATA section or processing instruction",
    "a broken tag",
    "an end tag that does not match its start tag",
    "an attribute that is given twice",
    TOO_DEEP,
    f"more than {MAX_ATTRIBUTES} attributes in one tag",
)
_OK, _CHARACTER, _REFERENCE, _ASIDE, _TAG, _MISMATCH, _TWICE, _DEEP, _WIDE = range(len(FAULTS))
_OPEN_BRACKET = ord("[")
FULL = -1  # no fault: the tables are too small
_ONE = np.uint64(1)  # unsigned positions spare numba its test for negative indices


@lru_cache(maxsize=1024)
def name_key(name: str) -> np.uint64:
    """Return the number that stands for a name in the scanner's tables."""
    key = 0
    for byte in name.encode():
        key = (key + byte) * PRIME % 2**64
        key ^= key >> 29
    return np.uint64(key)


@inner_kernel
def _wide_name(data: ByteArray, start: int) -> tuple[np.uint64, np.uint64]:
    end = name_end(data, start)
    key = np.uint64(0)
    for at in range(start, end):
        key = (key + np.uint64(data[at])) * np.uint64(PRIME)
        key ^= key >> np.uint64(29)
    return key, np.uint64(end)


@kernel
def count(data: ByteArray, byte: int) -> int:
    """Count a byte."""
    wanted = np.uint8(byte)
    total = 0
    for start in range(0, len(data), 224):  # a sum that fits one byte takes 32 lanes at a time
        part = data[start : start + 224]
        found = np.uint8(0)
        for at in range(len(part)):
            found = np.uint8(found + np.uint8(part[at] == wanted))
        total += int(found)
    return total


@kernel
def survey(data: ByteArray) -> tuple[int, tuple[bool, bool, bool]]:
    """Count the line ends, and tell whether "!", "[" and "?" occur, all in one pass."""
    lines, bang, bracket, question = 0, False, False, False
    for start in range(0, len(data), 224):
        part = data[start : start + 224]
        found = np.uint8(0)
        for at in range(len(part)):
            found = np.uint8(found + np.uint8(part[at] == LF))
            bang |= part[at] == BANG
            bracket |= part[at] == _OPEN_BRACKET
            question |= part[at] == QUESTION
        lines += int(found)
    return lines, (bang, bracket, question)


@kernel
def scan(
    data: ByteArray,
    start: int,
    skips: IntArray,
    elements: IntArray,
    element_names: KeyArray,
    attributes: IntArray,
    attribute_names: KeyArray,
    outer_closes: IntArray,
    deepest: IntArray,
    stack: IntArray,
) -> tuple[int, int, int, int]:
    """Fill the tables, in document order, passing over the rows of `skips`: spans of whole elements.

    An element that is still open at the end has END -1, and one whose parent lies before the
    chunk has PARENT -1. `outer_closes` gets the positions of end tags that close such parents.
    `deepest` gets the greatest depth below the chunk's start, and the position of a tag there.
    `stack` is room for `MAX_DEPTH` rows.
    Returns a fault, its position, and the numbers of elements and of outer closes.
    """
    depth = tags = pairs = closes = skipped = 0
    at = np.uint64(start)
    while True:
        while IS_PLAIN_TEXT[data[at]]:
            at += _ONE
        here = int(np.int64(at))
        if data[at] != LESS:
            if here == len(data) - 1:
                elements[FIRST_ATTRIBUTE, tags] = pairs
                return _OK, here, tags, closes
            if data[at] == AMP:
                if reference(data, here)[1] < 0:
                    return _REFERENCE, here, tags, closes
            elif data[at] != BRACKET or (data[here + 1] == BRACKET and data[here + 2] == GREATER):
                return _CHARACTER, here, tags, closes
            at += _ONE
            continue

        if skipped < len(skips) and here == skips[skipped, 0]:
            at = np.uint64(skips[skipped, 1])
            skipped += 1
            continue

        at += _ONE
        if data[at] == BANG or data[at] == QUESTION:
            end = aside_end(data, here)
            if end < 0:
                return _ASIDE, here, tags, closes
            at = np.uint64(end)
            continue

        if data[at] == SLASH:
            at += _ONE
            if depth == 0:
                if closes == MAX_DEPTH:
                    return _DEEP, here, tags, closes
                at = np.uint64(name_end(data, here + 2))
                outer_closes[closes] = here
                closes += 1
            else:
                opened = np.uint64(elements[START, stack[depth - 1]]) + _ONE
                while IS_ASCII_NAME[data[opened]] or data[opened] > 127:
                    if data[opened] != data[at]:
                        return _MISMATCH, here, tags, closes
                    opened += _ONE
                    at += _ONE
            while IS_SPACE[data[at]]:
                at += _ONE
            if data[at] != GREATER:
                return _MISMATCH, here, tags, closes
            at += _ONE
            if depth > 0:
                depth -= 1
                elements[CLOSE, stack[depth]] = here
                elements[END, stack[depth]] = at
            continue

        # A start tag: its own name on the first turn, and an attribute on each later one.
        if tags + 1 == len(element_names) or pairs + MAX_ATTRIBUTES > len(attribute_names):
            return FULL, here, tags, closes
        first = pairs
        lead = at
        named = False
        while True:
            name = at
            key = np.uint64(0)
            while IS_ASCII_NAME[data[at]]:
                key = (key + np.uint64(data[at])) * np.uint64(PRIME)
                key ^= key >> np.uint64(29)
                at += _ONE
            if data[at] > 127 or not IS_ASCII_NAME_START[data[name]]:
                key, at = _wide_name(data, int(np.int64(name)))
                if at == name:
                    return _TAG, here, tags, closes
            if named:
                while IS_SPACE[data[at]]:
                    at += _ONE
                if data[at] != EQUALS:
                    return _TAG, here, tags, closes
                at += _ONE
                while IS_SPACE[data[at]]:
                    at += _ONE
                quote = data[at]
                if quote != QUOTE and quote != APOSTROPHE:
                    return _TAG, here, tags, closes
                at += _ONE
                attributes[VALUE, pairs] = at
                while True:
                    while IS_PLAIN_VALUE[data[at]]:
                        at += _ONE
                    if data[at] == quote:
                        break
                    if data[at] == AMP:
                        if reference(data, int(np.int64(at)))[1] < 0:
                            return _REFERENCE, int(np.int64(at)), tags, closes
                    elif data[at] != QUOTE and data[at] != APOSTROPHE:
                        return _TAG, here, tags, closes
                    at += _ONE
                if pairs - first == MAX_ATTRIBUTES:
                    return _WIDE, here, tags, closes
                for earlier in range(first, pairs):
                    if attribute_names[earlier] == key:
                        return _TWICE, here, tags, closes
                attributes[LEAD, pairs] = lead
                attributes[VALUE_END, pairs] = at
                attribute_names[pairs] = key
                pairs += 1
                at += _ONE
            else:
                element_names[tags] = key
                named = True
            lead = at
            while IS_SPACE[data[at]]:
                at += _ONE
            if data[at] == GREATER or data[at] == SLASH:
                break
            if at == lead:
                return _TAG, here, tags, closes

        if depth - closes >= deepest[0]:
            deepest[0], deepest[1] = depth - closes + 1, here
        elements[START, tags] = here
        elements[PARENT, tags] = stack[depth - 1] if depth else -1
        elements[FIRST_ATTRIBUTE, tags] = first
        if data[at] == SLASH:
            elements[CLOSE, tags] = at
            at += _ONE
            if data[at] != GREATER:
                return _TAG, here, tags, closes
            elements[END, tags] = at + _ONE
        elif depth == MAX_DEPTH:
            return _DEEP, here, tags, closes
        else:
            elements[CLOSE, tags] = elements[END, tags] = -1
            stack[depth] = tags
            depth += 1
        at += _ONE
        elements[CONTENT, tags] = at
        tags += 1
