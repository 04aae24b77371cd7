"""What MATSim's DTDs allow in populations and facilities. MATSim validates, and stops at any breach."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, ByteArray, IntArray, flags, present, strings
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.lexis import (
    BANG,
    CDATA,
    LESS,
    QUESTION,
    SPACE,
    aside_end,
    starts_with,
)
from matsim_workplace.parallel import kernel


@dataclass(frozen=True)
class _Rule:
    """What an element may hold.

    Attributes
    ----------
    children
        In their order, with ``*`` for any number and ``+`` for at least one; or EMPTY, TEXT or ANY.
    attributes
        Each with ``!`` if it is required, or with ``=`` and the values that it may have.
    """

    children: str
    attributes: str = ""


_TIMES, _SELECTED = "start_time end_time", "selected=yes|no"
_PERSON = "id! age sex=f|m license=yes|no car_avail=always|never|sometimes employed=yes|no"
_ROUTE = _Rule("TEXT", "type start_link end_link trav_time distance vehicleRefId")
_OPENING = {
    "capacity": _Rule("EMPTY", "value!"),
    "opentime": _Rule(
        "EMPTY", "day=mon|tue|wed|thu|fri|sat|sun|wkday|wkend|wk start_time! end_time!"
    ),
}
_FACILITIES = {
    "facilities": _Rule("attributes facility*", "name xml:lang aggregation_layer"),
    "activity": _Rule("capacity opentime*", "type!"),
    "attributes": _Rule("attribute*"),
    "attribute": _Rule("ANY", "name! class!"),
    **_OPENING,
}
_KNOWLEDGE = {
    "travelcard": _Rule("EMPTY", "type=ch-GA|ch-HT|ch-HT-1y|ch-HT-2y|ch-HT-mobility|unknown"),
    "desires": _Rule("actDur*", "desc"),
    "actDur": _Rule("EMPTY", "type! dur!"),
    "knowledge": _Rule("activityspace* activity*", "desc"),
    "activityspace": _Rule(
        "param+",
        "type!=ellipse|cassini|superellipse|bean "
        "activity_type!=all|home|work|education|shop|leisure",
    ),
    "param": _Rule("EMPTY", "name! value!"),
    "activity": _Rule("location+", "type!"),
    "location": _Rule("capacity opentime*", "id! type x y freq isPrimary=yes|no"),
    **_OPENING,
}
# The first rule of each is the root's.
RULES = {
    "plans_v4.dtd": {
        "plans": _Rule("person*", "name xml:lang reference_layer"),
        "person": _Rule("travelcard* desires knowledge plan*", _PERSON),
        "plan": _Rule("act|leg*", f"score type age {_SELECTED}"),
        "act": _Rule("EMPTY", f"type! x y link facility dur ref_id {_TIMES}"),
        "leg": _Rule("route", "mode! num dep_time trav_time arr_time"),
        "route": _Rule(
            "TEXT",
            "type=dist|trav-time|num-nodes|num-intersects dist trav_time num_nodes num_intersects",
        ),
        **_KNOWLEDGE,
    },
    "population_v5.dtd": {
        "population": _Rule("person*", "desc"),
        "person": _Rule("plan*", _PERSON),
        "plan": _Rule("act|leg*", f"score type {_SELECTED}"),
        "act": _Rule("EMPTY", f"type! x y link facility max_dur {_TIMES}"),
        "leg": _Rule("route", "mode! dep_time trav_time arr_time"),
        "route": _ROUTE,
    },
    "population_v6.dtd": {
        "population": _Rule("attributes person*", "desc"),
        "person": _Rule("attributes plan*", "id!"),
        "plan": _Rule("attributes activity|leg*", f"score type {_SELECTED}"),
        "activity": _Rule("attributes", f"type! x y z link facility max_dur {_TIMES}"),
        "leg": _Rule("attributes route", "mode! dep_time trav_time"),
        "route": _ROUTE,
        "attributes": _Rule("attribute*"),
        "attribute": _Rule("TEXT", "name! class!"),
    },
    "facilities_v1.dtd": _FACILITIES
    | {"facility": _Rule("activity* attributes", "id! x y linkId desc")},
    "facilities_v2.dtd": _FACILITIES
    | {"facility": _Rule("activity* attributes", "id! x y z linkId desc")},
}


@kernel
def _text_follows(data: ByteArray, positions: IntArray) -> BoolArray:
    """Tell after which positions more than space and comments comes before the next tag."""
    found = np.zeros(len(positions), np.bool_)
    for index in range(len(positions)):
        at = int(positions[index])
        while 0 <= at < len(data) - 1:
            if data[at] <= SPACE:
                at += 1
            elif data[at] != LESS or starts_with(data, at, CDATA):
                found[index] = True
                break
            elif data[at + 1] == BANG or data[at + 1] == QUESTION:
                at = aside_end(data, at)
            else:
                break
    return found


def _misplaced(chunk: Chunk, children: IntArray, slots: list[str]) -> IntArray:
    """Return the children that are not allowed, are one too many, or come before their turn."""
    children = children[np.argsort(chunk.parent[children], kind="stable")]
    rank = np.full(len(children), -1)
    for number, slot in enumerate(slots):
        for name in slot.rstrip("*+").split("|"):
            rank[chunk.has_name(children, name)] = number
    single = np.array([*(not slot.endswith(("*", "+")) for slot in slots), True])[rank]
    follows, step = np.diff(chunk.parent[children], prepend=-2) == 0, np.diff(rank, prepend=-1)
    return np.asarray(children[(rank < 0) | (follows & ((step < 0) | ((step == 0) & single)))])


def _wrong_content(
    chunk: Chunk, rows: IntArray, model: str, dtd: str, *, goes_on: bool
) -> Iterator[IntArray]:
    """Yield what breaks a content model. The root `goes_on` if it began in an earlier chunk."""
    is_owner = np.zeros(len(chunk.parent) + 1, bool)
    is_owner[rows], is_owner[-1] = True, goes_on
    children = np.flatnonzero(is_owner[chunk.parent])
    if model == "EMPTY":  # not even space may stand between the tags
        yield rows[chunk.close[rows] > chunk.content[rows]]
    elif model == "TEXT":
        yield children
    elif model == "ANY":
        yield _misplaced(chunk, children, ["|".join(RULES[dtd]) + "*"])
    else:
        yield _misplaced(chunk, children, model.split()[-1:] if goes_on else model.split())
        if model.endswith("+"):
            yield np.setdiff1d(rows, chunk.parent[children])
        opened = rows[chunk.content[rows] != chunk.end[rows]]
        yield opened[_text_follows(chunk.data, chunk.content[opened])]
        yield children[_text_follows(chunk.data, chunk.end[children])]


def _wrong_attributes(chunk: Chunk, rows: IntArray, declared: str) -> Iterator[IntArray]:
    parts = [entry.partition("=") for entry in declared.split()]
    yield rows[chunk.has_other_attributes(rows, [name.rstrip("!") for name, _, _ in parts])]
    for name, _, choices in parts:
        if name.endswith("!"):
            yield rows[~present(chunk.strings(rows, name[:-1]))]
        if choices:
            values = pc.utf8_trim(chunk.strings(rows, name.rstrip("!")), " ")
            yield rows[present(values) & ~flags(pc.is_in(values, strings(choices.split("|"))))]


def breaches(chunk: Chunk, dtd: str) -> IntArray:
    """Return the elements of a chunk that break a DTD."""
    found: list[IntArray] = []
    for number, (name, rule) in enumerate(RULES[dtd].items()):
        rows, goes_on = chunk.named(name), number == 0 and not chunk.first
        found += _wrong_content(chunk, rows, rule.children, dtd, goes_on=goes_on)
        found += _wrong_attributes(chunk, rows, rule.attributes)
    return np.unique(np.concatenate(found))
