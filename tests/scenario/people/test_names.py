"""The words that plans use for activities, modes and cars."""

import pytest
from builders import activity, column, day, facility, person, said, term, worker
from pyarrow import parquet

from matsim_workplace import InputError
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.visits import family
from matsim_workplace.vocabulary import mode_kind

HOME, OFFICE = (1000, 1000), (5000, 1000)
SUFFIXES = (
    "_morning _evening_28800 _28800.0 _8h _08:00 _08:00:00 -night Evening _AM _8h30 0.5H _8-17 "
    "_480min _late_evening _day2 _PT8H _9am _8_hours"
)


def run(town, *persons, **settings):
    town.population(persons)
    town.facilities([facility("office", OFFICE, 100)])
    town.model(term("distance", -0.1))
    return town.assign(**settings)


def commuter(name, first, work, last):
    stops = activity(first, HOME, "08:00:00"), activity(work, "office", "17:00:00")
    return person(name, day(*stops, activity(last, HOME)))


@pytest.mark.parametrize("suffix", SUFFIXES.split())
def test_times_and_durations_leave_the_kind_as_it_is(suffix):
    assert ActivityKind("work").in_plans("work" + suffix)
    assert ActivityKind("home").in_plans("Home" + suffix)
    assert family("shop_daily" + suffix) == "shop_daily"


@pytest.mark.parametrize(
    "name", ["ham", "home_visit", "homework", "home_delivery_8h", "night", "8"]
)
def test_other_words_make_another_kind(name):
    assert not ActivityKind("home").in_plans(name)


def test_workers_with_a_morning_and_an_evening_home_are_placed(town):
    assert run(town, commuter("a", "home_600", "work_28800", "h")).summary["assigned"] == 1
    result = run(town, commuter("a", "home_morning_28800", "work_8h", "home_evening"))
    assert column(result, "assignments", "status") == {"a": "assigned"}


def test_a_type_counts_as_its_first_word_and_other_homes_are_asked_for(town):
    usual = commuter("a", "home", "work", "home")
    result = run(town, usual, commuter("b", "home_main", "work_parttime", "home_main"))
    assert result.summary["assigned"] == 2
    with pytest.raises(InputError, match=r'(?s)may be homes: "flat".*--home-types'):
        run(town, usual, commuter("b", "flat", "work", "flat"))


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("walk", "walk,Walking,on_foot,onFoot,WALK,walk_main,pedestrian,zu Fuß"),
        ("bike", "Bike,bicycle,cycling,ebike,e-bike,cargo_bike,Fahrrad,vélo"),
        ("pt", "PT,public transport,public_transit,Bus,metro,ÖV,S-Bahn"),
        ("car", "car,Car,car_driver,auto,driving"),
        (None, "ride,car_passenger,motorbike,motorcycle,bike_and_ride,scooter,drt,outside,"),
    ],
)
def test_modes_are_known_in_any_spelling(kind, names):
    assert {name: mode_kind(name) for name in names.split(",")} == dict.fromkeys(
        names.split(","), kind
    )


def test_a_rare_unknown_word_gives_a_car_and_a_remark(town):
    words = {"a": "pooled", "b": "never", "c": "No", "d": "always"}
    persons = [worker(name, HOME, "office", carAvail=word) for name, word in words.items()]
    persons.append(worker("e", HOME, "office", hasLicense="learner"))
    others = [worker(f"z{n}", HOME, "office", carAvail="always") for n in range(100)]
    result = run(town, *persons, *others, jobs_per_worker=1.1)
    cars = parquet.read_table(result.folder / "workers.parquet")["car_available"].to_pylist()
    assert cars[:5] == [True, False, False, True, True]
    assert '"carAvail" is "pooled", which counts as yes' in said(result, "workers.unknown_car_word")
    assert '"hasLicense" is "learner"' in said(result, "workers.unknown_car_word")


def test_a_common_unknown_word_is_refused_until_the_attribute_is_named(town):
    persons = [worker("a", carAvail="pooled"), worker("b", carAvail="never")]
    with pytest.raises(
        InputError, match=r'"pooled", which is neither yes nor no[^$]*--car-attribute'
    ):
        run(town, *persons)
    assert "50%" in said(run(town, *persons, car_attribute="carAvail"), "workers.cars")


@pytest.mark.parametrize("name", ["carAvail", "CarAvail", "car_availability", "has_license"])
def test_an_attribute_is_found_in_the_spellings_that_a_column_is(town, name):
    people = [worker("a", **{name: "never"}), worker("b", **{name: "always"})]
    assert "50%" in said(run(town, *people), "workers.cars")
