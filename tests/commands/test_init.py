"""`init` says what a scenario holds, and writes settings that run as they are."""

import logging
import re
import shutil
import sys
import tomllib

import pytest
from builders import Town, facility, workers

from matsim_workplace import InputError, assign, check, init
from matsim_workplace.cli.main import main
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.journal import Journal
from matsim_workplace.settings import Settings


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """Work from a folder that is neither the scenario's nor the settings'."""
    (folder := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(folder)
    return folder


def bare(folder, plans="a.xml.gz", **traits):
    """MATSim files whose names do not say what they are."""
    town = Town(folder)
    town.population(workers(20, work="office", age=30, **traits), crs="EPSG:25832", name=plans)
    town.facilities([facility("office", (3000, 4000), 25, floors=2)], name="b.xml")
    town.network({"1": ((0, 0), (3000, 4000)), "2": ((3000, 4000), (0, 0))}, name="c.xml")
    return town


def files_of(file):
    return {name: path.resolve() for name, path in resolve(file, {}, Journal()).files().items()}


def test_the_command_prints_what_a_bare_folder_holds(tmp_path, elsewhere, monkeypatch, capsys):
    town = bare(tmp_path / "town", plans="city_10pct.xml")
    town.write(None, "cut.xml", "<facilit")
    monkeypatch.setattr(sys, "argv", ["matsim-workplace", "init", "../town"])
    with pytest.raises(SystemExit) as stop:
        main()
    printed, written = capsys.readouterr().out, (elsewhere / "workplace.toml").read_text()
    assert stop.value.code == 0
    for fact in (
        "home (40), work (20)",
        '"age"',
        "UTM zone 32N",
        "25 jobs",
        '"floors"',
        "suggests 0.1",
        '"cut.xml"',
    ):
        assert fact in printed and fact in written
    monkeypatch.chdir(tmp_path)
    assert files_of("elsewhere/workplace.toml") == town.settings | {
        "settings": elsewhere / "workplace.toml"
    }
    result = assign("elsewhere", no_report=True)
    assert result.summary["assigned"] == 20
    assert result.folder.resolve() == elsewhere / "workplaces"


def test_the_example_keeps_its_settings_and_runs(example, tmp_path):
    file = init(example, out=tmp_path / "deep" / "er", seed=7)
    assert files_of(file) == files_of(example) | {"settings": file}
    summary = assign(file, no_report=True).summary
    assert (summary["model"], summary["seed"], summary["zones"]) == ("travel time, fitted", 7, 60)


def test_each_commented_setting_is_valid_when_uncommented(tmp_path):
    lines = init(bare(tmp_path / "town").folder).read_text().splitlines()
    commented = [n for n, line in enumerate(lines) if re.match(r"# [a-z_]+ = ", line)]
    assert len(commented) > 50
    for number in commented:
        values = tomllib.loads(
            "\n".join([*lines[:number], lines[number][2:], *lines[number + 1 :]])
        )
        del values["format_version"]
        assert lines[number].split()[1] in Settings.model_validate(values).model_fields_set


def test_files_that_the_config_names_are_shown_as_they_are(example):
    file = init(example / "config.xml")
    before = files_of(file)
    text, count = re.subn(
        r"(?m)^# (population|facilities|network|schedule) =", r"\1 =", file.read_text()
    )
    file.write_text(text)
    assert (count, files_of(file)) == (4, before)


def test_settings_of_an_earlier_file_are_all_kept(tmp_path):
    town = bare(tmp_path / "town")
    survey = town.write(None, "survey.csv", "x\n")
    town.write(
        None,
        "workplace.toml",
        'population = "a.xml.gz"\nfacilities = "b.xml"\nsurvey = "survey.csv"\nout = "mine"',
    )
    settings = resolve(init(town.folder), {}, Journal()).settings
    assert (settings.survey.resolve(), settings.out.resolve()) == (survey, town.folder / "mine")


@pytest.mark.parametrize(
    "name", ['a "b" #c', "two\nseed = 1", "Zürich 東京", "~", "[x]*\x7f\u2028'''"]
)
def test_odd_names_cannot_break_the_file(elsewhere, name):
    town = bare(elsewhere / name, plans=f"{name}.xml", **{name: 1})
    file = init(town.folder)
    assert set(tomllib.loads(file.read_text("utf-8"))) == {"format_version", "out", *town.settings}
    assert files_of(file) == town.settings | {"settings": file.resolve()}


@pytest.mark.parametrize("name", ["back\\slash", "\udcff"])
def test_a_path_that_the_file_cannot_hold_is_refused(tmp_path, elsewhere, name):
    with pytest.raises(InputError, match="Rename"):
        init(bare(tmp_path / name).folder)
    assert list(elsewhere.iterdir()) == []


def test_an_existing_file_is_never_overwritten(tmp_path, elsewhere):
    town = bare(tmp_path / "town")
    (elsewhere / "workplace.toml").write_text("# mine")
    (elsewhere / "link.toml").symlink_to("nowhere")
    for out in ("workplace.toml", ".", "link.toml"):
        with pytest.raises(InputError, match="this file exists"):
            init(town.folder, out=out)
    assert (elsewhere / "workplace.toml").read_text() == "# mine"
    assert (elsewhere / "link.toml").is_symlink()


def test_a_name_that_assign_would_not_take_for_settings_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"ending \.toml"):
        init(bare(tmp_path / "town").folder, out="settings.cfg")


def test_of_several_populations_one_must_be_named_and_the_rest_is_found(tmp_path):
    town = bare(tmp_path / "town")
    other = shutil.copy(town.settings["population"], town.folder / "other.xml.gz")
    with pytest.raises(InputError, match=r'"other.xml.gz"\.\nName one with --population'):
        init(town.folder)
    files = files_of(init(town.folder, population=other))
    assert (files["population"], files["network"]) == (other, town.settings["network"])


def test_a_folder_with_no_plans_is_refused(elsewhere):
    with pytest.raises(InputError, match="no plans"):
        init()
    assert list(elsewhere.iterdir()) == []


# A folder or a population, and the workers that the data's README counts.
REAL = {
    "melun": 1_158, "siouxfalls-2014": 14_162, "zurich-lesson3": 6_842, "triangle": 310,
    "berlin-1pct-v4": 15_898, "cottbus-v5": 22_752, "corsica-run": 536, "equil-run": 100,
    "ruhr-34-persons": 3, "berlin-3-persons/plans_full.xml.gz": 2,
    "pt-tutorial/v4/0.plans.xml.gz": 900, "pt-tutorial/v6": 900,
}  # fmt: skip


@pytest.mark.parametrize("name", REAL)
def test_real_scenarios_get_settings_that_run_and_their_configs_pass_check(data, name, caplog):
    with caplog.at_level(logging.INFO, "matsim_workplace"):
        file = init(data / name)
    assert "Activity types: " in caplog.text
    if name in (
        "berlin-1pct-v4",
        "cottbus-v5",
    ):  # large, and assigned elsewhere from these two files
        assert set(files_of(file).values()) == {*(data / name).resolve().iterdir(), file.resolve()}
        return
    result = assign(file, no_report=True, max_zones=20)
    assert result.summary["workers"] == REAL[name]
    if (result.folder / "config.xml").exists():
        assert check(result.folder).faults == []
