"""Write facilities back with new attributes, capacities and facilities, and all else as it was."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import (
    ByteArray,
    FloatArray,
    IntArray,
    Strings,
    as_text,
    content,
    first_of_each,
    join,
    no_strings,
    strings,
    where,
)
from matsim_workplace.formats.compression import Deflated, deflate, write_gzip
from matsim_workplace.formats.matsim.facilities import matching_options
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.splice import DTD_FOLDER, Splice, attribute, java_attribute
from matsim_workplace.ids import IdIndex
from matsim_workplace.parallel import blocks, ordered_map

Attributes = dict[str, tuple[str, Strings]]  # by name: the Java class and a value per facility


@dataclass(frozen=True)
class FacilityUpdate:
    """What to write into some facilities.

    Attributes
    ----------
    new
        The positions of those that the file lacks. They are added, at `x`, `y`, `z` and `link`.
    activity, matches
        The activity type to add where a facility offers none that matches.
    capacity
        Written where the facility has none yet, unless NaN.
    attributes
        Replace the attributes of these names in the whole file.
    new_attributes
        Further ones, for the new facilities alone.
    root_attributes
        The same for the root element, with one value each.
    """

    ids: Strings
    new: IntArray
    x: Strings
    y: Strings
    z: Strings
    link: Strings
    activity: str
    matches: Callable[[str], bool]
    capacity: FloatArray
    attributes: Attributes
    root_attributes: Attributes
    new_attributes: Attributes = field(default_factory=dict)


def write_facilities(
    path: Path, source: Document | None, update: FacilityUpdate, *, threads: int = 1
) -> None:
    """Write a gzipped copy of `source` with the update made, or a new file if there is none."""
    if source is not None and source.head.content[0] == source.head.end[0]:
        source = None  # just "<facilities/>"
    newline = source.newline if source else "\n"
    pack = source.pack if source else deflate
    flat = source is not None and source.dtd == "facilities_v1.dtd"  # has no z
    opening: Iterator[Deflated]
    if source:
        index = IdIndex(update.ids)
        opening = source.edited(lambda chunk: _edit(chunk, source, update, index), threads=threads)
    else:
        header = (
            '<?xml version="1.0" encoding="utf-8"?>\n'
            f'<!DOCTYPE facilities SYSTEM "{DTD_FOLDER}facilities_v2.dtd">\n<facilities>'
        )
        opening = iter([pack(header.encode() + _root_block(update, "\n").encode())])
    added = ordered_map(
        lambda block: pack(content(_new_facilities(update, update.new[block], newline, flat))),
        blocks(len(update.new), 20_000),
        threads,
    )
    write_gzip(path, chain(opening, added, [pack(f"{newline}</facilities>{newline}".encode())]))


def _lines(attributes: Attributes, rows: IntArray, indent: str) -> Strings:
    lines = (
        java_attribute(name, java_class, values.take(rows), indent)
        for name, (java_class, values) in attributes.items()
    )
    return join(strings([""]).take(np.zeros(len(rows), np.int64)), *lines)


def _block(lines: Strings, indent: str) -> Strings:
    return join(f"{indent}<attributes>", lines, f"{indent}</attributes>")


def _root_block(update: FacilityUpdate, newline: str) -> str:
    lines = _lines(update.root_attributes, np.array([0]), newline + "\t\t")
    return str(_block(lines, newline + "\t")[0].as_py()) if lines[0].as_py() else ""


def _capacity(update: FacilityUpdate, rows: IntArray, indent: str) -> Strings:
    return join(f'{indent}\t<capacity value="', as_text(update.capacity[rows], 6), '" />')


def _option(update: FacilityUpdate, rows: IntArray, indent: str) -> Strings:
    opening = f"{indent}<activity{attribute('type', strings([update.activity]))[0].as_py()}>"
    return join(opening, _capacity(update, rows, indent).fill_null(""), f"{indent}</activity>")


def _new_facilities(update: FacilityUpdate, rows: IntArray, newline: str, flat: bool) -> Strings:
    indent = newline + "\t\t"
    place = {"id": update.ids, "linkId": update.link, "x": update.x, "y": update.y}
    if not flat:
        place["z"] = update.z
    return join(
        f"{newline}\t<facility",
        *(attribute(name, values.take(rows)) for name, values in place.items()),
        ">",
        _option(update, rows, indent),
        _block(_lines(update.new_attributes | update.attributes, rows, indent + "\t"), indent),
        f"{newline}\t</facility>",
    )


def _edit(chunk: Chunk, source: Document, update: FacilityUpdate, index: IdIndex) -> ByteArray:
    splice, indent = Splice(chunk), source.newline + "\t\t"
    known = source.dtd in ("facilities_v1.dtd", "facilities_v2.dtd")
    splice.ensure_doctype(source, source.dtd if known else "facilities_v2.dtd")
    if chunk.first:
        _edit_root(splice, update, source.newline)

    rows = chunk.named("facility")
    splice.remove(chunk.properties(rows).named(update.attributes)[0])
    position = index.find(chunk.strings(rows, "id"))
    rows, position = rows[position >= 0], position[position >= 0]

    options, owner = matching_options(chunk, rows, update.matches)
    option = first_of_each(owner, options, len(rows))
    # With several matching activities, a capacity in one of them would not limit the facility.
    fill = (np.bincount(owner, minlength=len(rows)) == 1) & (chunk.child(option, "capacity") < 0)
    capacity = _capacity(update, position[fill], indent)
    splice.add_children(option[fill], "activity", capacity, no_strings(len(capacity)))

    lines, block = (
        _lines(update.attributes, position, indent + "\t"),
        chunk.child(rows, "attributes"),
    )
    inner = lines.filter(block >= 0)
    splice.add_children(block[block >= 0], "attributes", no_strings(len(inner)), inner)
    splice.add_children(
        rows,
        "facility",
        where(option >= 0, None, _option(update, position, indent)),
        where(block >= 0, None, _block(lines, indent)),
    )
    if chunk.last:  # the end tag follows the new facilities
        close = np.array([chunk.close[0] if chunk.first else chunk.outer_closes[-1]])
        splice.replace(splice.space_before(close), np.array([len(chunk.data) - 1]))
    return splice.apply()


def _edit_root(splice: Splice, update: FacilityUpdate, newline: str) -> None:
    chunk, root = splice.chunk, np.array([0])
    splice.remove(chunk.properties(root).named(update.root_attributes)[0])
    block = chunk.child(root, "attributes")
    if block[0] < 0:
        splice.insert(chunk.content[root], _root_block(update, newline))
    else:
        lines = _lines(update.root_attributes, root, newline + "\t\t")
        splice.add_children(block, "attributes", no_strings(1), lines)
