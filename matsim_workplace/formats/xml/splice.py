"""Edit spans of a chunk, and copy every other byte."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import (
    ByteArray,
    IntArray,
    StringArray,
    buffers,
    join,
    or_empty,
    present,
    strings,
    where,
)
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.lexis import IS_SPACE
from matsim_workplace.formats.xml.values import escape
from matsim_workplace.parallel import kernel

DTD_FOLDER = "http://www.matsim.org/files/dtd/"


def attribute(name: str, values: StringArray) -> StringArray:
    """Write `` name="value"``, or nothing where the value is absent."""
    return or_empty(join(f' {name}="', escape(values), '"'))


def attribute_parts(values: Mapping[str, StringArray]) -> list[StringArray | str]:
    """Return what to `join` for several attributes. That copies each value once, if all rows have one."""
    parts: list[StringArray | str] = []
    for name, own in values.items():
        if own.null_count == 0:
            opening = parts.pop() if parts and isinstance(parts[-1], str) else ""
            parts += [f'{opening} {name}="', escape(own), '"']
        elif own.null_count < len(own):
            parts.append(attribute(name, own))
    return parts


def java_attribute(name: str, java_class: str, values: StringArray, indent: str) -> StringArray:
    """Write a line of MATSim's ``<attributes>``, or nothing where the value is absent."""
    opening = f'{indent}<attribute name="{name}" class="java.lang.{java_class}">'
    return or_empty(join(opening, escape(values), "</attribute>"))


@kernel
def _gather(
    source: ByteArray, starts: IntArray, ends: IntArray, out: ByteArray, places: IntArray
) -> None:
    """Copy spans of bytes to their places."""
    for span in range(len(starts)):
        start, place = np.uint64(starts[span]), np.uint64(places[span])
        for offset in range(np.uint64(ends[span] - starts[span])):
            out[place + offset] = source[start + offset]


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
        self._texts: list[tuple[ByteArray, IntArray, IntArray]] = []

    def replace(
        self,
        starts: IntArray,
        ends: IntArray,
        texts: StringArray | str = "",
        which: IntArray | None = None,
    ) -> None:
        """Replace spans of bytes: each by its own text, or by the one at its position in `which`."""
        if not len(starts):
            return
        if isinstance(texts, str):
            texts, which = strings([texts]), np.zeros(len(starts), np.int64)
        data, bounds = buffers(texts)
        spans = bounds[:-1].astype(np.int64), bounds[1:].astype(np.int64)
        first, last = spans if which is None else (span[which] for span in spans)
        self._starts.append(starts)
        self._ends.append(ends)
        self._texts.append((data, first, last))

    def insert(self, positions: IntArray, texts: StringArray | str) -> None:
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

    def add_children(
        self, rows: IntArray, name: str, first: StringArray, last: StringArray
    ) -> None:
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
        data = self.chunk.data[:-1]
        data.flags.writeable = False  # as the texts are, which spares a compilation
        kept_from, kept_to = np.append(0, ends[order]), np.append(starts[order], len(data))
        if (kept_to < kept_from).any():
            raise ValueError("edits overlap")
        added = np.append(
            np.concatenate([last - first for _, first, last in self._texts])[order], 0
        )
        after = np.cumsum(kept_to - kept_from + added)
        out, places = np.empty(after[-1], np.uint8), np.empty(len(order), np.int64)
        _gather(data, kept_from, kept_to, out, np.append(0, after[:-1]))
        places[order] = (after - added)[:-1]
        cuts = np.cumsum([len(own) for own in self._starts])
        for text, own in zip(self._texts, np.split(places, cuts[:-1]), strict=True):
            _gather(*text, out, own)
        return out
