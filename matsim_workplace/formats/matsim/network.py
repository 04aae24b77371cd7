"""MATSim networks, versions 1 and 2, and the change events that alter their links over the day."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    StringArray,
    factorize,
    pick,
    stack,
    strings,
)
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document, places_of, unique_index
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Advance, ignore

_BANS = "disallowedNextLinks"
PARKING = (
    "pc_car", "oneHourPCost", "extraHourPCost", "dailyPCost", "maxDailyPCost", "maxPDuration", "penalty",
)  # fmt: skip

CHANGE_EVENTS = "change_events"  # the file's name among a result's inputs and a run's outputs
FILE_PARAMETER = ("network", "inputChangeEventsFile")
_TYPES = ("absolute", "scalefactor", "offset")
_SCALE, _OFFSET = 1, 2


@dataclass(frozen=True)
class Network:
    """Nodes and one-way links, in the file's order and CRS.

    Attributes
    ----------
    banned_turns
        The sequences of two or more links that a car may not drive.
    parking
        Those of the link attributes that may be prices of parking, as text.
    """

    file: Document
    node_ids: StringArray
    node_points: FloatArray
    link_ids: StringArray
    link_index: IdIndex
    from_node: IntArray
    to_node: IntArray
    length_m: FloatArray
    freespeed_m_s: FloatArray
    modes: StringArray
    banned_turns: tuple[tuple[int, ...], ...] = ()
    parking: dict[str, StringArray] = field(default_factory=dict)

    @property
    def link_points(self) -> FloatArray:
        """The middle of each link, which is where MATSim places it."""
        return np.asarray((self.node_points[self.from_node] + self.node_points[self.to_node]) / 2)

    def is_connected(self, mode: str) -> bool:
        """Tell whether each link of a mode can be reached from each."""
        ends = self.from_node[self.allows(mode)], self.to_node[self.allows(mode)]
        graph = csr_array((np.ones(len(ends[0])), ends), shape=(len(self.node_ids),) * 2)
        return (
            len(np.unique(connected_components(graph, connection="strong")[1][np.append(*ends)]))
            < 2
        )

    def allows(self, mode: str) -> BoolArray:
        """Tell which links are open to a mode."""
        codes, lists = factorize(self.modes)
        allowed = [mode in (name.strip() for name in names.split(",")) for names in lists]
        return np.asarray(np.array(allowed, bool)[codes])


def _banned_turns(chunk: Chunk, links: IntArray) -> list[list[str]]:
    """Return the ids of each sequence of links that is closed to cars."""
    if not re.search(_BANS.encode(), chunk.data.data):
        return []
    rows, owner = chunk.properties(links).named([_BANS])
    ids, texts = chunk.required(links[owner], "id").to_pylist(), chunk.text(rows).to_pylist()
    found = []
    for row, link, text in zip(rows, ids, texts, strict=True):
        try:
            by_mode = json.loads((text or "").strip() or "{}")
        except (ValueError, RecursionError):
            by_mode = None
        turns = by_mode.get("car", []) if isinstance(by_mode, dict) else None
        if not (isinstance(turns, list) and all(isinstance(turn, list) for turn in turns)):
            problem = f"{_BANS} does not list sequences of links by mode"
            raise chunk.error(row, problem, 'Write it as {"car":[["a"],["b","c"]]}.')
        found += [[link, *map(str, turn)] for turn in turns if turn]
    return found


def _numbered(turns: list[list[str]], index: IdIndex) -> tuple[tuple[int, ...], ...]:
    """Number the links of some turns. One with a link that is not there bans nothing."""
    links = iter(index.find(strings([link for turn in turns for link in turn])).tolist())
    numbered = (tuple(next(links) for _ in turn) for turn in turns)
    return tuple(turn for turn in numbered if min(turn) >= 0)


def _may_be_price(name: str) -> bool:
    return name in PARKING or name.endswith("car")


def _read_chunk(chunk: Chunk) -> tuple[Columns, Columns, list[list[str]]]:
    nodes, links = chunk.named("node"), chunk.named("link")
    points = chunk.points(nodes)
    if np.isnan(points).any():
        raise chunk.error(nodes[np.isnan(points[:, 0])][0], "a node with no x and y", "Add them.")
    length, speed = chunk.numbers(links, "length"), chunk.numbers(links, "freespeed")
    if (wrong := ~((length >= 0) & (speed >= 0))).any():
        problem = "a link whose length or freespeed is missing or negative"
        raise chunk.error(links[wrong][0], problem, "Give both, in metres and metres a second.")
    node_columns = {"id": chunk.required(nodes, "id"), "points": points}
    link_columns = {
        **{name: chunk.required(links, name) for name in ("id", "from", "to")},
        "length": length,
        "speed": speed,
        "modes": chunk.strings(links, "modes").fill_null("car"),  # the DTD's default
    }
    if re.search(rb"""name=["'][^"'<>]*car["']|PCost""", chunk.data.data):
        stated = chunk.properties(links)
        link_columns |= {name: stated.get(name) for name in filter(_may_be_price, stated.names)}
    return node_columns, link_columns, _banned_turns(chunk, links)


def read_network(path: Path, *, threads: int = 1, advance: Advance = ignore) -> Network:
    """Read a network."""
    file = Document(path, roots=("network",), records=("link", "node"))
    parts = list(file.map(_read_chunk, threads=threads, advance=advance))
    nodes, links = stack([part[0] for part in parts]), stack([part[1] for part in parts])
    node_index = unique_index(file, "node", nodes["id"])
    ends = {name: node_index.find(links[name]) for name in ("from", "to")}
    for name, node in ends.items():
        if (node < 0).any():
            link = int(np.argmin(node))
            raise bad_input(
                places_of(file, "link", links["id"][link].as_py())[0],
                f'the link\'s "{name}" node "{links[name][link]}" is not in the network',
                "Add the node, or remove the link.",
            )
    link_index = unique_index(file, "link", links["id"])
    return Network(
        file,
        nodes["id"],
        nodes["points"],
        links["id"],
        link_index,
        ends["from"],
        ends["to"],
        links["length"],
        links["speed"],
        links["modes"],
        _numbered([turn for part in parts for turn in part[2]], link_index),
        {name: links[name] for name in filter(_may_be_price, links)},
    )


@dataclass(frozen=True)
class Changes:
    """Changes of one quantity, in the file's order. Each makes it ``factor × value + offset``."""

    link_ids: StringArray
    start_s: FloatArray
    factor: FloatArray
    offset: FloatArray


