"""A change in roads or transit keeps its effect beside the times of a run or a loop."""

import pandas as pd
import pytest
from builders import facility, said, term, workers
from loop_town import EAST, HOME, LINKS, LoopTown
from skims.test_transit import schedule

import matsim_workplace as mw
from matsim_workplace import InputError

PAIR = ("home", "east")


def times(town, name, **settings):
    path = mw.skim(**town.settings | settings, out=town.folder / "s.csv")
    return pd.read_csv(path, index_col=[0, 1])[name]


def faster(town, link, name="faster.xml"):
    """The network with one link at 50 m/s, which takes 20 s and not 100."""
    text = town.settings["network"].read_text()
    start = text.index(f'<link id="{link}"')
    rest = text[start:].replace('freespeed="10"', 'freespeed="50"', 1)
    return town.write(None, name, text[:start] + rest)


def trips(town, mode, minutes, start, end):
    head = "dep_time;trav_time;main_mode;start_x;start_y;end_x;end_y\n"
    row = ";".join(map(str, ("07:30:00", round(60 * minutes), mode, *start, *end))) + "\n"
    town.write(None, "recording/output_trips.csv", head + 500 * row)


def test_a_faster_line_gains_although_todays_trips_are_slower(tmp_path):
    town, far = LoopTown(tmp_path), (35_000, 5000)
    town.population(workers(5, HOME, "east"))
    town.facilities([facility("east", far, 5)])
    town.centroids(home=HOME, east=far)

    def line(ride_s):
        calls = [(0, 0, 0, True, True), (1, ride_s, ride_s, True, True)]
        return schedule(town, [HOME, far], [(range(25_200, 40_000, 60), calls)])

    (town.recording / "output_transitSchedule.xml").write_bytes(line(2370).read_bytes())
    trips(town, "pt", 44, HOME, far)  # a tenth more than the ride and half a minute's wait
    assert times(town, "pt_time", run=town.recording)[PAIR] == pytest.approx(44, abs=0.1)
    line(1170)
    assert times(town, "pt_time", run=town.recording)[PAIR] == pytest.approx(22, abs=0.1)


def test_a_faster_road_keeps_the_runs_delay_and_gains_its_free_flow_time(tmp_path):
    town = LoopTown(tmp_path)
    (town.recording / "output_network.xml").write_bytes(town.settings["network"].read_bytes())
    links = town.folder / "links.csv"
    today = times(town, "car_time", run=town.recording)[PAIR]
    trips(town, "car", today, HOME, EAST)
    after = times(town, "car_time", run=town.recording, network=faster(town, "e"), link_times=links)
    assert pd.read_csv(links, index_col=0)["travel_time_s"].to_dict() == dict.fromkeys(
        LINKS, 100
    ) | {"e": 620}
    assert after[PAIR] == pytest.approx(today - 80 / 60, abs=0.02)


def test_a_run_on_an_unrelated_network_is_refused(tmp_path):
    town = LoopTown(tmp_path)
    (town.recording / "output_network.xml").write_bytes(town.settings["network"].read_bytes())
    town.network({f"new-{name}": ends for name, ends in LINKS.items()})
    with pytest.raises(mw.InputError, match="most links that the cars enter are not in"):
        town.assign(run=town.recording)


def test_a_loop_on_a_base_may_change_the_times_without_a_warning(tmp_path):
    town = LoopTown(tmp_path)
    assert not said(town.loop(base=town.assign("base").folder), "study.skims_changed")


def test_a_run_without_its_network_cannot_stand_beside_a_new_one(tmp_path):
    town = LoopTown(tmp_path)
    base = town.assign("base", run=town.recording)
    with pytest.raises(InputError, match="its times would cancel the change"):
        town.assign(run=town.recording, base=base.folder, network=faster(town, "e"))


def test_a_scenario_on_a_loop_has_the_loops_congestion(tmp_path):
    town = LoopTown(tmp_path)
    loop, free = town.loop(), times(town, "car_time")[PAIR]

    def vary(base, out, **settings):
        return mw.assign(base=base, out=tmp_path / out, no_report=True, **settings)

    def east(result):
        table = result.table("assignments")
        return table["travel_time_min"][table["work_zone"] == "east"].mean()

    same = vary(town.out, "same")
    assert same.summary["base"]["changed_facility"] == 0
    change = mw.compare(town.out, same.folder, out=tmp_path / "change", no_report=True)
    assert change.summary["mean_welfare_change_min"] == 0
    assert east(same) == east(loop) == pytest.approx(free + 10, abs=0.01)

    road = vary(same.folder, "road", network=faster(town, "e"))
    assert east(road) == pytest.approx((free + 10) / free, abs=0.01)  # at the shortest, a minute
    assert vary(road.folder, "again").summary["base"]["changed_facility"] == 0
    with pytest.raises(InputError, match="whose congestion would be lost"):
        vary(town.out, "later", window="08:00-09:00")


def test_a_loop_whose_model_has_no_time_is_refused(tmp_path):
    town = LoopTown(tmp_path)
    town.model(term("distance", -0.2))
    with pytest.raises(InputError, match="no run could move anyone"):
        town.loop(1)


def test_a_schedule_that_the_config_turns_off_is_not_used(tmp_path):
    town = LoopTown(tmp_path)
    teleported = times(town, "pt_time")[PAIR]
    calls = [(0, 0, 0, True, True), (1, 30, 30, True, True)]
    path = schedule(town, [HOME, EAST], [(range(25_200, 40_000, 60), calls)])
    del town.settings["schedule"]
    for on in ("true", "false"):
        town.config(transit={"useTransit": on, "transitScheduleFile": path.name})
        expected = 1 if on == "true" else teleported
        assert times(town, "pt_time")[PAIR] == pytest.approx(expected, abs=0.05)


def test_a_part_of_a_trip_may_take_no_time(town):
    town.centroids(home=HOME, east=EAST)
    town.facilities([facility("here", HOME, 50), facility("east", EAST, 50)])
    town.population(workers(40, (5001, 5000)))
    rows = [(a, b, 0 if a == b else 30) for a in PAIR for b in PAIR]
    town.table("skims", "origin,destination,pt_transfer_time", *rows)
    town.model(term("pt_transfer_time", -0.001, transform='"cube"'))
    logsum = pd.read_parquet(town.assign().folder / "workers.parquet")["logsum"]
    assert logsum.abs().max() < 1e-6  # log(1 + exp(−27))
