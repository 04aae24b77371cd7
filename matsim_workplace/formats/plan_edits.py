"""Move activities in a population so that MATSim really sends the agent to the new place.

MATSim does not check a kept route against its activities: it drives to the old link and exits 0.
So each trip that touches a moved activity becomes one leg with no route, which MATSim routes anew.
"""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import ByteArray, IntArray, Strings, join
from matsim_workplace.formats.population import DTDS, Persons, Population
from matsim_workplace.formats.xml.splice import Splice, attribute, java_attribute


@dataclass(frozen=True)
class Moves:
    """New places for activities. An absent value is removed from the activity."""

    activities: IntArray
    facility: Strings
    link: Strings
    x: Strings
    y: Strings
    z: Strings


def edit_plans(file: Population, persons: Persons, moves: Moves, *, drop_routes: bool) -> ByteArray:
    """Return a chunk with the moves made, and every person who has none unchanged.

    With `drop_routes`, every trip of every person becomes one leg with no route.
    """
    splice = Splice(persons.chunk)
    splice.ensure_doctype(file, DTDS[file.version])
    _relocate(splice, persons.activity_rows[moves.activities], moves, file.version)

    moved = np.zeros(len(persons), bool)
    moved[persons.activity_person[moves.activities]] = True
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
    trips = np.flatnonzero(stale & (persons.trip_legs > 0))
    first, last = persons.trip_ends(trips)
    legs = _bare_legs(persons.trip_modes(trips), file)
    splice.replace(persons.chunk.start[first], persons.chunk.end[last], legs)
    return splice.apply()


def _relocate(splice: Splice, rows: IntArray, moves: Moves, version: int) -> None:
    splice.remove_attributes(rows, "facility", "link", "x", "y", "z")
    names = ["link", "facility", "x", "y"] + (["z"] if version >= 6 else [])
    _, after_type = splice.chunk.attribute_spans(rows, "type")
    splice.insert(after_type, join(*(attribute(name, getattr(moves, name)) for name in names)))


def _bare_legs(modes: Strings, file: Population) -> Strings:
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
