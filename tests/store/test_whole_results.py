"""Whatever stops a run, and whatever --out names, a result is whole and nothing else is lost."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from loop_town import LoopTown, city, differences, files  # noqa: F401

import matsim_workplace as mw
from matsim_workplace.cli.main import main
from matsim_workplace.errors import InputError
from matsim_workplace.journal import Journal

# ruff: noqa: F811

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def visible(folder):
    return {name: data for name, data in files(folder).items() if not name.startswith(".")}


def inputs(city):
    return {name: path.read_bytes() for name, path in city.settings.items()}


@pytest.fixture(scope="module")
def stops(tmp_path_factory):
    """What `assign` leaves of a result with a report, when it is stopped while it writes another."""
    place = tmp_path_factory.mktemp("stops")
    town = LoopTown(place / "town")
    before = inputs(town)
    town.assign(no_report=False, keep_current=True)
    script = Path(__file__).parents[1] / "stopper.py"
    arguments = [*town.arguments(), "--seed=7", "--quiet"]
    subprocess.run([sys.executable, script, town.out, place, *arguments], check=True, timeout=600)
    assert inputs(town) == before
    old, new = files(place / "old"), files(place / "new")
    assert {"plans.xml.gz", "summary.json", "report.html"} <= set(differences(old, new))
    states = sorted(place.glob("at-*"), key=lambda state: int(state.name[3:]))
    ends = json.loads((place / "ends.json").read_text())
    return SimpleNamespace(town=town, place=place, old=old, new=new, states=states, ends=ends)


def restore(stops, state):
    shutil.rmtree(stops.town.out)
    return shutil.copytree(state, stops.town.out)


def whole(stops, folder):
    """Name the result that a folder shows, if it is a whole one."""
    found = visible(folder)
    return "old" if found == stops.old else "new" if found == stops.new else None


@posix
def test_stopped_at_any_file_operation_it_is_the_old_result_and_then_the_new(stops):
    found = []
    for state in stops.states:
        mw.read_result(out := restore(stops, state))
        found.append(whole(stops, out))
    turn = found.index("new")
    assert found == ["old"] * turn + ["new"] * (len(found) - turn)
    assert min(turn, len(found) - turn) > 20


@posix
def test_another_program_sees_no_mixture_and_no_summary_of_a_part(stops):
    parts = [state for state in stops.states if not whole(stops, state)]
    for state in parts:
        found = visible(state)
        assert "summary.json" not in found
        assert found.items() <= stops.old.items() or found.items() <= stops.new.items()
    assert len(parts) == len(stops.old) + len(stops.new) - 1  # nothing but the renames


def fails(action, **settings):
    with pytest.raises(InputError):
        action(**settings)


OPENERS = {
    "check": lambda town, other: mw.check(town.out),
    "compare": lambda town, other: mw.compare(town.out, town.out, out=other, no_report=True),
    "base": lambda town, other: town.assign(other, base=town.out),
    "assign": lambda town, other: town.assign(seed=7),
    "a run that fails": lambda town, other: fails(town.assign, activity="x"),
    "another command": lambda town, other: fails(town.loop),
}


@posix
@pytest.mark.parametrize("opener", OPENERS)
def test_whatever_opens_the_folder_completes_the_move(stops, tmp_path, opener):
    parts = [state for state in stops.states if not whole(stops, state)]
    for state in (parts[1], parts[-3]):
        out = restore(stops, state)
        OPENERS[opener](stops.town, tmp_path / "other")
        assert differences(files(out), stops.new) == []


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_signal_leaves_a_whole_result_no_process_and_no_traceback(stops, name, code):
    found = []
    for state in stops.place.glob(f"{name}-*[0-9]"):
        assert stops.ends[state.name] == {"code": code, "outlived": False, "stderr": ""}
        out = restore(stops, state)
        if name == "SIGKILL":  # after Ctrl-C, there is nothing left to complete
            mw.read_result(out)
        found.append(whole(stops, out))
    assert len(found) >= 10
    assert set(found) == {"old", "new"}


@posix
@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_while_libraries_load_prints_no_traceback(city, module):
    process = subprocess.Popen(
        [sys.executable, "-X", "importtime", "-m", "matsim_workplace", *city.arguments()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        next(line for line in process.stderr if f" {module}." in line)
        process.send_signal(signal.SIGINT)
        assert [line for line in process.stderr if not line.startswith("import time")] == []
    assert process.returncode == 130
    assert not city.out.exists()


@contextmanager
def full_disk(monkeypatch, is_chosen, room):
    """Let no file grow past `room` bytes, from when a chosen path is made until another is."""
    import resource

    usual, join = resource.getrlimit(resource.RLIMIT_FSIZE), Path.__truediv__

    def limit(folder, name):
        if is_chosen is None or folder.name == "stage":
            size = room if is_chosen is None or is_chosen(name) else usual[0]
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
        return join(folder, name)

    try:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", True)
            patch.setattr(Path, "__truediv__", limit)
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def exit_code(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["matsim-workplace", *map(str, arguments)])
    with pytest.raises(SystemExit) as stop:
        main()
    return stop.value.code


@posix
def test_a_full_disk_at_any_file_exits_2_and_keeps_the_old_result(city, monkeypatch, capsys):
    arguments = [word for word in city.arguments() if word != "--no-report"]
    arguments.append("--threads=1")  # the limit holds for the whole process
    city.assign(no_report=False, keep_current=True, seed=1)
    sizes = {name: len(data) for name, data in files(city.out).items()}
    city.assign(seed=2)
    old = files(city.out)
    charts = sorted(name for name in sizes if name.startswith("charts/"))
    cases = [(name, size // 2) for name, size in sizes.items() if name not in charts[1:]]
    # GDAL writes the end of a file, its index, only on closing it.
    cases += [("zones.gpkg", sizes["zones.gpkg"] - short) for short in (1, 18000)]
    for name, room in cases:
        with full_disk(monkeypatch, name.__eq__, room):
            code = exit_code(monkeypatch, *arguments, "--keep-current", "--seed=1", "--quiet")
        error = capsys.readouterr().err
        assert code == 2, (name, room)
        assert f"{city.out}: the result could not be written" in error
        assert "Make room" in error
        assert differences(files(city.out), old) == []


@posix
@pytest.mark.parametrize("name", ["times.csv", "times.omx"])
def test_a_full_disk_keeps_the_old_skims(city, monkeypatch, name):
    settings = {key: city.settings[key] for key in ("population", "facilities", "zones")}
    size = mw.skim(out=city.out / name, **settings).stat().st_size
    old = files(city.out)
    for room in (size // 2, size - 1):
        with pytest.raises(InputError, match="Make room"), full_disk(monkeypatch, None, room):
            mw.skim(out=city.out / name, **settings)
        assert files(city.out) == old


def test_a_full_disk_outside_the_result_exits_2_too(city, monkeypatch, capsys):
    def fill(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device", "kernel.nbc")

    monkeypatch.setattr("matsim_workplace.commands.assign.run_assign", fill)
    assert exit_code(monkeypatch, *city.arguments()) == 2
    assert "No space left on device: 'kernel.nbc'" in capsys.readouterr().err


def test_a_run_into_a_folder_that_another_is_writing_is_refused(city, monkeypatch):
    expected, refusals, assume = files(city.assign("alone").folder), [], Journal.assume

    def start_another(journal, code, text):
        if code == "model.name" and not refusals:
            refusals.append(subprocess.run(command, capture_output=True, text=True))
        assume(journal, code, text)

    command = [sys.executable, "-m", "matsim_workplace", *city.arguments(), "--seed=7"]
    monkeypatch.setattr(Journal, "assume", start_another)
    city.assign()
    assert refusals[0].returncode == 2
    assert "another run is writing to this folder" in refusals[0].stderr
    assert differences(files(city.out), expected) == ["config.xml"]  # it holds the folder's name


def compare(city, out):
    return mw.compare(base := city.assign("base").folder, base, out=out, no_report=True)


COMMANDS = {
    "assign": (lambda city, out: city.assign(out), "zones.csv"),
    "compare": (compare, "groups.csv"),
    "estimate": (lambda city, out: mw.estimate(**city.settings, out=out, no_report=True), "model.toml"),
    "example": (lambda city, out: mw.write_example(out, persons=100, zones=2), "config.xml"),
    "loop": (lambda city, out: city.loop(1, out=out), "loop.csv"),
    "init": (lambda city, out: mw.init(**city.settings, out=out), "workplace.toml"),
    "skim": (lambda city, out: mw.skim(**city.settings, out=out / "times.csv"), "times.csv"),
}  # fmt: skip


def refused(city, message, action, *arguments, **settings):
    before = files(city.folder)
    with pytest.raises(InputError, match=message):
        action(*arguments, **settings)
    assert [name for name in differences(files(city.folder), before) if "base/" not in name] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_replaces_a_user_s_file_or_link(city, command):
    run, name = COMMANDS[command]
    city.out.mkdir()
    (city.out / name).write_text("mine")
    refused(city, name, run, city, city.out)
    if os.name == "posix":
        (city.out / name).unlink()
        (city.out / name).symlink_to("on-another-disk")
        refused(city, name, run, city, city.out)
        assert (city.out / name).is_symlink()


@pytest.mark.parametrize("command", ["compare", "estimate", "example", "loop"])
def test_no_command_replaces_the_result_of_another(city, command):
    city.assign()
    refused(city, "another --out", COMMANDS[command][0], city, city.out)


def test_out_may_be_the_current_folder_unless_an_input_is_in_the_way(city, monkeypatch):
    monkeypatch.chdir(city.folder)
    refused(city, "this input would be replaced", mw.assign, **city.settings, out=".")
    del city.settings["config"], city.settings["zones"]
    Path("zones.csv").unlink()
    before = files(city.folder)
    for seed in (1, 2):
        assert (
            mw.assign(**city.settings, out=".", seed=seed, no_report=True).summary["seed"] == seed
        )
    assert before.items() < files(city.folder).items()


def test_a_result_that_is_an_input_is_not_replaced(city):
    plans = city.assign().folder / "plans.xml.gz"
    refused(city, "this input would be replaced", city.assign, population=plans)
    refused(city, "this input would be replaced", city.assign, base=city.out)
    refused(city, "another --out", mw.compare, city.out, city.out, out=city.out)


def test_a_loop_s_rounds_are_neither_replaced_by_assign_nor_removed_as_its_own_input(city):
    first = city.loop(command=None).folder
    for out in (city.out, first):
        refused(city, "result of loop", city.assign, out)
    refused(city, "this input would be replaced", city.loop, population=first / "plans.xml.gz")


def test_a_loop_removes_its_own_page_and_no_other(city):
    page = city.out / "report.html"
    city.loop(1, no_report=False)
    assert page.exists()
    city.loop(1)
    assert not page.exists()
    page.write_text("mine")
    refused(city, "in the way", city.loop)
