"""Stops on the way, modes by distance, opening times and drift. The job at OLD is gone."""

import math
from collections import Counter
from itertools import pairwise

import pytest
from builders import activity, column, day, element, facility, person, said, term, worker, workers
from judge import Plans, content, point
from loop_town import LoopTown

import matsim_workplace

HOME, OLD, NEW = (10_000, 10_000), (20_000, 10_000), (10_000, 22_000)


def build(town, persons, *places, new=NEW):
    town.population(persons)
    town.facilities([facility("old", OLD, 0), facility("new", new, 10_000), *places])
    town.model(term("distance", -0.1))
    town.centroids(home=HOME, old=OLD, new=new)


def written(result):
    return Plans(result.folder / "plans.xml.gz").persons


def outing(name, *steps, mode="car", **traits):
    """From home and back. A step is "work", or the type and the place of a stop."""
    stops = [
        activity("work", OLD, f"{12 + n}:00:00") if step == "work" else activity(*step, max_dur=600)
        for n, step in enumerate(steps)
    ]
    homes = activity("home", HOME, "08:00:00"), activity("home", HOME)
    return person(name, day(homes[0], *stops, homes[1], mode=mode), **traits)


def points(someone):
    return [point(stop) for stop in someone.day[0]]


def length(way):
    return sum(math.dist(a, b) for a, b in pairwise(way))


def streets(town):
    """Streets every 300 m, so that all land is used."""
    ends = [
        ((x, y), (x, y + 2000)) for x in range(4000, 17000, 300) for y in range(6000, 28000, 2000)
    ]
    town.network({f"l{n}": pair for n, pair in enumerate(ends)})


@pytest.mark.parametrize(
    "stops",
    [
        [(13_000, 12_000)],
        [(19_000, 9_000)],
        [(8_000, 10_000)],
        [(12_000, 11_000), (15_000, 8_000), (21_000, 11_000)],
    ],
)
def test_stops_on_the_way_keep_the_detour_and_their_distance_from_the_nearer_end(town, stops):
    build(town, [outing("me", *(("shop", stop) for stop in stops), "work")])
    streets(town)
    way = points(written(town.assign())["me"])[:-1]
    assert length(way) - 12_000 == pytest.approx(length([HOME, *stops, OLD]) - 10_000, abs=1)
    from_home, from_work = math.dist(HOME, stops[0]), math.dist(OLD, stops[-1])
    nearest = min(math.dist(HOME, way[1]), math.dist(NEW, way[-2]))
    assert nearest == pytest.approx(min(from_home, from_work), abs=1)


def test_a_stop_at_a_facility_takes_the_one_that_keeps_the_detour(town):
    shops = {"was": (13_000, 14_000), "alike": (6_100, 13_100), "on-the-line": (10_000, 15_000)}
    places = [facility(name, place, offers="shop") for name, place in shops.items()]
    build(town, [outing("me", "work", ("shop", "was"))], *places)
    assert written(town.assign())["me"].day[0][2].get("facility") == "alike"
    assert written(town.assign("off", move_stops=False))["me"].day[0][2].get("facility") == "was"


def test_no_stop_moves_onto_land_that_nothing_uses(town):
    build(town, [outing("me", ("shop", (15_000, 13_000)), "work")])
    stop = points(written(town.assign())["me"])[1]
    assert min(math.dist(stop, used) for used in (HOME, OLD, NEW, (15_000, 13_000))) <= 200.1


def test_a_stop_beside_home_and_a_school_stay_and_a_parked_car_is_fetched(town):
    bakery, school, parking = (10_300, 10_000), (14_000, 11_000), (13_000, 11_000)
    shop = ("shop", (19_000, 12_000))
    people = [
        outing("baker", ("shop", bakery), "work"),
        outing("pupil", ("education", school), "work"),
        outing("parker", ("other", parking), "work", shop, ("other", parking)),
    ]
    build(town, people)
    streets(town)
    found = {name: points(someone) for name, someone in written(town.assign()).items()}
    assert (found["baker"][1], found["pupil"][1]) == (bakery, school)
    assert found["parker"][1] == found["parker"][4] != parking


