"""Sectors, the edge of the study area, and samples."""

from collections import Counter

import h5py
import numpy as np
import pandas as pd
import pytest
from builders import column, facility, rows, said, term, warned, worker, workers
from judge import Judge

import matsim_workplace
from matsim_workplace import InputError
from matsim_workplace.assignment.capacity import capacities
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.loading import load, table_reader
from matsim_workplace.journal import Journal
from matsim_workplace.skims.matrices import SHORTEST_MIN

A, B = (0, 0), (10_000, 0)
SITES = {"a1": (A, "shop", 4), "a2": (A, "mill", 1), "b1": (B, "shop", 2), "b2": (B, "mill", 3)}
BY_SITE = [(name, sector, jobs) for name, (_, sector, jobs) in SITES.items()]
TABLES = {
    "attributes": None,
    "long by facility": ("facility_id,trade,jobs", *BY_SITE),
    "long by zone": ("zone_id,trade,jobs", *((name[0], s, jobs) for name, s, jobs in BY_SITE)),
    "land use by zone": ("zone_id,land_use,jobs", *((n[0], s, jobs) for n, s, jobs in BY_SITE)),
    "wide by zone": ("zone_id,Shop,Mill,jobs", ("a", 4, 1, 5), ("b", 2, 3, 5)),
    "wide by facility": ("facility_id,jobs_shop,jobs_mill",
                         ("a1", 4, ""), ("a2", 0, 1), ("b1", 2, 0), ("b2", "", 3)),
}  # fmt: skip


@pytest.fixture
def trades(town):
    town.population(workers(6, prefix="s", sector="Shop") + workers(4, prefix="m", sector="mill"))
    town.facilities(
        facility(name, (x + 100, y), jobs, trade=sector)
        for name, ((x, y), sector, jobs) in SITES.items()
    )
    town.centroids(a=A, b=B)
    town.model(term("same_zone", 30))
    return town


@pytest.mark.parametrize("form", TABLES)
def test_workers_take_the_jobs_of_their_sector(trades, form):
    if TABLES[form]:
        trades.table("jobs", *TABLES[form])
    result = trades.assign(match="sector=trade", strict=True)
    taken = Counter(
        (n[0], place) for n, place in column(result, "assignments", "facility_id").items()
    )
    assert taken == {("s", "a1"): 4, ("m", "a2"): 1, ("s", "b1"): 2, ("m", "b2"): 3}
    assert [(row["sector"], row["zone_id"], row["assigned"]) for row in rows(result, "sectors")] == [
        ("mill", "a", "1"), ("mill", "b", "3"), ("shop", "a", "4"), ("shop", "b", "2"),
    ]  # fmt: skip
    assert set(warned(result)) <= {"model.no_response"}


@pytest.mark.parametrize(
    ("sector", "message"),
    [("mils", '"mils" has 2 workers and no jobs'), (None, "2 workers with no value")],
)
def test_workers_with_no_jobs_of_their_sector_are_refused(trades, sector, message):
    trades.population(workers(3, sector="shop") + workers(2, prefix="q", sector=sector))
    with pytest.raises(InputError, match=message):
        trades.assign(match="sector=trade")
    assert not list(trades.folder.glob("*out*"))


def test_a_sector_with_no_workers_is_named(trades):
    trades.population(workers(3, sector="shop"))
    assert '"mill", so those jobs stay empty' in said(
        trades.assign(match="sector=trade"), "jobs.idle_sector"
    )


@pytest.mark.parametrize("sector", [None, "mill", "farm"])
def test_who_stays_put_fills_a_job_whatever_their_sector(trades, sector):
    stayers = workers(3, work="a1", prefix="q", sector=sector, new=False)
    trades.population(workers(3, sector="shop", new=True) + stayers)
    result = trades.assign(match="sector=trade", only="new=yes")
    assert Counter(column(result, "assignments", "facility_id").values()) == {"a1": 4, "b1": 2}
    assert result.summary["over_capacity"] == 0


