"""MATSim's network change events, which set links' free speeds and capacities from some time on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import Columns, FloatArray, Strings, factorize, pick, stack
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document

CHANGE_EVENTS = "change_events"  # the file's name among a result's inputs and a run's outputs
FILE_PARAMETER = ("network", "inputChangeEventsFile")
_TYPES = ("absolute", "scalefactor", "offset")
_SCALE, _OFFSET = 1, 2


@dataclass(frozen=True)
class Changes:
    """Changes of one quantity, in the file's order. Each makes it ``factor × value + offset``."""

    link_ids: Strings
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