@pytest.mark.parametrize("is_counted", [False, True])
def test_a_side_job_follows_unless_it_fills_a_counted_job(town, is_counted):
    side = (19_000, 11_000)
    build(town, [outing("me", "work", ("work", side))], facility("side", side, 0) * is_counted)
    streets(town)
    way = points(written(town.assign())["me"])
    assert math.dist(way[2], side if is_counted else NEW) == pytest.approx(
        0 if is_counted else math.dist(side, OLD), abs=1
    )


def test_the_whole_way_to_work_is_timed(town):
    # At 1.3 × the straight line and 39 km/h, a km takes 2 minutes, and the way grows by 2 km.
    build(town, [outing("me", ("shop", (13_000, 12_000)), "work")])
    streets(town)
    me = written(town.assign(speeds={"car": 39}))["me"]
    assert me.day[0][0].get("end_time") == "07:56:00"


def examples(**counts):
    """Workers who stay at NEW. A name such as walk_1 gives their mode, and their km from there."""
    return [
        worker(f"{name}-{n}", (NEW[0] + 1000 * int(km), NEW[1]), "new", mode, who="example")
        for name, count in counts.items()
        for mode, km in [name.split("_")]
        for n in range(count)
    ]


def commute_modes(result, prefix="p"):
    return Counter(p.modes[0] for name, p in written(result).items() if name.startswith(prefix))


def test_modes_follow_the_input_shares_at_the_new_distance_in_both_directions(town):
    near, far = (NEW[0] + 1000, NEW[1]), (OLD[0] + 1000, OLD[1])
    people = workers(300, near, "old", "d", who="x") + workers(
        300, far, "old", "x", mode="walk", who="x"
    )
    build(town, people + examples(car_1=300, walk_1=600, pt_15=600, car_15=300))
    result = town.assign(only="who=x")
    # With the movers themselves, three in four walk 1 km, and half drive 15 km.
    drivers, walkers = commute_modes(result, "d"), commute_modes(result, "x")
    assert drivers["walk"] == pytest.approx(150, abs=25)
    assert drivers["walk"] + drivers["car"] == 300
    assert walkers["pt"] == pytest.approx(200, abs=25)  # transit gains twice as much as the car
    assert walkers["pt"] + walkers["car"] == 300


def test_the_same_distance_keeps_the_mode(town):
    people = workers(50, HOME, "old", "a") + workers(50, HOME, "old", "b", mode="pt")
    build(
        town, people + workers(50, (19_000, 10_000), "new", "c", mode="bike"), new=(10_000, 20_000)
    )
    result = town.assign()
    assert (commute_modes(result, "a"), commute_modes(result, "b")) == ({"car": 50}, {"pt": 50})


def test_the_mode_choice_of_a_model_sets_the_new_shares(town):
    build(town, workers(400, (19_000, 10_000), "old", "d", who="x") + examples(pt_15=1))
    modes = '[[mode]]\nname = "pt"\n[[mode]]\nname = "car"\nconstant = 20.0\n'
    cost = term("distance", -20 / math.hypot(10, 12), "km").replace("[[term]]", "[[mode.term]]")
    town.model(term("mode_logsum", 1.0), modes + cost)
    town.centroids(old=OLD, new=NEW)
    assert commute_modes(town.assign(only="who=x"), "d")["pt"] == pytest.approx(200, abs=30)


def test_nobody_gets_what_they_do_not_own_or_the_config_cannot_route(town):
    far = (OLD[0] + 1000, OLD[1])
    lacking = {"carAvail": "never", "bikeAvailability": "none", "who": "x"}
    people = workers(40, far, "old", "x", mode="walk", **lacking)
    build(town, people + examples(car_15=50, bike_15=50, taxi_15=50, pt_15=1))
    result = town.assign(only="who=x", config=town.config(), bike_limit_km=30)
    assert commute_modes(result, "x") == {"pt": 40}


def test_a_ride_of_200_m_becomes_a_walk(town):
    build(town, [worker("me", HOME, "old", "pt")], new=(10_000, 10_200))
    assert written(town.assign())["me"].modes[:2] == ["walk", "walk"]


