"""Workers, their places, zones and coordinate systems."""

import pytest
from builders import activity, column, day, facility, leg, person, plan, rows, said, worker, workers
from judge import WORK, Judge, Plans, point, read_facilities
from pyproj import Geod, Transformer

from matsim_workplace import InputError

HOME, WORK_PLACE = (13.40, 52.50), (13.45, 52.53)
TRUE_KM = Geod(ellps="WGS84").inv(*HOME, *WORK_PLACE)[2] / 1000


def projected(place, crs):
    return Transformer.from_crs(4326, crs, always_xy=True).transform(*place)


def work_places(result, name):
    return Plans(result.folder / "plans.xml.gz").persons[name].at(WORK)


def test_work_types_match_by_pattern(town):
    yes, no = (
        ["work", "Work", "w", "w4", "work_28800.0", "work_parttime"],
        ["walk", "workshop", "work_trip"],
    )
    start = activity("home", (0, 0), "08:00:00")
    town.population([person(k, day(start, activity(k, (900, 0)))) for k in yes + no])
    result = town.assign()
    assert list(column(result, "assignments", "status")) == yes
    assert "work_trip" in said(result, "workers.similar_types")
    named = town.assign(work_types="work_*")
    assert list(column(named, "assignments", "status")) == [
        "work_28800.0",
        "work_parttime",
        "work_trip",
    ]


def test_a_move_drops_the_link_routes_score_and_other_plans(town):
    home, old = {"x": 0, "y": 0, "link": "h"}, {"x": 900, "y": 0, "link": "old"}
    steps = activity("home", home, "08:00:00"), leg("car", ["h", "old"]), activity("work", old)
    plans = plan(*steps, selected=False, score=3), plan(*steps, score=5)
    idle = person("idle", plan(*steps, selected=False), plan(activity("home", home), score=1))
    population = town.population([person("p", *plans), idle])
    result = town.assign(facilities=town.facilities([facility("new", (0, 2000), 1)]))
    judge = Judge(result.folder, population)
    assert (judge.moved, judge.faults()) == ({"p"}, [])
    judge.after = judge.before  # the judge itself must notice a plan that was left alone
    assert len(judge.move_faults()) == 2


def test_of_several_workplaces_the_one_with_most_time_moves(town):
    stops = [
        activity("home", (0, 0), "07:00:00"),
        activity("work", (1000, 0), "10:00:00"),  # 3 hours
        activity("work", (0, 1000), "14:00:00"),  # 4 hours
        activity("work", (1000, 0), "16:00:00"),  # and 2 more
        activity("home", (0, 0)),
    ]
    town.population([person("p", day(*stops))])
    town.facilities([facility("new", (4000, 3000), 1)])
    result = town.assign(
        move_stops=False,
    )
    assert list(map(point, work_places(result, "p"))) == [(4000, 3000), (0, 1000), (4000, 3000)]
    [row] = rows(result, "assignments")
    assert (float(row["previous_distance_km"]), float(row["distance_km"])) == (1, 5)


def test_activities_with_only_a_link_lie_at_its_middle(town):
    ends = {"h": ((0, 0), (1000, 0)), "w": ((1000, 0), (6000, 8000))}
    town.population([worker("p", {"link": "h"}, {"link": "w"})])
    with pytest.raises(InputError, match="--network"):
        town.assign()
    town.network(ends | {f"{name}-back": pair[::-1] for name, pair in ends.items()})
    result = town.assign()
    assert column(result, "assignments", "distance_km", float) == {"p": 5}
    [place] = read_facilities(result.folder / "facilities.xml.gz").values()
    assert (place.get("linkId"), point(place)) == ("w", (3500, 4000))


def test_a_point_is_in_its_polygon_or_with_its_nearest_centroid(town):
    homes = {"in": (900, 500), "border": (1000, 500), "edge": (5000, 1000), "out": (5001, 500)}
    town.population([worker(name, home, (200, 200)) for name, home in homes.items()])
    town.polygons("name", west=(0, 0, 1000, 1000), east=(1000, 0, 5000, 1000))
    zones = column(town.assign(), "assignments", "home_zone")
    assert zones == {"in": "west", "border": "east", "edge": "east", "out": None}
    town.centroids(**{"007": (500, 500), "7": (3000, 500)})
    zones = column(town.assign(), "assignments", "home_zone")
    assert zones == {"in": "007", "border": "007", "edge": "7", "out": "7"}


