"""`check` passes sound files, and names each fault that is planted in them."""

import gzip
import hashlib
import json
import re
import shutil
import sys

import pytest
from builders import Town, activity, day, facility, leg, person, plan, term, workers
from lxml import etree

from matsim_workplace import InputError, check
from matsim_workplace.cli.main import main

HOME = {"x": 0, "y": 0, "link": "h"}
OFFICE = {"x": 9000, "y": 0, "link": "w", "facility": "office"}
LINKS = {
    "h": ((0, 0), (100, 0)),
    "road": ((100, 0), (8900, 0)),
    "w": ((8900, 0), (9000, 0)),
    "back": ((9000, 0), (0, 0)),
    "rail": ((100, 0), (8900, 0)),
}


def routed(name, work=OFFICE):
    return person(
        name,
        plan(
            activity("home", HOME, "08:00:00"),
            leg("car", ["h", "road", "w"]),
            activity("work", work, "17:00:00"),
            leg("car", ["w", "back", "h"]),
            activity("home", HOME),
        ),
        age=40,
    )


def edit(path, change):
    """Change a file's tree in place."""
    tree = etree.parse(path)
    change(tree.getroot())
    text = etree.tostring(tree)
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)


def put(where, **values):
    """A change to the first element on a path. None removes an attribute."""

    def change(root):
        node = root.xpath(where)[0]
        for name, value in values.items():
            node.attrib.pop(name) if value is None else node.set(name, value)

    return change


def add(where, text, position=0):
    return lambda root: root.xpath(where)[0].insert(position, etree.fromstring(text))


def over_rail(root):
    root.xpath("//route")[0].text = "h rail w"


def build(folder):
    """Three who drive to the only office, so that an assignment moves nobody."""
    town = Town(folder)
    town.population([routed(name) for name in ("ann", "bob", "cy")])
    shop = facility("shop", (0, 50), offers="shop", link="h")
    town.facilities([facility("office", (9000, 0), 3, link="w"), shop])
    edit(town.network(LINKS), put("//link[@id='rail']", modes="pt"))
    town.settings["config"] = town.config(
        plans={"inputPlansFile": "plans.xml"},
        facilities={"inputFacilitiesFile": "facilities.xml"},
        network={"inputNetworkFile": "network.xml"},
        planCalcScore={"activityType_0": "home", "activityType_1": "work"},
    )
    return town


@pytest.fixture(scope="module")
def assigned(tmp_path_factory):
    town = build(tmp_path_factory.mktemp("assigned"))
    town.assign()
    return town.folder


