import math

import pytest
from builders import activity, attributes, day, element, facility, person, plan, said, term, worker
from judge import Plans, dtd_faults, point
from lxml import etree
from scipy import stats

from matsim_workplace.errors import InputError

HOME, OFFICE = (1000, 1000), (5000, 1000)
AT_HOME = plan(activity("home", HOME))


def run(town, persons, **settings):
    town.population(persons)
    town.facilities([facility("office", OFFICE, 10_000, link="road")])
    result = town.assign(**{"employed": "employed=true", "model": "basic"} | settings)
    return result, Plans(result.folder / "plans.xml.gz")


def outline(someone):
    return [(stop.get("type"), point(stop)) for stop in someone.day[0]], someone.modes[:-1]


def commute(mode):
    return [("home", HOME), ("work", OFFICE), ("home", HOME)], [mode, mode]


def minutes(stop):
    hour, minute, second = map(int, stop.get("end_time").split(":"))
    return 60 * hour + minute + second / 60


KINDS = [
    person("plain", AT_HOME, employed=True),
    person("timed", plan(activity("home", HOME, "24:00:00", max_dur="24:00:00")), employed="yes"),
    person("twice", day(activity("home", HOME, "09:00:00"), activity("home", HOME)), employed=1),
    person("planless", employed="True", home_x=1000.0, home_y=1000.0),
    person("carless", AT_HOME, employed=True, carAvail="never"),
    person("unlicensed", AT_HOME, employed=True, hasLicense="no"),
    worker("working", HOME, "office", "bike", employed=True),
    person("retired", AT_HOME, employed=False),
    person("unknown", AT_HOME),
    person(
        "busy", day(activity("home", HOME, "09:00:00"), activity("shop", OFFICE)), employed=True
    ),
    person("homeless", employed=True),
    person("abroad", plan(activity("home", (90_000, 1000))), employed=True),
    person("abroad-planless", employed=True, home_x=90_000.0, home_y=1000.0),
]


def test_the_employed_with_only_a_home_get_a_day_and_others_stay_as_they_are(town):
    town.polygons(town=(0, 0, 10_000, 10_000))
    result, after = run(town, KINDS)
    before = Plans(town.settings["population"]).persons
    changed = {name: outline(p) for name, p in after.persons.items() if p.raw != before[name].raw}
    assert changed.pop("abroad-planless") == ([("home", (90_000, 1000))], [])
    assert changed == dict.fromkeys(["plain", "timed", "twice", "planless"], commute("car")) | (
        dict.fromkeys(["carless", "unlicensed"], commute("pt"))
    )
    for name in changed:
        home, work, back = after.persons[name].day[0]
        assert 350 <= minutes(home) <= 550
        assert (work.get("facility"), work.get("link")) == ("office", "road")
        assert home.get("max_dur") is back.get("end_time") is None
    for phrase in ("have other trips", "have no home", "2 employed persons are left as they were"):
        assert phrase in said(result, "workers.no_new_day", "workers.unplaced_keep_plans")


def test_new_days_are_valid(town, data):
    assert dtd_faults(run(town, KINDS)[1].root, data / "dtd") == []


@pytest.mark.parametrize(("root", "dtd"), [("plans", "plans_v4"), ("population", "population_v5")])
def test_new_days_are_valid_in_old_versions(town, data, root, dtd):
    someone = element(
        "person", AT_HOME.replace("activity", "act"), id="a", employed="yes", car_avail="never"
    )
    head = f'<!DOCTYPE {root} SYSTEM "http://www.matsim.org/files/dtd/{dtd}.dtd">'
    after = run(town, [], population=town.write(None, "old.xml", head + element(root, someone)))[1]
    assert outline(after.persons["a"]) == commute("pt")
    assert dtd_faults(after.root, data / "dtd") == []


def test_cars_come_from_the_households_too(town):
    town.households({"members": ["a"], "cars": 1}, {"members": ["b"]})
    after = run(town, [person(name, AT_HOME, employed=True) for name in "ab"])[1]
    assert [outline(after.persons[name]) for name in "ab"] == [commute("car"), commute("pt")]


def test_attributes_come_from_the_person_attributes_file_too(town):
    block = attributes({"employed": True, "carAvail": "never"}).removeprefix("<attributes>")
    listed = element("object", block.removesuffix("</attributes>"), id="b")
    town.write("person_attributes", "more.xml", element("objectAttributes", listed))
    after = run(town, [person(name, AT_HOME) for name in "ab"])[1]
    assert {name: outline(p) for name, p in after.workers.items()} == {"b": commute("pt")}


def test_times_follow_the_stated_distributions_in_any_order(town):
    persons = [person(f"p{n}", AT_HOME, employed=True) for n in range(3000)]
    settings = {"leave_at": "06:45", "leave_spread_min": 30, "work_hours": 8, "work_spread_min": 50}
    after = run(town, persons, **settings)[1].persons
    leaves = [minutes(p.day[0][0]) for p in after.values()]
    away = [minutes(p.day[0][1]) - minutes(p.day[0][0]) for p in after.values()]
    for sample, mean, spread in ((leaves, 405, 30), (away, 480, 50)):
        assert stats.kstest(sample, stats.truncnorm(-2.5, 2.5, mean, spread).cdf).pvalue > 0.01
        assert sample.count(min(sample)) + sample.count(max(sample)) <= 4
    assert abs(stats.pearsonr(leaves, away).statistic) < 0.06
    again = run(town, persons[:50][::-1], out="again", **settings)[1].persons
    assert all(someone.raw == after[name].raw for name, someone in again.items())


def test_the_logit_sends_the_share_of_its_closed_form_to_work(town):
    terms = term("constant", 2.0) + term("age", -0.05)
    ages, count = (20, 60), 2000
    persons = [
        person(f"{a}-{n}", AT_HOME, employed=True, age=a) for a in ages for n in range(count)
    ]
    result, after = run(town, persons, work_day_model=town.write(None, "goes.toml", terms))
    for age in ages:
        going = sum(name.startswith(f"{age}-") for name in after.workers)
        assert stats.binomtest(going, count, 1 / (1 + math.exp(0.05 * age - 2))).pvalue > 0.01
    assert f"{2 * count - len(after.workers):,} more stay at home" in said(
        result, "workers.new_days"
    )


@pytest.mark.parametrize("scored", [[], ["home"], ["home", "work"]])
def test_the_config_scores_each_new_activity_once(town, scored):
    config = town.config(planCalcScore={f"activityType_{n}": name for n, name in enumerate(scored)})
    result = run(town, KINDS[3:4], config=config, work_hours=8)[0]
    added = {
        found[0].get("value"): found[1].get("value")
        for found in etree.parse(result.folder / "config.xml").iter("parameterset")
    }
    durations = {"home": "12:00:00", "work": "08:00:00"}
    assert added == {name: time for name, time in durations.items() if name not in scored}


@pytest.mark.parametrize(
    ("employed", "variable", "message"),
    [
        ("employd=true", "constant", 'nobody has the attribute "employd"'),
        ("employed=true", "age", 'the term "age" has no value'),
        ({}, "constant", "--employed"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(town, employed, variable, message):
    model = town.write(None, "goes.toml", term(variable, 1.0))
    with pytest.raises(InputError, match=message):
        run(town, KINDS, employed=employed, work_day_model=model)
    assert not (town.folder / "out").exists()


def test_the_default_model_needs_no_commutes_to_fit_to(town):
    assert outline(run(town, KINDS[:1], model=None)[1].persons["plain"]) == commute("car")
