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