@pytest.fixture
def result(assigned, tmp_path):
    """A result beside its input."""
    return shutil.copytree(assigned, tmp_path / "scenario") / "out"


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["matsim-workplace", "check", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def found(findings):
    return {(one.kind, one.count, *one.examples) for one in findings}


WORK, SHOP = "//*[@type='work']", "//facility[2]"
# The file, the change, and then the kind, the count and the examples that are to be reported.
FAULTS = {
    "order in a person": ("plans", add("//person", "<attributes/>", 9), "dtd", 1, "ann"),
    "order in a facility": ("facilities", add("//facility", "<opentime/>"), "dtd", 1, "office"),
    "unknown attribute": ("plans", put("//leg", colour="red"), "dtd", 1, "ann"),
    "unlisted value": ("plans", put("//plan", selected="true"), "dtd", 1, "ann"),
    "person twice": ("plans", put("//person", id="bob"), "duplicate_person", 1, "bob"),
    "facility twice": ("facilities", put(SHOP, id="office"), "duplicate_facility", 1, "office"),
    "offer twice": ("facilities", add(SHOP, '<activity type="shop"/>'), "duplicate_facility", 1, "shop"),
    "unknown facility": ("plans", put(WORK, facility="gone"), "unknown_facility", 1, "ann"),
    "unknown link": ("plans", put("//*[@type='home']", link="gone"), "unknown_link", 1, "ann"),
    "facility off the network": ("facilities", put(SHOP, linkId="gone"), "facility_link", 1, "shop"),
    "no place": ("plans", put("//*[@type='home']", link=None, x=None, y=None), "no_place", 1, "ann"),
    "facility with no place": ("facilities", put(SHOP, linkId=None, x=None, y=None), "no_place", 1, "shop"),
    "coordinates": ("plans", put(WORK, x="9010"), "coordinates", 1, "ann"),
    "facility moved": ("facilities", put("//facility", y="70"), "coordinates", 3, "ann", "bob", "cy"),
    "link": ("plans", put(WORK, link="back"), "link", 1, "ann"),
    "route": ("facilities", put("//facility", linkId="road"), "route", 3, "ann", "bob", "cy"),
    "routing mode": ("plans", add("//plan", '<leg mode="walk"/>', 1), "routing_mode", 1, "ann"),
    "route over rails": ("plans", over_rail, "closed_link", 1, "ann"),
    "on rails": ("facilities", put("//facility", linkId="rail"), "closed_link", 3, "ann", "bob", "cy"),
    "activity type": ("plans", put("//*[@type='home']", type="nap"), "activity_type", 1, "nap"),
    "capacity": ("facilities", put("//capacity", value="2"), "capacity", 1, "office"),
}  # fmt: skip
MAIN = (
    "order in a person", "person twice", "unknown facility", "coordinates", "link", "route",
    "routing mode", "on rails", "activity type", "capacity",
)  # fmt: skip


def tamper(result):
    """Make the summary say that the result is its own input, and that nobody works."""
    summary = json.loads((result / "summary.json").read_text())
    for name, file in {"population": "plans.xml.gz", "facilities": "facilities.xml.gz"}.items():
        digest = hashlib.sha256((result / file).read_bytes()).hexdigest()
        summary["inputs"][name] = {"path": file, "sha256": digest}
    summary["settings"] |= {"work_types": ["none"], "activity": "none", "crs": "?", "sample": 9}
    (result / "summary.json").write_text(json.dumps(summary | {"over_capacity": 0, "files": []}))
    return [result]


def hand_over(result):
    """Copy the result to where its input is not, with the network."""
    copy = shutil.copytree(result, result.parent.parent / "team" / "copy")
    return [copy, "--network", result.parent / "network.xml"]


def unsummed(result):
    (result / "summary.json").unlink()
    return [result]


STATES = {
    "in place": lambda result: [result],
    "copy": hand_over,
    "tampered": tamper,
    "no summary": unsummed,
}


@pytest.mark.parametrize("state", STATES)
def test_a_sound_result_passes(result, command, state):
    code, text = command(*STATES[state](result))
    assert code == 0
    assert "Passed: no fault in the plans of 3 persons." in text


@pytest.mark.parametrize(
    ("fault", "state"),
    [
        (fault, state)
        for fault in FAULTS
        for state in STATES
        if state == "in place" or fault in MAIN
    ],
)
def test_a_fault_planted_in_a_result_is_named(result, fault, state):
    file, change, *expected = FAULTS[fault]
    edit(result / f"{file}.xml.gz", change)
    folder, *network = STATES[state](result)
    checked = check(folder, network=network[-1] if network else None)
    assert tuple(expected) in found(checked.faults)
    assert not checked.passed and not checked.warnings


def test_the_command_prints_count_examples_and_remedy_and_exits_1(result, command):
    edit(result / "facilities.xml.gz", put("//facility", y="70"))
    code, text = command(result, "--quiet")
    assert code == 1
    assert re.search(r'\(coordinates\): 3 .* "ann", "bob", "cy"\.\n  Copy the facility', text)


def as_version(path, version):
    text = path.read_text()
    if version < 6:
        text = re.sub(r"<attributes>.*?</attributes>", "", text).replace("<activity", "<act")
        text = text.replace("population_v6", "population_v5")
    if version == 4:  # whose routes list nodes
        text = text.replace("population_v5", "plans_v4").replace("population", "plans")
        text = re.sub(r"<route [^>]*>h road w", "<route>1 2", text)
        text = re.sub(r"<route [^>]*>w back h", "<route>3 0", text)
    path.write_text(text)


@pytest.mark.parametrize("version", [4, 5, 6])
def test_faults_are_named_in_files_of_other_tools(tmp_path, command, version):
    town = build(tmp_path)
    as_version(town.settings["population"], version)
    arguments = [f"--{name}={path}" for name, path in town.settings.items()]
    assert command(*arguments)[0] == 0
    for name in MAIN:
        file, change, *expected = FAULTS[name]
        sound = (path := tmp_path / f"{file}.xml").read_bytes()
        edit(path, change)
        assert tuple(expected) in found(check(**town.settings).faults), name
        path.write_bytes(sound)
    edit(town.settings["population"], put(WORK, x="1"))
    assert command(*arguments[:2])[0] == 1


@pytest.mark.parametrize("doctype", ["", '<!DOCTYPE plans SYSTEM "population_v6.dtd">'])
def test_a_missing_or_false_doctype_is_a_fault(town, doctype):
    path = town.population(workers(1, work=(5, 5)))
    path.write_text(re.sub("<!DOCTYPE.*?>", doctype, path.read_text()))
    assert found(check(population=path).faults) == {("doctype", 1, "plans.xml")}


def test_an_activity_that_the_router_cannot_leave_is_a_fault(town):
    town.population(
        [person("p", day(activity("home", (0, 0), "undefined"), activity("work", (5, 5))))]
    )
    assert found(check(**town.settings).faults) == {("no_end", 1, "p")}


def test_a_route_to_the_old_place_is_found_where_the_facility_has_no_link(tmp_path):
    town = build(tmp_path)
    town.population([routed("ann", "office")])
    town.facilities([facility("office", (9000, 0))])
    assert check(**town.settings).passed
    town.facilities([facility("office", (0, 300))])
    assert found(check(**town.settings).faults) == {("route", 1, "ann")}


def test_a_route_whose_links_end_elsewhere_than_it_says_is_a_fault(tmp_path):
    town = build(tmp_path)
    edit(town.settings["population"], lambda root: setattr(root.find(".//route"), "text", "h road"))
    assert found(check(**town.settings).faults) == {("route", 1, "ann")}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("inputPlansFile", "../plans.xml"),
        ("inputFacilitiesFile", "null"),
        ("facilitiesSource", "onePerActivityLinkInPlansFile"),
    ],
)
def test_a_config_that_would_not_run_on_the_result_is_a_fault(result, name, value):
    edit(result / "config.xml", put(f"//param[@name='{name}']", value=value))
    assert found(check(result).faults) == {("config", 1, name)}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"format_version": 1, "settings": 3}',
        '{"format_version": 1, "settings": {"crs": 4}, "inputs": []}',
    ],
)
def test_a_damaged_summary_is_ignored(result, text):
    (result / "summary.json").write_text(text)
    assert check(result).passed


