"""What MATSim's DTDs allow in populations and facilities. MATSim validates, and stops at any breach."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import IntArray, present
from matsim_workplace.formats.xml.chunk import Chunk


@dataclass(frozen=True)
class _Rule:
    """Children in their order, with ``*`` for many; and XML attributes, with ``!`` if required."""

    children: str = ""
    attributes: str = ""


_TIMES, _PERSON = "start_time end_time", "id! sex age license car_avail employed"
_ROUTE = _Rule("", "type start_link end_link trav_time distance vehicleRefId")
_PROPERTIES = {"attributes": _Rule("attribute*"), "attribute": _Rule("", "name! class!")}
_FACILITIES = {
    "facilities": _Rule("attributes facility*", "name xml:lang aggregation_layer"),
    "activity": _Rule("capacity opentime*", "type!"),
    "capacity": _Rule("", "value!"),
    "opentime": _Rule("", "day start_time! end_time!"),
    "attributes": _PROPERTIES["attributes"],
}
RULES = {
    "plans_v4.dtd": {
        "plans": _Rule("person*", "name xml:lang reference_layer"),
        "person": _Rule("travelcard* desires knowledge plan*", _PERSON),
        "plan": _Rule("act|leg*", "score selected type age"),
        "act": _Rule("", f"type! x y link facility dur ref_id {_TIMES}"),
        "leg": _Rule("route", "mode! num dep_time trav_time arr_time"),
        "route": _Rule("", "type dist trav_time num_nodes num_intersects"),
    },
    "population_v5.dtd": {
        "population": _Rule("person*", "desc"),
        "person": _Rule("plan*", _PERSON),
        "plan": _Rule("act|leg*", "score selected type"),
        "act": _Rule("", f"type! x y link facility max_dur {_TIMES}"),
        "leg": _Rule("route", "mode! dep_time trav_time arr_time"),
        "route": _ROUTE,
    },
    "population_v6.dtd": {
        "population": _Rule("attributes person*", "desc"),
        "person": _Rule("attributes plan*", "id!"),
        "plan": _Rule("attributes activity|leg*", "score selected type"),
        "activity": _Rule("attributes", f"type! x y z link facility max_dur {_TIMES}"),
        "leg": _Rule("attributes route", "mode! dep_time trav_time"),
        "route": _ROUTE,
        **_PROPERTIES,
    },
    "facilities_v1.dtd": _FACILITIES
    | {"facility": _Rule("activity* attributes", "id! x y linkId desc")},
    "facilities_v2.dtd": _FACILITIES
    | {"facility": _Rule("activity* attributes", "id! x y z linkId desc")},
}
_EMPTY = ("act", "capacity", "opentime")


def _misplaced(chunk: Chunk, children: IntArray, slots: list[str]) -> IntArray:
    """Return the children that are not allowed, are one too many, or come before their turn."""
    children = children[np.argsort(chunk.parent[children], kind="stable")]
    rank = np.full(len(children), -1)
    for number, slot in enumerate(slots):
        for name in slot.rstrip("*").split("|"):
            rank[chunk.has_name(children, name)] = number
    single = np.array([*(not slot.endswith("*") for slot in slots), True])[rank]
    follows, step = np.diff(chunk.parent[children], prepend=-2) == 0, np.diff(rank, prepend=-1)
    return np.asarray(children[(rank < 0) | (follows & ((step < 0) | ((step == 0) & single)))])


def breaches(chunk: Chunk, dtd: str) -> Iterator[IntArray]:
    """Yield the elements of a chunk that break a DTD."""
    for number, (name, rule) in enumerate(RULES[dtd].items()):
        rows, slots = chunk.named(name), rule.children.split()
        is_owner = np.zeros(len(chunk.parent) + 1, bool)
        is_owner[rows] = True
        if (
            number == 0 and not chunk.first
        ):  # the root began in an earlier chunk, before its records
            is_owner[-1], slots = True, slots[-1:]
        yield _misplaced(chunk, np.flatnonzero(is_owner[chunk.parent]), slots)
        allowed = rule.attributes.split()
        yield rows[chunk.has_other_attributes(rows, [name.rstrip("!") for name in allowed])]
        yield from (
            rows[~present(chunk.strings(rows, name[:-1]))] for name in allowed if name.endswith("!")
        )
        if name in _EMPTY:  # not even space may stand between the tags
            yield rows[chunk.close[rows] > chunk.content[rows]]
