"""The command line: what it prints, and how it refuses bad input."""

import json
import re
import shlex
import subprocess
import sys

import pytest
from builders import activity, day, facility, person, worker, workers
from loop_town import LoopTown

from matsim_workplace import InputError
from matsim_workplace.cli.main import main


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["matsim-workplace", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def sound(town):
    town.population(workers(30, work="office"))
    town.facilities([facility("office", (3000, 4000), 40)])
    return town


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])


def swap(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


def idle(town):
    town.population(
        [person("p", day(activity("home", (0, 0), "08:00:00"), activity("job", (9, 9))))]
    )


FAULTS = {
    "missing": (lambda t: t.settings["population"].unlink(), r"plans\.xml"),
    "empty": (lambda t: t.settings["population"].write_text(""), r"plans\.xml"),
    "truncated": (lambda t: cut(t.settings["population"]), r"plans\.xml, line \d+"),
    "truncated gzip": (lambda t: cut(t.population(workers(30), name="p.xml.gz")), r"p\.xml\.gz"),
    "truncated facilities": (lambda t: cut(t.settings["facilities"]), r"facilities\.xml, line \d+"),
    "malformed": (
        lambda t: swap(t.settings["population"], "</plan>", "</plans>"),
        r"plans\.xml, line 9",
    ),
    "bad number": (
        lambda t: swap(t.settings["population"], 'x="0"', 'x="0,5"'),
        r"plans\.xml, line 5.*0,5",
    ),
    "wrong file": (
        lambda t: t.settings.update(population=t.settings["facilities"]),
        r"facilities\.xml",
    ),
    "unknown facility": (
        lambda t: t.population([worker("ann", work="ofice")]),
        r'plans\.xml, line 7.*"ann".*"ofice".*"office"',
    ),
    "duplicate person": (
        lambda t: t.population(workers(2, work="office") * 2),
        r'plans\.xml, line \d+.*"p0"',
    ),
    "duplicate facility": (
        lambda t: t.facilities([facility("office", (0, 900))] * 2),
        r'facilities\.xml, line \d+.*"office"',
    ),
    "negative capacity": (
        lambda t: t.facilities([facility("office", (0, 900), -4)]),
        r"facilities\.xml, line 5",
    ),
    "no workers": (idle, r'plans\.xml.*no workers.*"home", "job".*--work-types'),
    "no persons": (lambda t: t.population([]), r"plans\.xml.*no workers"),
    "no jobs": (
        lambda t: t.facilities([facility("office", (0, 900), 0)]),
        r"facilities\.xml.*no jobs",
    ),
    "unknown job id": (
        lambda t: t.table("jobs", "facility_id,jobs", ("mill", 3)),
        r'jobs\.csv, (line|row) 2.*"mill"',
    ),
    "empty jobs": (lambda t: t.table("jobs", "facility_id,jobs"), r"jobs\.csv"),
    "empty zones": (lambda t: t.centroids(), r"zones\.csv"),
    "empty skims": (lambda t: t.table("skims", "origin,destination,car_time"), r"skims\.csv"),
    "broken zones": (lambda t: t.write("zones", "z.geojson", "{"), r"z\.geojson"),
    "broken model": (lambda t: t.model("[[term"), r"my-model\.toml.*TOML"),
    "unknown preset": (lambda t: t.settings.update(model="basik"), r'basik.*"basic"'),
    "bad option": (lambda t: t.settings.update(sample="10%"), r"sample.*10%"),
    "unknown crs": (lambda t: t.settings.update(crs="Mars"), r"--crs.*Mars"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_exits_2_with_file_place_and_remedy_and_writes_nothing(sound, command, fault):
    spoil, pattern = FAULTS[fault]
    spoil(sound)
    code, _, errors = command(*sound.arguments())
    message = errors[errors.index("Error: ") :]
    assert code == 2
    assert re.search(pattern, message, re.DOTALL), message
    assert 2 <= len(message.splitlines()) <= 4  # the remedy has a line of its own
    assert not (sound.folder / "out").exists()


def test_a_missing_out_or_population_is_named(sound, command, monkeypatch):
    monkeypatch.chdir(sound.folder)
    for given, missing in (("--population=plans.xml", "--out"), ("--out=out", "--population")):
        code, _, errors = command("assign", given)
        assert code == 2
        assert errors.startswith(f"Error: {missing}")


def test_a_piped_run_prints_assumptions_and_a_table_and_no_bars(sound):
    program = [sys.executable, "-m", "matsim_workplace"]
    done = subprocess.run([*program, *sound.arguments()], capture_output=True, check=True)
    text = done.stdout.decode()
    assert not re.search("\x1b|\r(?!\n)|Reading plans", text + done.stderr.decode())
    assert "- Workers: 30 of 30 persons" in text
    assert re.search(r"placed +30\b", text)
    assert re.search(r"Mean commute, km +5\.00 +5\.00", text)


def test_a_terminal_gets_bars(sound, command, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    code, text, _ = command(*sound.arguments())
    assert code == 0
    assert "Reading plans" in text


def test_quiet_prints_only_warnings(sound, command):
    code, text, errors = command(*sound.arguments(), "--quiet", "--jobs-per-worker=0.5")
    assert (code, text) == (0, "")
    assert errors.startswith("Warning: 30 workers need a job, and 15 are free")


def test_a_flag_that_is_not_given_leaves_the_file_alone(sound, command):
    file = sound.write(None, "workplace.toml", "strict = true\njobs_per_worker = 0.9")
    assert command(*sound.arguments(), file)[0] == 2
    assert command(*sound.arguments(), file, "--no-strict")[0] == 0


def test_the_verdict_comes_first_then_figures_warnings_and_assumptions(sound, command, monkeypatch):
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    _, text, _ = command(*sound.arguments(), "--jobs-per-worker=0.5")
    assert re.match(
        r"Verdict\nAMBER +Capacities .*\nunjudged +Commute lengths .*\n.* Flows .*\n.* Days .*\n",
        text,
    )
    assert (
        text.index("Mean commute, km")
        < text.index("Warning: 30 workers need a job")
        < text.index("- Jobs: 40 ")
    )
    assert re.search(r"^Workers +- Workers: 30 of", text, re.M)
    assert re.search(r"^Jobs +- Jobs: 40 ", text, re.M)
    assumptions = json.loads((sound.folder / "out/summary.json").read_bytes())["assumptions"]
    assert [text.count(f"- {line}\n") for line in assumptions] == [1] * len(assumptions)


def test_a_failed_run_still_prints_what_it_assumed_and_warned_of(sound, command, monkeypatch):
    def fail(*_, **__):
        raise InputError("no")

    monkeypatch.setattr("matsim_workplace.commands.assign.write_result", fail)
    code, text, errors = command(*sound.arguments(), "--jobs-per-worker=0.5")
    assert code == 2
    assert "- Workers: 30 of 30 persons" in text
    assert re.fullmatch(r"Warning: 30 workers need a job.*\nError: no\n", errors, re.DOTALL)


def test_a_loop_warns_as_it_goes_and_again_below_its_verdict(tmp_path, command, monkeypatch):
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    town = LoopTown(tmp_path)
    _, text, _ = command(
        *town.loop_arguments("--jobs-per-worker=0.5", "--command", shlex.join(town.command))
    )
    warning = "Warning: 40 workers need a job"
    assert re.search(f"{warning}.*Round 1:.*Verdict.*{warning}.*Assumed", text, re.DOTALL)
