import itertools
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
import replay
from loop_town import city, differences, files  # noqa: F401

from matsim_workplace.cli.main import main
from matsim_workplace.errors import InputError, MatsimError

# ruff: noqa: F811

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def forget(city):
    shutil.rmtree(city.out)
    for name in ("started", "finished"):
        (city.folder / name).unlink(missing_ok=True)


def uninterrupted(city, **settings):
    city.loop(**settings)
    expected = files(city.out)
    forget(city)
    return expected


def before_each_rename(patch, action):
    rename = Path.replace

    def watched(source, target):
        action(Path(target))
        return rename(source, target)

    patch.setattr(Path, "replace", watched)


def is_telling(target):
    """A result's files are moved in a row: the first, one in the middle and the last stand for all."""
    return target.suffix == ".json" or target.stem in ("loop", "skims", "assignments", "config")


def test_killed_at_any_rename_it_ends_with_the_same_bytes(city, monkeypatch):
    del city.settings["model"]  # so that round 1 fits one, and says so
    states = []

    def keep(target):
        """Copy the folder as a kill would leave it, with no clearing up."""
        copy = shutil.copytree(city.out, city.folder / f"state-{len(states)}")
        for draft in copy.rglob("*.part"):  # the next process has another id
            draft.rename(draft.with_suffix(".1.part"))
        states.append((target, copy, city.finished))

    with monkeypatch.context() as patch:
        before_each_rename(patch, keep)
        city.loop(1)
    expected = files(city.out)
    assert len(states) > 25
    for target, copy, finished in states:
        forget(city)
        copy.rename(city.out)
        city.loop(1)
        assert differences(files(city.out), expected) == [], target
        assert finished + city.finished == [1], target


def test_interrupted_at_a_rename_it_ends_with_the_same_bytes(city, monkeypatch):
    expected = uninterrupted(city, rounds=1)
    for stop in itertools.count():
        passed = itertools.count()

        def interrupt(target, passed=passed, stop=stop):
            if is_telling(target) and next(passed) == stop:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            before_each_rename(patch, interrupt)
            try:
                city.loop(1)
                break
            except KeyboardInterrupt:
                pass
        city.loop(1)
        assert differences(files(city.out), expected) == [], stop
        assert city.finished == [1], stop
        forget(city)
    assert stop > 12


def held_in_round(city, number):
    """Start the loop in a process, and return it with its command's, once that is half done."""
    (city.folder / f"hold-{number}").touch()
    arguments = city.loop_arguments("--quiet", f"--command={shlex.join(city.command)}")
    process = subprocess.Popen([sys.executable, "-m", "matsim_workplace", *arguments])
    while number not in (started := dict(replay.noted(city.recording, "started"))):
        assert process.poll() is None
        time.sleep(0.02)
    return process, psutil.Process(started[number])


@posix
@pytest.mark.parametrize("fate", ["killed", "outlives"])
def test_after_sigkill_during_the_command_no_finished_round_runs_twice(city, fate):
    expected = uninterrupted(city, command=city.command)
    process, command = held_in_round(city, 2)
    process.kill()
    process.wait()
    if fate == "killed":
        command.kill()
    release = threading.Timer(0.4, (city.folder / "hold-2").unlink)
    release.start()
    city.loop(command=city.command)
    release.join()
    assert differences(files(city.out), expected) == []
    assert city.finished == [1, 2]
    assert len(replay.noted(city.recording, "started")) == (3 if fate == "killed" else 2)


@posix
def test_a_command_that_outlives_the_loop_before_its_id_is_recorded_is_awaited(city, monkeypatch):
    orphans = []

    def interrupt(target):
        if target.name == "run.json" and target.exists():
            raise KeyboardInterrupt

    (city.folder / "hold-1").touch()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("matsim_workplace.commands.loop.simulation._stop", orphans.append)
        before_each_rename(patch, interrupt)
        city.loop(1, command=city.command)
    threading.Timer(0.3, (city.folder / "hold-1").unlink).start()
    city.loop(1, command=city.command)
    assert orphans[0].wait() == 0
    assert len(replay.noted(city.recording, "started")) == 1


@posix
def test_sigterm_stops_the_command(city):
    process, command = held_in_round(city, 1)
    process.terminate()
    assert process.wait() != 0
    assert not command.is_running()
    assert city.finished == []


@pytest.fixture
def cli(city, monkeypatch, capsys):
    def run(*more):
        monkeypatch.setattr(sys, "argv", ["matsim-workplace", *city.loop_arguments(*more)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def test_without_a_command_it_says_what_to_run(city, cli):
    code, text = cli("--quiet")
    assert code == 0
    assert str(city.out / "round-01" / "config.xml") in text


def test_a_failing_command_exits_3_with_its_log_and_can_be_tried_again(city, cli):
    expected = uninterrupted(city, command=city.command)
    (city.folder / "fail-2").touch()
    code, text = cli(f"--command={shlex.join(city.command)}")
    assert code == 3
    assert all(phrase in text for phrase in ("exit code 7", "line 99", "OutOfMemoryError"))
    assert "line 50" not in text
    assert not [name for name in differences(files(city.out), expected) if "round-01" in name]
    (city.folder / "fail-2").unlink()
    city.loop(command=city.command)
    assert differences(files(city.out), expected) == []
    assert city.finished == [1, 2]


@pytest.mark.parametrize(
    ("command", "phrase"),
    [
        (["no-such-program-for-matsim"], 'could not start "no-such-program'),
        ([sys.executable, "-S", "-c", "pass"], "left no events"),
        (lambda current: current.output.mkdir(), "left no events"),
    ],
)
def test_a_command_that_gives_no_run_is_a_failure(city, command, phrase):
    with pytest.raises(MatsimError, match=phrase):
        city.loop(1, command=command)
    assert city.loop(1).summary["loop"]["finished"]


def test_a_crash_is_noticed_although_the_command_hides_it(city):
    def hook(current):
        with pytest.raises(SystemExit):
            city.hook(current)

    (city.folder / "fail-1").touch()
    with pytest.raises(MatsimError, match="did not reach its end"):
        city.loop(1, command=hook)


def test_the_output_of_a_command_that_failed_late_is_not_taken(city):
    def hook(current):
        city.hook(current)
        raise RuntimeError("the copy from the cluster broke off")

    with pytest.raises(RuntimeError, match="broke off"):
        city.loop(1, command=hook)
    city.loop(1)
    assert city.finished == [1, 1]


def test_after_a_failure_the_user_may_run_the_round_by_hand(city):
    with pytest.raises(MatsimError):
        city.loop(1, command=lambda current: None)
    replay.replay(city.recording, city.out / "round-01/matsim")
    assert city.loop(1, command=None).summary["loop"]["finished"]


@pytest.mark.parametrize("repaired", [False, True])
def test_truncated_events_are_an_error_and_do_not_block_the_retry(city, repaired):
    expected = uninterrupted(city, rounds=1)
    events = city.recording / "output_events.xml"
    events.write_bytes(events.read_bytes()[:-120])
    with pytest.raises(InputError, match="output_events"):
        city.loop(1)
    assert not (city.out / "round-01/skims.omx").exists()
    city.record(east_s=700)
    if repaired:
        for name in ("output_events.xml", "ITERS/it.0/0.events.xml"):
            shutil.copy(events, city.out / "round-01/matsim" / name)
    city.loop(1)
    assert differences(files(city.out), expected) == []
    assert city.finished == ([1] if repaired else [1, 1])
