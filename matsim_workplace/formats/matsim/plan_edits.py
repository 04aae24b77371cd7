"""Move activities in a population so that MATSim really sends the agent to the new place.

MATSim does not check a kept route against its activities: it drives to the old link and exits 0.
So each trip that touches a moved activity becomes one leg with no route, which MATSim routes anew.
New days take no new lines, which keeps the line numbers of errors true.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from matsim_workplace.arrays import (
    ByteArray,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    as_text,
    first_of_each,
    join,
    last_of_each,
    no_strings,
    or_empty,
    runs,
    strings,
    where,
)
from matsim_workplace.formats.compression import Deflated, write_gzip
from matsim_workplace.formats.matsim.population import DTDS, Persons, Population
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.xml.splice import Splice, attribute, attribute_parts, java_attribute
from matsim_workplace.journal import Advance, ignore

Found = TypeVar("Found")


@dataclass(frozen=True)
class Outings:
    """Days for some persons of a chunk. Work has no location yet.

    Attributes
    ----------
    home
        The first activity of each one's selected plan, or -1 if they have no plan.
    home_points
        Where those with no plan live.
    leaves_s, ends_s
        When they leave home, and when work ends.
    """

    persons: IntArray
    home: IntArray
    home_points: FloatArray
    leaves_s: FloatArray
    ends_s: FloatArray
    modes: StringArray
    work_type: str
    home_type: str


@dataclass(frozen=True)
class HomeDays:
    """A day at home for some persons of a chunk who have no plan."""

    persons: IntArray
    points: FloatArray
    home_type: str


def add_home_days(splice: Splice, file: Population, persons: Persons, days: HomeDays) -> None:
    """Give each a plan of one activity."""
    rows, tag = persons.rows[days.persons], "activity" if file.version >= 6 else "act"
    kind = attribute("type", no_strings(len(rows)).fill_null(days.home_type))
    point = (attribute(axis, as_text(days.points[:, n])) for n, axis in enumerate("xy"))
    plans = join(f'<plan selected="yes"><{tag}', kind, *point, "/></plan>")
    splice.add_children(rows, "person", no_strings(len(rows)), plans)


def with_outings(file: Population, persons: Persons, outings: Outings) -> Persons:
    """Return the persons of a chunk as they are with their new days."""
    splice, tag = Splice(persons.chunk), "activity" if file.version >= 6 else "act"

    def opening(kind: str) -> StringArray:
        return join(f"<{tag}", attribute("type", no_strings(len(outings.persons)).fill_null(kind)))

    leg = join('<leg mode="', outings.modes, '"/>')
    leaves, ends = (
        attribute("end_time", format_times(s)) for s in (outings.leaves_s, outings.ends_s)
    )
    away, planned = join(leg, opening(outings.work_type), ends, "/>", leg), outings.home >= 0
    home = persons.activity_rows[outings.home[planned]]
    _extend(
        splice,
        persons,
        outings.persons[planned],
        home,
        leaves.filter(planned),
        away.filter(planned),
        tag,
    )

    point = (attribute(axis, as_text(outings.home_points[:, n])) for n, axis in enumerate("xy"))
    at_home = join(opening(outings.home_type), *point)
    plans = join('<plan selected="yes">', at_home, leaves, "/>", away, at_home, "/></plan>")
    rows = persons.rows[outings.persons[~planned]]
    splice.add_children(rows, "person", no_strings(len(rows)), plans.filter(~planned))
    return Persons(persons.chunk.with_content(splice.apply()))


def _extend(
    splice: Splice,
    persons: Persons,
    who: IntArray,
    home: IntArray,
    end_time: StringArray,
    outing: StringArray,
    tag: str,
) -> None:
    """Follow the first home with the outing, in place of any further steps at home."""
    chunk, steps = persons.chunk, persons.plan_selected[persons.step_plan]
    last = last_of_each(
        persons.plan_person[persons.step_plan[steps]], persons.step_rows[steps], len(persons)
    )[who]
    splice.remove_attributes(home, "end_time", "max_dur", "dur")
    splice.insert(chunk.attribute_spans(home, "type")[1], end_time)
    again = (
        attribute(name, chunk.strings(home, name))
        for name in ("type", "link", "facility", "x", "y", "z")
    )
    splice.replace(chunk.end[home], chunk.end[last], join(outing, f"<{tag}", *again, "/>"))


@dataclass(frozen=True)
class Retiming:
    """New values for a time attribute that some activities have."""

    activities: IntArray
    name: str
    values: StringArray


@dataclass(frozen=True)
class Stays:
    """Runs of activities, from `first` to `last`. Each becomes one that is `like` another."""

    first: IntArray
    last: IntArray
    like: IntArray


@dataclass(frozen=True)
class Moves:
    """New places for activities, as `locations` writes them.

    In the same plans, `trips` may get other `modes`, and activities other `times`. The moved
    activities lose their `stale_attributes`, and their persons those `stale_of_persons`.
    Persons with no plan may get `home_days`. `stays` outrank all other changes within them.
    """

    activities: IntArray
    locations: StringArray
    trips: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    modes: Labels = field(default_factory=lambda: Labels(np.empty(0, np.int64), ()))
    times: Sequence[Retiming] = ()
    stale_attributes: Sequence[str] = ()
    stale_of_persons: Sequence[str] = ()
    home_days: HomeDays | None = None
    stays: Stays | None = None


def locations(
    file: Population,
    *,
    link: StringArray,
    facility: StringArray,
    x: StringArray,
    y: StringArray,
    z: StringArray,
) -> StringArray:
    """Write what an activity says of each of some places. It will have no attribute for an absent value."""
    stated = {"link": link, "facility": facility, "x": x, "y": y} | (
        {"z": z} if file.version >= 6 else {}
    )
    return join(*attribute_parts(stated) or [or_empty(no_strings(len(link)))])


def edit_plans(file: Population, persons: Persons, moves: Moves, *, drop_routes: bool) -> ByteArray:
    """Return a chunk with the moves made, and every person who has none unchanged.

    With `drop_routes`, every trip of every person becomes one leg with no route.
    """
    splice = Splice(persons.chunk)
    splice.ensure_doctype(file, DTDS[file.version])
    is_free, is_gone = (
        np.ones(len(persons.activity_rows), bool),
        np.zeros(len(persons.trip_plan), bool),
    )
    if stays := moves.stays:
        within = runs(stays.first, stays.last + 1 - stays.first)[0]
        is_free[within], is_gone[within], is_gone[stays.first] = False, True, False
        _merge(splice, file, persons, stays)
    free = is_free[moves.activities]
    _relocate(splice, persons.activity_rows[moves.activities[free]], moves.locations.filter(free))
    if moves.stale_attributes:
        carried = persons.chunk.properties(persons.activity_rows[moves.activities[free]])
        splice.remove(carried.named(moves.stale_attributes)[0])
    if moves.home_days:
        add_home_days(splice, file, persons, moves.home_days)

    for all_times in moves.times:
        free = is_free[all_times.activities]
        times = Retiming(all_times.activities[free], all_times.name, all_times.values.filter(free))
        spans = persons.chunk.attribute_spans(persons.activity_rows[times.activities], times.name)
        splice.replace(*spans, attribute(times.name, times.values))

        if times.name == "end_time" and len(times.activities):  # MATSim would go back to that time
            carried = persons.chunk.properties(persons.activity_rows[times.activities])
            splice.remove(carried.named(["initialEndTime"])[0])
    moved = np.zeros(len(persons), bool)
    moved[persons.activity_person[moves.activities]] = True
    if moves.stale_of_persons:
        splice.remove(
            persons.chunk.properties(persons.rows[moved]).named(moves.stale_of_persons)[0]
        )
    changed = moved[persons.plan_person] & persons.plan_selected
    # Plan selection would bring the old workplace back.
    dropped = moved[persons.plan_person] & ~persons.plan_selected
    splice.remove(persons.plan_rows[dropped])
    splice.remove_attributes(persons.plan_rows[changed], "score")

    if drop_routes:
        stale = ~dropped[persons.trip_plan]
    else:
        # MATSim routes the whole plan again, and misreads a trip that has no routingMode.
        stale = changed[persons.trip_plan] & persons.trip_lacks_routing_mode
        stale[moves.activities] = stale[persons.trip_after[moves.activities]] = True
        stale[moves.trips] = True
    trips = np.flatnonzero(stale & ~is_gone & (persons.trip_legs > 0))
    first, last = persons.trip_ends(trips)
    changed_mode = first_of_each(moves.trips, np.arange(len(moves.trips)), len(stale))[trips]
    modes = moves.modes.take(changed_mode).otherwise(persons.trip_modes(trips))
    legs = _bare_legs(strings(modes.names), file)
    splice.replace(persons.chunk.start[first], persons.chunk.end[last], legs, modes.codes)
    return splice.apply()


def write_edited(
    path: Path,
    file: Population,
    edit: Callable[[Persons], tuple[Persons, Moves, Found]],
    *,
    drop_routes: bool,
    lean: bool = False,
    threads: int = 1,
    advance: Advance = ignore,
) -> list[Found]:
    """Write a gzipped copy of a population with some moves made.

    For each chunk, `edit` returns the persons to write, their moves, and something for the list that
    is returned. If `lean`, it sees only what the first pass has not marked as unneeded.
    """
    found: list[Found] = []

    def work(persons: Persons) -> tuple[Deflated, Found]:
        persons, moves, more = edit(persons)
        return file.pack(edit_plans(file, persons, moves, drop_routes=drop_routes).data), more

    def pieces() -> Iterator[Deflated]:
        for piece, more in file.map_persons(work, lean=lean, threads=threads, advance=advance):
            found.append(more)
            yield piece

    write_gzip(path, pieces())
    return found


def _merge(splice: Splice, file: Population, persons: Persons, stays: Stays) -> None:
    chunk, rows = persons.chunk, persons.activity_rows
    end_s = persons.activity_times(persons.activity_plan[stays.last])[1][stays.last]
    goes_on = persons.trip_legs[persons.trip_after[stays.last]] > 0
    place = (
        attribute(n, chunk.strings(rows[stays.like], n))
        for n in ("type", "link", "facility", "x", "y", "z")
    )
    ends = attribute("end_time", where(goes_on, format_times(end_s), None))
    text = join("<activity" if file.version >= 6 else "<act", *place, ends, "/>")
    splice.replace(chunk.start[rows[stays.first]], chunk.end[rows[stays.last]], text)


def _relocate(splice: Splice, rows: IntArray, places: StringArray) -> None:
    splice.remove_attributes(rows, "facility", "link", "x", "y", "z")
    splice.insert(splice.chunk.attribute_spans(rows, "type")[1], places)


def _bare_legs(modes: StringArray, file: Population) -> StringArray:
    indent = file.newline + "\t" * 3
    if file.version < 6:
        return join("<leg", attribute("mode", modes), f">{indent}</leg>")
    return join(
        "<leg",
        attribute("mode", modes),
        f">{indent}\t<attributes>",
        java_attribute("routingMode", "String", modes, f"{indent}\t\t"),
        f"{indent}\t</attributes>{indent}</leg>",
    )
