"""Stream the events that bear on link travel times, from XML, JSON or protobuf."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    factorize,
    flags,
    pick,
    strings,
)
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.compression import line_blocks, reading
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.ids import IdIndex, keys_of
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import ordered_map


class Kind(IntEnum):
    """What an event means for the timing of its vehicle."""

    ENTERS_LINK = 0
    LEAVES_LINK = 1
    CAR_STARTS = 2
    OTHER_STARTS = 3
    ENDS = 4
    HALTS = 5
    STUCK = 6  # of a person


_KINDS = {
    "entered link": Kind.ENTERS_LINK,
    "left link": Kind.LEAVES_LINK,
    "vehicle enters traffic": Kind.CAR_STARTS,
    "wait2link": Kind.CAR_STARTS,
    "vehicle leaves traffic": Kind.ENDS,
    "vehicle aborts": Kind.ENDS,
    "VehicleArrivesAtFacility": Kind.HALTS,
    "stuckAndAbort": Kind.STUCK,
}
_PROTOBUF_TYPES = {
    "linkEnter": "entered link",
    "linkLeave": "left link",
    "vehicleEntersTraffic": "vehicle enters traffic",
    "vehicleLeavesTraffic": "vehicle leaves traffic",
    "vehicleAborts": "vehicle aborts",
}
_FIELDS = ("type", "vehicle", "link", "networkMode", "person")
_MAX_MESSAGE_BYTES = 1 << 28


@dataclass(frozen=True)
class Events:
    """Some events in their order.

    `link` is -1 but where a link of the network is entered. `driver` is set where a vehicle starts,
    and where a person is stuck.
    """

    time_s: FloatArray
    kind: IntArray
    vehicle: KeyArray
    link: IntArray
    driver: KeyArray


def truncated(path: Path, sign: str) -> InputError:
    """Word the error about events that stop early."""
    remedy = "Copy the file again, or run MATSim to its end."
    return bad_input(path, f"the events are truncated or damaged: {sign}", remedy)


def _events(
    path: Path,
    types: StringArray,
    times: Callable[[IntArray], FloatArray],
    column: Callable[[IntArray, str], StringArray],
    links: IdIndex,
) -> Events:
    """Pick the events that matter. `times` and `column` read them by their positions."""
    codes, names = factorize(types)
    kind = pick(np.array([_KINDS.get(name, -1) for name in names], np.int8), codes, -1)
    rows = np.flatnonzero(kind >= 0)
    kind, time_s, vehicle = kind[rows], times(rows), column(rows, "vehicle")
    if vehicle.null_count:  # before MATSim 0.8, link events name only the driver
        vehicle = pc.coalesce(vehicle, column(rows, "person"))
    if vehicle.null_count or not np.isfinite(time_s).all():
        raise truncated(path, "an event of the traffic has no time or no vehicle")
    starts = np.flatnonzero(kind == Kind.CAR_STARTS)
    kind[starts[flags(pc.not_equal(column(rows[starts], "networkMode"), "car"))]] = (
        Kind.OTHER_STARTS
    )
    link, enters = np.full(len(rows), -1), kind == Kind.ENTERS_LINK
    link[enters] = links.find(column(rows[enters], "link"))
    driver, named = (
        np.zeros(len(rows), np.uint64),
        np.append(starts, np.flatnonzero(kind == Kind.STUCK)),
    )
    driver[named] = keys_of(pc.coalesce(column(rows[named], "person"), vehicle.take(named)))
    return Events(time_s, kind, keys_of(vehicle), link, driver)


def _of_table(path: Path, table: pa.Table, links: IdIndex) -> Events:
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    return _events(
        path,
        columns["type"],
        lambda rows: columns["time"].take(rows).cast(pa.float64()).to_numpy(False, True),
        lambda rows, name: columns[name].take(rows),
        links,
    )


def _xml(path: Path, links: IdIndex, threads: int, advance: Advance) -> Iterator[Events]:
    def read(chunk: Chunk) -> Events:
        events = chunk.named("event")
        return _events(
            path,
            chunk.strings(events, "type"),
            lambda rows: chunk.numbers(events[rows], "time"),
            lambda rows, name: chunk.strings(events[rows], name),
            links,
        )

    return Document(path, roots=("events",), records=("event",)).map(
        read, threads=threads, advance=advance
    )


def _json(path: Path, links: IdIndex, threads: int, advance: Advance) -> Iterator[Events]:
    from pyarrow import json

    def read(block: bytes) -> Events:
        for time_type in (pa.string(), pa.float64()):  # MATSim writes all values as text
            schema = pa.schema({"time": time_type} | dict.fromkeys(_FIELDS, pa.string()))
            options = json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
            try:
                table = json.read_json(
                    pa.BufferReader(block), json.ReadOptions(use_threads=False), options
                )
                return _of_table(path, table, links)
            except pa.ArrowInvalid as error:
                fault = str(error).partition(" in row")[0].rstrip(".")
        raise truncated(path, fault)

    return ordered_map(read, line_blocks(path, advance), threads)


def _messages(path: Path, advance: Advance) -> Iterator[bytes]:
    """Yield protobuf messages, each of which follows its length."""
    with reading(path, advance) as read:
        while byte := read(1):
            length, shift = byte[0] & 0x7F, 7
            while byte and byte[0] & 0x80 and shift < 40:
                byte = read(1)
                length, shift = length | (sum(byte) & 0x7F) << shift, shift + 7
            if not byte or length > _MAX_MESSAGE_BYTES or len(message := read(length)) < length:
                raise truncated(path, "a batch of events is cut short")
            yield message


def _protobuf_row(event: Any) -> tuple[str | None, ...] | None:
    name = event.WhichOneof("type")
    if name in _PROTOBUF_TYPES:
        body = getattr(event, name)
        mode = getattr(body, "networkMode", "") or None
        driver = body.driverId.id if name == "vehicleEntersTraffic" else None
        return _PROTOBUF_TYPES[name], body.vehicleId.id, body.linkId.id, mode, driver
    if name == "personStuck":
        return "stuckAndAbort", None, None, None, event.personStuck.personId.id
    if name == "generic" and event.generic.type in _KINDS:
        return event.generic.type, *(event.generic.attrs.get(field) for field in _FIELDS[1:])
    return None


def _protobuf(path: Path, links: IdIndex, advance: Advance) -> Iterator[Events]:
    from google.protobuf.message import DecodeError
    from matsim.pb import Events_pb2, Wireformat_pb2

    messages = _messages(path, advance)
    try:
        header = Wireformat_pb2.PBFileHeader.FromString(next(messages, b""))
        if (header.contentType, header.version) != (Wireformat_pb2.EVENTS, 1):
            raise DecodeError("it does not begin as MATSim's events in XML, JSON or protobuf do")
        for message in messages:
            batch = Events_pb2.EventBatch.FromString(message).events
            if rows := [(event.time, *row) for event in batch if (row := _protobuf_row(event))]:
                times, *texts = zip(*rows, strict=True)
                columns = dict(zip(_FIELDS, map(strings, texts), strict=True))
                table = pa.table({"time": times, **columns})
                yield _of_table(path, table, links)
    except DecodeError as error:
        raise truncated(path, str(error)) from None


def read_events(
    path: Path, links: IdIndex, *, threads: int = 1, advance: Advance = ignore
) -> tuple[Iterator[Events], bool]:
    """Return a file's events in batches, and whether its format marks its own end."""
    with reading(path) as read:
        start = read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith(b"<"):
        return _xml(path, links, threads, advance), True
    if start.startswith(b"{"):
        return _json(path, links, threads, advance), False
    return _protobuf(path, links, advance), False