@dataclass(frozen=True)
class ChangeEvents:
    """The changes of free speed in m/s, and of flow capacity."""

    path: Path
    freespeed: Changes
    capacity: Changes


def change_events_file(config: Config) -> Path | None:
    """Return the file of change events that a config names, if it is there."""
    value = config.get(*FILE_PARAMETER)
    path = config.find(value) if value else None
    return path if path and path.is_file() else config.output_beside(CHANGE_EVENTS)


def _changes(chunk: Chunk, quantity: str) -> Columns:
    events = chunk.named("networkChangeEvent")
    rows = chunk.child(events, quantity)
    events, rows = events[rows >= 0], rows[rows >= 0]
    if np.isnan(start_s := read_times(chunk, events, "startTime")).any():
        raise chunk.error(events[np.isnan(start_s)][0], "an event with no startTime", "Add it.")
    codes, names = factorize(chunk.required(rows, "type"))
    for code, name in enumerate(names):
        if name.lower() not in _TYPES:
            problem, remedy = (
                f'type="{name[:50]}" is no change',
                "Write absolute, scaleFactor or offset.",
            )
            raise chunk.error(rows[codes == code][0], problem, remedy)
    kind = pick(np.array([_TYPES.index(name.lower()) for name in names], np.int64), codes, -1)
    if np.isnan(value := chunk.numbers(rows, "value")).any():
        raise chunk.error(rows[np.isnan(value)][0], f"a <{quantity}> with no value", "Add it.")
    links, event = chunk.children(events, "link")
    return {
        "link_ids": chunk.required(links, "refId"),
        "start_s": start_s[event],
        "factor": np.where(kind == _SCALE, value, kind == _OFFSET)[event],
        "offset": np.where(kind == _SCALE, 0.0, value)[event],
    }


def read_change_events(path: Path, *, threads: int = 1) -> ChangeEvents:
    """Read a file of network change events."""
    file = Document(path, roots=("networkChangeEvents",), records=("networkChangeEvent",))
    parts = file.map(
        lambda chunk: (_changes(chunk, "freespeed"), _changes(chunk, "flowCapacity")),
        threads=threads,
    )
    speed, capacity = (Changes(**stack(list(columns))) for columns in zip(*parts, strict=True))
    return ChangeEvents(path, speed, capacity)
