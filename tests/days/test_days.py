"""One worker, whose job at OLD is gone, so that they must move to NEW."""

import re

import pytest
from builders import activity, day, facility, leg, person, plan, said, term, worker
from judge import Judge, Plans, content, dtd_faults, point
from loop_town import LINKS, LoopTown
from pyarrow import parquet
from typer.testing import CliRunner

import matsim_workplace
from matsim_workplace.cli.main import app
from matsim_workplace.commands.result import read_result
from matsim_workplace.formats.xml import document
from matsim_workplace.scenario.people import visits

HOME, OLD, NEW = (1000, 1000), (2000, 1000), (21000, 1000)  # 1 km and 20 km from home
FILES = {"population": "plans", "facilities": "facilities"}
PLACES = {
    "house": (HOME, "home"),
    "old": (OLD, "work"),
    "new": (NEW, "work"),
    "old-shop": ((2000, 1500), "shop"),  # 500 m from OLD
    "next-door": ((21000, 1020), "shop"),
    "new-shop": ((21000, 1520), "shop"),  # 520 m from NEW
    "far-shop": ((21000, 4000), "shop"),
    "gym": ((21000, 1500), "leisure"),
}


def at(kind, place, end=None, **more):
    x, y = PLACES[place][0]
    return activity(kind, {"facility": place, "link": f"to-{place}", "x": x, "y": y}, end, **more)


def steps(stops, modes):
    legs = [leg(mode, ["to-house", "to-old"]) for mode in modes.split()]
    return plan(stops[0], *(step for pair in zip(legs, stops[1:], strict=True) for step in pair))


def lunch_day(modes="car walk walk car", lunch="shop", at=at):
    stops = [
        at("home", "house", "08:00:00"),
        at("work", "old", "12:00:00"),
        at(lunch, "old-shop", "13:00:00"),
        at("work", "old", "17:00:00"),
        at("home", "house"),
    ]
    return steps(stops, modes)


def others(*modes, **traits):
    """Workers who stay put, and show which modes are in use."""
    return [worker(f"{mode}{n}", HOME, "new", mode, **traits) for n, mode in enumerate(modes)]


def build(town, *persons):
    town.population(persons)
    capacity = {"old": 0, "new": 1000}
    town.facilities(
        facility(name, place, capacity.get(name), offers, f"to-{name}")
        for name, (place, offers) in PLACES.items()
    )
    town.model(term("distance", -0.1))
    town.centroids(home=HOME, old=OLD, new=NEW)


def run(town, my_plan, *more, traits=None, **settings):
    build(town, person("me", my_plan, **traits or {}), *more)
    result = town.assign(**settings)
    return result, Plans(result.folder / "plans.xml.gz").persons["me"]


def places(someone):
    return [stop.get("facility") for stop in someone.day[0]]


def faults(town, result):
    return Judge(
        result.folder, town.settings["population"], town.settings["facilities"]
    ).move_faults()


def test_a_stop_moves_to_a_place_of_its_type_at_about_the_old_distance(town):
    result, me = run(town, lunch_day(lunch="shop_3600"), shift_departures=False)
    assert places(me) == ["house", "new", "new-shop", "new", "house"]
    assert me.modes[:4] == ["car", "walk", "walk", "car"]
    assert faults(town, result) == []
    assert result.summary["day"] == {
        "stops_moved": 1,
        "tours_changed_mode": 0,
        "trips_over_limit": 0,
        "departures_shifted": 0,
        "previous_daily_km": 1 + 0.5 + 0.5 + 1,
        "daily_km": 41.04,
        "previous_work_tour_km": 1,
        "work_tour_km": 1.04,
        "previous_late_arrivals": 0,
        "late_arrivals": 1,
    }


def as_version(path, version):
    text = path.read_text()
    if version < 6:
        text = re.sub(r"<attributes>.*?</attributes>", "", text).replace("<activity", "<act")
        text = text.replace("population_v6", "population_v5")
    if version == 4:
        text = re.sub("<route[^>]*>", "<route>", text).replace("population_v5", "plans_v4")
        text = text.replace("population", "plans")
    path.write_text(text)


