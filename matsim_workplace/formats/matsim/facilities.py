"""MATSim facilities, versions 1 and 2: read them, and write them back with what a result adds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    ByteArray,
    Columns,
    FloatArray,
    IntArray,
    StringArray,
    as_text,
    content,
    factorize,
    first_of_each,
    join,
    no_strings,
    stack,
    strings,
    where,
)
from matsim_workplace.formats.compression import Deflated, deflate, write_gzip
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document, places_of, unique_index
from matsim_workplace.formats.xml.splice import DTD_FOLDER, Splice, attribute, java_attribute
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, ordered_map

_UNLIMITED = 2**31 - 1  # what MATSim holds for a capacity that was not given

Attributes = dict[str, tuple[str, StringArray]]  # by name: the Java class and a value per facility


@dataclass(frozen=True)
class Facilities:
    """All facilities of a file, in its order, with their offer of one activity.

    Attributes
    ----------
    points
        x and y in the file's CRS; NaN for a facility that has only a link.
    x, y, z
        The coordinates as they are written.
    capacity
        The sum over the facility's matching activities; NaN unless each has one.
    option_owner, option_type
        All activities that facilities offer.
    opening_owner, opening_s
        The facility, and the start and end, of each opening time of the matching activity. A
        facility with none is always open. As in MATSim, the day of the week does not count.
    """

    file: Document
    ids: StringArray
    index: IdIndex
    points: FloatArray
    x: StringArray
    y: StringArray
    z: StringArray
    link: StringArray
    offers: BoolArray
    capacity: FloatArray
    attributes: dict[str, StringArray]
    attribute_names: list[str]
    option_owner: IntArray
    option_type: StringArray
    opening_owner: IntArray
    opening_s: FloatArray

    def line_of(self, facility_id: str) -> str:
        """Name the file and the line of a facility, for an error."""
        return places_of(self.file, "facility", facility_id)[0]


def matching_options(
    chunk: Chunk, rows: IntArray, matches: Callable[[str], bool]
) -> tuple[IntArray, IntArray]:
    """Return the facilities' ``<activity>`` elements of a matching type, and their owners."""
    options, owner = chunk.children(rows, "activity")
    codes, types = factorize(chunk.required(options, "type"))
    wanted = np.array([matches(name) for name in types], bool)[codes]
    return options[wanted], owner[wanted]


def _opening_times(chunk: Chunk, options: IntArray, owner: IntArray) -> Columns:
    rows, option = chunk.children(options, "opentime")
    seconds = np.column_stack(
        [read_times(chunk, rows, name) for name in ("start_time", "end_time")]
    )
    stated = ~np.isin(owner[option], np.delete(owner, option))
    return {"opening_owner": owner[option[stated]].astype(np.int64), "opening_s": seconds[stated]}


def read_facilities(
    path: Path,
    matches: Callable[[str], bool],
    attributes: Sequence[str] = (),
    *,
    unique: bool = True,
    threads: int = 1,
    advance: Advance = ignore,
) -> Facilities:
    """Read facilities, with the capacity for the matching activity and the named attributes."""
    file = Document(path, roots=("facilities",), records=("facility",))
    seen: set[str] = set()

    def read(chunk: Chunk) -> tuple[Columns, Columns, Columns]:
        rows = chunk.named("facility")
        options, owner = matching_options(chunk, rows, matches)
        limits = chunk.child(options, "capacity")
        values = chunk.numbers(limits, "value")
        if (values < 0).any():
            raise chunk.error(limits[values < 0][0], "a negative capacity", "Write 0 or more.")
        values[values >= _UNLIMITED] = np.nan
        offers = np.bincount(owner, minlength=len(rows)) > 0
        properties = chunk.properties(rows)
        seen.update(properties.names)
        offered, offerer = chunk.children(rows, "activity")
        on_offer = {"option_owner": offerer, "option_type": chunk.strings(offered, "type")}
        return (
            on_offer,
            _opening_times(chunk, options, owner),
            {
                "ids": chunk.required(rows, "id"),
                "points": chunk.points(rows),
                **{name: chunk.strings(rows, name) for name in "xyz"},
                "link": chunk.strings(rows, "linkId"),
                "offers": offers,
                "capacity": np.where(offers, np.bincount(owner, values, len(rows)), np.nan),
                **{
                    f"@{name}": properties.get(name)
                    for name in attributes
                    if name in properties.names
                },
            },
        )

    parts, before = list(file.map(read, threads=threads, advance=advance)), 0
    for options, openings, own in parts:
        options["option_owner"] += before
        openings["opening_owner"] += before
        before += len(own["ids"])
    columns = {k: v for n in range(3) for k, v in stack([part[n] for part in parts]).items()}
    found = {name: columns.pop(f"@{name}") for name in attributes if f"@{name}" in columns}
    index = unique_index(file, "facility", columns["ids"]) if unique else IdIndex(columns["ids"])
    return Facilities(file, index=index, attributes=found, attribute_names=sorted(seen), **columns)


def survey_facilities(path: Path, *, threads: int = 1) -> tuple[dict[str, str], set[str]]:
    """Return a file's own attributes, and the names of all that its facilities have."""
    file = Document(path, roots=("facilities",), records=("facility",))
    parts = file.map(lambda chunk: chunk.properties(chunk.named("facility")).names, threads=threads)
    return file.properties(), {name for part in parts for name in part}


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

    ids: StringArray
    new: IntArray
    x: StringArray
    y: StringArray
    z: StringArray
    link: StringArray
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


def _lines(attributes: Attributes, rows: IntArray, indent: str) -> StringArray:
    lines = (
        java_attribute(name, java_class, values.take(rows), indent)
        for name, (java_class, values) in attributes.items()
    )
    return join(strings([""]).take(np.zeros(len(rows), np.int64)), *lines)


def _block(lines: StringArray, indent: str) -> StringArray:
    return join(f"{indent}<attributes>", lines, f"{indent}</attributes>")


def _root_block(update: FacilityUpdate, newline: str) -> str:
    lines = _lines(update.root_attributes, np.array([0]), newline + "\t\t")
    return str(_block(lines, newline + "\t")[0].as_py()) if lines[0].as_py() else ""


def _capacity(update: FacilityUpdate, rows: IntArray, indent: str) -> StringArray:
    return join(f'{indent}\t<capacity value="', as_text(update.capacity[rows], 6), '" />')


def _option(update: FacilityUpdate, rows: IntArray, indent: str) -> StringArray:
    opening = f"{indent}<activity{attribute('type', strings([update.activity]))[0].as_py()}>"
    return join(opening, _capacity(update, rows, indent).fill_null(""), f"{indent}</activity>")


def _new_facilities(
    update: FacilityUpdate, rows: IntArray, newline: str, flat: bool
) -> StringArray:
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
