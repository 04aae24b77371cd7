"""Copy and remove records: persons, and the households and vehicles that go with them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    ByteArray,
    IntArray,
    KeyArray,
    StringArray,
    concat,
    first_of_each,
    join,
    marked,
    no_strings,
    or_empty,
    runs,
)
from matsim_workplace.formats.compression import write_gzip
from matsim_workplace.formats.matsim.population import VEHICLES, Persons
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.splice import Splice, attribute
from matsim_workplace.formats.xml.values import escape
from matsim_workplace.ids import keys_of
from matsim_workplace.vocabulary import spellings

_AFTER = "\n\t"
_VEHICLE_IDS = r':\s*"([^"]*)"'


@dataclass(frozen=True)
class Copies:
    """Some persons' keys in rising order, each as often as it is copied, and what each copy's ids end in."""

    keys: KeyArray
    suffix: StringArray

    def of(self, ids: StringArray) -> tuple[IntArray, IntArray]:
        """Return the copies of some persons, and the position of each one's original."""
        first, last = (np.searchsorted(self.keys, keys_of(ids), side) for side in ("left", "right"))
        return runs(first, last - first)


def copied(chunk: Chunk, rows: IntArray) -> Chunk:
    """Return some elements as a chunk of their own."""
    data, after = chunk.data.data, _AFTER.encode()
    spans = zip(chunk.start[rows].tolist(), chunk.end[rows].tolist(), strict=True)
    text = after + after.join([data[start:end] for start, end in spans]) + b"\0"
    return Chunk(
        chunk.path,
        np.frombuffer(text, np.uint8).copy(),
        offset=0,
        first_line=1,
        first=False,
        last=False,
    )


def add_suffix(splice: Splice, rows: IntArray, name: str, suffix: StringArray) -> None:
    """Lengthen an XML attribute that all of some elements have."""
    splice.insert(splice.chunk.attribute_spans(rows, name)[1] - 1, suffix)


def with_records(
    chunk: Chunk, records: IntArray, removed: BoolArray, added: ByteArray | None
) -> ByteArray:
    """Return a chunk without some of its records, and with others after them."""
    splice = Splice(chunk)
    splice.remove(records[removed])
    if added is not None:
        splice.insert(chunk.end[records[-1:]], added.tobytes().decode())
    return splice.apply()


def renamed_persons(
    copies: Persons, suffix: StringArray, household_attribute: Iterable[str]
) -> Persons:
    """Give copies ids of their own, also for their household and their vehicles."""
    chunk, splice = copies.chunk, Splice(copies.chunk)
    add_suffix(splice, copies.rows, "id", suffix)
    properties = chunk.properties(copies.rows)
    rows, owner = properties.named(spellings(household_attribute, properties.names))
    ids = join(pc.utf8_trim_whitespace(chunk.text(rows)), suffix.take(owner))
    names = attribute("name", chunk.strings(rows, "name"))
    # The id may have been a number.
    text = join("<attribute", names, ' class="java.lang.String">', escape(ids), "</attribute>")
    splice.replace(chunk.start[rows], chunk.end[rows], text)
    rows, owner = properties.named([VEHICLES])
    marked_ids = pc.replace_substring_regex(chunk.text(rows), _VEHICLE_IDS, ':"\\1\x01"')
    pieces = pc.split_pattern(marked_ids, "\x01")
    splice.replace(
        chunk.content[rows], chunk.close[rows], escape(pc.binary_join(pieces, suffix.take(owner)))
    )
    return Persons(chunk.with_content(splice.apply()))


def own_vehicles(persons: Persons, who: IntArray) -> tuple[StringArray, IntArray]:
    """Return the ids of the vehicles that some persons name, and the position of each one's owner."""
    named = or_empty(persons.chunk.properties(persons.rows[who]).get(VEHICLES))
    words = pc.split_pattern(named, '"')
    owner = pc.list_parent_indices(words).to_numpy()
    # In {"car":"1:car"}, every fourth piece between quotes is an id.
    is_id = (np.arange(len(owner)) - words.offsets.to_numpy()[owner]) % 4 == 3
    return words.flatten().filter(is_id), owner[is_id]


def write_households(
    path: Path, source: Path, copies: Copies, removed: KeyArray, *, threads: int = 1
) -> tuple[StringArray, StringArray]:
    """Write households that follow their members. Return the copied ones' vehicles, and their suffixes."""
    file, garages = Document(source, roots=("households",), records=("household",)), []

    def edit(chunk: Chunk) -> ByteArray:
        rows = chunk.named("household")
        members, household = chunk.children(chunk.child(rows, "members"), "personId")
        ids = chunk.required(members, "refId")
        is_gone = marked(household[np.isin(keys_of(ids), removed)], len(rows))
        copy, member = copies.of(ids)
        # One member speaks for each household.
        speaks = member == first_of_each(household[member], member, len(rows))[household[member]]
        if not speaks.any():
            return with_records(chunk, rows, is_gone, None)
        new, suffix = (
            copied(chunk, rows[household[member[speaks]]]),
            copies.suffix.take(copy[speaks]),
        )
        splice, own = Splice(new), new.named("household")
        add_suffix(splice, own, "id", suffix)
        for group, name in (("members", "personId"), ("vehicles", "vehicleDefinitionId")):
            inner, owner = new.children(new.child(own, group), name)
            add_suffix(splice, inner, "refId", suffix.take(owner))
        garages.append((new.strings(inner, "refId"), suffix.take(owner)))
        return with_records(chunk, rows, is_gone, splice.apply())

    write_gzip(path, file.edited(edit, threads=threads))
    return concat([no_strings(0), *(ids for ids, _ in garages)]), concat(
        [no_strings(0), *(own for _, own in garages)]
    )


def write_vehicle_copies(
    path: Path,
    source: Path,
    copies: Copies,
    named: tuple[StringArray, StringArray],
    *,
    threads: int = 1,
) -> None:
    """Write vehicles with the copies': the `named` ones, and those called after their owner."""
    file = Document(source, roots=("vehicleDefinitions",), records=("vehicle",))
    order = np.lexsort((keys_of(named[1]), keys_of(named[0])))
    listed = Copies(keys_of(named[0])[order], named[1].take(order))

    def edit(chunk: Chunk) -> ByteArray:
        rows = chunk.named("vehicle")
        ids = chunk.required(rows, "id")
        owner = pc.replace_substring_regex(ids, r"_[a-z_]+$", "")
        mode = pc.replace_substring_regex(ids, r"^.*?(_[a-z_]+)?$", r"\1")
        originals, new_ids = [], []
        for among, stem, rest in ((listed, ids, None), (copies, ids, None), (copies, owner, mode)):
            copy, row = among.of(stem)
            originals.append(row)
            new_ids.append(
                join(stem.take(row), among.suffix.take(copy), rest.take(row) if rest else "")
            )
        wanted = concat(new_ids)
        if not len(first := np.unique(keys_of(wanted), return_index=True)[1]):
            return chunk.data[:-1]
        new = copied(chunk, rows[np.concatenate(originals)[first]])
        splice = Splice(new)
        splice.replace(
            *new.attribute_spans(new.named("vehicle"), "id"), attribute("id", wanted.take(first))
        )
        return with_records(chunk, rows, np.zeros(len(rows), bool), splice.apply())

    write_gzip(path, file.edited(edit, threads=threads))