def test_own_zones_are_squares_of_a_fixed_grid(town):
    town.population([worker("p", (300, 300), (1000, -200)), worker("q", (380, 260), (1000, -200))])
    result = town.assign()
    assert column(result, "zones", "x", float) == {"128mE256N256": 340, "128mE896N-256": 1000}
    town.population([worker(n, (500 * n, 700 * (n % 7)), (50, 50)) for n in range(60)])
    result = town.assign(max_zones=10)
    assert 7 <= result.summary["zones"] <= 10
    assert result.summary["assigned"] == 60


@pytest.mark.parametrize("crs", ["EPSG:4326", None, "EPSG:3857", "EPSG:25833"])
def test_distances_are_true_in_any_crs(town, crs):
    home, work = (projected(place, crs or 4326) for place in (HOME, WORK_PLACE))
    town.population([worker("p", home, work)], crs)
    result = town.assign()
    assert result.summary["mean_distance_km"] == pytest.approx(TRUE_KM, rel=1e-3)
    assert bool(said(result, "zones.looks_like_degrees")) == (crs is None)
    [place] = read_facilities(result.folder / "facilities.xml.gz").values()
    assert point(place) == work


def test_each_file_may_have_its_own_crs(town):
    town.population([worker("p", projected(HOME, 25833))], "EPSG:25833")
    town.facilities([facility("a", projected(WORK_PLACE, 31468), 1)], "GK4")
    town.polygons(west=(13.3, 52.4, 13.42, 52.6), east=(13.42, 52.4, 13.5, 52.6))
    result = town.assign()
    [row] = rows(result, "assignments")
    assert (row["home_zone"], row["work_zone"]) == ("west", "east")
    assert float(row["distance_km"]) == pytest.approx(TRUE_KM, rel=2e-3)
    assert point(work_places(result, "p")[0]) == pytest.approx(projected(WORK_PLACE, 25833), abs=3)


def test_zones_in_degrees_need_the_plans_crs(town):
    town.population(workers(2, projected(HOME, 25833), projected(WORK_PLACE, 25833)))
    town.table("zones", "zone_id,lon,lat", ("h", *HOME), ("w", *WORK_PLACE))
    with pytest.raises(InputError, match="--crs"):
        town.assign()
    with pytest.raises(InputError, match="far from every centroid"):
        town.assign(crs="EPSG:25832")
    assert rows(town.assign(crs="EPSG:25833"), "flows") == [
        {"origin": "h", "destination": "w", "workers": "2"}
    ]


def test_an_activity_that_names_a_facility_on_a_link_is_on_that_link(town):
    town.network({"w": ((0, 0), (6000, 8000)), "back": ((6000, 8000), (0, 0))})
    town.facilities([facility("a", None, 1, link="w")])
    population = town.population([worker("p", work={"x": 900, "y": 0, "link": "back"})])
    result = town.assign()
    assert column(result, "assignments", "distance_km", float) == {"p": 5}
    assert Judge(result.folder, population).faults() == []


def test_ids_with_markup_and_accents_survive_in_every_file(town):
    names = 'Zoë & "Al" <1>', "a,b", "007"
    town.facilities([facility("R&D <é>", (900, 0), 3)])
    population = town.population([worker(name) for name in names])
    judge = Judge(town.assign().folder, population)
    assert (judge.faults(), judge.load) == ([], {"R&D <é>": 3})


@pytest.mark.parametrize("crs", [4326, 31468])
def test_workplaces_in_another_undeclared_crs_are_refused(town, crs):
    town.population(workers(3, projected(HOME, 25833)), "EPSG:25833")
    town.facilities([facility("a", projected(WORK_PLACE, crs), 3)])
    with pytest.raises(InputError, match=r"(?s)facilities\.xml.*km or more.*CRS"):
        town.assign()


def test_a_home_at_the_origin_does_not_turn_degrees_into_metres(town):
    town.population([*workers(3, HOME, WORK_PLACE), worker("lost", (0, 0), WORK_PLACE)])
    distances = column(town.assign(), "assignments", "distance_km", float)
    assert distances["p0"] == pytest.approx(TRUE_KM, rel=1e-3)
