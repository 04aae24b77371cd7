"""Transit times, against a search that tries every ride."""

import math
import random

import numpy as np
import pandas as pd
import pytest
from builders import column, element, facility, workers

import matsim_workplace as mw
from matsim_workplace.formats.matsim.schedule import read_schedule
from matsim_workplace.skims.routing.transit import Timetable, Walking
from matsim_workplace.skims.study import Points


def schedule(town, stops, routes, transfers=()):
    """A route is its departures and its calls: stop, arrival, departure, boarding, alighting."""
    places = "".join(element("stopFacility", id=n, x=x, y=y) for n, (x, y) in enumerate(stops))
    stated = "".join(
        element("relation", fromStop=a, toStop=b, transferTime=s)
        for (a, b), s in dict(transfers).items()
    )
    lines = []
    for number, (starts, calls) in enumerate(routes):
        profile = "".join(
            element(
                "stop",
                refId=stop,
                arrivalOffset=a,
                departureOffset=d,
                allowBoarding=str(on).lower(),
                allowAlighting=str(off).lower(),
            )
            for stop, a, d, on, off in calls
        )
        times = "".join(element("departure", id=s, departureTime=s) for s in starts)
        route = element("routeProfile", profile) + element("departures", times)
        lines.append(element("transitLine", element("transitRoute", route, id=number), id=number))
    body = (
        element("transitStops", places) + element("minimalTransferTimes", stated) + "".join(lines)
    )
    return town.write("schedule", "schedule.xml", element("transitSchedule", body))


def earliest(stops, routes, transfers, start, end, leaves):
    """Walk a metre a second, to any stop, and up to 100 m between two."""
    ready, best = (
        [leaves + math.dist(start, stop) for stop in stops],
        leaves + math.dist(start, end),
    )
    served = {call[0] for _, calls in routes for call in calls}
    before = None
    while ready != before:
        before = list(ready)
        for starts, calls in routes:
            for begins in starts:
                aboard = False
                for stop, arrives, departs, on, off in calls:
                    if aboard and off:
                        if math.dist(stops[stop], end) <= 1000:
                            best = min(best, begins + arrives + math.dist(stops[stop], end))
                        for other in served:
                            gap = math.dist(stops[stop], stops[other])
                            walk = transfers.get((stop, other), gap if gap <= 100 else math.inf)
                            ready[other] = min(ready[other], begins + arrives + walk)
                    aboard |= on and ready[stop] <= begins + departs
    return best - leaves


def test_the_scan_finds_the_earliest_arrivals(town):
    stops = [(5000 * (n // 2), 60 * (n % 2)) for n in range(8)]
    doors = [(5000 * n, -30) for n in range(4)]
    ends = Points(np.array(doors, float), np.arange(4), np.ones(4), np.zeros(4, np.uint64))
    leaves, rides = [0, 30, 31, 100, 200], 0
    for seed in range(150):
        dice, routes = random.Random(seed), []
        for _ in range(dice.randint(2, 6)):
            calls, clock = [], 0
            for stop in dice.choices(range(8), k=dice.randint(2, 5)):
                dwell = dice.choice([0, 0, 0, 60])
                calls.append(
                    (stop, clock, clock + dwell, dice.random() < 0.85, dice.random() < 0.85)
                )
                clock += dwell + dice.choice([0, 0, 0, 60])
            routes.append((dice.sample(range(60, 360, 60), 2), calls))
        served = sorted({call[0] for _, calls in routes for call in calls})
        transfers = {tuple(dice.choices(served, k=2)): dice.choice([0, 60, 200]) for _ in range(3)}
        read = read_schedule(schedule(town, stops, routes, transfers), (0, 9000))
        timetable = Timetable(read, read.stop_points, Walking(1.0))
        found = 60 * timetable.minutes(ends, ends, 4, np.array(leaves, np.float32))
        near = sorted({stop // 2 for stop in served})
        for a in near:
            for b in near:
                expected = np.mean(
                    [earliest(stops, routes, transfers, doors[a], doors[b], t) for t in leaves]
                )
                assert found[a, b] == pytest.approx(expected, abs=0.01), seed
                rides += 0 < expected < 1000
    assert rides > 300


def line(a, b, ride_s, headway_s):
    return range(6 * 3600, 11 * 3600, headway_s), [
        (a, 0, 0, True, True),
        (b, ride_s, ride_s, True, True),
    ]


@pytest.mark.parametrize("headway_min", [3.75, 5, 7.5, 10, 15, 30, 60])
def test_the_mean_wait_is_half_the_headway(town, headway_min):
    town.centroids(a=(0, 0), b=(9000, 0))
    schedule(town, [(0, 0), (9000, 0)], [line(0, 1, 600, int(60 * headway_min))])
    times = pd.read_csv(mw.skim(**town.settings, out=town.folder / "s.csv"), index_col=[0, 1])
    assert times["pt_time"]["a", "b"] - 10 == pytest.approx(headway_min / 2, rel=0.04)
    assert times["pt_time"]["b", "a"] == pytest.approx(9 * 1.3 / 4.5 * 60)


def test_a_new_line_shortens_commutes_and_draws_workers(town):
    stops = [(0, 0), (9000, 0), (-9000, 0)]
    town.centroids(home=stops[0], east=stops[1], west=stops[2])
    town.facilities([facility("e", stops[1], 300), facility("w", stops[2], 300)])
    town.population(workers(300, carAvail="never"))
    town.model('[[term]]\nname = "time"\nvariable = "pt_time"\ncoefficient = -0.05\n')
    buses = [line(0, 1, 2400, 600), line(0, 2, 2400, 600)]
    for routes, minutes in ((buses, 45), ([*buses, line(0, 1, 600, 600)], 15)):
        schedule(town, stops, routes)
        result = town.assign()
        zones, times = (
            column(result, "assignments", "work_zone"),
            column(result, "assignments", "travel_time_min", float),
        )
        east = [times[name] for name, zone in zones.items() if zone == "east"]
        assert east[0] == pytest.approx(minutes, abs=0.5)
        assert len(east) / 300 == pytest.approx(
            1 / (1 + math.exp(-0.05 * (45 - minutes))), abs=0.08
        )
