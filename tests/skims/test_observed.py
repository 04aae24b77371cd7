"""Skims corrected by a run's trips, here with no network behind them."""

import pandas as pd
import pytest

import matsim_workplace as mw
from matsim_workplace import InputError

CAR_MIN = 3 + 1.3 * 8 / 40 * 60


def skim(town, *trips):
    town.centroids(a=(0, 0), b=(8000, 0))
    header = "dep_time;trav_time;main_mode;modes;start_x;start_y;end_x;end_y\n"
    town.write(None, "output_trips.csv", header + "".join(trips))
    file = mw.skim(**town.settings, run=town.folder, out=town.folder / "s.csv")
    return pd.read_csv(file, index_col=[0, 1]).loc["a", "b"]


def trip(minutes, mode="car", legs="walk-car-walk", departs="08:00:00", x=0):
    return f"{departs};{60 * minutes};{mode};{legs};{x};0;{x + 8000};0\n"


def test_more_trips_pull_further_from_the_model(town):
    one, some, many = (
        skim(town, trip(2 * CAR_MIN) * n)["car_time"] / CAR_MIN for n in (1, 10, 500)
    )
    with pytest.raises(InputError, match="no trip departs within --window"):
        skim(town, trip(2 * CAR_MIN) * 0)
    assert 1 < one < 1.25 < some < many
    assert many == pytest.approx(2, rel=0.01)


def test_each_mode_is_corrected_by_its_own_trips_in_the_window(town):
    times = skim(
        town, 500 * (trip(60, "", "walk-pt-walk") + trip(30, "") + trip(70, departs="09:00:00"))
    )
    assert times[["car_time", "pt_time"]].tolist() == pytest.approx([30, 60], rel=0.01)
    assert times["bike_time"] == pytest.approx(1.3 * 8 / 15 * 60)


def test_one_gridlocked_agent_does_not_rule_a_pair(town):
    assert skim(town, 50 * trip(CAR_MIN), trip(900))["car_time"] < 1.1 * CAR_MIN


def test_trips_of_another_place_are_refused(town):
    with pytest.raises(mw.InputError, match="none of the trips starts in a zone"):
        skim(town, trip(20, x=900_000))


def test_trips_of_an_unknown_mode_are_named(town, caplog):
    caplog.set_level("INFO")
    assert skim(town, 99 * trip(60, "drt"))["car_time"] == pytest.approx(CAR_MIN)
    assert 'trips by "drt" correct no skim' in caplog.text
