"""Link times from events of each format, against a slow reading of MATSim's rules."""

import gzip
import json
import random
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pytest
from builders import Town, element
from link_means import congested
from matsim.pb import Events_pb2, Wireformat_pb2

from matsim_workplace import InputError
from matsim_workplace.formats.matsim.network import read_network
from matsim_workplace.journal import Journal

LINKS, FREE_S = "abc", 100
STARTS, ENDS = "vehicle enters traffic", "vehicle leaves traffic"
BODIES = {
    "entered link": "linkEnter",
    "left link": "linkLeave",
    STARTS: "vehicleEntersTraffic",
    ENDS: "vehicleLeavesTraffic",
    "vehicle aborts": "vehicleAborts",
    "stuckAndAbort": "personStuck",
}
PACKERS = {
    "": bytes,
    ".gz": gzip.compress,
    ".zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def traffic(seed, vehicles=12):
    dice, events = random.Random(seed), []

    def add(kind, waits=(0,), **fields):
        nonlocal clock
        clock += dice.choice(waits)
        events.append({"time": float(clock), "type": kind, **fields})

    for number in range(vehicles):
        clock, car, who = (
            dice.randrange(0, 3600, 50),
            {"vehicle": f"v{number}"},
            {"person": f"p{number}"},
        )
        for _ in range(3):
            link, mode = dice.choice(LINKS), dice.choice(["car", "car", "car", "bike"])
            add(STARTS, (0, 500), **car, **who, link=link, networkMode=mode)
            for _ in range(dice.randrange(5)):
                add("left link", (50, 101, 300, 2500), **car, link=link)
                add("entered link", **car, link=(link := dice.choice(LINKS)))
                if dice.random() < 0.15:
                    add("VehicleArrivesAtFacility", (20,), **car, facility="stop")
            if (fate := dice.random()) < 0.2:
                if fate < 0.1:
                    add("vehicle aborts", (40,), **car, link=link)
                add("stuckAndAbort", **who, link=link)
                break
            add(ENDS, (30,), **car, **who, link=link, networkMode=mode)
    return sorted(events, key=lambda event: event["time"])


def slowly(events, start, end):
    modes, entered, samples = {}, {}, defaultdict(list)
    for event in events:
        vehicle = event.get("vehicle")
        since = entered.pop(vehicle, None)
        if event["type"] == STARTS:
            modes[vehicle] = event["networkMode"]
        elif event["type"] == "entered link" and modes[vehicle] == "car":
            entered[vehicle] = event["time"]
        elif event["type"] == "left link" and since is not None:
            samples[event["link"], since // 900].append((since, event["time"] - since))
    for link in LINKS:
        level, cars, levels = 0, [], []
        for number in range(end // 900 + 1):
            mean = np.mean([s for _, s in samples[link, number]] or [FREE_S])
            levels.append(level := max(mean, level - 900))
            cars += [s + level - mean for since, s in samples[link, number] if start <= since < end]
        yield np.mean(cars or [levels[second // 900] for second in range(start, end)]), len(cars)


def framed(message):
    data = message.SerializeToString()
    size, head = len(data), b""
    while size > 127:
        head, size = head + bytes([size & 127 | 128]), size >> 7
    return head + bytes([size]) + data


def protobuf(event):
    batch = Events_pb2.EventBatch()
    whole = batch.events.add(time=event["time"])
    if event["type"] not in BODIES:
        whole.generic.type = event["type"]
        whole.generic.attrs.update({name: str(value) for name, value in event.items()})
        return framed(batch)
    body = getattr(whole, BODIES[event["type"]])
    ids = {"vehicleId": "vehicle", "linkId": "link", "driverId": "person", "personId": "person"}
    for field, name in ids.items():
        if hasattr(body, field):
            getattr(body, field).id = event[name]
    if "networkMode" in event:
        body.networkMode = event["networkMode"]
    return framed(batch)


def pieces(events, kind):
    if kind == "xml":
        return [
            b"<events>\n",
            *(f"{element('event', **e)}\n".encode() for e in events),
            b"</events>",
        ]
    if kind == "pb":
        header = Wireformat_pb2.PBFileHeader(version=1, contentType=Wireformat_pb2.EVENTS)
        return [framed(header), *map(protobuf, events)]
    return [json.dumps({k: str(v) for k, v in e.items()}).encode() + b"\n" for e in events]


@pytest.fixture
def times(tmp_path):
    network = read_network(Town(tmp_path).network(dict.fromkeys(LINKS, ((0, 0), (1, 0)))))

    def read(data, window=(0, 3600), journal=None):
        (tmp_path / "events").write_bytes(data)
        return congested(tmp_path / "events", network, window, journal or Journal(), 1)

    return read


@pytest.mark.parametrize("window", [(900, 2700), (1000, 3333), (2750, 2800), (4500, 5400)])
def test_link_times_follow_matsims_rules(times, window):
    for seed in range(15):
        events = traffic(seed)
        seconds, samples = zip(*slowly(events, *window), strict=True)
        if not any(samples):
            with pytest.raises(InputError, match="no car is timed within --window"):
                times(b"".join(pieces(events, "xml")), window)
            continue
        found = times(b"".join(pieces(events, "xml")), window)
        assert found.seconds == pytest.approx(seconds) and tuple(found.samples) == samples


@pytest.mark.parametrize("packing", PACKERS)
@pytest.mark.parametrize("kind", ["xml", "ndjson", "pb"])
def test_every_format_gives_the_same_and_refuses_to_be_cut(times, kind, packing):
    events = traffic(1, 60)
    data = PACKERS[packing](b"".join(pieces(events, kind)))
    assert times(data).seconds == pytest.approx([s for s, _ in slowly(events, 0, 3600)])
    for size in (0, 3, 20, len(data) // 3, len(data) // 2, len(data) - 2):
        with pytest.raises(InputError, match="events"):
            times(data[:size])


@pytest.mark.parametrize("kind", ["xml", "ndjson", "pb"])
def test_a_cut_between_two_events_is_refused_however_many_are_stuck(times, kind):
    stuck = [
        {"time": 0.0, "type": "stuckAndAbort", "person": f"w{n}", "link": "a"} for n in range(30)
    ]
    whole = pieces(stuck + traffic(2), kind)
    for count in (45, 60, 100):
        with pytest.raises(InputError, match="truncated"):
            times(b"".join(whole[:count]))


def test_events_that_end_early_with_empty_roads_are_warned_of(times):
    journal = Journal()
    times(b"".join(pieces(traffic(2), "ndjson")), (0, 90_000), journal)
    assert "ends before --window" in journal.warnings[0]


def test_the_events_of_another_network_are_refused(times):
    events = [event | {"link": "z"} for event in traffic(3)]
    with pytest.raises(InputError, match="most links"):
        times(b"".join(pieces(events, "xml")))
