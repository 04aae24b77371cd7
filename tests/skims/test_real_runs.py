"""Skims against what MATSim itself measured and routed."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from builders import Town
from link_means import congested
from lxml import etree

import matsim_workplace as mw
from matsim_workplace.formats.matsim.network import read_network
from matsim_workplace.formats.matsim.schedule import read_schedule
from matsim_workplace.journal import Journal
from matsim_workplace.skims.routing.transit import Timetable, Walking
from matsim_workplace.skims.study import Points

SIDE_M = 1500


def seconds(times):
    return pd.to_timedelta(times).dt.total_seconds()


def square(x, y):
    return (x // SIDE_M).astype(int).astype(str) + "_" + (y // SIDE_M).astype(int).astype(str)


def test_link_times_agree_with_matsims_calculator_bin_by_bin(data):
    run = data / "siouxfalls-run"
    reference = pd.read_csv(run / "link_times_0700_0900.csv", sep=";")
    network = read_network(run / "output_network.xml.gz")
    assert len(reference) == 8 * len(network.link_ids)
    for start, rows in reference.groupby("bin_start_s"):
        times = congested(run / "output_events.xml.gz", network, (start, start + 900), Journal(), 2)
        ours = pd.Series(times.seconds, network.link_ids.to_pylist())[rows["link"]]
        assert np.abs(ours.to_numpy() - rows["travel_time_s"].to_numpy()).max() < 0.14


@pytest.mark.parametrize(
    ("events", "trips", "worst"),
    [(True, False, 0.15), (True, True, 0.15), (False, True, 0.15), (False, False, 0.70)],
    ids=["events", "events and trips", "trips", "free flow"],
)
def test_car_skims_match_simulated_trips_that_they_did_not_see(
    data, tmp_path, record_property, events, trips, worst
):
    source, run = data / "siouxfalls-run", tmp_path / "run"
    table = pd.read_csv(source / "output_trips.csv.gz", sep=";")
    table["origin"] = square(table["start_x"], table["start_y"])
    table["destination"] = square(table["end_x"], table["end_y"])
    cells = {
        name: np.array(name.split("_"), int) * SIDE_M
        for name in {*table["origin"], *table["destination"]}
    }
    town = Town(tmp_path)
    town.polygons(
        **{name: [*low.tolist(), *(low + SIDE_M).tolist()] for name, low in cells.items()}
    )
    seen = pd.factorize(table["person"])[0] % 2 == 0
    run.mkdir()
    if events:
        shutil.copy(source / "output_events.xml.gz", run)
    if trips:
        table[seen].to_csv(run / "output_trips.csv", sep=";", index=False)
    skims = mw.skim(
        population=data / "siouxfalls-2014/Siouxfalls_population.25pct.xml.gz",
        network=source / "output_network.xml.gz",
        run=run if events or trips else None,
        out=tmp_path / "skims.csv",
        **town.settings,
    )
    modelled = pd.read_csv(skims, dtype={"origin": str, "destination": str}, index_col=[0, 1])[
        "car_time"
    ]
    table["minutes"] = seconds(table["trav_time"]) / 60
    morning = (table["main_mode"] == "car") & seconds(table["dep_time"]).between(25200, 32399)
    pair = ["origin", "destination"]
    busy = table[morning].groupby(pair).size().loc[lambda count: count >= 20].index
    observed = table[morning & ~(seen & trips)].groupby(pair)["minutes"].mean()[busy]
    error = (modelled[busy] / observed - 1).abs().median()
    record_property("median error", float(error))
    assert len(busy) > 100
    assert error < worst


def routed_transit_trips(population):
    """Yield the ends, the departure and the seconds of each trip that rides transit."""
    for plan in etree.parse(population).xpath("//plan[@selected='yes']"):
        origin, legs = plan.find("activity"), []
        for step in plan.xpath("leg | activity[not(contains(@type, 'interaction'))]")[1:]:
            if step.tag == "leg":
                legs.append(step)
                continue
            if any(leg.get("mode") == "pt" for leg in legs):
                times = [pd.Timedelta(leg.get("trav_time")).total_seconds() for leg in legs]
                ends = [[float(end.get(axis)) for axis in "xy"] for end in (origin, step)]
                yield *ends, pd.Timedelta(legs[0].get("dep_time")).total_seconds(), sum(times)
            origin, legs = step, []


def test_the_transit_router_matches_meluns_routed_plans(data, record_property):
    trips = [
        trip
        for trip in routed_transit_trips(data / "melun/population.xml.gz")
        if 25200 <= trip[2] < 32400
    ]
    schedule = read_schedule(data / "melun/transit_schedule.xml.gz", (25200, 50000))
    timetable = Timetable(schedule, schedule.stop_points, Walking(1.3 / 1.2))
    errors = []
    for *ends, departs, taken in trips:
        start, end = (Points.at_junctions(np.array([xy]), np.zeros(1, int)) for xy in ends)
        minutes = timetable.minutes(start, end, 1, np.array([departs], np.float32))
        errors.append(abs(60 * minutes[0, 0] / taken - 1))
    record_property("median error", float(np.median(errors)))
    assert len(trips) > 200
    assert np.median(errors) < 0.05


def test_meluns_transit_skim_matches_its_routed_commutes(data, tmp_path, record_property):
    result = mw.assign(data / "melun", out=tmp_path / "out", no_report=True, max_zones=100)
    zones = result.table("zones")
    skims = pd.read_csv(
        mw.skim(data / "melun", out=tmp_path / "skims.csv", max_zones=100), index_col=[0, 1]
    )
    errors = []
    for *ends, departs, taken in routed_transit_trips(data / "melun/population.xml.gz"):
        if 25200 <= departs < 32400:
            pair = tuple(
                zones["zone_id"][np.hypot(zones["x"] - x, zones["y"] - y).idxmin()] for x, y in ends
            )
            errors.append(abs(60 * skims["pt_time"][pair] / taken - 1))
    record_property("median error", float(np.median(errors)))
    assert np.median(errors) < 0.20


@pytest.mark.parametrize(
    ("name", "slowest_kmh"),
    [("corsica-run", 3), ("equil-run", 20), ("andermatt-events", 20)],  # Corsica's is gridlocked
)
def test_untidy_runs_give_sound_skims(data, tmp_path, name, slowest_kmh):
    files = {"out": tmp_path / "skims.csv", "link_times": tmp_path / "links.csv"}
    mw.skim(run=data / name, max_zones=80, window="06:00-09:00", **files)
    skims, links = (pd.read_csv(file) for file in files.values())
    times = skims.filter(like="_time")
    assert np.isfinite(times).all(axis=None) and (times > 0).all(axis=None)
    assert (skims["pt_time"] <= 1.5 * skims["walk_time"] + 1).all()
    far = skims[(skims["distance"] > 2) & (skims["origin"] != skims["destination"])]
    kmh = 60 * far["distance"] / far["car_time"]
    assert slowest_kmh < kmh.median() < kmh.max() < 130
    assert links["samples"].sum() > 0


def test_transit_vehicles_of_another_network_mode_are_not_timed(data):
    folder = data / "andermatt-events"
    mode, timed, pending = {}, 0, set()
    with gzip.open(folder / "MOBI31.output_events.xml.gz") as file:
        for _, event in etree.iterparse(file, tag="event"):
            kind, vehicle = event.get("type"), event.get("vehicle")
            if kind == "vehicle enters traffic":
                mode[vehicle] = event.get("networkMode")
                pending.discard(vehicle)
            elif kind == "entered link" and mode[vehicle] == "car":
                pending.add(vehicle)
            timed += kind == "left link" and vehicle in pending
            event.clear()
    network = read_network(folder / "network.xml.gz")
    times = congested(folder / "MOBI31.output_events.xml.gz", network, (0, 48 * 3600), Journal(), 2)
    assert times.samples.sum() == timed > 500
