"""Edit spans of a chunk, and copy every other byte."""

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import (
    ByteArray,
    IntArray,
    Strings,
    buffers,
    concat,
    join,
    present,
    where,
)
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.lexis import IS_SPACE
from matsim_workplace.formats.xml.values import escape
from matsim_workplace.parallel import kernel

DTD_FOLDER = "http://www.matsim.org/files/dtd/"


def attribute(name: str, values: Strings) -> Strings:
    """Write `` name="value"``, or nothing where the value is absent."""
    return join(f' {name}="', escape(values), '"').fill_null("")


def java_attribute(name: str, java_class: str, values: Strings, indent: str) -> Strings:
    """Write a line of MATSim's ``<attributes>``, or nothing where the value is absent."""
    opening = f'{indent}<attribute name="{name}" class="java.lang.{java_class}">'
    return join(opening, escape(values), "</attribute>").fill_null("")


@kernel
def _copy(source: ByteArray, target: ByteArray, at: int) -> int:
    part = target[at : at + len(source)]
    for offset in range(len(source)):
        part[offset] = source[offset]
    return at + len(source)


@kernel
def _apply(
    data: ByteArray,
    order: IntArray,
    starts: IntArray,
    ends: IntArray,
    texts: ByteArray,
    offsets: IntArray,
) -> ByteArray:
    out = np.empty(len(data) + offsets[-1] - offsets[0], np.uint8)
    read = size = 0
    for edit in order:
        if starts[edit] < read:
            raise ValueError("edits overlap")
        size = _copy(data[read : starts[edit]], out, size)
        size = _copy(texts[offsets[edit] : offsets[edit + 1]], out, size)
        read = ends[edit]
    return out[: _copy(data[read:-1], out, size)]


@kernel
def _space_before(data: ByteArray, positions: IntArray) -> IntArray:
    starts = np.empty(len(positions), np.int64)
    for index in range(len(positions)):
        at = positions[index]
        while at > 0 and IS_SPACE[data[at - 1]]:
            at -= 1
        starts[index] = at
    return starts


class Splice:
    """Edits that do not overlap. Those at one position keep the order in which they came."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self._starts: list[IntArray] = []
        self._ends: list[IntArray] = []
        self._texts: list[Strings] = []

    def replace(self, starts: IntArray, ends: IntArray, texts: Strings | str = "") -> None:
        """Replace spans of bytes."""
        self._starts.append(starts)
        self._ends.append(ends)
        self._texts.append(pa.repeat(texts, len(starts)) if isinstance(texts, str) else texts)

    def insert(self, positions: IntArray, texts: Strings | str) -> None:
        """Insert text before bytes."""
        self.replace(positions, positions, texts)

    def remove(self, rows: IntArray) -> None:
        """Remove elements, with the space before them."""
        self.replace(self.space_before(self.chunk.start[rows]), self.chunk.end[rows])

    def space_before(self, positions: IntArray) -> IntArray:
        """Return where the white space before each position begins."""
        return _space_before(self.chunk.data, positions.astype(np.int64))

    def remove_attributes(self, rows: IntArray, *names: str) -> None:
        """Remove XML attributes, where they exist."""
        for name in names:
            self.replace(*self.chunk.attribute_spans(rows, name))

    def add_children(self, rows: IntArray, name: str, first: Strings, last: Strings) -> None:
        """Add content at both ends of elements called `name`, opening those written as empty."""
        chunk = self.chunk
        wanted = present(first) | present(last)
        rows, first, last = rows[wanted], first.filter(wanted), last.filter(wanted)
        first, last = first.fill_null(""), last.fill_null("")
        empty = chunk.content[rows] == chunk.end[rows]
        self.replace(
            np.where(empty, chunk.close[rows], chunk.content[rows]),
            chunk.content[rows],
            where(empty, join(">", first, last, f"</{name}>"), first),
        )
        self.insert(self.space_before(chunk.close[rows[~empty]]), last.filter(~empty))

    def ensure_doctype(self, document: Document, dtd: str) -> None:
        """Name the DTD where the file does not, since MATSim picks its reader by that name."""
        if self.chunk.first and document.dtd != dtd:
            start, end = document.doctype_span
            doctype = f'<!DOCTYPE {document.root} SYSTEM "{DTD_FOLDER}{dtd}">{document.newline}'
            self.replace(np.array([start]), np.array([end]), doctype)

    def apply(self) -> ByteArray:
        """Return the edited bytes."""
        if not self._starts:
            return self.chunk.data[:-1]
        starts = np.concatenate(self._starts, dtype=np.int64)
        ends = np.concatenate(self._ends, dtype=np.int64)
        order = np.argsort(2 * starts + (ends > starts), kind="stable")
        return _apply(self.chunk.data, order, starts, ends, *buffers(concat(self._texts)))