def test_in_a_loop_whoever_returns_to_a_distance_returns_to_its_mode(tmp_path):
    town = LoopTown(tmp_path / "town")
    home, west, east = (5000, 5000), (4000, 5000), (15_000, 5000)
    modes = ("walk", "walk", "bike", "pt", "car")
    town.population(
        [worker(f"w{n}", home, "west", modes[n % 5]) for n in range(60)]
        + [worker(f"e{n}", home, "east", modes[3 + n % 2]) for n in range(60)]
    )
    town.facilities([facility("west", west, 500), facility("east", east, 500)])
    town.network({"w": (home, west), "wb": (west, home), "e": (home, east), "eb": (east, home)})
    town.centroids(home=home, west=west, east=east)
    town.model(term("car_time", -0.1))

    def hook(current):
        town.record(east_s=100 if current.number > 1 else 2500)
        town.hook(current)
        (current.output / "output_plans.xml").write_bytes(content(current.plans))

    town.loop(rounds=4, command=hook)
    seen, returned = {}, 0
    for name in ("round-01", "round-02", "round-03", "round-04", "final"):
        result = matsim_workplace.read_result(town.out / name)
        days = written(result)
        for who, place in column(result, "assignments", "facility_id").items():
            returned += seen.get(who, place) != place and (who, place) in seen
            assert seen.setdefault((who, place), days[who].modes) == days[who].modes
            seen[who] = place
    assert returned > 5


def open_between(name, place, capacity, start, end):
    hours = element("capacity", value=capacity) + element(
        "opentime", start_time=start, end_time=end
    )
    return element(
        "facility", element("activity", hours, type="work"), id=name, x=place[0], y=place[1]
    )


def test_workers_prefer_an_open_workplace_and_the_others_are_counted(town):
    def shift(name, leaves):
        home = activity("home", HOME, leaves)
        return person(name, day(home, activity("work", OLD, max_dur=3600), activity("home", HOME)))

    town.population(
        [shift(f"day{n}", "08:00:00") for n in range(20)]
        + [shift(f"night{n}", "23:00:00") for n in range(12)]
    )
    town.facilities([
        open_between("office", NEW, 100, "08:30:00", "18:00:00"),
        open_between("bakery", (10_050, 22_000), 10, "22:00:00", "06:00:00"),
    ])  # fmt: skip
    town.model(term("distance", -0.1))
    town.centroids(home=HOME, new=NEW)
    result = town.assign()
    pairs = Counter((n[:3], at) for n, at in column(result, "assignments", "facility_id").items())
    assert pairs == {("day", "office"): 20, ("nig", "bakery"): 10, ("nig", "office"): 2}
    assert result.summary["closed_on_arrival"] == 2
    assert "2 workers come when their workplace is closed" in said(result, "days.closed")


def test_the_day_is_measured_over_all_workers_and_a_drift_names_its_cause(town):
    stop = (15_000, 10_000)
    stays = worker("stays", HOME, "new", "pt", who="example")
    build(town, [outing("me", ("shop", stop), "work", who="x"), stays], new=(10_000, 20_000))
    streets(town)
    settings = {"only": "who=x", "change_modes": False}
    good, bad = town.assign(**settings), town.assign("bad", **settings, move_stops=False)
    assert good.summary["whole_day"]["drifts"] == []
    before, after = (bad.summary["whole_day"][when] for when in ("before", "after"))
    detour_km = 5 + math.hypot(5, 10) - 10
    assert (before["km_by_mode"], before["trips_by_mode"]) == (
        {"car": 10, "pt": 10},
        {"car": 1.5, "pt": 1},
    )
    assert after["detour_km"] == pytest.approx(detour_km / 2, abs=1e-3)
    assert after["daily_km"] == pytest.approx(20 + detour_km / 2, abs=1e-3)
    assert "km by car from 10.00 to 13.09 (+31%). The cause: stops on the way stay" in said(
        bad, "days.drift"
    )


@pytest.mark.parametrize("settings", [{}, {"shift_departures": False}])
def test_an_unchanged_base_changes_no_plan_and_keeps_its_settings(town, settings):
    stops = [("shop", (12_000 + 90 * n, 11_000)) for n in range(30)]
    modes = ("car", "pt", "bike")
    build(town, [outing(f"p{n}", stop, "work", mode=modes[n % 3]) for n, stop in enumerate(stops)])
    streets(town)
    base = town.assign("base", **settings)
    again = town.assign("again", base=base.folder)
    assert content(again.folder / "plans.xml.gz") == content(base.folder / "plans.xml.gz")
    assert (again.summary["whole_day"]["against"], again.summary["whole_day"]["drifts"]) == (
        "base",
        [],
    )
