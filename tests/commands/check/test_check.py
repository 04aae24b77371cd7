"""`check` passes sound files, and names each fault that is planted in them."""

import hashlib
import json
import re

import pytest
from builders import activity, day, facility, person, plan, workers
from planting import (
    HOUSE,
    SHOP,
    WORK,
    add,
    build,
    edit,
    found,
    hand_over,
    over_rail,
    put,
    routed,
)

from matsim_workplace import InputError, check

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
