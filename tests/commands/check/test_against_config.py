"""`check` holds files against a config by MATSim's rules, as seen in runs of release 2024.0."""

import pytest
from builders import element, facility, person, workers
from planting import LINKS, add, build, edit, found, put

from matsim_workplace import InputError, check

CRS = "coordinateReferenceSystem"


def group(kind, *parts, **values):
    params = "".join(element("param", name=name, value=value) for name, value in values.items())
    return element("parameterset", params + "".join(parts), type=kind)


def scoring(name, types="home work"):
    parts = (group("activityParams", activityType=kind) for kind in types.split())
    return group("scoringParameters", *parts, subpopulation=name)


def module(name, *parts, **values):
    params = "".join(element("param", name=key, value=value) for key, value in values.items())
    return element("module", params + "".join(parts), name=name)


def config_of(town, *modules):
    return town.write(None, "config.xml", element("config", "".join(modules)))


SETS = {
    "each has a set": ([scoring("a"), scoring("b"), scoring("default", "")], set()),
    "one set for all": ([scoring("null")], set()),
    "the unnamed set comes last": ([scoring("default"), scoring("a"), scoring("null")], set()),
    "the unnamed set is first": ([scoring("null"), scoring("default"), scoring("a")], {("scoring", 1, "b")}),
    "default serves nobody else": ([scoring("default"), scoring("a")], {("scoring", 1, "b")}),
    "no default": ([scoring("a"), scoring("b")], {("scoring", 1, "default")}),
    "a type only in other sets": (
        [scoring("a"), scoring("b", "home"), scoring("default")],
        {("activity_type", 1, "work (subpopulation b)")},
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", SETS)
def test_scoring_holds_by_subpopulation(town, case):
    people = [workers(2, work=(900, 0), prefix=name, subpopulation=name) for name in "ab"]
    config = config_of(town, module("scoring", *SETS[case][0]))
    plans = town.population(people[0] + people[1])
    assert found(check(population=plans, config=config).faults) == SETS[case][1]


def test_subpopulations_may_come_from_the_person_attributes(town):
    plans = town.population([*workers(1, work=(900, 0))])
    value = '<attribute name="subpopulation" class="java.lang.String">default</attribute>'
    town.write(
        None, "a.xml", f'<objectAttributes><object id="p0">{value}</object></objectAttributes>'
    )
    modules = (
        module("scoring", scoring("default")),
        module("plans", inputPersonAttributesFile="a.xml"),
    )
    assert check(population=plans, config=config_of(town, *modules)).passed


def test_a_person_needs_a_plan(town):
    plans = town.population([*workers(2, work=(900, 0)), person("idle")])
    assert found(check(population=plans).faults) == {("no_plan", 1, "idle")}


WALK = group("teleportedModeParameters", mode="walk")
ROUTERS = {
    "defaults": ("ride", "", None),
    "undefined is no default": ("undefined", "", "undefined"),
    "one set": ("ride", module("routing", WALK), "ride"),
    "an old parameter": ("bike", module("planscalcroute", teleportedModeSpeed_walk=1), "bike"),
    "the switch": ("walk", module("routing", clearDefaultTeleportedModeParams="true"), "walk"),
    "no transit": ("pt", module("routing", WALK) + module("transit", transitModes="pt"), "pt"),
    "transit": ("pt", module("routing", WALK) + module("transit", useTransit="true"), None),
    "no car": ("car", module("routing", networkModes="truck"), "car"),
    "drivers need walk": ("car", module("routing", bikeSpeed=4), "walk"),
}


@pytest.mark.parametrize("case", ROUTERS)
def test_a_mode_with_no_router_is_mentioned(town, caplog, case):
    mode, modules, lacking = ROUTERS[case]
    plans = town.population(workers(1, work=(900, 0), mode=mode))
    check(population=plans, config=config_of(town, modules))
    lines = [line for line in caplog.messages if "no router" in line]
    assert [f'"{lacking}"' in line for line in lines] == [True] * bool(lacking)


@pytest.mark.parametrize("name", ["facilities", "network"])
@pytest.mark.parametrize(("own", "is_lost"), [(None, False), ("note", True), (CRS, False)])
def test_root_attributes_cancel_the_configs_crs(tmp_path, name, own, is_lost):
    town = build(tmp_path)
    config, path = town.settings["config"], town.settings[name]
    edit(config, add("/config", module("global", coordinateSystem="EPSG:25832")))
    edit(config, add(f"//module[@name='{name}']", '<param name="inputCRS" value="EPSG:25833"/>'))
    edit(path, lambda root: [root.remove(block) for block in root.findall("attributes")])
    if own:
        value = f'<attribute name="{own}" class="java.lang.String">EPSG:25833</attribute>'
        edit(path, add("/*", element("attributes", value)))
    assert (("crs", 1, path.name) in found(check(config=config).faults)) is is_lost


@pytest.mark.parametrize(
    ("name", "spelled", "runs"),
    [("1%", "1%", False), ("1%", "1%25", True), ("a#b", "a#b", False), ("a#b", "a%23b", True)],
)
def test_signs_in_a_relative_path_need_escapes(tmp_path, name, spelled, runs):
    town = build(tmp_path)
    town.network(LINKS, name=f"{name}.xml")
    edit(town.settings["config"], put("//*[@name='inputNetworkFile']", value=f"{spelled}.xml"))
    expected = set() if runs else {("path", 1, f"{spelled}.xml")}
    assert found(check(config=town.settings["config"]).faults) == expected


def test_web_addresses_are_checked_by_their_copies(town):
    config = town.config(
        plans={"inputPlansFile": "https://host.invalid/plans.xml"},
        network={"inputNetworkFile": "https://host.invalid/network.xml"},
    )
    with pytest.raises(InputError, match=r"(?s)--population.*--network"):
        check(config=config)
    town.population(workers(2, work=(900, 0)))
    assert check(config=config).persons == 2


def test_drivers_sent_to_a_closed_link_that_nobody_went_to_are_new(town):
    town.population(workers(6, work="office"))
    town.facilities(
        [facility("office", (50, 0), 3, link="h"), facility("yard", (900, 0), 3, link="rail")]
    )
    edit(town.network(LINKS), put("//link[@id='rail']", modes="bike"))
    result = town.assign(model="basic")
    assert any(
        "3 moved workers drive" in line and "yard" in line for line in result.summary["warnings"]
    )
    assert [(one.kind, one.count) for one in check(result.folder).faults] == [("closed_link", 3)]