def sparse_town(town, version, style):
    """No facilities: the places of stops are known only from other persons' plans."""

    def place(kind, name, end=None):
        return activity(kind, {"link": f"to-{name}"} if style == "link" else PLACES[name][0], end)

    shoppers = [
        person(name, day(place("home", "house", "09:00:00"), place(PLACES[name][1], name)))
        for name in ("next-door", "new-shop", "far-shop", "gym")
    ]
    as_version(town.population([person("me", lunch_day(at=place)), *shoppers]), version)
    town.network({f"to-{n}": ((x - 5, y), (x + 5, y)) for n, ((x, y), _) in PLACES.items()})
    town.table("jobs", "facility_id,x,y,jobs", ("new", *NEW, 1))
    town.model(term("distance", -0.1))
    town.centroids(home=HOME, old=OLD, new=NEW)
    return town.assign()


@pytest.mark.parametrize("style", ["point", "link"])
@pytest.mark.parametrize("version", [4, 5, 6])
def test_without_facilities_a_stop_goes_where_others_do_the_same(town, version, style):
    me = Plans(sparse_town(town, version, style).folder / "plans.xml.gz").persons["me"]
    stop = me.day[0][2]
    link = "to-new-shop" if style == "link" else None
    assert (point(stop), stop.get("link"), stop.get("facility")) == ((21000, 1520), link, None)
    assert me.modes[:4] == ["car", "walk", "walk", "car"]
    assert b"<route" not in me.raw


@pytest.mark.parametrize("version", [4, 5, 6])
def test_a_changed_day_is_valid_in_each_version(town, data, version):
    build(town, person("me", lunch_day("walk walk walk walk")), *others("car"))
    as_version(town.settings["population"], version)
    result = town.assign()
    written = Plans(result.folder / "plans.xml.gz")
    assert places(written.persons["me"])[2] == "new-shop"
    assert dtd_faults(written.root, data / "dtd") == []


@pytest.mark.parametrize(
    "kind",
    [
        "work_parttime",
        "education",
        "educ_higher",
        "Primary_school",
        "university",
        "outside",
    ],
)
def test_schools_the_border_and_work_of_another_kind_stay(town, kind):
    visitor = person("v", day(at("home", "house", "09:00:00"), activity(kind, PLACES["gym"][0])))
    result, me = run(town, lunch_day("car car car car", kind), visitor)
    assert places(me) == ["house", "new", "old-shop", "new", "house"]
    assert result.summary["day"]["stops_moved"] == 0


def errand_day(modes):
    stops = at("home", "house", "08:00:00"), at("work", "old", "17:00:00")
    evening = (
        at("home", "house", "19:00:00"),
        at("shop", "old-shop", "20:00:00"),
        at("home", "house"),
    )
    return steps([*stops, at("shop", "old-shop", "18:00:00"), *evening], f"{modes} walk walk")


def test_the_limits_are_settings(town):
    _, me = run(town, errand_day("bike bike bike"), *others("bike"), bike_limit_km=20.5)
    assert me.modes[:3] == ["bike"] * 3


def test_nobody_gets_a_vehicle_that_only_others_have(town):
    more = others("car", "motorcycle")
    result, me = run(town, errand_day("walk walk walk"), *more, traits={"carAvail": "never"})
    assert me.modes[:3] == ["walk"] * 3
    assert result.summary["day"]["trips_over_limit"] == 2
    assert "no other mode" in said(result, "days.over_limit")


@pytest.mark.parametrize(
    ("before", "move_stops", "after"),
    [
        ("car walk walk car", False, "car car car car"),
        ("pt walk walk pt", False, "pt pt pt pt"),
        ("pt walk walk car", False, "pt pt pt car"),  # the car is not at work yet
        ("bike bike bike bike", True, "car car car car"),  # the bike stays at home
        ("bike walk walk bike", True, "car walk walk car"),
    ],
)
def test_a_tour_from_work_uses_only_a_vehicle_that_is_there(town, before, move_stops, after):
    more = others(after.split()[0])
    result, me = run(town, lunch_day(before), *more, move_stops=move_stops)
    assert me.modes[:4] == after.split()
    assert places(me)[2] == ("new-shop" if move_stops else "old-shop")
    assert faults(town, result) == []


