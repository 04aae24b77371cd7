"""Through services: the departures of a schedule that go on as other departures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import IntArray, Strings
from matsim_workplace.formats.xml.chunk import Chunk

_TARGET = ("toTransitLine", "toTransitRoute")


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

    lines: Strings
    routes: Strings
    last_line: str | None
    route: IntArray
    ids: Strings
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
