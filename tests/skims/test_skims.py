"""Times from straight lines and from tables, as assignments.csv reports them."""

import pytest
from builders import column, facility, said, worker, workers

from matsim_workplace import InputError

HEADER = "origin,destination,car_time"


@pytest.fixture
def line(town):
    town.centroids(a=(0, 0), b=(4000, 0), c=(10_000, 0))
    town.facilities([facility("f", (4000, 0), 4)])
    town.population([worker("a"), worker("b", (4100, 0)), worker("c", (10_000, 0))])
    return town


def minutes(town, **settings):
    return column(town.assign(**settings), "assignments", "travel_time_min", float)


def test_straight_lines_give_times_at_the_stated_speeds(line):
    # 1.3 × km at 40 km/h, plus 3 minutes; within b, half of the 4 km to a
    assert minutes(line) == pytest.approx({"a": 10.8, "b": 6.9, "c": 14.7})
    assert minutes(line, speeds="car=78") == pytest.approx({"a": 7, "b": 5, "c": 9})


def test_those_with_no_car_ride_or_walk_whichever_is_faster(line):
    line.centroids(a=(0, 0), b=(4000, 0), c=(4450, 0))
    line.population([worker("a", carAvail="never"), worker("c", (4450, 0), carAvail="never")])
    assert minutes(line) == pytest.approx({"a": 25.6, "c": 7.8})


@pytest.mark.parametrize(("unit", "factor"), [("minutes", 1), ("seconds", 60)])
def test_a_table_is_read_by_direction_and_its_diagonal_is_filled(line, unit, factor):
    times = ("a", "b", 8), ("b", "a", 6), ("c", "b", 11), ("b", "c", 20), ("elsewhere", "b", 1)
    line.table("skims", "from,to,auto", *((o, d, t * factor) for o, d, t in times))
    found = minutes(line, time_unit=unit, columns="origin=from,destination=to,car_time=auto")
    assert found == pytest.approx({"a": 8, "b": 3, "c": 11})


@pytest.mark.parametrize("none", ["inf", "Infinity", ""])
def test_a_worker_who_can_reach_no_job_stays_put(line, none):
    line.table("skims", HEADER, ("a", "b", 8), ("b", "b", 2), ("c", "b", none))
    result = line.assign()
    assert column(result, "assignments", "status")["c"] == "no_reachable_workplace"
    assert result.summary["assigned"] == 2
    assert said(result, "workers.without_choice")


def test_too_few_jobs_within_reach_names_the_zones(line):
    line.facilities([facility("f", (4000, 0), 1), facility("g", (10_000, 0), 5)])
    line.population(workers(3))
    line.table("skims", HEADER, ("a", "b", 8), ("a", "c", "inf"))
    with pytest.raises(InputError, match='3 workers can reach only the zones "b"'):
        line.assign()


@pytest.mark.parametrize(
    ("header", "last", "words"),
    [
        (HEADER, [], 'missing for 1 pair, such as "c" to "b"'),
        (HEADER, [("c", "b", -1)], "negative"),
        (HEADER, [("c", "b", 0)], "--zero-is-unreachable"),
        (HEADER, [("c", "b", "soon")], "soon"),
        (HEADER, [("c", "b", 9), ("c", "b", 9)], "duplicate pair"),
        ("origin,destination,tt", [("c", "b", 9)], "--columns car_time="),
    ],
)
def test_a_faulty_table_is_refused(line, header, last, words):
    line.table("skims", header, ("a", "b", 8), ("b", "b", 2), *last)
    with pytest.raises(InputError, match=f"(?s)skims.csv.*{words}"):
        line.assign()


def test_seconds_are_not_taken_for_minutes(line):
    line.table("skims", HEADER, ("a", "b", 480), ("b", "b", 120), ("c", "b", 660))
    with pytest.raises(InputError, match="--time-unit"):
        line.assign()
