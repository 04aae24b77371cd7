"""What format version 1 wrote still opens. Never write tests/store/version1 again to make this pass.

Its archive holds `result`, from assign --keep-current, and `loop`, with one replayed round.
version1_more.tar.xz, from the same inputs, holds `fitted`, from assign with no model, and `congested`,
a loop that hands its congestion on.
"""

import json
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import replay
from builders import column
from loop_town import differences, files

import matsim_workplace as mw

WORKPLACES = {f"{prefix}{n}": at for prefix, at in (("w", "west"), ("p", "east")) for n in range(4)}
OUT = {"out": "out", "no_report": True}


@pytest.fixture(autouse=True)
def version1(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "version1", tmp_path / "version1"))
    for name in ("written.tar.xz", Path(__file__).with_name("version1_more.tar.xz")):
        with tarfile.open(name) as archive:
            for member in archive:
                (file := Path(member.name)).parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(archive.extractfile(member).read())


def workplaces(result):
    return column(result, "assignments", "facility_id")


def resume(rounds):
    ran = []

    def command(current):
        ran.append(current.number)
        replay.replay(Path("recording"), current.output)

    settings = {"out": "loop", "no_report": True, "settled": 0, "command": command}
    return mw.loop("workplace.toml", rounds=rounds, **settings), ran


@pytest.mark.parametrize("folder", ["result", "loop", "loop/round-01"])
def test_a_result_opens_whole_and_passes_the_check(folder):
    result = mw.read_result(folder)
    assert all((result.folder / name).is_file() for name in result.summary["files"])
    assert sorted(result.table("assignments")["person_id"]) == sorted(WORKPLACES)
    assert sorted(result.table("zones")["zone_id"]) == ["east", "home", "west"]
    checked = mw.check(folder)
    assert (checked.persons, checked.faults) == (8, [])


def test_a_run_on_the_base_moves_nobody():
    assert workplaces(mw.assign(base="result", **OUT)) == WORKPLACES
    change = mw.compare("result", "out", out="change", no_report=True).summary
    assert (change["workers"], change["changed_facility"]) == (8, 0)


def test_the_settings_and_the_model_file_give_the_same_draws():
    stored = workplaces(mw.read_result("loop/round-01"))
    assert stored != WORKPLACES
    assert workplaces(mw.assign("workplace.toml", **OUT)) == stored
    assert workplaces(mw.assign("workplace.toml", model="result/model.toml", **OUT)) == stored


def test_a_result_may_be_replaced():
    assert mw.assign("workplace.toml", out="result", no_report=True, seed=5).summary["seed"] == 5
    assert sorted(files("result")) == mw.read_result("result").summary["files"]


def test_a_loop_goes_on_from_its_finished_round():
    stored, first = workplaces(mw.read_result("loop")), files("loop/round-01")
    result, ran = resume(1)
    assert (workplaces(result), ran) == (stored, [])
    result, ran = resume(2)
    assert ran == [2]
    assert workplaces(mw.read_result("loop/round-02")) == stored
    assert differences(files("loop/round-01"), first) == []


LATER = [
    ("result/summary.json", lambda: mw.read_result("result")),
    ("result/summary.json", lambda: mw.check("result")),
    ("result/summary.json", lambda: mw.assign(base="result", **OUT)),
    ("result/summary.json", lambda: mw.compare("result", "result", **OUT)),
    ("result/summary.json", lambda: mw.assign("workplace.toml", out="result")),
    ("my-model.toml", lambda: mw.assign("workplace.toml", **OUT)),
    ("result/model.toml", lambda: mw.assign(base="result", **OUT)),
    ("workplace.toml", lambda: mw.assign("workplace.toml", **OUT)),
    ("loop/loop.json", lambda: resume(2)),
]


@pytest.mark.parametrize(("name", "use"), LATER, ids=[name for name, _ in LATER])
def test_a_later_version_is_refused_and_left_alone(name, use):
    text, count = re.subn(rb'(format_version"?(?::| =) )1', rb"\g<1>3", Path(name).read_bytes())
    assert count == 1
    Path(name).write_bytes(text)
    before = files(".")
    with pytest.raises(mw.InputError, match=r"a later matsim-workplace.*\nUpgrade"):
        use()
    assert differences(files("."), before) == []


def test_all_that_is_written_today_states_its_version():
    mw.assign("workplace.toml", **OUT)
    mw.init("workplace.toml", out="new.toml")
    resume(1)
    for name in ("out/summary.json", "loop/loop.json", "loop/final/summary.json"):
        assert json.loads(Path(name).read_bytes())["format_version"] == 2
    for name in ("out/model.toml", "new.toml"):
        assert "format_version = 2" in Path(name).read_text("utf-8").splitlines()


LATER_RELEASE = """
import json, pathlib, sys
import pydantic
from matsim_workplace import settings

new = {"toll_factor": (float, 1.5), "fares": (dict[str, str], {}), "is_tolled": (bool, True)}
settings.Settings = pydantic.create_model("Settings", __base__=settings.Settings, **new)

import matsim_workplace as mw

def on(base, **more):
    return mw.assign(base=base, out="out", no_report=True, **more).summary

def refuse(current):
    sys.exit("A finished round was run again.")

found = {name: on(name) for name in ("result", "fitted", "congested", "loop/round-01")}
found["changed"] = on("result", toll_factor=2)
found["model"] = mw.assign("workplace.toml", model="result/model.toml", out="out", no_report=True).summary
found["resumed"] = mw.loop("workplace.toml", rounds=1, out="loop", no_report=True, command=refuse).summary
pathlib.Path("found.json").write_text(json.dumps(found))
"""


def test_a_new_setting_with_a_default_is_no_difference_from_what_was_stored():
    stored, first = workplaces(mw.read_result("loop")), workplaces(mw.read_result("loop/round-01"))
    subprocess.run([sys.executable, "-c", LATER_RELEASE], check=True)
    found = json.loads(Path("found.json").read_bytes())
    for base in ("result", "fitted", "congested", "loop/round-01"):
        assert found[base]["settings"]["toll_factor"] == 1.5
        assert (found[base]["base"]["differences"], found[base]["base"]["changed_facility"]) == (
            [],
            0,
        )
        assert [
            own["code"]
            for own in found[base]["notes"]
            if "base" in own["text"] and own["level"] == "warning"
        ] == ["study.other_version"]
    assert found["changed"]["base"]["differences"] == ["toll_factor"]
    assert workplaces(mw.read_result("out")) == first
    assert workplaces(mw.read_result("loop")) == stored
