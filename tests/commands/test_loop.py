import shlex
import shutil

import h5py
import numpy as np
import pytest
import replay
from builders import column, facility, rows, worker, workers
from judge import content, parse
from loop_town import EAST, HOME, WEST, city, differences, files  # noqa: F401

import matsim_workplace
from matsim_workplace.commands.result import read_result
from matsim_workplace.errors import InputError

# ruff: noqa: F811


def car_minutes(folder):
    """From home to the east."""
    with h5py.File(folder / "skims.omx") as file:
        ids = list(file["lookup/zone_id"])
        return float(file["data/car_time"][ids.index(b"home"), ids.index(b"east")])


def places(folder):
    return column(read_result(folder), "assignments", "facility_id")


def test_congestion_moves_workers_away_and_a_replayed_run_then_moves_nobody(city):
    result = city.loop(3)
    first, second = places(city.out / "round-01"), places(city.out / "round-02")
    movers = [name for name in first if first[name] != second[name]]
    assert len(movers) > 5
    assert {second[name] for name in movers} == {"west"}
    assert city.series("round") == [1, 2, 3]
    assert city.series("moved_share")[1:] == [len(movers) / 40, 0]
    assert city.series("skim_change")[0] > 0.5
    assert city.series("skim_change")[1:] == [0, 0]
    assert places(city.out / "final") == second
    assert result.folder == city.out / "final"
    assert result.summary["loop"]["finished"]


def test_each_round_and_the_final_folder_hold_what_assign_writes(city):
    city.loop(1)
    plain = city.assign("plain")
    first, expected = files(city.out / "round-01"), files(plain.folder)
    for name in plain.summary["files"]:
        assert (city.out / "final" / name).is_file()
        if name not in ("summary.json", "config.xml"):
            assert first[name] == expected[name]
    assert (city.out / "round-01/matsim/output_events.xml").is_file()
    header = (city.out / "loop.csv").read_text("utf-8-sig").splitlines()[0]
    assert header == "round,moved_share,skim_change,mean_travel_time_min"
    assert city.series("mean_travel_time_min") == [plain.summary["mean_travel_time_min"]]


def test_skims_are_the_mean_over_the_runs(city):
    seconds = [700, 100, 1000]

    def hook(current):
        city.record(seconds[current.number - 1])
        city.hook(current)

    city.loop(3, command=hook)
    alone = []
    for number in (1, 2, 3):
        folder = city.folder / f"alone-{number}"
        folder.mkdir()
        run, out = city.out / f"round-0{number}/matsim", folder / "skims.omx"
        given = {name: path for name, path in city.settings.items() if name != "model"}
        matsim_workplace.skim(run=run, out=out, **given)
        alone.append(car_minutes(folder))
        assert car_minutes(city.out / f"round-0{number}") == pytest.approx(np.mean(alone))
    assert alone[2] > alone[0] > alone[1] + 2


def test_a_trips_table_is_enough(city):
    (city.recording / "output_events.xml").unlink()
    trips = "07:30:00;00:06:00;car;5000;5000;6000;5000\n07:30:00;00:02:00;car;5000;5000;4000;5000\n"
    header = "dep_time;trav_time;main_mode;start_x;start_y;end_x;end_y\n"
    city.write(None, "recording/output_trips.csv", header + 200 * trips)
    city.loop(1)
    assert car_minutes(city.out / "round-01") == pytest.approx(6, rel=0.05)


def test_zones_jobs_statuses_and_the_fitted_model_stay_those_of_round_one(city):
    for name in ("facilities", "zones", "model"):
        del city.settings[name]
    persons = [
        worker(f"={n:02}", (4000 + 50 * n, 5010), (WEST, EAST)[(n >= 20) != (n % 5 == 0)])
        for n in range(40)
    ]
    city.population([*persons, worker("007", HOME, HOME), worker("NA", HOME, EAST)])
    final, first = city.loop(2, jobs_per_worker=1.5), read_result(city.out / "round-01")
    assert city.series("moved_share")[1] > 0
    assert column(final, "assignments", "status")["007"] == "works_at_home"
    for table, name in (("zones", "jobs"), ("zones", "capacity"), ("assignments", "status")):
        assert column(final, table, name) == column(first, table, name)
    assert content(final.folder / "model.toml") == content(first.folder / "model.toml")
    assert final.summary["loop"]["moved_share"] == 0


def test_it_stops_once_few_workers_move(city):
    city.loop(9, settled=None)
    assert city.finished == [1, 2, 3]
    city.loop(12, settled=None)
    assert city.finished == [1, 2, 3]


def test_more_rounds_later_go_on_to_the_same_result(city):
    city.loop(3)
    expected = files(city.out)
    shutil.rmtree(city.out)
    assert any("more --rounds" in line for line in city.loop(1).warnings)
    city.loop(3)
    city.loop(3)
    assert differences(files(city.out), expected) == []
    assert city.finished == [1, 2, 3, 1, 2, 3]


@pytest.mark.parametrize(("iterations", "last"), [(None, "50"), (0, "0"), (7, "7")])
def test_the_rounds_config_names_its_files_and_iterations(city, iterations, last):
    city.config(controler={"lastIteration": 50, "writeEventsInterval": 0, "dumpDataAtEnd": "false"})
    folder = city.loop(command=None, iterations=iterations).folder
    values = {p.get("name"): p.get("value") for p in parse(content(folder / "config.xml")).iter()}
    assert (values["lastIteration"], values["dumpDataAtEnd"]) == (last, "true")
    assert int(values["writeEventsInterval"]) > 0
    assert values["outputDirectory"] == (folder / "matsim").as_posix()
    assert (folder / values["inputNetworkFile"]).samefile(city.settings["network"])
    assert values["inputPlansFile"] == "plans.xml.gz"