@pytest.fixture
def edge(town):
    """Half of the real 100 workers live in "a", and would all like to work there."""
    town.population(workers(50, work="fa"))
    town.facilities([facility("fa", (100, 0), 100), facility("fb", B, 100)])
    town.centroids(a=A, b=B)
    town.model(term("distance", -5))
    town.settings["sample"] = 0.5
    return town


@pytest.mark.parametrize(
    ("share", "table", "capacity"), [(0.2, None, (40, 40)), (0, 60, (20, 50)), (0.2, 60, (20, 40))]
)
def test_jobs_held_from_outside_are_not_free_and_still_attract(edge, share, table, capacity):
    if table:
        edge.table("in_commuters", "zone_id,workers", ("a", table))
    result = edge.assign(in_commuter_share=share)
    assert tuple(column(result, "zones", "capacity", float).values()) == capacity
    assert column(result, "zones", "assigned", int) == {"a": capacity[0], "b": 50 - capacity[0]}
    assert column(result, "zones", "jobs", float) == {"a": 100, "b": 100}


@pytest.mark.parametrize(("line", "message"), [(("a", 101), "only 100 jobs"), (("c", 1), '"c"')])
def test_impossible_in_commuters_are_refused(edge, line, message):
    edge.table("in_commuters", "zone_id,workers", line)
    with pytest.raises(InputError, match=message):
        edge.assign()


@pytest.mark.parametrize("zones", ["centroids", "polygons", "made here"])
def test_residents_commute_out_up_to_the_external_jobs_also_on_a_base(edge, zones):
    edge.table("jobs", "facility_id,jobs", ("fa", 60), ("fb", 20))
    lines = [("south", 0, -40_000, 100), ("north", 0, 20_000, 12)]
    edge.table("external_zones", "zone_id,x,y,jobs", *lines)
    if zones == "polygons":
        edge.polygons(a=(-500, -500, 500, 500), b=(9500, -500, 10_500, 500))
    elif zones == "made here":
        del edge.settings["zones"]
    base = edge.assign("base")
    places = column(base, "assignments", "facility_id")
    assert Counter(places.values()) == {
        "fa": 30,
        "fb": 10,
        "external_north": 6,
        "external_south": 4,
    }
    assert (
        Judge(base.folder, edge.settings["population"], edge.settings["facilities"]).faults() == []
    )
    reordered = edge.table("external_zones", "zone_id,x,y,jobs", *lines[::-1])
    again = matsim_workplace.assign(
        base=base.folder, external_zones=reordered, out=edge.folder / "again", no_report=True
    )
    assert column(again, "assignments", "facility_id") == places


@pytest.mark.parametrize("sample", [0.01, 0.1])
def test_samples_give_each_zone_its_share_of_jobs_without_bias(town, sample):
    jobs, seeds = np.array([7, 13, 26, 54, 133, 267, 500]), 500
    town.population(workers(round(1000 * sample)))
    town.centroids(**{f"z{n}": (1000 * n, 0) for n in range(7)})
    town.table("jobs", "zone_id,jobs", *((f"z{n}", size) for n, size in enumerate(jobs)))
    town.facilities(facility(f"f{n}", (1000 * (n % 7), 10 + n), 1 + n) for n in range(21))
    town.model(term("distance", -1))
    inputs = resolve(None, town.settings | {"sample": sample}, journal := Journal())
    scenario = load(inputs, None, table_reader(inputs.settings, journal), journal).scenario
    assigned = np.array([
        capacities(scenario, Preassignment.of(scenario), scenario.sectors, seed=seed)[""].zone_free
        for seed in range(seeds)
    ])  # fmt: skip
    for seed in range(3):  # there are no spare jobs, so every place is taken
        result = town.assign(sample=sample, seed=seed)
        assert list(column(result, "zones", "assigned", int).values()) == assigned[seed].tolist()
        assert Judge(result.folder, town.settings["population"]).capacity_faults() == []
    assert (np.abs(assigned - jobs * sample) < 1 + 1e-9).all()
    part = (jobs * sample) % 1
    assert (
        np.abs(assigned.mean(axis=0) - jobs * sample)
        <= 3.5 * np.sqrt(part * (1 - part) / seeds) + 1e-9
    ).all()


