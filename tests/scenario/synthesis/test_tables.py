"""Populations from tables of persons and households, and from a census."""

import math
from collections import Counter

import pytest
from builders import Town, column, facility, said
from judge import Plans, content, dtd_faults, parse, point, properties
from real_matsim import assert_all_arrive, simulate

import matsim_workplace as mw

BOXES = {"a": (1000, 1000, 2000, 2000), "b": (2000, 1000, 3000, 2000)}


def tables(town, persons=60):
    town.polygons(**BOXES)
    town.table("jobs", "zone_id,jobs", ("a", 100), ("b", 900))
    town.table(
        "households",
        "HHID,TAZ,auto_ownership,income",
        *((n, "ab"[n % 2], n % 3, 900 * n) for n in range(persons // 2)),
    )
    town.table(
        "persons",
        "person_id,household_id,employed",
        *((f"p{n}", n // 2, int(n % 4 > 0)) for n in range(persons)),
    )


def grid(town, west=1050, south=1050, east=3000, north=2000, step=300):
    nodes = {(x, y) for x in range(west, east, step) for y in range(south, north, step)}
    pairs = (
        (a, (a[0] + dx, a[1] + dy))
        for a in sorted(nodes)
        for dx, dy in ((step, 0), (-step, 0), (0, step), (0, -step))
    )
    links = {f"l{n}": (a, b) for n, (a, b) in enumerate(pairs) if b in nodes}
    town.network(links)
    return links


def persons_of(result):
    return Plans(result.folder / "plans.xml.gz").persons


def inside(at, zone):
    west, south, east, north = BOXES[zone]
    return west <= at[0] <= east and south <= at[1] <= north


def test_a_household_shares_a_home_in_its_zone_and_only_the_employed_go_to_work(town):
    tables(town)
    result = town.assign()
    found = persons_of(result)
    for n in range(60):
        me, works = found[f"p{n}"], n % 4 > 0
        assert [stop.get("type") for stop in me.day[0]] == (
            ["home", "work", "home"] if works else ["home"]
        )
        assert point(me.day[0][0]) == point(found[f"p{n ^ 1}"].day[0][0])
        assert inside(point(me.day[0][0]), "ab"[n // 2 % 2])
        assert ("car" in me.modes) == (works and n // 2 % 3 > 0)
    assert len({point(someone.day[0][0]) for someone in found.values()}) == 30
    assert (result.summary["persons"], result.summary["workers"]) == (60, 45)
    last = parse(content(result.folder / "households.xml.gz"))[-1]
    assert (last.get("id"), [member.get("refId") for member in last[0]]) == ("29", ["p58", "p59"])
    assert mw.check(result.folder).passed


def test_columns_become_typed_attributes_and_text_stays_text(town, data):
    town.table("jobs", "facility_id,x,y,jobs", ("job", 5000, 5000, 5))
    town.write(
        "persons",
        "persons.csv",
        "person_id;home_x;home_y;employed;Age;share;postcode;big;sex;A<b>\n"
        '<me> & "I";1000,5;2000;1;41;0,25;01234;3000000000;1;</attribute>\nyou;1000;2000;0;;1;99;7;2;\n',
    )
    plans = Plans(town.assign().folder / "plans.xml.gz")
    assert dtd_faults(plans.root, data / "dtd") == []
    me, you = plans.root.findall("person")
    typed = {
        a.get("name"): (a.get("class").split(".")[-1], a.text) for a in me.iterfind("attributes/*")
    }
    assert (me.get("id"), point(me.find("plan/activity"))) == ('<me> & "I"', (1000.5, 2000))
    assert typed == {
        "employed": ("Boolean", "true"), "age": ("Integer", "41"), "share": ("Double", "0.25"),
        "postcode": ("String", "01234"), "big": ("Long", "3000000000"), "sex": ("String", "1"),
        "A<b>": ("String", "</attribute>"),
    }  # fmt: skip
    assert "age" not in properties(you)


def test_homes_go_on_facilities_and_else_along_streets_and_jobs_over_many_links(town):
    tables(town)
    links = grid(town)
    town.facilities([facility("house", (1500, 1500), offers="home")])
    result = town.assign()
    for n, someone in enumerate(persons_of(result).values()):
        home = someone.day[0][0]
        if n // 2 % 2:
            a, b = links[home.get("link")]
            assert math.dist(a, point(home)) + math.dist(point(home), b) == pytest.approx(
                300, abs=0.2
            )
        else:
            assert (home.get("facility"), point(home)) == ("house", (1500, 1500))
    jobs = Counter()
    for node in parse(content(result.folder / "facilities.xml.gz")).iterfind("facility"):
        if properties(node).get("workplaceZone") == "b":
            jobs[node.get("linkId")] += float(node.find("activity/capacity").get("value"))
    assert sum(jobs.values()) == pytest.approx(900)
    assert max(jobs.values()) <= 60


def test_neither_the_order_of_rows_nor_a_new_network_on_a_base_moves_a_home(town):
    tables(town)
    grid(town)
    base = town.assign("base")
    days = {name: someone.raw for name, someone in persons_of(base).items()}
    for name in ("persons", "households"):
        header, *rows = town.settings[name].read_text().splitlines(keepends=True)
        town.settings[name].write_text(header + "".join(reversed(rows)))
    assert {
        name: p.raw for name, p in persons_of(town.assign("reversed", threads=1)).items()
    } == days
    grid(town, west=1100, step=400)
    policy = town.assign("policy", base=base.folder)

    def places(result):
        facilities = parse(content(result.folder / "facilities.xml.gz")).iterfind("facility")
        return {n: point(p.day[0][0]) for n, p in persons_of(result).items()}, sorted(
            map(point, facilities)
        )

    assert places(policy) == places(base) != places(town.assign("fresh"))


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("persons", "x,77,1", r'persons.csv, line 62: household "77" is not in households.csv'),
        ("persons", "p3,1,1", r'persons.csv, line 62: duplicate person_id "p3"'),
        ("persons", "x\x01,1,1", r"persons.csv, line 62: .* control character"),
        ("households", "3,a,1,1", r"households.csv, line 32: duplicate"),
        ("households", "new,c,1,1", r'households.csv, line 32: the home zone "c" is not in zones'),
        ("households", "new,,1,1", r"households.csv, line 32: this home has no place"),
    ],
)
def test_a_bad_row_is_named_with_its_line(town, table, row, message):
    tables(town)
    for name, line in ((table, row), *([("persons", "x,new,1")] * row.startswith("new"))):
        town.settings[name].write_text(f"{town.settings[name].read_text()}{line}\n")
    with pytest.raises(mw.InputError, match=message):
        town.assign()
    assert not (town.folder / "out").exists()


def test_init_recognises_populationsims_folder_whose_persons_have_no_ids(tmp_path):
    town = Town(tmp_path / "town")
    town.write(
        None, "synthetic_persons.csv", "TAZ,household_id,per_num,ESR\n1,7,1,1\n1,7,2,6\n2,8,1,4\n"
    )
    town.write(None, "synthetic_households.csv", "household_id,TAZ,NP\n7,1,2\n8,2,1\n")
    town.write(None, "taz_points.csv", "zone_id,x,y\n1,1000,1000\n2,3000,1000\n")
    town.write(None, "land_use.csv", "TAZ,TOTHH,TOTEMP\n1,1,1\n2,1,2\n")
    result = mw.assign(mw.init(town.folder, out=tmp_path / "workplace.toml"), no_report=True)
    assert list(persons_of(result)) == ["7_1", "7_2", "8_1"]
    assert column(result, "assignments", "home_zone") == {"7_1": "1", "8_1": "2"}
    assert column(result, "zones", "jobs", float) == {"1": 1, "2": 2}


def test_a_census_alone_makes_commuters_with_its_modes(town):
    town.centroids(a=(1000, 1000), b=(2000, 1000), c=(20_000, 1000))
    rows = ("a", "b", "On foot", 400), ("a", "c", "Train", 1200), ("b", "c", "car_driver", 800)
    town.table("target_flows", "origin,destination,mode,workers", *rows)
    result = town.assign(sample=0.5)
    table, found = result.table("assignments").set_index("person_id"), persons_of(result)
    counts = Counter(
        (*table.loc[n, ["home_zone", "work_zone"]], p.modes[0]) for n, p in found.items()
    )
    wanted = {("a", "b", "walk"): 200, ("a", "c", "pt"): 600, ("b", "c", "car"): 400}
    assert (counts.total(), {key: counts[key] for key in wanted}) == (
        1200,
        pytest.approx(wanted, abs=12),
    )
    assert "1,200 commuters are made" in said(result, "workers.from_census")
    again = mw.assign(base=result.folder, out=town.folder / "again", no_report=True)
    assert content(again.folder / "plans.xml.gz") == content(result.folder / "plans.xml.gz")


def test_the_leeds_census_gives_flows_as_close_as_chance_allows(data, tmp_path):
    folder, columns = data / "leeds-commuting", "origin=geo_code1,destination=geo_code2,workers=all"
    files = {"zones": folder / "centroids.csv", "target_flows": folder / "flows.csv"}
    result = mw.assign(
        **files, columns=columns, sample=0.2, out=tmp_path / "out", no_plans=True, no_report=True
    )
    flows = result.summary["fit"]["flows"]
    assert result.summary["workers"] == round(0.2 * 236_326)
    assert flows["common_part"] >= flows["common_part_by_chance"] - 0.01


def mtc(data, tmp_path):
    town, folder = Town(tmp_path / "town"), data / "mtc-25-zones"
    grid(town, 550_000, 4_179_000, 554_500, 4_184_000, 250)
    files = {name: folder / f"{name}.csv.gz" for name in ("persons", "households")}
    files |= {"zones": folder / "zone_points.csv", "jobs": folder / "land_use.csv"}
    return town.assign(**files, columns="zone_id=TAZ,jobs=TOTEMP", sample=0.1)


def test_the_tables_of_activitysim_give_a_population_that_passes_check(data, tmp_path):
    result = mtc(data, tmp_path)
    assert (result.summary["persons"], result.summary["assigned"]) == (8212, 4361)
    assert mw.check(result.folder).passed
    assert "households.xml.gz" in (result.folder / "config.xml").read_text()


def test_matsim_runs_that_population(matsim_command, data, tmp_path):
    result = mtc(data, tmp_path)
    assert_all_arrive(simulate(matsim_command, result), result)


@pytest.mark.parametrize(("cell", "java_class"), [("３４", "Integer"), ("inf", "String")])
def test_one_odd_number_keeps_the_columns_type_or_is_warned_of(town, cell, java_class):
    tables(town)
    lines = ((f"p{n}", n // 2, 1, 40 if n else cell) for n in range(60))
    town.table("persons", "person_id,household_id,employed,rooms", *lines)
    result = town.assign()
    assert f'name="rooms" class="java.lang.{java_class}">40<'.encode() in content(
        result.folder / "plans.xml.gz"
    )
    assert bool(said(result, "workers.column_as_text")) == (java_class == "String")
