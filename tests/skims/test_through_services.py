"""Chained departures, on stops that are too far apart to walk and too slow to change at."""

import numpy as np
import pytest
from builders import element

from matsim_workplace.formats.matsim.schedule import read_schedule
from matsim_workplace.formats.xml import document
from matsim_workplace.skims.routing.transit import Timetable, Walking
from matsim_workplace.skims.study import Points

STOPS = np.array([(10_000.0 * n, 0) for n in range(5)])


def route(name, stops, *departures, ride_s=100):
    """A departure is its time, which is also its id, and the attributes of its chains."""
    calls = (element("stop", refId=stop, arrivalOffset=ride_s * n) for n, stop in enumerate(stops))
    times = (
        element(
            "departure",
            "".join(element("chainedDeparture", **chain) for chain in chains),
            id=time,
            departureTime=time,
        )
        for time, *chains in departures
    )
    body = element("routeProfile", "".join(calls)) + element("departures", "".join(times))
    return element("transitRoute", body, id=name)


def ride(town, **lines):
    """Return the seconds from the first stop to each, and the schedule."""
    stops = (element("stopFacility", id=n, x=x, y=y) for n, (x, y) in enumerate(STOPS))
    waits = (element("relation", fromStop=n, toStop=n, transferTime=900) for n in range(5))
    body = element("transitStops", "".join(stops)) + element("minimalTransferTimes", "".join(waits))
    body += "".join(
        element("transitLine", "".join(routes), id=name) for name, routes in lines.items()
    )
    read = read_schedule(town.write(None, "s.xml", element("transitSchedule", body)), (0, 9000))
    ends = Points.at_junctions(STOPS, np.arange(5))
    minutes = Timetable(read, STOPS, Walking(1.0)).minutes(ends, ends, 5, np.zeros(1, np.float32))
    return (60 * minutes[0]).round().tolist(), read


@pytest.mark.parametrize("chunk_bytes", [256, 1 << 20])
def test_riders_stay_seated_through_chains_and_splits(town, monkeypatch, chunk_bytes):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    wing = {"toTransitLine": "B", "toTransitRoute": "r", "toDeparture": 230}
    seconds, _ = ride(
        town,
        B=[route("r", (2, 4), (210,), (230,))],
        A=[
            route("r", (0, 1), (0, {"toTransitRoute": "s", "toDeparture": 100})),
            route("s", (1, 2), (100, {"toTransitRoute": "t", "toDeparture": 220}, wing)),
            route("t", (2, 3), (220,)),
        ],
    )
    assert seconds == [0, 100, 200, 320, 330]


def test_hops_of_no_duration_are_chained_in_any_order(town):
    first = route("r", (0, 1), (50, {"toTransitRoute": "s", "toDeparture": 50}), ride_s=0)
    assert ride(town, A=[route("s", (1, 2, 3), (50,), ride_s=0), first])[0][:4] == [0, 50, 50, 50]


@pytest.mark.parametrize("target", [50, 77])
def test_a_chain_to_an_earlier_or_missing_departure_carries_nobody(town, target):
    first = route("r", (0, 1), (0, {"toTransitRoute": "s", "toDeparture": target}))
    seconds, read = ride(town, A=[first, route("s", (1, 2), (50,), (1000,))])
    assert (seconds[2], read.broken_chains) == (1100, 1)
