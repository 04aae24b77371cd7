"""A future year: other persons, new residents and working from home."""

import gzip
import json
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from builders import activity, leg, person, plan, said, worker
from grid_city import CENTRES, ZONES, GridCity
from loop_town import LoopTown
from lxml import etree
from melun import melun_future

import matsim_workplace as mw
from matsim_workplace import InputError


def parsed(path):
    return etree.fromstring(gzip.decompress(path.read_bytes()))


def days(result):
    """Return each person's activities, and the modes between them, from the written plans."""
    return {
        who.get("id"): (
            who.findall("plan/activity"),
            [step.get("mode") for step in who.findall("plan/leg")],
        )
        for who in parsed(result.folder / "plans.xml.gz").iter("person")
    }


def point(step):
    if step.get("x") is None:
        return CENTRES[ZONES.index(step.get("facility")[1:])]
    return np.array([float(step.get("x")), float(step.get("y"))])


def sums_over_plans(result):
    km, modes = [], Counter()
    for steps, legs in days(result).values():
        if at := next((n for n, step in enumerate(steps) if step.get("type") == "work"), 0):
            km.append(np.hypot(*(point(steps[at]) - point(steps[0]))) / 1000)
            modes[legs[at - 1]] += 1
    return np.array(km), modes


class Future:
    """The grid city at half scale. Every three workers share a household with a child, but in z55."""

    def __init__(self, folder):
        self.city = city = GridCity(folder, jobs=300)
        kept = [n for n in range(3600) if n % 36 != 35]
        children, homes = [], []
        for n in (n for n in kept if n // 36 % 4 == 0):
            home, school = tuple(city.homes[n]), tuple(city.homes[n] + (300, 400))
            day = (
                activity("home", home, "08:00:00"),
                leg("walk"),
                activity("school", school, "13:00:00"),
                leg("walk"),
                activity("home", home),
            )
            children.append(person(f"c{n}", plan(*day)))
            homes.append({"members": [f"p{n}", f"c{n}"], "cars": 1})
        homes += [{"members": [f"p{n}"]} for n in kept if n // 36 % 4]
        city.population([*(city.people[n] for n in kept), *children])
        city.households(*homes)
        self.base, self.count = city.assign("base", sample=0.5, districts="borough"), 0

    def run(self, base=None, **settings):
        self.count += 1
        out = self.city.folder / f"future{self.count}"
        return mw.assign(base=(base or self.base).folder, out=out, no_report=True, **settings)

    def table(self, text):
        self.count += 1
        return self.city.write(None, f"table{self.count}.csv", text)

    def compared(self, result, **more):
        return mw.compare(
            self.base.folder, result.folder, out=result.folder.with_suffix(".effect"), **more
        )


@pytest.fixture(scope="module")
def future(tmp_path_factory):
    return Future(tmp_path_factory.mktemp("future"))


def _renamed(future):
    people = [re.sub(r'id="p', 'id="other', text) for text in future.city.people[:3000]]
    plans = future.city.population(people, name="anew.xml")
    return {"population": plans, "households": "none"}


CHANGES = {
    "growth": lambda f: {"residents": f.table("zone_id,persons,like\nz00,400,\nz55,900,z11\n")},
    "shrinkage": lambda f: {"residents": f.table("district,workers\nSW,900\n")},
    "new ids": _renamed,
    "telework": lambda f: {"telework": 0.3},
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_totals_are_those_of_the_written_plans(future, change):
    result = future.run(**CHANGES[change](future))
    effect = future.compared(result)
    row, (km, modes) = effect.table("options").iloc[1], sums_over_plans(result)
    assert row["workers"] == 2 * result.summary["workers"]
    assert row["commuters"] == pytest.approx(2 * len(km), abs=150 * (change == "telework"))
    assert row["commute_km"] == pytest.approx(2 * km.sum(), abs=6 * km.std() * np.sqrt(len(km)))
    assert row["share_car"] == pytest.approx(modes["car"] / len(km), abs=0.015)
    assert effect.table("districts_full_scale")["after"].sum() == pytest.approx(
        row["workers"], abs=1
    )
    assert np.isnan(row["welfare_change_min"]) == (change != "telework")
    assert not [text for text in effect.warnings if "report" in text]
    assert result.summary["over_capacity"] == 0
    assert mw.check(result.folder).passed
    assert future.run(result, no_plans=True).summary["base"]["changed_facility"] == 0


def test_totals_that_change_nothing_and_no_telework_move_nobody(future):
    same = future.table("zone_id,workers\n" + "".join(f"{zone},200\n" for zone in ZONES[:35]))
    result = future.run(residents=same, telework=0)
    assert result.table("assignments").equals(future.base.table("assignments"))


def test_a_higher_total_keeps_the_whole_households_of_a_lower_one(future):
    before = {}
    for total in (0, 100, 250, 300, 700):
        result = future.run(residents=future.table(f"zone_id,persons\nz22,{total}\n"))
        homes = {name: tuple(point(steps[0])) for name, (steps, _) in days(result).items()}
        assert before.items() <= homes.items()
        here = [name for name, home in homes.items() if (np.abs(home - CENTRES[14]) < 1000).all()]
        assert len(here) == pytest.approx(total / 2, abs=1)
        members = parsed(result.folder / "households.xml.gz").iter("{*}personId")
        assert sorted(member.get("refId") for member in members) == sorted(homes)
        before = homes


def test_a_copy_lives_with_its_household_and_keeps_its_distances(future):
    result = future.run(residents=future.table("zone_id,persons\nz55,600\n"))
    plans = days(result)
    children = [name for name in plans if name.startswith("c") and "_new" in name]
    assert len(children) > 40
    for name in children:
        home, school, _ = map(point, plans[name][0])
        assert school - home == pytest.approx((300, 400), abs=0.01)
        assert home == pytest.approx(point(plans[f"p{name[1:]}"][0][0]))
        assert np.abs(home - CENTRES[35]).max() < 1000


def test_a_later_table_must_not_undo_the_zones_of_its_base(future):
    grown = future.run(residents=future.table("zone_id,persons\nz55,100\n"), no_plans=True)
    with pytest.raises(InputError, match='also has the zones "z55"'):
        future.run(grown, residents=future.table("zone_id,persons\nz00,100\n"))


def test_teleworkers_keep_a_job_stay_at_home_and_accept_longer_commutes(future):
    result = future.run(telework=0.3)
    table, plans = result.table("assignments"), days(result)
    assert 1 - table["commutes"].mean() == pytest.approx(0.3, abs=0.025)
    assert (table["status"] == "assigned").all()
    assert table["facility_id"].notna().all()
    for name, commutes in zip(table["person_id"], table["commutes"], strict=True):
        assert [step.get("type") for step in plans[name][0]] == (
            ["home", "work", "home"] if commutes else ["home"]
        )
    assert result.summary["mean_distance_km"] > 1.02 * future.base.summary["mean_distance_km"]
    assert sums_over_plans(result)[0].sum() < 0.8 * sums_over_plans(future.base)[0].sum()


def test_a_teleworkers_errands_start_from_home(town):
    home, work, shop = (0, 0), (9000, 0), (9000, 300)
    day = (
        activity("home", home, "07:00:00"), leg("car"), activity("work", work, "12:00:00"), leg("walk"),
        activity("shop", shop, "12:30:00"), leg("walk"), activity("work", work, "17:00:00"), leg("car"),
        activity("home", home),
    )  # fmt: skip
    local = (
        activity("home", home, "09:00:00"),
        leg("walk"),
        activity("shop", (0, 300), "10:00:00"),
        leg("walk"),
        activity("home", home),
    )
    town.population([person("a", plan(*day)), person("b", plan(*local))])
    steps, legs = days(town.assign(telework=1))["a"]
    assert [(step.get("type"), step.get("end_time")) for step in steps] == [
        ("home", "12:00:00"),
        ("shop", "12:30:00"),
        ("home", None),
    ]
    assert [tuple(point(step)) for step in steps] == [home, (0, 300), home]
    assert legs == ["walk", "walk"]


def test_a_table_chooses_who_teleworks_and_comes_after_a_fit(future):
    shares = future.table("sector,share\na,0.5\n")
    result = future.city.assign(
        "fitted",
        sample=0.5,
        districts="borough",
        telework=shares,
        population=future.city.folder / "plans.xml",
    )
    assert (result.folder / "model.toml").read_text() == (
        future.base.folder / "model.toml"
    ).read_text()
    table = result.table("assignments")
    is_a = table["person_id"].str[1:].astype(int) // 36 % 2 == 0
    assert table["commutes"][~is_a].all()
    assert table["commutes"][is_a].mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("setting", "text", "error"),
    [
        ("residents", "zone_id,persons\nz99,10\n", 'line 2: zone "z99" is not in'),
        ("residents", "zone_id,persons\nz00,-5\n", "negative"),
        ("residents", "zone_id,persons,like\nz00,900,z55\n", "no persons live where"),
        ("residents", "zone_id,workers\nz00,20000\n", "need a job"),
        ("telework", "share\n1.5\n", "not between 0 and 1"),
        ("telework", "secter,share\na,0.5\n", 'no worker has the attribute "secter"'),
        ("telework", "sector,share\nq,0.5\n", 'no worker has sector = "q"'),
        (
            "telework",
            "sector,fixed,share\na,,0.5\n,true,0.2\n",
            "line 3: this row overlaps another",
        ),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(future, tmp_path, setting, text, error):
    with pytest.raises(InputError, match=error):
        mw.assign(base=future.base.folder, out=tmp_path / "out", **{setting: future.table(text)})
    assert not (tmp_path / "out").exists()


def test_jobs_that_were_counted_from_the_plans_stay(town):
    town.centroids(a=(0, 0), b=(5000, 0))
    people = [worker(f"p{n}", (n % 2 * 5000, 100), (n % 3 // 2 * 5000, 0)) for n in range(90)]
    town.population(people)
    result = town.assign("base", keep_current=True)
    for number, fewer in enumerate(
        (people[:60], [text.replace('id="p', 'id="q') for text in people[:45]])
    ):
        plans = town.population(fewer, name=f"{number}.xml")
        result = mw.assign(
            base=result.folder, population=plans, out=town.folder / str(number), no_report=True
        )
        assert list(result.table("zones")["jobs"]) == [60, 30]


def test_the_few_commuters_of_an_empty_district_do_not_rule_a_new_town(tmp_path):
    city = GridCity(tmp_path, jobs=200)
    lives_north_east = np.isin(
        city.input["home_zone"].str[1:], [f"{x}{y}" for x in "345" for y in "345"]
    )
    city.population(
        [text for n, text in enumerate(city.people) if not lives_north_east[n] or n == 35]
    )
    census = pd.DataFrame(np.eye(4), *[["SW", "NW", "SE", "NE"]] * 2) + 0.1
    census.loc["NE"] = [1, 0, 0, 0]
    city.census(census)
    base = city.assign("base", no_plans=True, sample=1)
    totals = city.write(None, "totals.csv", "zone_id,workers\nz55,500\n")
    result = mw.assign(
        base=base.folder, residents=totals, out=tmp_path / "new", no_plans=True, no_report=True
    )
    work = result.table("assignments").query("home_zone == 'z55'")["work_zone"]
    assert said(result, "study.new_towns")
    assert work.str.fullmatch("z[0-2][0-2]").mean() < 0.25


def test_melun_grows_with_its_households_and_vehicles(data, tmp_path):
    base, result = melun_future(data / "melun" / "config.xml", tmp_path)
    assert result.summary["workers"] == pytest.approx(1.15 * base.summary["workers"], rel=0.01)
    assert result.summary["teleworking"] > 20
    assert mw.check(result.folder).passed
    people = list(parsed(result.folder / "plans.xml.gz").iter("person"))
    vehicles = Counter(
        own.get("id") for own in parsed(result.folder / "vehicles.xml.gz").iter("{*}vehicle")
    )
    named = [json.loads(who.findtext("attributes/attribute[@name='vehicles']")) for who in people]
    assert Counter(name for own in named for name in own.values()) <= vehicles
    assert max(vehicles.values()) == 1
    members = {
        own.get("refId") for own in parsed(result.folder / "households.xml.gz").iter("{*}personId")
    }
    assert {who.get("id") for who in people} <= members
    options = mw.compare(base.folder, result.folder, out=tmp_path / "effect").table("options")
    assert options["workers"][1] == pytest.approx(1.15 * options["workers"][0], rel=0.01)


def test_a_future_year_with_sectors_and_added_jobs_can_be_bundled(example, tmp_path):
    quick = {"no_report": True}
    base = mw.assign(
        example, match="sector=land_use", jobs_per_worker=1.3, out=tmp_path / "base", **quick
    )
    zone = base.table("zones").iloc[20]
    files = {
        "residents": f"zone_id,persons\n{zone['zone_id']},600\n",
        "telework": "income_from,income_below,share\n,3000,0.1\n3000,,0.4\n",
        "add_jobs": f"facility_id,x,y,jobs,land_use\npark,{zone['x']},{zone['y']},80,business\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    tables = {name: tmp_path / f"{name}.csv" for name in files}
    future = mw.assign(
        base=base.folder, tolls=example / "toll.xml", out=tmp_path / "future", **tables, **quick
    )
    assert future.summary["workers"] > base.summary["workers"]
    assert future.summary["over_capacity"] == 0
    mw.bundle(future.folder, out=tmp_path / "bundle")
    for path in tables.values():
        path.unlink()
    assert mw.check(tmp_path / "bundle").passed
    again = mw.assign(base=tmp_path / "bundle", out=tmp_path / "again", no_plans=True, **quick)
    assert again.summary["base"] == {"differences": [], "changed_zone": 0, "changed_facility": 0}


def test_tables_of_persons_grow_too(town):
    town.centroids(a=(0, 0), b=(5000, 0))
    town.table(
        "persons", "person_id,household_id,employed", *((n, n // 2, n % 2 == 0) for n in range(200))
    )
    town.table(
        "households", "household_id,home_zone,cars", *((n, "ab"[n % 2], n % 3) for n in range(100))
    )
    town.table("jobs", "zone_id,jobs", ("a", 90), ("b", 60))
    town.table("residents", "zone_id,persons", ("a", 180), ("b", 60))
    result = town.assign()
    assert result.summary["persons"] == len(days(result)) == 240
    assert list(result.table("zones")["resident_workers"]) == [90, 30]
    assert len(list(parsed(result.folder / "households.xml.gz").iter("{*}household"))) == 120


def test_a_loop_keeps_its_newcomers_and_its_teleworkers(tmp_path):
    city = LoopTown(tmp_path)
    city.table("residents", "zone_id,workers", ("home", 60))
    result = city.loop(rounds=2, telework=0.5)
    table, plans = result.table("assignments"), days(result)
    assert len(table) == len(plans) == 60
    assert 15 < table["commutes"].sum() < 45
    assert [len(plans[name][0]) == 3 for name in table["person_id"]] == list(table["commutes"])
