"""What the input had already is a warning, unless it stops MATSim."""

import re

import pytest
from builders import activity, day, facility, leg, person, plan, term, workers
from planting import (
    HOME,
    HOUSE,
    LINKS,
    WORK,
    build,
    edit,
    found,
    hand_over,
    put,
    routed,
)

from matsim_workplace import check


@pytest.fixture
def untidy(tmp_path):
    """A result whose input had a shopper with stale coordinates."""
    town = build(tmp_path / "town")
    shop = {"facility": "shop", "x": 7, "y": 7}
    shopper = person("dot", day(activity("home", HOME, "09:00:00"), activity("shop", shop)))
    town.population([routed("ann"), shopper])
    del town.settings["config"]
    return town.assign().folder


def test_a_fault_of_the_input_that_matsim_accepts_is_a_warning(untidy, command):
    code, text = command(untidy)
    assert code == 0
    assert re.search(r'Warning, as in the input \(coordinates\): 1 .*"dot"', text)
    edit(untidy / "plans.xml.gz", put(WORK, x="9010"))
    checked = check(untidy)
    assert found(checked.warnings) == {("coordinates", 1, "dot")}
    assert found(checked.faults) == {("coordinates", 1, "ann")}


def test_without_the_input_its_faults_count_until_it_is_named(untidy, command):
    copy = hand_over(untidy)[0]
    code, text = command(copy)
    assert code == 1
    assert '"plans.xml"' in text and "--inputs" in text
    assert "1 of them concern nobody who was moved" in text
    assert command(copy, "--inputs", untidy.parent)[0] == 0
    edit(untidy.parent / "facilities.xml", put("//facility", x="1"))
    assert command(copy, "--inputs", untidy.parent)[0] == 1


def test_a_fault_of_the_input_that_stops_matsim_stays_a_fault(town):
    walk_and_ride = plan(
        activity("home", (0, 0), "09:00:00"), leg("walk"), leg("pt"), activity("shop", (9, 9))
    )
    town.population([*workers(5, work=(3000, 0)), person("rider", walk_and_ride)])
    assert found(check(town.assign().folder).faults) == {("routing_mode", 1, "rider")}
    assert check(town.assign(drop_routes=True).folder).passed


def test_facility_ids_that_the_input_had_no_file_for_are_a_warning(town):
    town.population(workers(5, home={"x": 0, "y": 0, "facility": "house"}, work=(3000, 0)))
    checked = check(town.assign().folder)
    assert checked.passed
    assert [(one.kind, one.count) for one in checked.warnings] == [("unknown_facility", 10)]


@pytest.mark.parametrize("source", ["sample", "table"])
def test_too_many_who_must_stay_put_are_a_warning(town, source):
    town.population([*workers(3, work="loft", prefix="h"), *workers(5, work="office")])
    town.facilities([facility("loft", (0, 0), 10), facility("office", (3000, 0), 100)])
    if source == "table":
        town.table("jobs", "facility_id,jobs", ("loft", 1), ("office", 10))
    checked = check(town.assign(sample=0.1 if source == "sample" else None).folder)
    assert checked.passed
    assert found(checked.warnings) == {("capacity", 1, "loft")}


def test_a_workplace_that_the_input_had_on_a_closed_link_is_a_warning(town):
    others = workers(5, (9000, 100), {"x": 9000, "y": 0, "link": "rail"}, "c")
    town.population(others + workers(5, work={"x": 50, "y": 0, "link": "h"}))
    edit(town.network(LINKS), put("//link[@id='rail']", modes="bike"))
    town.model(term("distance", 1.0))
    checked = check(town.assign(change_modes=False).folder)
    assert checked.passed
    assert [(one.kind, one.count) for one in checked.warnings] == [("closed_link", 5)]


STOPPERS = {
    "an Integer with a point": ("value", person("x", plan(HOUSE), age=34).replace("34", "34.0")),
    "a Double with a comma": ("value", person("x", plan(HOUSE), pay=1.5).replace("1.5", "1,5")),
    "a leg's time": ("value", person("x", plan(HOUSE, '<leg mode="car" dep_time="7h30"/>', HOUSE))),
    "a last leg": ("last_leg", person("x", plan(HOUSE, leg()))),
    "only an unknown facility": ("no_place", person("x", plan(activity("home", "nowhere")))),
}


@pytest.mark.parametrize("case", STOPPERS)
def test_what_stops_matsim_on_loading_is_a_fault_although_the_input_had_it(town, case):
    kind, culprit = STOPPERS[case]
    town.population([*workers(3, work="office", age=34, pay=1e-7), culprit])
    town.facilities([facility("office", (3000, 0), 3)])
    assert found(check(town.assign().folder).faults) == {(kind, 1, "x")}
