"""What the configs say of walks and teleported modes, and what a run's config fills in."""

import logging

import pandas as pd
import pytest
from builders import said
from loop_town import LoopTown
from skims.test_road import A, B, both, roads, routing, skim
from skims.test_transit import line, schedule

from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.skim import run_skim
from matsim_workplace.journal import Journal

WALKS = {"accessEgressType": "accessEgressModeToLink"}


@pytest.fixture
def road(town, caplog):
    """A road of 4 minutes, 200 m from one of two zones, and a run with just a trip by taxi."""
    caplog.set_level(logging.INFO, "matsim_workplace")
    town.centroids(a=(-200, 0), b=B)
    roads(town, *both(A, B, 4))
    (town.folder / "run").mkdir()
    town.write(
        None,
        "run/output_trips.csv",
        "dep_time;trav_time;main_mode;start_x;start_y;end_x;end_y\n08:00:00;00:05:00;taxi;0;0;900;0\n",
    )
    return town


def with_run(town, own, run, **more):
    """Return the times from a to b."""
    town.config("run/output_config.xml", **run)
    settings = {
        "config": town.config(**own),
        "run": town.folder / "run",
        "out": town.folder / "s.csv",
    }
    journal = Journal()
    file = run_skim(resolve(None, town.settings | settings | more, journal), journal)
    return pd.read_csv(file, index_col=[0, 1]).loc["a", "b"]


@pytest.mark.parametrize(
    ("own", "run", "minutes"),
    [
        ({}, WALKS, 4 + 0.2 * 1.3 / 3 * 60),
        (WALKS, {"teleportedModeSpeed_walk": 1}, 4 + 200 * 1.3 / 60),
        ({"accessEgressType": "none"}, WALKS, 4),
        ({}, {"accessEgressType": "none", "teleportedModeSpeed_walk": 3 / 3.6}, 4),
    ],
)
def test_the_runs_config_fills_in_what_is_unsaid(road, own, run, minutes):
    times = with_run(road, {"routing": own}, {"routing": run})
    assert times["car_time"] == pytest.approx(minutes, abs=1e-3)


def test_each_mode_is_filled_in_by_itself(road):
    run = {"walkSpeed": 2, "bikeSpeed": 4, "ptSpeedFactor": 3, "beelineDistanceFactor": 1.5}
    times = with_run(road, {"routing": {"walkSpeed": 1}}, {"routing": run})
    assert times[["walk_time", "bike_time", "pt_time"]].tolist() == pytest.approx([80, 20, 12])


def test_a_run_that_teleported_transit_turns_the_configs_schedule_off(road):
    path = schedule(road, [(-200, 0), B], [line(0, 1, 60, 60)])
    del road.settings["schedule"]
    own, run = {"transit": {"transitScheduleFile": path.name}}, {"transit": {"useTransit": "false"}}
    assert with_run(road, own, run)["pt_time"] == 8
    assert with_run(road, {}, run, schedule=path)["pt_time"] == pytest.approx(1.5, abs=0.1)


def test_a_loop_takes_what_its_runs_config_says(tmp_path):
    town = LoopTown(tmp_path)
    town.config("recording/output_config.xml", routing=WALKS)
    assert said(town.loop(1), "times.from_run_config")


def test_a_teleported_mode_has_no_access_walk(road):
    assert skim(road, "pt_time", config=road.config(routing=WALKS))["a", "b"] == 8


def origin(caplog, name):
    return next(text for text in caplog.messages if text.startswith(f"{name}:"))


def test_a_mode_on_the_network_is_not_said_to_be_teleported(road, caplog):
    skim(road, config=road.config(routing={"networkModes": "car, bike,pt"}))
    for mode in ("bike", "pt"):
        assert f"routes {mode} on the network" in origin(caplog, f"{mode}_time")
        assert "as MATSim" not in origin(caplog, f"{mode}_time")
    assert "as MATSim does by default" in origin(caplog, "walk_time")


def test_one_set_of_parameters_clears_matsims_defaults(road, caplog):
    skim(road, config=routing(road, "routing", {}, walk={"teleportedModeSpeed": 1}))
    for name in ("bike_time", "pt_time"):
        assert "an assumption, since config.xml clears" in origin(caplog, name)
