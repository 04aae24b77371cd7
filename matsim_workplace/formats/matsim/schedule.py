"""MATSim transit schedules, versions 1 and 2, as the hops that vehicles make between stops."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    StringArray,
    first_of_each,
    flags,
    group_starts,
    runs,
    stack,
)
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document, unique_index

_TARGET = ("toTransitLine", "toTransitRoute")

_ROUNDING_S = 60  # by which a route's offsets may run backwards


@dataclass(frozen=True)
class Departures:
    """The names of a chunk's departures, and their ``<chainedDeparture>`` elements.

    Attributes
    ----------
    lines, routes
        The ids of each route's line and its own. A line that began in an earlier chunk is absent.
    last_line
        The last line that begins in the chunk.
    route, ids
        For each departure.
    chains
        A departure, and the line, route and id of the one that it goes on as. None is its own.
    """

    lines: StringArray
    routes: StringArray
    last_line: str | None
    route: IntArray
    ids: StringArray
    chains: list[tuple[int, str | None, str | None, str]]

    @classmethod
    def of(cls, chunk: Chunk, routes: IntArray, rows: IntArray, route: IntArray) -> "Departures":
        chained, owner = chunk.children(rows, "chainedDeparture")
        line, to_route = (chunk.strings(chained, name).to_pylist() for name in _TARGET)
        to_id = chunk.required(chained, "toDeparture").to_pylist()
        return cls(
            chunk.strings(chunk.parent[routes], "id"),
            chunk.strings(routes, "id"),
            next(iter(chunk.strings(chunk.named("transitLine")[-1:], "id").to_pylist()), None),
            route,
            chunk.strings(rows, "id"),
            list(zip(owner.tolist(), line, to_route, to_id, strict=True)),
        )


def chained_pairs(parts: Sequence[Departures]) -> IntArray:
    """Pair each departure with those that it goes on as, or with -1 for one that is not there.

    Departures are numbered through the whole file.
    """
    if not any(part.chains for part in parts):
        return np.empty((0, 2), np.int64)
    names: list[tuple[str | None, ...]] = []
    chains, open_line = [], None
    for part in parts:
        lines, routes, before = part.lines.to_pylist(), part.routes.to_pylist(), len(names)
        for route, name in zip(part.route.tolist(), part.ids.to_pylist(), strict=True):
            names.append((lines[route] or open_line, routes[route], name))
        for own, line, to_route, name in part.chains:
            own_line, own_route, _ = names[before + own]
            chains.append((before + own, (line or own_line, to_route or own_route, name)))
        open_line = part.last_line or open_line
    number = {name: n for n, name in enumerate(names)}
    return np.array([(own, number.get(target, -1)) for own, target in chains], np.int64)


@dataclass(frozen=True)
class Schedule:
    """Stops, hops and stated transfers.

    Attributes
    ----------
    stop_points
        In the file's CRS.
    trip, from_stop, to_stop, departs_s, arrives_s, may_board, may_alight
        For each hop. A trip is one departure of a route, and its hops are in order.
    transfer_stops, transfer_s
        The pairs of stops in ``<minimalTransferTimes>``, and their times.
    early
        The calls whose offsets were raised, since they ran backwards by a little.
    through
        Pairs of a trip's last hop and the first hop of a trip that it goes on as.
    broken_chains
        The chained departures that are not in the file, or leave before their feeder arrives.
    """

    file: Document
    stop_points: FloatArray
    trip: IntArray
    from_stop: IntArray
    to_stop: IntArray
    departs_s: FloatArray
    arrives_s: FloatArray
    may_board: BoolArray
    may_alight: BoolArray
    transfer_stops: IntArray
    transfer_s: FloatArray
    early: int
    through: IntArray
    broken_chains: int


def _calls(chunk: Chunk, routes: IntArray) -> tuple[Columns, IntArray]:
    """Return the stops of some routes with their offsets, and the route of each."""
    rows, route = chunk.children(chunk.child(routes, "routeProfile"), "stop")
    arrives, departs = (
        read_times(chunk, rows, f"{name}Offset") for name in ("arrival", "departure")
    )
    arrives, departs = np.where(np.isnan(arrives), departs, arrives), np.fmax(departs, arrives)
    first = np.diff(route, prepend=-1) != 0
    departs[first] = np.nan_to_num(departs[first])
    if (wrong := ~first & ~(arrives >= np.roll(departs, 1) - _ROUNDING_S)).any():
        problem = "a stop whose offset is missing, or before the departure from the last stop"
        raise chunk.error(rows[wrong][0], problem, "Correct arrivalOffset and departureOffset.")
    early = ~first & (arrives < np.roll(departs, 1))
    while (before := ~first & (arrives < np.roll(departs, 1))).any():
        arrives[before] = np.roll(departs, 1)[before]
        departs = np.fmax(departs, arrives)
    closed = (
        pc.not_equal(pc.utf8_lower(chunk.strings(rows, f"allow{way}")), "true")
        for way in ("Boarding", "Alighting")
    )
    calls = {"stop": chunk.required(rows, "refId"), "arrives": arrives, "departs": departs}
    calls["early"] = early
    return calls | {"board": ~flags(next(closed)), "alight": ~flags(next(closed))}, route


def _read_chunk(
    chunk: Chunk, span_s: tuple[float, float]
) -> tuple[tuple[Columns, ...], Departures]:
    stops, relations, routes = (
        chunk.named(name) for name in ("stopFacility", "relation", "transitRoute")
    )
    if np.isnan(points := chunk.points(stops)).any():
        raise chunk.error(stops[np.isnan(points[:, 0])][0], "a stop with no x and y", "Add them.")
    calls, call_route = _calls(chunk, routes)
    rows, route = chunk.children(chunk.child(routes, "departures"), "departure")
    if np.isnan(starts := read_times(chunk, rows, "departureTime")).any():
        raise chunk.error(rows[np.isnan(starts)][0], "a departure with no departureTime", "Add it.")
    first_call = group_starts(call_route, len(routes))
    call, trip = runs(first_call[route], np.maximum(np.diff(first_call) - 1, 0)[route])
    departs = starts[trip] + calls["departs"][call]
    wanted = (departs >= span_s[0]) & (departs <= span_s[1])
    columns: tuple[Columns, ...] = (
        {"id": chunk.required(stops, "id"), "points": points},
        {
            **{name: chunk.required(relations, name) for name in ("fromStop", "toStop")},
            "seconds": read_times(chunk, relations, "transferTime"),
        },
        calls,
        {
            "call": call[wanted],
            "trip": trip[wanted],
            "start": starts[trip[wanted]],
            "first": (np.diff(trip, prepend=-1) != 0)[wanted],
            "last": (np.diff(trip, append=-1) != 0)[wanted],
        },
    )
    return columns, Departures.of(chunk, routes, rows, route)


def _through(hops: Columns, chains: IntArray, departures: int) -> IntArray:
    """Turn pairs of departures into the hops at which they meet, where both are within the span."""
    last, first = (
        first_of_each(hops["trip"][hops[end]], np.flatnonzero(hops[end]), departures)
        for end in ("last", "first")
    )
    pairs = np.column_stack([last[chains[:, 0]], first[chains[:, 1]]])
    return np.asarray(pairs[(pairs >= 0).all(axis=1) & (chains[:, 1] >= 0)])


def read_schedule(path: Path, span_s: tuple[float, float], *, threads: int = 1) -> Schedule:
    """Read the stops, and the hops that depart within a span of the day."""
    file = Document(
        path, roots=("transitSchedule",), records=("transitRoute", "stopFacility", "relation")
    )
    read = list(file.map(lambda chunk: _read_chunk(chunk, span_s), threads=threads))
    parts = [columns for columns, _ in read]
    calls_before = trips_before = 0
    for (_, _, chunk_calls, chunk_hops), departures in read:
        chunk_hops["call"] += calls_before
        chunk_hops["trip"] += trips_before
        calls_before += len(chunk_calls["stop"])
        trips_before += len(departures.route)
    stops, transfers, calls, hops = (stack(list(columns)) for columns in zip(*parts, strict=True))
    index = unique_index(file, "stopFacility", stops["id"])
    if ((stop := index.find(calls["stop"])) < 0).any():
        problem = (
            f'a route calls at the stop "{calls["stop"][int(np.argmin(stop))]}", which is not there'
        )
        raise bad_input(path, problem, "Add it to <transitStops>, or correct the id.")
    pairs = np.column_stack([index.find(transfers[name]) for name in ("fromStop", "toStop")])
    known = (pairs >= 0).all(axis=1) & (transfers["seconds"] >= 0)
    here, there = hops["call"], hops["call"] + 1
    departs_s, arrives_s = (
        hops["start"] + calls["departs"][here],
        hops["start"] + calls["arrives"][there],
    )
    chains = chained_pairs([departures for _, departures in read])
    through = _through(hops, chains, trips_before)
    in_time = arrives_s[through[:, 0]] <= departs_s[through[:, 1]]
    return Schedule(
        file,
        stops["points"],
        trip=np.unique(hops["trip"], return_inverse=True)[1],
        from_stop=stop[here],
        to_stop=stop[there],
        departs_s=departs_s,
        arrives_s=arrives_s,
        may_board=calls["board"][here],
        may_alight=calls["alight"][there],
        transfer_stops=pairs[known],
        transfer_s=transfers["seconds"][known],
        early=int(calls["early"].sum()),
        through=through[in_time],
        broken_chains=int((chains[:, 1] < 0).sum() + (~in_time).sum()),
    )