def test_both_changes_can_be_turned_off_on_the_command_line(town):
    build(town, person("me", lunch_day("walk walk walk walk")), *others("car"))
    done = CliRunner().invoke(app, [*town.arguments(), "--no-move-stops", "--no-change-modes"])
    assert done.exit_code == 0, done.output
    result = read_result(town.folder / "out")
    me = Plans(result.folder / "plans.xml.gz").persons["me"]
    assert (places(me)[2], me.modes[:4]) == ("old-shop", ["walk"] * 4)
    assert result.summary["day"]["trips_over_limit"] == 4
    assert "--no-change-modes" in said(result, "days.over_limit")


# At 1.3 × the straight line and 39 km/h, a km takes 2 minutes: NEW is 38 minutes farther than OLD.
SHIFT = {"speeds": {"car": 39}}


def times(someone, name="end_time"):
    return [stop.get(name) for stop in someone.day[0]]


def drive(*stops):
    return steps([*stops, at("home", "house")], "car " * len(stops))


def test_an_earlier_departure_keeps_the_arrival(town):
    result, me = run(town, lunch_day(), **SHIFT)
    assert times(me) == ["07:22:00", "12:00:00", "13:00:00", "17:00:00", None]
    figures = result.summary["day"]
    assert (figures["departures_shifted"], figures["late_arrivals"]) == (1, 0)


def test_a_stop_on_the_way_shifts_whole(town):
    stop = at("shop", "house", "08:10:00", start_time="08:05:00")
    _, me = run(
        town, drive(at("home", "house", "08:00:00"), stop, at("work", "old", "17:00:00")), **SHIFT
    )
    assert times(me)[:3] == ["07:22:00", "07:32:00", "17:00:00"]
    assert times(me, "start_time")[1] == "07:27:00"


def test_a_home_with_only_a_duration_gets_shorter(town):
    stops = at("home", "house", max_dur="08:00:00"), at("work", "old", max_dur="08:00:00")
    assert times(run(town, drive(*stops), **SHIFT)[1], "max_dur")[:2] == ["07:22:00", "08:00:00"]


@pytest.mark.parametrize(
    ("morning", "ends"),
    [
        ([at("home", "house", "00:20:00")], ["00:00:00"]),
        (
            [
                at("home", "house", "07:00:00"),
                at("shop", "old-shop", "07:30:00"),
                at("home", "house", "08:00:00", start_time="07:45:00"),
            ],
            ["07:00:00", "07:30:00", "07:45:00"],
        ),
    ],
)
def test_nobody_leaves_home_before_being_there(town, morning, ends):
    result, me = run(town, drive(*morning, at("work", "old", "17:00:00")), **SHIFT)
    assert times(me) == [*ends, "17:00:00", None]
    assert result.summary["day"]["late_arrivals"] == 1


@pytest.mark.parametrize(("ends", "leaves"), [("17:00:00", "08:38:00"), ("08:30:00", "08:30:00")])
def test_a_shorter_commute_starts_later_but_not_after_work(town, ends, leaves):
    build(
        town,
        person("me", day(activity("home", (22000, 1000), "08:00:00"), at("work", "old", ends))),
    )
    town.centroids(home=(22000, 1000), old=OLD, new=NEW)
    assert times(Plans(town.assign(**SHIFT).folder / "plans.xml.gz").persons["me"])[0] == leaves


@pytest.mark.parametrize(
    ("due", "late"), [("07:50:00", (1, 1)), ("08:30:00", (0, 1)), ("08:35:00", (0, 0))]
)
def test_late_means_over_ten_minutes_after_the_start_time(town, due, late):
    # The drive takes 3 minutes more than its km, so it ended at 08:05 and now ends at 08:43.
    stops = at("home", "house", "08:00:00"), at("work", "old", "17:00:00", start_time=due)
    figures = run(town, drive(*stops), speeds={"car": 39}, shift_departures=False)[0].summary["day"]
    assert (figures["previous_late_arrivals"], figures["late_arrivals"]) == late


