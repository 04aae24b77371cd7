"""Splice new days into a population: home-work-home, or at home for persons with no plan.

The days take no new lines, which keeps the line numbers of errors true.
"""

from dataclasses import dataclass

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    Strings,
    as_text,
    join,
    last_of_each,
    no_strings,
)
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.xml.splice import Splice, attribute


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
    modes: Strings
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

    def opening(kind: str) -> Strings:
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
    end_time: Strings,
    outing: Strings,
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
