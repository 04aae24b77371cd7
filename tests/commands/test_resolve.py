"""Options win over workplace.toml, and that over the MATSim config."""

import pytest
from builders import workers

import matsim_workplace
from matsim_workplace import InputError


def assign(town, scenario, **options):
    return matsim_workplace.assign(scenario, out=town.folder / "out", no_report=True, **options)


def test_options_win_over_the_file_and_the_file_over_the_config(town):
    paths = [town.population(workers(n, work=(900, 0)), name=f"{n}.xml") for n in (1, 2, 3)]
    town.config(plans={"inputPlansFile": "1.xml"})
    assert assign(town, town.folder).summary["workers"] == 1
    town.write(None, "workplace.toml", 'population = "2.xml"\nseed = 5\nstrict = true')
    summary = assign(town, town.folder).summary
    assert (summary["workers"], summary["seed"]) == (2, 5)
    summary = assign(town, town.folder, population=paths[2], seed=0, strict=False).summary
    assert (summary["workers"], summary["seed"], summary["settings"]["strict"]) == (3, 0, False)


def test_an_unknown_setting_suggests_the_nearest(town):
    file = town.write(None, "workplace.toml", "sampel = 0.1")
    with pytest.raises(InputError, match=r'(?s)workplace.toml.*"sampel".*"sample"'):
        assign(town, file)
    with pytest.raises(InputError, match=r'(?s)"populaton".*"population"'):
        assign(town, None, populaton="plans.xml")


def test_a_runs_config_finds_the_output_files_beside_it(town):
    town.population(workers(2, work=(900, 0)), name="run.output_plans.xml.gz")
    town.config("run.output_config.xml", plans={"inputPlansFile": "gone.xml"})
    assert assign(town, town.folder).summary["workers"] == 2


def test_a_config_that_names_a_missing_file_suggests_the_likely_one(town):
    town.population(workers(2), name="plans.25pct.xml")
    with pytest.raises(InputError, match=r"(?s)config.xml, line \d+.*plans.25pct.xml"):
        assign(town, town.config(plans={"inputPlansFile": "plans.xml"}))


def test_web_addresses_are_listed_together_or_read_from_copies(town):
    config = town.config(
        plans={"inputPlansFile": "https://host.invalid/v1/my%20plans.xml?raw=1"},
        network={"inputNetworkFile": "https://host.invalid/v1/network.xml"},
        vehicles={"vehiclesFile": "https://host.invalid/v1/cars.xml"},
    )
    with pytest.raises(
        InputError, match=r"(?s)--population: .*plans.xml.*--network: .*network.xml"
    ):
        assign(town, config)
    town.population(workers(2, work=(900, 0)), name="my plans.xml")
    town.network({"there": ((0, 0), (900, 0)), "back": ((900, 0), (0, 0))})
    town.write(None, "cars.xml", "")
    result = assign(town, config)
    assert result.summary["workers"] == 2
    assert "https:" not in (result.folder / "config.xml").read_text()


@pytest.mark.parametrize("name", ["population", "config", "jobs", "zones"])
def test_a_copy_of_one_file_beside_a_base_keeps_its_other_inputs(town, name):
    town.population(workers(8, work=(900, 0)))
    town.table("zones", "row,district,x,y", (1, "near", 900, 0), (2, "far", 5000, 0))
    town.table("jobs", "zone_id,jobs", ("near", 2), ("far", 8))
    town.settings["config"] = town.config(plans={"inputPlansFile": "overruled.xml"})
    base, original = town.assign("base", model="basic", zone_id="district"), town.settings[name]
    copy = town.write(None, f"copy{original.suffix}", original.read_text())
    summary = assign(town, None, base=base.folder, **{name: copy}).summary
    assert (summary["base"]["differences"], summary["base"]["changed_zone"]) == ([], 0)


def test_a_config_beside_a_base_brings_the_files_that_it_renames(town):
    for name, count in (("old", 10), ("new", 9)):
        town.population(workers(count, work=(900, 0)), name=f"{name}_plans.xml")
        config = town.config(f"{name}.xml", plans={"inputPlansFile": f"{name}_plans.xml"})
    matsim_workplace.assign(town.folder / "old.xml", out=town.folder / "base", no_report=True)
    assert assign(town, None, base=town.folder / "base", config=config).summary["workers"] == 9
