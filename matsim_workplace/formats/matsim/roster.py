"""A population that is made from tables, a chunk at a time, and the file of its households."""

import copy
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    IntArray,
    KeyArray,
    StringArray,
    as_text,
    buffers,
    content,
    join,
    or_empty,
    present,
    strings,
    take,
    where,
)
from matsim_workplace.formats.compression import Deflated, deflate, write_gzip
from matsim_workplace.formats.matsim.population import DTDS, Population
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.spool import Spool
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Piece
from matsim_workplace.formats.xml.splice import (
    DTD_FOLDER,
    attribute,
    attribute_parts,
    java_attribute,
)
from matsim_workplace.formats.xml.values import escape
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Advance
from matsim_workplace.parallel import blocks, ordered_map
from matsim_workplace.vocabulary import attribute_spellings

_BLOCK_CELLS = 300_000
_BEFORE_PERSON = "\n\t"
_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n'


@dataclass(frozen=True)
class Attribute:
    """A column of attributes: its class in ``java.lang``, and its values as text."""

    java_class: str
    values: StringArray

    def take(self, rows: IntArray) -> "Attribute":
        return Attribute(self.java_class, self.values.take(rows))


def _text(value: str) -> str:
    return str(escape(strings([value]))[0].as_py())


class _Blocks:
    """A table with attributes, put aside in blocks of rows, since it is needed only now and then."""

    def __init__(self, columns: Columns, attributes: Mapping[str, Attribute], threads: int) -> None:
        self.classes = {name: own.java_class for name, own in attributes.items()}
        columns = columns | {f"@{name}": own.values for name, own in attributes.items()}
        self.size, self.spool = len(columns["id"]), Spool()
        cuts = blocks(self.size, _BLOCK_CELLS // (len(attributes) + 8))
        self.parts = list(
            ordered_map(
                lambda rows: self.spool.put({k: v[rows] for k, v in columns.items()}), cuts, threads
            )
        )

    def attributes(self, batch: Any, names: Sequence[str]) -> StringArray | str:
        lines = [
            java_attribute(_text(n), self.classes[n], batch[f"@{n}"], "\n\t\t\t") for n in names
        ]
        return join("\n\t\t<attributes>", *lines, "\n\t\t</attributes>") if lines else ""


def _place(batch: Any, end: str) -> list[StringArray | str]:
    numbers = {axis: as_text(batch[f"{end}_{axis}"].to_numpy()) for axis in "xy"}
    return attribute_parts({n: batch[f"{end}_{n}"] for n in ("link", "facility")} | numbers)


def _of_those_at_home(persons: StringArray, goes: BoolArray) -> IntArray:
    """Return the spans of the persons who do not go out, within the text of all."""
    bounds = buffers(persons)[1]
    spans = np.column_stack([bounds[:-1] + len(_BEFORE_PERSON), bounds[1:]]) - bounds[0]
    return np.asarray(spans[~goes])


class Roster(Population):
    """Persons who stay at home, or go to work and back. It reads as a population file of version 6.

    Parameters
    ----------
    columns
        ``id``; ``home_`` with ``x``, ``y``, ``link`` and ``facility``, and the same for ``work_`` if that
        is known; and ``mode``, ``leaves_s`` and ``ends_s``. Who has no mode stays at home.
    unwritten
        The attributes that only the first pass is to see, such as the household's.
    properties
        The file's own attributes.
    """

    def __init__(
        self,
        path: Path,
        columns: Columns,
        attributes: Mapping[str, Attribute],
        *,
        unwritten: Sequence[str],
        types: tuple[str, str],
        properties: Mapping[str, Attribute],
        threads: int = 1,
    ) -> None:
        self.path, self.version, self._records = path, 6, ("person",)
        self.encoding, self.newline, self._misnamed = "utf-8", "\n", False
        self._blocks, self._types = _Blocks(columns, attributes, threads), types
        self._names = [name for name in attributes if name not in unwritten]
        self._is_lean, self._at_home = False, np.empty(0, np.uint64)
        lines = (
            java_attribute(n, p.java_class, p.values, "\n\t\t")[0].as_py()
            for n, p in properties.items()
        )
        own = f"\n\t<attributes>{''.join(lines)}\n\t</attributes>" * bool(properties)
        doctype = f'<!DOCTYPE population SYSTEM "{DTD_FOLDER}{DTDS[6]}">'
        self._start = f"{_DECLARATION}{doctype}\n<population>{own}".encode()
        self._read_prolog(self._start, ("population",))
        self.head = self._chunk(0)

    @property
    def size(self) -> int:
        return self._blocks.size

    @property
    def attribute_names(self) -> list[str]:
        return list(self._blocks.classes)

    def distinct(self, column: str) -> set[str]:
        """Return the values of a column, or of ``@attribute``. An empty one stands for none."""
        found: set[str] = set()
        for batch in map(self._blocks.spool.get, self._blocks.parts):
            if column not in batch.schema.names:
                return {""}
            found.update(value or "" for value in batch[column].unique().to_pylist())
        return found

    def workers_with(self, names: Sequence[str]) -> "Roster":
        """Return just the workers, with just some attributes, which is all that the first pass needs."""
        lean = copy.copy(self)
        found = attribute_spellings(names, self._blocks.classes).values()
        lean._is_lean, lean._names = True, [name for name in self._blocks.classes if name in found]
        return lean

    def leave_out(self, keys: KeyArray) -> None:
        """Let some workers stay at home after all."""
        self._at_home = keys

    def _outings(self, batch: Any, home: StringArray) -> StringArray:
        leaves, ends = (
            attribute("end_time", format_times(batch[n].to_numpy())) for n in ("leaves_s", "ends_s")
        )
        leg = join('\n\t\t\t<leg mode="', escape(batch["mode"]), '"/>')
        place = _place(batch, "work") if "work_x" in batch.schema.names else []
        work = f'\n\t\t\t<activity type="{_text(self._types[1])}"'
        return join(leaves, "/>", leg, work, *place, ends, "/>", leg, home)

    def _chunk(self, number: int, *, lean: bool = False) -> Chunk:
        batch, is_last = (
            self._blocks.spool.get(self._blocks.parts[number]),
            number + 1 == len(self._blocks.parts),
        )
        goes = present(batch["mode"])
        if len(self._at_home):
            goes &= ~np.isin(keys_of(batch["id"]), self._at_home)
        if self._is_lean:
            batch, goes = batch.filter(goes), goes[goes]
        home = join(f'\n\t\t\t<activity type="{_text(self._types[0])}"', *_place(batch, "home"))
        outings = self._outings(batch.filter(goes), home.filter(goes))
        persons = join(
            f'{_BEFORE_PERSON}<person id="',
            escape(batch["id"]),
            '">',
            self._blocks.attributes(batch, self._names),
            '\n\t\t<plan selected="yes">',
            home,
            or_empty(take(outings, np.where(goes, np.cumsum(goes) - 1, -1))),
            "/>\n\t\t</plan>\n\t</person>",
        )
        parts = self._start * (not number), content(persons), b"\n</population>\n" * is_last + b"\0"
        data = np.concatenate([np.frombuffer(part, np.uint8) for part in parts])
        offset = 0 if number else self._root_start
        skips = _of_those_at_home(persons, goes) + len(parts[0]) if lean else None
        return Chunk(
            self.path,
            data,
            offset=offset,
            first_line=1,
            first=not number,
            last=is_last,
            skips=skips,
        )

    def _pieces(self, advance: Advance, *, lean: bool = False) -> Generator[Piece, None, None]:
        for number in range(len(self._blocks.parts)):
            advance(self.path.stat().st_size / len(self._blocks.parts))
            yield partial(self._chunk, number, lean=lean)


class Households:
    """Households with their members, for MATSim's households file."""

    def __init__(
        self,
        ids: StringArray,
        attributes: Mapping[str, Attribute],
        person_ids: StringArray,
        household: IntArray,
        *,
        threads: int = 1,
    ) -> None:
        order = np.argsort(household, kind="stable")
        first = np.append(0, np.cumsum(np.bincount(household, minlength=len(ids))))
        members = pa.ListArray.from_arrays(first.astype(np.int32), person_ids.take(order))
        self._blocks = _Blocks({"id": ids, "members": members}, attributes, threads)

    def write(self, path: Path, *, threads: int = 1) -> None:
        def records(part: Any) -> Deflated:
            batch = self._blocks.spool.get(part)
            ids, first = batch["members"].flatten(), batch["members"].offsets.to_numpy()
            lines = join('\n\t\t\t<personId refId="', escape(ids), '"/>')
            members = pc.binary_join(pa.ListArray.from_arrays(first - first[0], lines), "")
            households = join(
                '\n\t<household id="',
                escape(batch["id"]),
                '">',
                where(np.diff(first) > 0, join("\n\t\t<members>", members, "\n\t\t</members>"), ""),
                self._blocks.attributes(batch, list(self._blocks.classes)),
                "\n\t</household>",
            )
            return deflate(content(households))

        space = DTD_FOLDER.rstrip("/")
        start = (
            f'{_DECLARATION}<households xmlns="{space}" '
            'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
            f'xsi:schemaLocation="{space} {DTD_FOLDER}households_v1.0.xsd">'
        )
        body = ordered_map(records, self._blocks.parts, threads)
        write_gzip(path, chain([deflate(start.encode())], body, [deflate(b"\n</households>\n")]))