def test_work_that_starts_at_the_departure_was_not_reached_late(town):
    # At 3.9 km/h the old 2 km took 43 minutes.
    stops = at("home", "house", "08:00:00"), at("work", "old", "17:00:00", start_time="08:00:00")
    figures = run(town, drive(*stops), speeds={"car": 3.9}, shift_departures=False)[0].summary[
        "day"
    ]
    assert (figures["previous_late_arrivals"], figures["late_arrivals"]) == (0, 1)


def test_days_depend_on_neither_the_order_of_persons_nor_threads(town, monkeypatch):
    def someone(n):
        def place(kind, name, end=None):
            spot = (20000 + 37 * n % 900, 91 * n % 1700) if n % 2 else (2000, 1000 + 9 * n)
            return activity(kind, spot, end) if kind == "shop" else at(kind, name, end)

        mode = ("walk", "bike", "car", "pt", "walk")[n % 5]
        return person(f"p{n}", lunch_day(f"{mode} walk walk {mode}", at=place))

    monkeypatch.setattr(visits, "_MOST_VISITS", 20)
    persons, found = [someone(n) for n in range(120)], []
    for threads in (1, 3):
        build(town, *persons)
        result = town.assign(f"out{threads}", threads=threads, **SHIFT)
        written = Plans(result.folder / "plans.xml.gz").persons
        found.append((result.summary["day"], {name: p.raw for name, p in written.items()}))
        persons.reverse()
        monkeypatch.setattr(document, "CHUNK_BYTES", 20_000)
    assert found[0] == found[1]
    assert found[0][0]["stops_moved"] > 100


def test_a_loop_changes_the_day_once_and_remembers_the_mode(town):
    build(town, person("me", lunch_day("walk walk walk walk")), *others("car"))
    town.network(LINKS)
    town.settings["config"] = town.config()
    recorded = LoopTown(town.folder / "recorded")
    town.model(term("car_time", -0.1))

    def hook(current):
        recorded.hook(current)
        (current.output / "output_plans.xml").write_bytes(content(current.plans))

    options = town.settings | {"out": town.folder / "loop", "no_report": True} | SHIFT
    result = matsim_workplace.loop(rounds=2, settled=0, command=hook, **options)
    first, last = (
        Plans(town.folder / "loop" / name / "plans.xml.gz").persons["me"]
        for name in ("round-01", "final")
    )
    assert last.raw == first.raw
    assert result.summary["day"] == read_result(town.folder / "loop" / "round-01").summary["day"]
    assert (places(last)[2], last.modes[:4]) == ("new-shop", ["car", "walk", "walk", "car"])
    assert times(last)[0] < "08:00:00"
    assert parquet.read_table(result.folder / "workers.parquet")["mode"][0].as_py() == "car"


def test_where_persons_own_their_vehicles_nobody_gets_a_car_that_they_lack(town):
    owner = worker("owner", HOME, "old", "walk", vehicles='{"car":"owner_car"}')
    build(town, worker("walker", HOME, "old", "walk"), owner, *others(*["car"] * 30, "pt"))
    town.settings["config"] = town.config(qsim={"vehiclesSource": "fromVehiclesData"})
    written = Plans(town.assign().folder / "plans.xml.gz").persons
    modes = {name: written[name].plan.find("leg").get("mode") for name in ("owner", "walker")}
    assert modes == {"owner": "car", "walker": "pt"}
    build(town, worker("driver", HOME, "old"), owner)
    assert '1 moved driver with no car in the attribute "vehicles"' in said(
        town.assign(), "matsim.no_vehicle"
    )


def test_a_result_of_plans_that_name_facilities_without_a_file_passes_and_can_be_read_again(town):
    def shopper(name, shop):
        return person(name, day(at("home", "house", "08:00:00"), at("shop", shop)))

    town.population([person("p", lunch_day()), shopper("q", "new-shop")])
    town.table("jobs", "facility_id,x,y,jobs", ("new", *NEW, 1))
    result = town.assign()
    assert result.summary["day"]["stops_moved"] == 1
    assert matsim_workplace.check(result.folder).passed
    files = {name: result.folder / f"{stem}.xml.gz" for name, stem in FILES.items()}
    assert town.assign("again", **files).summary["moved"] == 0
