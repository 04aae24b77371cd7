"""Changes to the plans, the selection or the zones of a base have their effect, or are named."""

import pytest
from builders import activity, column, day, facility, person, plan, said, term, worker
from judge import Plans, point

import matsim_workplace as mw

SPOTS = {"home": (0, 0), "a": (3000, 0), "b": (0, 5000)}


def populate(town, at_home=(), count=20):
    def work(n):
        return (n, 0) if n in at_home else SPOTS["ab"[n % 2]]

    town.population([worker(f"p{n}", (n, 0), work(n), team=n % 3) for n in range(count)])


@pytest.fixture
def office(town):
    town.centroids(**SPOTS)
    town.facilities([facility(name, SPOTS[name], 12) for name in "ab"])
    town.model(term("distance", -0.5))
    populate(town)
    return town


def work_points(result):
    persons = Plans(result.folder / "plans.xml.gz").persons
    found = {name: one.plan.find("activity[@type='work']") for name, one in persons.items()}
    return {name: point(node) for name, node in found.items() if node is not None}


@pytest.mark.parametrize("keep", [False, True])
def test_the_scenarios_plans_say_who_works_at_home(office, keep):
    populate(office, at_home=[1])
    base = office.assign("base", keep_current=keep)
    populate(office, at_home=[2, 3])
    points = work_points(office.assign(base=base.folder))
    assert (points["p2"], points["p3"]) == ((2, 0), (3, 0))
    assert points["p1"] in (SPOTS["a"], SPOTS["b"])


def test_whoever_is_cut_off_keeps_the_workplace_of_the_base(office):
    office.model(term("car_time", -0.1))
    office.population([worker(f"p{n}", SPOTS["home" if n else "a"], "b") for n in range(12)])
    office.facilities([facility("a", (3100, 0), 12), facility("b", SPOTS["b"], 0)])
    base = office.assign("base")
    rows = [(a, b, "inf" if a == "home" else 9) for a in SPOTS for b in SPOTS]
    result = office.assign(
        base=base.folder, skims=office.table("skims", "origin,destination,car_time", *rows)
    )
    assert result.summary["stayed_put"] == {"no_reachable_workplace": 11}
    assert set(work_points(result).values()) == {(3100, 0)}


def test_welfare_is_left_out_between_different_selections(office):
    base = office.assign("base")
    some = office.assign(base=base.folder, only="team=1")
    change = mw.compare(base.folder, some.folder, out=office.folder / "change")
    assert change.summary["mean_welfare_change_min"] is None
    assert [text[:27] for text in change.warnings] == ["The two have another --only"]
    same = mw.compare(some.folder, some.folder, out=office.folder / "change", no_report=True)
    assert (same.summary["mean_welfare_change_min"], same.summary["welfare_workers"]) == (0, 20)


@pytest.mark.parametrize("case", ["only on a base", "kept", "unreachable"])
def test_a_new_day_is_written_if_and_only_if_it_has_a_workplace(office, case):
    idle = [
        person(f"p{n}", plan(activity("home", (n, 0))), employed=True, team=n % 2) for n in range(8)
    ]
    office.population([*idle, worker("old", SPOTS["b"], "a", team=1)])
    office.settings["employed"] = "employed=true"
    if case == "only on a base":
        result = office.assign(base=office.assign("base").folder, only="team=1")
    elif case == "kept":
        result = office.assign(keep_current=True)
    else:
        rows = [(a, b, "inf" if a == "home" else 9) for a in SPOTS for b in SPOTS]
        office.table("skims", "origin,destination,car_time", *rows)
        office.model(term("car_time", -0.1))
        result = office.assign()
    places = {name: at for name, at in column(result, "assignments", "facility_id").items() if at}
    assert len(places) == (9 if case == "only on a base" else 1)
    assert set(work_points(result)) == set(places)
    assert mw.check(result.folder).passed


def test_jobs_that_were_counted_stay_when_the_plans_are_edited(office):
    del office.settings["facilities"]
    base = office.assign("base", keep_current=True)
    populate(office, count=18)
    assert column(office.assign(base=base.folder), "zones", "jobs", float) == {
        "home": 0,
        "a": 10,
        "b": 10,
    }


def test_a_change_in_the_zones_file_acts(office):
    def zones(toll):
        rows = [(name, *place, toll * (name == "a")) for name, place in SPOTS.items()]
        return office.table("zones", "zone_id,x,y,toll", *rows)

    zones(0)
    office.model(term("toll", -1.0), term("distance", -0.5))
    base = office.assign("base")
    zones(50)
    settings = {"base": base.folder, "out": office.folder / "out", "no_report": True}
    result = mw.assign(**settings)
    assert result.summary["base"]["differences"] == ["zones"]
    assert column(result, "zones", "assigned", int) == {"home": 0, "a": 8, "b": 12}


def test_an_added_workplace_keeps_its_land_use_in_the_result(office):
    office.facilities([facility(name, SPOTS[name], 12, land_use="shop") for name in "ab"])
    park = office.table("add_jobs", "facility_id,x,y,jobs,land_use", ("park", 3100, 0, 5, "mill"))
    first = office.assign("first", add_jobs=park)
    del office.settings["add_jobs"]
    again = office.assign(facilities=first.folder / "facilities.xml.gz")
    assert column(again, "zones", "jobs_mill", float) == {"home": 0, "a": 5, "b": 0}


def test_a_school_run_does_not_shift_the_work_before_it(town):
    steps = [("home", (0, 0), "08:00:00"), ("work", (900, 0), "16:00:00")]
    steps += [("education", "old", "20:00:00"), ("home", (0, 0), None)]
    town.population([person("p", day(*(activity(*step) for step in steps)))])
    schools = {"old": ((1000, 0), 0), "new": ((20_000, 0), 1)}
    town.facilities([facility(name, *site, "education") for name, site in schools.items()])
    result = town.assign(activity="education", shift_departures=True, model="basic")
    stops = Plans(result.folder / "plans.xml.gz").persons["p"].day[0]
    assert [stop.get("end_time") for stop in stops] == [step[2] for step in steps]
    assert stops[2].get("facility") == "new"


def test_a_comparison_repeats_the_doubts_about_either_result(office):
    office.model(term("distance", -5.0))
    base = office.assign("base")
    rough = office.assign("rough", base=base.folder, method="sample", max_passes=0)
    change = mw.compare(base.folder, rough.folder, out=office.folder / "change", no_report=True)
    assert "In rough" in said(change, "model.prices_unconverged")
    assert "by 8 workers" in said(change, "study.over_capacity")
    assert said(change, "study.other_method")
    assert 'Other than in the base: "max_passes", "method"' in said(change, "study.differences")