def test_what_could_not_be_checked_is_said(result, command):
    code, text = command(hand_over(result)[0])
    assert code == 1
    assert "(missing_file)" in text and "../network.xml" in text
    assert "Not checked against any network." in text


def test_files_that_cannot_be_read_exit_2(result, command, tmp_path):
    assert command(tmp_path / "nowhere")[0] == command()[0] == 2
    assert command(result, "--inputs", tmp_path / "nowhere")[0] == 2
    edit(result / "plans.xml.gz", put(WORK, end_time="17:75"))
    with pytest.raises(InputError, match=r"line \d+.*17:75"):
        check(result)


def test_files_with_no_records_pass(town):
    town.population([])
    town.facilities([])
    checked = check(**town.settings)
    assert (checked.passed, checked.persons) == (True, 0)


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


def market(town, kind="work"):
    """Sixty workers and twenty pupils, with three offices and two schools."""
    offices = {"a": (2000, 0), "b": (5000, 0), "c": (0, 7000)}
    schools = {"s": (500, 0), "t": (0, 900)}
    people = [
        person(
            f"{goal}{n}",
            day(
                activity("home", (40 * n, 1000 + n), "08:00:00"),
                activity(goal, dict(zip("xy", point, strict=True)), "17:00:00"),
                activity("home", (40 * n, 1000 + n)),
            ),
            trade="xy"[n % 2],
        )
        for goal, count, places in ((kind, 60, offices), ("education", 20, schools))
        for n in range(count)
        for point in [list(places.values())[n % len(places)]]
    ]
    town.population(people)
    town.facilities(
        [facility(name, point, 21, offers=kind) for name, point in offices.items()]
        + [facility(name, point, 10, offers="education") for name, point in schools.items()]
    )
    return town


def jobs(town, *lines, header="facility_id,jobs"):
    return {"jobs": town.table("jobs", header, *lines)}


def added(town):
    base = town.assign("base", keep_current=True).folder
    return {
        "base": base,
        "add_jobs": town.table("add_jobs", "facility_id,x,y,jobs", ("new", 900, 900, 15)),
    }


def after_work(town):
    folder = town.assign("work").folder
    return {
        "population": folder / "plans.xml.gz",
        "facilities": folder / "facilities.xml.gz",
        "activity": "education",
    }


