"""Network change events, on a direct road of 4 minutes beside a detour of 11."""

import pandas as pd
import pytest
from builders import element, said
from loop_town import LoopTown
from skims.test_road import A, B, C, both, roads, skim

import matsim_workplace as mw
from matsim_workplace.formats.xml import document

ON = {"timeVariantNetwork": "true", "inputChangeEventsFile": "changes.xml"}
WINDOW = "07:00-09:00"


def changes(town, *events, link="0", name="changes.xml"):
    """An event is its start, its type, its value and maybe what it changes."""
    parts = (
        element(
            "networkChangeEvent",
            element("link", refId=link) + element(*what or ["freespeed"], type=kind, value=value),
            startTime=start,
        )
        for start, kind, value, *what in events
    )
    return town.write(None, name, element("networkChangeEvents", "\n".join(parts)))


@pytest.fixture
def roadworks(town):
    town.centroids(a=A, b=B)
    roads(town, *both(A, B, 4), *both(A, C, 6), *both(C, B, 5))
    town.settings |= {"config": town.config(network=ON), "window": WINDOW}
    return town


@pytest.mark.parametrize(
    ("events", "minutes"),
    [
        ([], 4),
        ([("01:00:00", "absolute", 5)], 8),
        ([("01:00:00", "scaleFactor", 2)], 2),
        ([("07:00:00", "offset", -2)], 5),
        ([("03:00:00", "offset", 3), ("02:00:00", "scaleFactor", 0.5)], 5),
        ([("01:00:00", "absolute", 0)], 11),
        ([("01:00:00", "absolute", 0, "flowCapacity")], 11),
        ([("01:00:00", "scaleFactor", 0.5, "flowCapacity")], 4),
        ([("01:00:00", "absolute", 0), ("06:00:00", "absolute", 10)], 4),
        ([("09:00:00", "absolute", 0)], 4),
        ([("08:30:00", "absolute", 0.001)], 0.75 * 4 + 0.25 * 11),
        ([("07:30:00", "absolute", 0), ("08:00:00", "absolute", 5)], (4 + 11 + 8 + 8) / 4),
        ([(25_200 + 60 * n, "absolute", 5 + n // 60 * 5 + n % 2 / 1e6) for n in range(120)], 6),
    ],
)
def test_cars_take_the_speeds_in_force(roadworks, monkeypatch, events, minutes):
    monkeypatch.setattr(document, "CHUNK_BYTES", 2000)
    changes(roadworks, *events)
    times = skim(roadworks)
    assert [times["a", "b"], times["b", "a"]] == pytest.approx([minutes, 4], abs=1e-3)


def test_teleported_transit_follows_the_speeds_but_not_the_capacities(roadworks):
    changes(roadworks, (0, "absolute", 5), (1, "absolute", 0, "flowCapacity"))
    assert skim(roadworks, "pt_time")["a", "b"] == 16


def test_events_that_are_not_turned_on_do_nothing(roadworks, caplog):
    caplog.set_level("INFO", "matsim_workplace")
    changes(roadworks, (0, "absolute", 5))
    roadworks.config(network={"inputChangeEventsFile": "changes.xml"})
    assert skim(roadworks)["a", "b"] == 4
    assert "timeVariantNetwork is not true" in caplog.text


def test_bad_events_are_refused(roadworks):
    with pytest.raises(mw.InputError, match=r'"changes\.xml" is not there'):
        skim(roadworks)
    changes(roadworks, (0, "absolute", 5), (9, "percent", 5))
    with pytest.raises(mw.InputError, match='line 2: type="percent"'):
        skim(roadworks)


def link_seconds(town):
    skim(town, run=town.recording, window=WINDOW, link_times=town.folder / "links.csv")
    return pd.read_csv(town.folder / "links.csv", index_col=0)["travel_time_s"]


def test_a_link_that_no_car_of_a_run_took_has_the_speed_in_force(tmp_path):
    town = LoopTown(tmp_path)
    town.config("recording/output_config.xml", network=ON)
    changes(town, (0, "absolute", 1), link="w", name="recording/output_change_events.xml")
    assert link_seconds(town).to_dict() == {"w": 1000, "wb": 100, "e": 700, "eb": 100}


def test_cars_are_timed_only_for_the_period_in_which_they_drove(tmp_path):
    town = LoopTown(tmp_path)
    town.config(network=ON)
    changes(town, ("08:00:00", "absolute", 0.5), link="e")
    assert link_seconds(town)["e"] == (700 + 2000) / 2


def test_events_that_the_run_lacked_add_to_its_delays(tmp_path):
    town = LoopTown(tmp_path)
    town.config("recording/output_config.xml", network={"timeVariantNetwork": "false"})
    town.config(network=ON)
    changes(town, (0, "absolute", 5), link="e")
    assert link_seconds(town)["e"] == 200 + 600


def test_a_changed_file_is_named_on_a_base(tmp_path):
    town = LoopTown(tmp_path)
    town.config(network=ON)
    changes(town, (0, "absolute", 5), link="e")
    base = town.assign("base").folder
    assert town.assign("same", base=base).summary["base"]["differences"] == []
    changes(town, (0, "absolute", 1), link="e")
    policy = town.assign(base=base)
    assert policy.summary["base"]["differences"] == ["change_events"]
    assert not said(policy, "study.skims_changed")
