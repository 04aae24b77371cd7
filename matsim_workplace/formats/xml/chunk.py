"""A run of whole records from an XML file, with columnar access to its elements."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    last_of_each,
    present,
)
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.xml import scanner, values
from matsim_workplace.formats.xml.lexis import EQUALS, LESS, LF
from matsim_workplace.vocabulary import attribute_spellings

_TAG_NAME = re.compile(rb"</?([^\s/>]*)")
_NON_CHARACTER = re.compile("[\ufffe\uffff]")
_JAVA_NUMBER = re.compile(r"([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|Infinity|NaN))[dDfF]?")


def _table_sizes(data: ByteArray, scanned: int) -> Iterator[tuple[int, int]]:
    """Yield numbers of elements and attributes that nearly always suffice, and then ones that must."""
    spare = scanner.MAX_ATTRIBUTES + 2
    yield scanned // 24 + spare, scanned // 12 + spare
    yield scanner.count(data, LESS) + spare, scanner.count(data, EQUALS) + spare


class Chunk:
    """The elements of a piece of XML, numbered in document order.

    Methods take an array of element numbers, called rows, in which -1 stands for no element.

    Parameters
    ----------
    skips
        In bytes that were checked before, rows with the start and end of whole elements to pass over.

    Attributes
    ----------
    data
        The UTF-8 bytes, followed by one zero byte.
    start, content, close, end
        For each element, where its start tag, its content and its end tag begin, and its end.
    parent
        For each element, its parent, or -1 if that began in an earlier chunk.
    depth, deepest
        How many levels the chunk goes below where it starts, and the position of a tag there.
    """

    def __init__(
        self,
        path: Path,
        data: ByteArray,
        *,
        offset: int,
        first_line: int,
        first: bool,
        last: bool,
        skips: IntArray | None = None,
    ) -> None:
        self.path, self.data, self.first_line = path, data, first_line
        self.offset, self.first, self.last = offset, first, last
        if skips is None:
            self._check_encoding()
        skips = np.empty((0, 2), np.int32) if skips is None else skips
        scanned = len(data) - int((skips[:, 1] - skips[:, 0]).sum())
        stack = np.empty(scanner.MAX_DEPTH, np.int64)
        for tags, pairs in _table_sizes(data, scanned):
            table, self._pairs = np.empty((6, tags), np.int32), np.empty((3, pairs), np.int32)
            names, self._pair_names = np.empty(tags, np.uint64), np.empty(pairs, np.uint64)
            closes, deepest = np.empty(scanner.MAX_DEPTH, np.int32), np.zeros(2, np.int64)
            fault, at, size, closed = scanner.scan(
                data,
                offset,
                skips,
                table,
                names,
                self._pairs,
                self._pair_names,
                closes,
                deepest,
                stack,
            )
            if fault != scanner.FULL:
                break
        if fault and last and not (data[at:] == ord(">")).any():
            raise self.truncated()
        if fault:
            raise self.malformed(at, scanner.FAULTS[fault])
        self._names, self._first_pair = names[:size], table[scanner.FIRST_ATTRIBUTE]
        self.start, self.content, self.close, self.end, self.parent = table[:5, :size]
        self.outer_closes: list[int] = closes[:closed].tolist()
        self.depth, self.deepest = map(int, deepest)
        self._properties: dict[bytes, tuple[IntArray, IntArray, Labels]] = {}
        self._named: dict[tuple[str, ...], IntArray] = {}

    def with_content(self, content: ByteArray) -> "Chunk":
        """Scan other bytes in this chunk's place."""
        data = np.append(content, np.uint8(0))
        return Chunk(
            self.path,
            data,
            offset=self.offset,
            first_line=self.first_line,
            first=self.first,
            last=self.last,
        )

    def _check_encoding(self) -> None:
        if self.data.max() < 128:
            return
        try:
            text = str(self.data.data, "utf-8")
        except UnicodeDecodeError as error:
            raise bad_input(
                self.place(error.start),
                "the text is not UTF-8, and the file declares no other encoding",
                'Save it as UTF-8, or name its encoding in the first line: encoding="ISO-8859-1".',
            ) from None
        if illegal := _NON_CHARACTER.search(text):
            raise self.malformed(len(text[: illegal.start()].encode()), scanner.FAULTS[1])

    def place(self, position: int) -> str:
        """Name the file and the line of a byte."""
        return f"{self.path}, line {self.first_line + scanner.count(self.data[:position], LF):,}"

    def malformed(self, position: int, fault: str) -> InputError:
        """Word an error about XML that is not well-formed."""
        near = self.data[position : position + 50].tobytes().rstrip(b"\0").splitlines()[:1]
        shown = b"".join(near).decode(errors="replace")
        remedy = "Correct the XML there, or write the file again."
        return bad_input(self.place(position), f"malformed XML: {fault}, at {shown!r}", remedy)

    def truncated(self) -> InputError:
        """Word an error about a file that stops early."""
        problem = "the file is truncated: it ends before its last end tag"
        return bad_input(self.place(len(self.data)), problem, "Copy or write the file again.")

    def error(self, row: int, problem: str, remedy: str) -> InputError:
        """Word an error about an element."""
        return bad_input(self.place(self.start[row]), problem, remedy)

    def tag_at(self, position: int) -> str:
        """Return the name in the start or end tag at a byte."""
        match = _TAG_NAME.match(self.data.data, position)
        return bytes(match[1]).decode() if match else ""

    def named(self, *names: str) -> IntArray:
        """Return the elements that have one of the names."""
        if names not in self._named:
            found = self._names == scanner.name_key(names[0])
            for name in names[1:]:
                found |= self._names == scanner.name_key(name)
            self._named[names] = np.flatnonzero(found)
        return self._named[names]

    def has_name(self, rows: IntArray, name: str) -> IntArray:
        """Tell which elements have the name."""
        return np.asarray(self._names[rows] == scanner.name_key(name))

    def children(self, parents: IntArray, *names: str) -> tuple[IntArray, IntArray]:
        """Return the children with one of the names, and for each its position in `parents`."""
        if not len(parents) or not len(rows := self.named(*names)):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        position = np.full(len(self._names) + 1, -1, np.int32)
        position[parents] = np.arange(len(parents), dtype=np.int32)
        position[-1] = -1
        owner = position.take(self.parent.take(rows))
        found = np.flatnonzero(owner >= 0)
        return rows.take(found), owner.take(found).astype(np.int64)

    def child(self, parents: IntArray, name: str) -> IntArray:
        """Return each parent's last child of a name, or -1."""
        rows, owner = self.children(parents, name)
        return last_of_each(owner, rows, len(parents))

    def _find(self, rows: IntArray, name: str) -> IntArray:
        key = scanner.name_key(name)
        return values.find_attribute(
            self._first_pair, self._pair_names, rows.astype(np.int64, copy=False), key
        )

    def has_other_attributes(self, rows: IntArray, names: Iterable[str]) -> BoolArray:
        """Tell which elements have an XML attribute besides some."""
        known = sum((self._find(rows, name) >= 0 for name in names), np.zeros(len(rows), np.int64))
        return np.asarray(self._first_pair[rows + 1] - self._first_pair[rows] > known)

    def attribute_spans(self, rows: IntArray, name: str) -> tuple[IntArray, IntArray]:
        """Return the bytes that an attribute takes, with the space before it, where it exists."""
        pairs = self._find(rows, name)
        pairs = pairs[pairs >= 0]
        return self._pairs[scanner.LEAD, pairs], self._pairs[scanner.VALUE_END, pairs] + 1

    def strings(self, rows: IntArray, name: str) -> StringArray:
        """Return an XML attribute of each element."""
        return values.decode(*self._values(rows, name), in_attribute=True)

    def _values(self, rows: IntArray, name: str) -> tuple[ByteArray, IntArray, IntArray, IntArray]:
        starts, ends = self._pairs[scanner.VALUE], self._pairs[scanner.VALUE_END]
        return self.data, starts, ends, self._find(rows, name)

    def _require(self, rows: IntArray, name: str, found: BoolArray) -> None:
        if not found.all():
            row = rows[np.argmin(found)]
            raise self.error(row, f'<{self.tag_at(self.start[row])}> has no "{name}"', "Add it.")

    def required(self, rows: IntArray, name: str) -> StringArray:
        """Return an XML attribute that every element must have."""
        self._require(rows, name, present(found := self.strings(rows, name)))
        return found

    def labels(self, rows: IntArray, name: str, *, required: bool = False) -> Labels:
        """Return an XML attribute that has few distinct values."""
        found = values.labels(*self._values(rows, name), in_attribute=True)
        if required:
            self._require(rows, name, found.present())
        return found

    def plain_numbers(self, rows: IntArray, name: str, *, is_time: bool = False) -> FloatArray:
        """Read the values of an XML attribute that are in the usual form; infinity for the others."""
        return values.plain_numbers(*self._values(rows, name), is_time)

    def numbers(self, rows: IntArray, name: str) -> FloatArray:
        """Return an XML attribute as numbers, as Java reads them. Absent or empty is NaN."""
        numbers = self.plain_numbers(rows, name)
        if len(others := np.flatnonzero(numbers == np.inf)):
            numbers[others] = self._any_numbers(rows[others], name)
        return numbers

    def _any_numbers(self, rows: IntArray, name: str) -> FloatArray:
        texts = self.strings(rows, name)
        try:
            return np.array(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            numbers = np.full(len(rows), np.nan)
        for index, text in enumerate(texts.to_pylist()):
            if text and (match := _JAVA_NUMBER.fullmatch(text.strip())):
                numbers[index] = float(match[1])
            elif text:
                remedy = "Write a plain number, with a decimal point."
                raise self.error(rows[index], f'{name}="{text[:50]}" is not a number', remedy)
        return numbers

    def points(self, rows: IntArray) -> FloatArray:
        """Return the attributes x and y as two columns. Both are NaN unless both are finite."""
        points = np.column_stack([self.numbers(rows, "x"), self.numbers(rows, "y")])
        points[np.flatnonzero(~(np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])))] = np.nan
        return points

    def text(self, rows: IntArray) -> StringArray:
        """Return the text within each element."""
        return values.decode(self.data, self.content, self.close, rows, in_attribute=False)

    def text_labels(self, rows: IntArray) -> Labels:
        """Return the text within each element, where few are distinct."""
        return values.labels(self.data, self.content, self.close, rows, in_attribute=False)

    def properties(self, owners: IntArray) -> "Properties":
        """Return the ``<attributes>`` that MATSim lets most elements carry."""
        if (key := owners.astype(np.int64, copy=False).tobytes()) not in self._properties:
            blocks, block_owner = self.children(owners, "attributes")
            rows, block = self.children(blocks, "attribute")
            self._properties[key] = rows, block_owner[block], self.labels(rows, "name")
        return Properties(self, *self._properties[key], len(owners))


class Properties:
    """The ``<attribute name="…">`` elements of some owners."""

    def __init__(
        self, chunk: Chunk, rows: IntArray, owner: IntArray, labels: Labels, owners: int
    ) -> None:
        self._chunk, self._rows, self._owner, self._owners = chunk, rows, owner, owners
        self._labels, self.names = labels, list(labels.names)

    def named(self, names: Iterable[str]) -> tuple[IntArray, IntArray]:
        """Return the elements with one of the names, and the owner of each."""
        found = np.flatnonzero(self._labels.that({*names}.__contains__))
        return self._rows[found], self._owner[found]

    def rows(self, name: str) -> IntArray:
        """Return each owner's element of a name, or -1."""
        rows, owner = self.named([name])
        return last_of_each(owner, rows, self._owners)

    def get(self, name: str) -> StringArray:
        """Return each owner's value, without the space around it."""
        return pc.utf8_trim_whitespace(self._chunk.text(self.rows(name)))

    def values(self, names: Iterable[str]) -> dict[str, StringArray]:
        """Return each owner's value of those of the named attributes that occur."""
        return {ours: self.get(own) for ours, own in attribute_spellings(names, self.names).items()}
