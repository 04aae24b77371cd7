"""`assign --no-plans`: the tables of a full run, without the files for MATSim."""

import shutil

import pandas as pd
import pytest
from builders import said

import matsim_workplace as mw

FOR_MATSIM = {"plans.xml.gz", "facilities.xml.gz", "config.xml"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    city = mw.write_example(folder / "city", persons=600, zones=9)
    full = mw.assign(city, out=folder / "full", no_report=True)
    shutil.copytree(full.folder, folder / "bare")
    return city, full, mw.assign(city, out=folder / "bare", no_plans=True)


def test_the_tables_are_a_full_runs_and_the_earlier_plans_are_gone(runs):
    _, full, bare = runs
    assert {path.name for path in bare.folder.iterdir()} & FOR_MATSIM == set()
    for name in set(full.summary["files"]) - FOR_MATSIM:
        if name.endswith((".csv", ".toml")) and name != "assignments.csv":
            assert (bare.folder / name).read_bytes() == (full.folder / name).read_bytes()
    assert (
        bare.table("assignments")
        .drop(columns="mode")
        .equals(full.table("assignments").drop(columns="mode"))
    )
    ours, theirs = (pd.read_parquet(r.folder / "workers.parquet") for r in (bare, full))
    assert ours.drop(columns="mode").equals(theirs.drop(columns="mode"))
    assert ours["mode"].equals(ours["previous_mode"])
    assert bare.summary["verdict"][:-1] == full.summary["verdict"][:-1]
    assert "not made" in bare.summary["verdict"][-1]["figure"]
    assert "not made" in (bare.folder / "report.html").read_text("utf-8")


def test_a_run_on_it_moves_nobody_and_writes_the_plans(runs, tmp_path):
    _, full, bare = runs
    again = mw.assign(base=bare.folder, out=tmp_path / "again", no_report=True)
    assert again.summary["base"] == {"differences": [], "changed_zone": 0, "changed_facility": 0}
    plans = [(result.folder / "plans.xml.gz").read_bytes() for result in (again, full)]
    assert plans[0] == plans[1]
    assert again.summary["whole_day"] == full.summary["whole_day"]


def test_it_is_no_difference_and_compare_warns_of_its_modes(runs, tmp_path):
    full = runs[1]
    bare = mw.assign(base=full.folder, out=tmp_path / "bare", no_plans=True, no_report=True)
    assert bare.summary["base"]["differences"] == []
    change = mw.compare(full.folder, bare.folder, out=tmp_path / "change", no_report=True)
    assert change.summary["changed_facility"] == 0
    assert said(change, "study.without_plans")


def test_check_and_loop_refuse(runs, tmp_path):
    city, _, bare = runs
    with pytest.raises(mw.InputError, match="no plans to check"):
        mw.check(bare.folder)
    with pytest.raises(mw.InputError, match="a loop needs the plans"):
        mw.loop(city, rounds=1, no_plans=True, out=tmp_path / "loop")
    assert not (tmp_path / "loop").exists()