def test_mtc_works_as_wide_jobs_by_sector_with_omx_skims(town, data):
    folder = data / "mtc-25-zones"
    sectors = {name: f"{name.upper()}EMPN" for name in ("ret", "fps", "her", "oth", "agr", "mwt")}
    land = pd.read_csv(folder / "land_use.csv", index_col="TAZ")
    people = pd.read_csv(folder / "persons.csv.gz").query("pemploy in (1, 2)")
    home = pd.read_csv(folder / "households.csv.gz", index_col="HHID")["TAZ"][
        people["household_id"]
    ]
    jobs = land[list(sectors.values())].set_axis(list(sectors), axis=1)
    own = np.random.default_rng(0).choice(
        list(sectors), len(people), p=jobs.sum() / jobs.sum().sum()
    )
    point = {zone: (400 * (zone % 5), 400 * (zone // 5)) for zone in land.index}
    town.centroids(**{str(zone): place for zone, place in point.items()})
    town.population(
        worker(name, point[zone], sector=str(sector))
        for name, zone, sector in zip(people["PERID"], home, own, strict=True)
    )
    result = town.assign(
        jobs=folder / "land_use.csv",
        skims=folder / "skims.omx",
        columns={"zone_id": "TAZ", "jobs": "TOTEMP", "car_time": "SOV_TIME__AM", **sectors},
        model=town.model(term("car_time", -0.3), term("jobs", 1, transform='"log"')),
        match="sector=land_use",
        jobs_per_worker=1.2,
    )
    assert (result.summary["assigned"], result.summary["over_capacity"]) == (4361, 0)
    assert (
        result.table("zones").set_index("zone_id")["jobs"].to_dict()
        == land["TOTEMP"].rename(str).to_dict()
    )
    found = result.table("assignments")
    work = found["work_zone"].astype(int)
    scales = result.summary["capacity_scales"]
    assert scales["fps"] == pytest.approx(1.2 * 4361 / 371_864)
    for (zone, sector), count in Counter(zip(work, own, strict=True)).items():
        assert count <= np.ceil(jobs.loc[zone, sector] * scales[sector])
    with h5py.File(folder / "skims.omx") as file:
        minutes = file["data/SOV_TIME__AM"][:][home - 1, work - 1]
    np.testing.assert_allclose(
        found["travel_time_min"], np.maximum(minutes, SHORTEST_MIN), atol=0.006
    )


def test_a_park_in_sioux_falls_moves_few_where_a_fresh_draw_moves_nearly_all(town, data):
    folder = data / "siouxfalls-2014"
    town.settings |= {
        "population": folder / "Siouxfalls_population.25pct.xml.gz",
        "facilities": folder / "Siouxfalls_facilities.xml.gz",
        "no_plans": True,
    }
    base = town.assign("base", keep_current=True)
    zones = base.table("zones")
    jobs = round(0.02 * zones["jobs"].sum())
    town.table(
        "add_jobs", "facility_id,x,y,jobs", ("park", zones["x"].median(), zones["y"].median(), jobs)
    )
    park = town.assign("park", base=base.folder)
    fresh = town.assign("fresh", zones=base.folder / "zones.gpkg")
    before = base.table("assignments")["work_zone"]
    moved, redrawn = (
        (run.table("assignments")["work_zone"] != before).sum() for run in (park, fresh)
    )
    assert jobs / 2 < moved <= 4 * jobs
    assert redrawn > 0.9 * len(before)