SECTORS = [(name, trade, 11) for name in "abc" for trade in "xy"]
RUNS = {
    "plain": lambda town: {},
    "sample": lambda town: jobs(town, ("a", 205), ("b", 333), ("c", 97)) | {"sample": 0.1},
    "too few jobs": lambda town: {"sample": 0.3},
    "fewer jobs per worker": lambda town: {"jobs_per_worker": 1.0},
    "more jobs per worker": lambda town: {"jobs_per_worker": 1.7},
    "jobs table": lambda town: jobs(town, ("a", 45), ("b", 10), ("c", 5)),
    "match": lambda town: (
        jobs(town, *SECTORS, header="facility_id,sector,jobs") | {"match": "trade=sector"}
    ),
    "keep current": lambda town: {"keep_current": True, "sample": 0.5},
    "add jobs": added,
    "education after work": after_work,
    "derived facilities": lambda town: {"facilities": None},
}


def crowd(result, kind):
    """Send everyone to one of the places that somebody has."""

    def change(root):
        first = root.xpath(f"//activity[@type='{kind}'][@facility]")[0].attrib
        for node in root.xpath(f"//activity[@type='{kind}']"):
            node.attrib.update(dict(first))

    edit(result / "plans.xml.gz", change)


@pytest.mark.parametrize("run", RUNS)
def test_each_kind_of_run_passes_on_its_own_files_until_it_is_crowded(town, run):
    result = town.assign(**RUNS[run](market(town))).folder
    (result / "summary.json").unlink()
    checked = check(result)
    assert checked.faults == checked.warnings == []
    if run == "keep current":
        edit(result / "plans.xml.gz", put(WORK, facility="b", x="5000"))
    else:
        crowd(result, "work")
    assert [one.kind for one in check(result).faults] == ["capacity"]


def test_crowding_is_found_for_each_activity_and_under_other_type_names(town):
    market(town, "job")
    first = town.assign("first", work_types="job*").folder
    files = {"population": first / "plans.xml.gz", "facilities": first / "facilities.xml.gz"}
    result = town.assign(activity="education", **files).folder
    assert check(result).passed
    crowd(result, "job")
    crowd(result, "education")
    (fault,) = check(result).faults
    assert (fault.kind, fault.count) == ("capacity", 2)


def test_capacities_of_other_tools_are_scaled_by_the_sample(town, caplog):
    market(town, "job")
    assert check(**town.settings, sample=0.5).passed
    assert "give --work-types" in caplog.text
    assert check(**town.settings, work_types="job").passed
    assert found(check(**town.settings, work_types="job", sample=0.5).faults) == {
        ("capacity", 3, "a", "b", "c")
    }


def test_a_workplace_that_the_input_had_on_a_closed_link_is_a_warning(town):
    cyclists = workers(5, (9000, 100), {"x": 9000, "y": 0, "link": "rail"}, "c", mode="bike")
    town.population(cyclists + workers(5, work={"x": 50, "y": 0, "link": "h"}))
    edit(town.network(LINKS), put("//link[@id='rail']", modes="bike"))
    town.model(term("distance", 1.0))
    checked = check(town.assign(change_modes=False).folder)
    assert checked.passed
    assert [(one.kind, one.count) for one in checked.warnings] == [("closed_link", 5)]


HOUSE = activity("home", (0, 0), "08:00:00")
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


def test_a_file_that_the_config_misses_is_a_fault(town):
    town.population([person("x", plan(HOUSE))])
    config = town.config(
        vehicles={"vehiclesFile": "cars.xml"}, planCalcScore={"activityType_0": "home"}
    )
    checked = check(config=config, **town.settings)
    assert found(checked.faults) == {("missing_file", 1, "cars.xml")}


@pytest.mark.parametrize("served", [False, True])
def test_a_mode_with_no_router_and_a_subpopulation_with_no_strategy_are_named(town, caplog, served):
    town.population(workers(3, work="old", mode="car_passenger", subpopulation="freight"))
    town.facilities([facility("old", (900, 0), 0), facility("new", (3000, 0), 3)])
    config = town.config(routing={"networkModes": "car" + served * ",car_passenger"})
    group = "freight" if served else "person"
    strategy = f'<param name="subpopulation" value="{group}"/>'
    module = f'<module name="strategy"><parameterset type="strategysettings">{strategy}'
    text = config.read_text().replace("</config>", f"{module}</parameterset></module></config>")
    result = town.assign(config=town.write(None, "config.xml", text))
    assert any('"car_passenger", for which' in line for line in result.warnings) != served
    caplog.clear()
    check(result.folder)
    assert ('"car_passenger" have no route' in caplog.text) != served
    assert ('for the subpopulation "freight"' in caplog.text) != served
