"""Mode spellings, several days, attributes, missing plans, and what figures are held against."""

import pytest
from builders import (
    activity,
    attributes,
    day,
    element,
    facility,
    leg,
    person,
    plan,
    said,
    term,
    worker,
)
from judge import Plans, content, point
from loop_town import EAST, WEST, LoopTown
from loop_town import HOME as MIDDLE

HOME, OLD, NEW = (1000, 1000), (2000, 1000), (21000, 1000)  # 1 km and 20 km from home


def run(town, *persons, **settings):
    """All who work at OLD must move to NEW."""
    town.population(persons)
    town.facilities([facility("old", OLD, 0), facility("new", NEW, 100)])
    town.model(term("distance", -0.1))
    town.centroids(home=HOME, old=OLD, new=NEW)
    result = town.assign(**settings)
    return result, Plans(result.folder / "plans.xml.gz").persons


def modes(someone):
    return [step.get("mode") for step in someone.plan.iter("leg")]


@pytest.mark.parametrize("slow", ["Walking", "on_foot", "cycling", "E-Bike"])
def test_a_slow_mode_in_any_spelling_gives_way_to_the_plans_own_fast_one(town, slow):
    drivers = [worker(f"d{n}", HOME, "new", "Car") for n in range(2)]
    result, after = run(
        town,
        worker("owner", HOME, "old", slow),
        worker("carless", HOME, "old", slow, carAvail="never"),
        worker("rider", HOME, "new", "PT"),
        *drivers,
    )
    assert (modes(after["owner"]), modes(after["carless"])) == (["Car"] * 2, ["PT"] * 2)
    assert result.summary["day"]["tours_changed_mode"] == 2


def test_a_walk_to_the_car_is_not_the_main_mode(town):
    home, stage = activity("home", HOME, "08:00:00"), activity("car interaction", HOME)
    steps = home, leg("Walking"), stage, leg("Car"), stage, leg("Walking"), activity("work", "old")
    assert modes(run(town, person("me", plan(*steps)))[1]["me"]) == ["Car"]


@pytest.mark.parametrize(
    ("mode", "warns"), [("scooter", True), ("skateboard", True), ("ride", False)]
)
def test_a_slow_mode_with_no_limit_gets_a_warning(town, mode, warns):
    result, _ = run(town, worker("me", HOME, "old", mode))
    assert (f'No limit covers "{mode}"' in said(result, "days.no_limit")) == warns


def shifts(*hours):
    stops = [
        activity(kind, place, f"{hour:02}:00:00")
        for (kind, place), hour in zip([("home", HOME), ("work", "old")] * 9, hours, strict=False)
    ]
    return person("me", day(*stops, activity("home", HOME)))


@pytest.mark.parametrize(
    ("hours", "daily_km"),
    [
        ((8, 17, 31, 41, 56, 65), 2),
        ((8, 17, 56, 65), 4 / 3),  # with a day at home between
        ((22, 30), 2),
        ((8, 12, 22, 30), 4),  # two shifts in one day
        ((22, 30, 46, 54), 2),
        ((1, 9, 20, 26), 4),
        ((7, 12, 22, 33), 4),
    ],
)
def test_work_moves_on_every_day_and_figures_are_per_day(town, hours, daily_km):
    result, after = run(town, shifts(*hours), shift_departures=False)
    assert {stop.get("facility") for stop in after["me"].day[0][1::2]} == {"new"}
    figures = result.summary["day"]
    assert figures["previous_daily_km"] == pytest.approx(daily_km, abs=1e-4)
    assert figures["daily_km"] == pytest.approx(20 * daily_km, abs=1e-4)
    assert figures["late_arrivals"] == 1


def test_the_departure_shifts_on_every_day(town):
    # At 1.3 × the straight line and 39 km/h, the 19 km more take 38 minutes.
    _, after = run(town, shifts(8, 17, 32, 41), shift_departures=True, speeds={"car": 39})
    ends = [stop.get("end_time") for stop in after["me"].day[0]]
    assert ends == ["07:22:00", "17:00:00", "31:22:00", "41:00:00", None]


def test_a_moved_activity_loses_the_attributes_of_its_old_location(town):
    stale = {"zoneId": "old", "TAZ": 7, "municipality_type": "urban", "coord_x": 2000.0}
    lasting = {"typicalDuration": 28800.0, "orig_dist": 1.0, "home_zone": "home", "purpose": "job"}

    def someone(name, place):
        block = attributes(stale | lasting)
        work = element("activity", block, type="work", facility=place)
        home = element("activity", block, type="home", x=1000, y=1000, end_time="08:00:00")
        return person(name, day(home, work))

    result, after = run(town, someone("mover", "old"), someone("stayer", "new"))
    names = {
        name: [{a.get("name") for a in stop.iter("attribute")} for stop in one.day[0]]
        for name, one in after.items()
    }
    everything = {*stale, *lasting}
    assert names == {"mover": [everything, {*lasting}], "stayer": [everything] * 2}
    assert ': "TAZ", "coord_x", "municipality_type", "zoneId".' in said(
        result, "days.attributes_removed"
    )


def test_a_person_with_no_plan_stays_at_home_under_a_type_that_the_plans_have(town):
    stops = activity("h", HOME, "08:00:00"), activity("w", "old")
    result, after = run(
        town,
        person("me", day(*stops)),
        person("retired", home_x=1500.0, home_y=900.0),
        person("nowhere", home_x="?", home_y=900.0),
    )
    assert [(s.get("type"), point(s)) for s in after["retired"].day[0]] == [("h", (1500, 900))]
    assert "MATSim will stop at 1 person with no plan" in said(result, "matsim.no_plan")


def test_on_a_base_too_the_day_before_is_the_inputs(town):
    base, _ = run(
        town, worker("a", HOME, "old"), worker("b", HOME, "new"), out="base", shift_departures=False
    )
    assert (base.summary["day"]["previous_daily_km"], base.summary["day"]["daily_km"]) == (2, 40)
    town.facilities([facility("old", OLD, 100), facility("new", NEW, 0)])
    summary = town.assign(base=base.folder).summary
    assert summary["whole_day"]["against"] == "base"
    assert (summary["day"]["previous_daily_km"], summary["day"]["daily_km"]) == (40, 2)


def test_a_loop_holds_all_who_differ_from_the_input_against_the_input(tmp_path):
    town, far = LoopTown(tmp_path / "town"), (5000, 15_000)
    town.population(worker(f"p{n}", MIDDLE, "far") for n in range(30))
    town.facilities(
        [facility("west", WEST, 40), facility("east", EAST, 40), facility("far", far, 0)]
    )

    def hook(current):
        town.hook(current)
        (current.output / "output_plans.xml").write_bytes(content(current.plans))

    summary = town.loop(command=hook).summary
    assert summary["loop"]["moved_share"] < 1
    assert (summary["day"]["previous_daily_km"], summary["day"]["daily_km"]) == (20, 2)
    assert (summary["day_totals"]["days"], summary["day_totals"]["day_m"]) == (30, 60_000)
