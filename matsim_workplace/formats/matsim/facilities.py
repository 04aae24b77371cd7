"""MATSim facilities, versions 1 and 2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    Strings,
    factorize,
    stack,
)
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.records import places_of, unique_index
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Advance, ignore

_UNLIMITED = 2**31 - 1  # what MATSim holds for a capacity that was not given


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
    ids: Strings
    index: IdIndex
    points: FloatArray
    x: Strings
    y: Strings
    z: Strings
    link: Strings
    offers: BoolArray
    capacity: FloatArray
    attributes: dict[str, Strings]
    attribute_names: list[str]
    option_owner: IntArray
    option_type: Strings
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
