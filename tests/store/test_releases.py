"""What each release stored for one small city opens. Never write the archive again to make this pass.

version1_city.tar.xz has the inputs, and a folder for each commit that wrote format 1.
version1_misread.tar.xz has bases of d0f80e0 whose inputs are now read otherwise, or refused.
"""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import replay
from builders import column, said
from loop_town import differences, files

import matsim_workplace as mw

RELEASES = ["e53c038", "d0f80e0"]
OF_BOTH = ["fitted", "kept", "calibrated", "logsum", "made", "priced", "park", "estimated"]
BASES = [
    *(f"{release}/{name}" for release in RELEASES for name in OF_BOTH),
    *(f"d0f80e0/{name}" for name in ("simple", "tolled", "targets", "tables", "bundle", "loop")),
]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The archive's folder, which no test may change."""
    root = tmp_path_factory.mktemp("stored")
    for name, folder in (("city", root), ("misread", root / "misread")):
        with tarfile.open(Path(__file__).with_name(f"version1_{name}.tar.xz")) as archive:
            for member in archive:
                (file := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(archive.extractfile(member).read())
    before = files(root)
    yield root
    assert differences(files(root), before) == []


def workplaces(result):
    return column(result, "assignments", "facility_id")


@pytest.mark.parametrize("name", BASES)
def test_a_base_opens_whole_and_an_unchanged_scenario_moves_nobody(stored, tmp_path, name):
    base = mw.read_result(stored / name)
    written = json.loads((base.folder / "summary.json").read_bytes())
    assert (base.warnings, base.assumptions) == (written["warnings"], written["assumptions"])
    assert base.summary["mean_distance_km"] == written["mean_distance_km"]
    same = mw.assign(base=stored / name, out=tmp_path / "same", no_report=True)
    assert workplaces(same) == workplaces(base)
    assert same.summary["base"]["differences"] == []
    assert "version 0.1.0" in said(same, "study.other_version")
    change = mw.compare(stored / name, same.folder, out=tmp_path / "change", no_report=True)
    assert change.summary["changed_facility"] == 0
    assert change.summary["mean_welfare_change_min"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("name", [*(f"{release}/kept" for release in RELEASES), "d0f80e0/bundle"])
def test_a_stored_result_passes_the_check(stored, name):
    assert mw.check(stored / name).faults == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_what_if_and_its_comparison_come_out_as_they_did(stored, tmp_path, release):
    own, options = stored / release, {"out": tmp_path / "out", "no_report": True}
    park = mw.assign(base=own / "kept", add_jobs=stored / "city/park.csv", **options)
    assert workplaces(park) == workplaces(mw.read_result(own / "park"))
    now = mw.compare(own / "kept", own / "park", out=tmp_path / "change", no_report=True).summary
    then = mw.read_result(own / "change").summary
    assert now["changed_facility"] == then["changed_facility"] > 0
    assert now["mean_welfare_change_min"] == pytest.approx(then["mean_welfare_change_min"])


@pytest.mark.parametrize("release", RELEASES)
def test_a_model_file_gives_the_workplaces_that_it_gave(stored, tmp_path, release):
    city, own = stored / "city", stored / release
    assert len(mw.read_result(own / "estimate").table("estimates"))
    for model, result in (("estimate", "estimated"), ("fitted", "fitted")):
        now = mw.assign(
            config=city / "config.xml",
            zones=city / "zones.geojson",
            model=own / model / "model.toml",
            out=tmp_path / result,
            no_report=True,
        )
        assert workplaces(now) == workplaces(mw.read_result(own / result))


@pytest.mark.parametrize("release", RELEASES)
def test_a_settings_file_names_the_same_scenario(stored, tmp_path, release):
    now = mw.assign(stored / release / "workplace.toml", out=tmp_path / "out", no_report=True)
    then = mw.read_result(stored / release / "initial")
    homes = ["person_id", "home_zone", "previous_facility_id"]
    pd.testing.assert_frame_equal(*(own.table("assignments")[homes] for own in (now, then)))


def test_a_loop_goes_on(stored, tmp_path):
    for name in ("street", "d0f80e0/loop"):
        shutil.copytree(stored / name, tmp_path / name)
    loop, ran = tmp_path / "d0f80e0/loop", []

    def command(current):
        ran.append(current.number)
        replay.replay(tmp_path / "street/recording", current.output)

    first, final = files(loop / "round-01"), workplaces(mw.read_result(loop))
    settings = {"out": loop, "no_report": True, "settled": 0, "command": command}
    mw.loop(tmp_path / "street/workplace.toml", rounds=2, **settings)
    assert (ran, workplaces(mw.read_result(loop / "round-02"))) == ([2], final)
    assert differences(files(loop / "round-01"), first) == []


def test_day_rules_are_migrated_in_a_stored_file_and_refused_in_a_new_one(stored, tmp_path):
    text = f'config = "{(stored / "city/config.xml").as_posix()}"\nday_rules = "simple"\n'
    file, options = tmp_path / "workplace.toml", {"out": tmp_path / "out", "no_report": True}
    file.write_text(text)
    with pytest.raises(mw.InputError, match="--no-change-modes"):
        mw.assign(file, **options)
    file.write_text(f"format_version = 1\n{text}")
    assert said(mw.assign(file, **options), "files.day_rules")


@pytest.mark.parametrize("name", ["coded", "words"])
def test_a_base_that_is_now_read_otherwise_moves_nobody_and_takes_no_change(stored, tmp_path, name):
    base = mw.read_result(stored / "misread" / name)
    for out in ("copy", "again"):
        same = mw.assign(base=base.folder, out=tmp_path / out, no_report=True)
        assert workplaces(same) == workplaces(base)
        assert said(same, "study.base_copied")
        change = mw.compare(base.folder, same.folder, out=tmp_path / "change", no_report=True)
        assert change.summary["changed_facility"] == 0
        with pytest.raises(mw.InputError, match="Write the base again"):
            mw.assign(base=base.folder, add_jobs=stored / "misread/park.csv", out=tmp_path / "park")
        base = same


def test_a_base_whose_jobs_were_scaled_up_by_much_keeps_that_scale(stored, tmp_path):
    base, options = stored / "misread/scaled", {"out": tmp_path / "out", "no_report": True}
    assert workplaces(mw.assign(base=base, **options)) == workplaces(mw.read_result(base))
    assert mw.assign(base=base, add_jobs=stored / "misread/park.csv", **options).summary["moved"]