def test_runs_that_the_user_starts_give_the_same_result(city):
    city.loop()
    expected = files(city.out / "final")
    shutil.rmtree(city.out)
    for name in ("round-01", "round-02"):
        result = city.loop(command=None)
        assert (result.folder.name, result.summary["loop"]["finished"]) == (name, False)
        replay.replay(city.recording, result.folder / "matsim")
    assert differences(files(city.loop(command=None).folder), expected) == []


def test_a_users_run_is_left_alone_until_it_has_ended(city):
    output = city.loop(command=None).folder / "matsim"
    replay.replay(city.recording, output)
    (output / "logfile.log").write_text("INFO dumping plans\n")
    before = files(output)
    assert city.loop(command=None).folder.name == "round-01"
    with pytest.raises(InputError, match='started with other "seed"'):
        city.loop(command=None, seed=99)
    assert files(output) == before
    for name in ("logfile.log", "output_events.xml"):  # only an iteration's events are left
        (output / name).unlink()
    assert city.loop(command=None).folder.name == "round-01"


def test_paths_reach_the_command_as_single_words(city):
    out = city.folder / "a b; $(x) 'y' & {plans} [1]"
    command = shlex.join(city.command) + " {config} --plans={plans} {facilities} '$HOME *' {other}"
    city.loop(1, out=out, command=command)
    first = out / "round-01"
    paths = f"{first}/config.xml", f"--plans={first}/plans.xml.gz", f"{first}/facilities.xml.gz"
    assert replay.noted(city.recording, "words") == [[*paths, "$HOME *", "{other}"]]


@pytest.mark.parametrize(
    ("command", "phrase"), [("java 'x", "quot"), (" ", "empty"), ("java x > log", "shell")]
)
def test_a_command_that_cannot_work_is_refused(city, command, phrase):
    with pytest.raises(InputError, match=phrase):
        city.loop(command=command)
    assert not city.out.exists()


@pytest.mark.parametrize("name", ["seed", "facilities", "run"])
def test_changed_inputs_are_refused_once_a_run_has_finished(city, name):
    city.settings["run"] = city.recording
    city.loop(1)
    before = files(city.out)
    if name == "seed":
        city.settings["seed"] = 99
    elif name == "run":
        city.record(east_s=200)
    else:
        city.facilities([facility("west", WEST, 41), facility("east", EAST, 40)])
    with pytest.raises(InputError, match=f'other "{name}"'):
        city.loop(2)
    assert files(city.out) == before


def test_inputs_may_change_until_a_run_has_finished(city):
    city.loop(command=None)
    city.population(workers(7, HOME, "east"))
    assert len(rows(city.loop(command=None), "assignments")) == 7


@pytest.mark.parametrize("name", ["loop.csv", "loop.json", "final/a", "round-01/matsim/a"])
def test_a_users_file_in_the_way_is_refused(city, name):
    (city.out / name).parent.mkdir(parents=True)
    (city.out / name).write_text("{}")
    with pytest.raises(InputError, match="in the way"):
        city.loop()
    assert files(city.out) == {name: b"{}"}


def test_a_users_other_files_are_kept(city):
    city.out.mkdir()
    names = ["notes.txt", ".notes.1.part", "final/notes.txt", "round-01/notes.txt"]
    (city.out / names[0]).write_text("mine")
    city.loop(1)
    for name in names[1:]:
        (city.out / name).write_text("mine")
    city.loop(2)
    assert [(city.out / name).read_text() for name in names] == 4 * ["mine"]


def test_replaying_sioux_falls_settles(data, tmp_path):
    def hook(current):
        current.output.mkdir()
        for name in ("output_events.xml.gz", "output_trips.csv.gz"):
            shutil.copyfile(data / "siouxfalls-run" / name, current.output / name)

    given = data / "siouxfalls-2014"
    result = matsim_workplace.loop(
        population=given / "Siouxfalls_population.25pct.xml.gz",
        facilities=given / "Siouxfalls_facilities.xml.gz",
        network=given / "Siouxfalls_network_PT.xml",
        max_zones=30, rounds=2, command=hook, out=tmp_path, no_report=True,
    )  # fmt: skip
    assert result.summary["loop"]["rounds"][1]["moved_share"] > 0.02
    assert result.summary["loop"]["moved_share"] == 0
    assert result.summary["over_capacity"] == 0


def test_a_target_is_fitted_in_round_one_and_held_also_when_the_loop_goes_on(city):
    city.table(
        "target_flows", "origin,destination,workers", ("home", "west", 1), ("home", "east", 3)
    )
    city.loop(1)
    final, first = city.loop(3), read_result(city.out / "round-01")
    before, after = (column(r, "zones", "demand_priced", float)["east"] for r in (first, final))
    assert before == pytest.approx(30, abs=0.1)
    assert after < 25  # the road to the east is jammed
    for name in ("model.toml", "pairs.npz"):
        assert (final.folder / name).read_bytes() == (first.folder / name).read_bytes()
    assert final.summary["fit"]["flows"]["against"] == "target_flows.csv"
