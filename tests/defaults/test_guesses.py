"""A guess is checked against the data."""

import tomllib

import h5py
import pytest
from builders import activity, column, day, facility, person, worker, workers
from defaults.street import ZONES, persons, placed, refusal, residents, staff, street, work
from toll_files import skims

from matsim_workplace import init


def test_a_workplace_far_from_everything_draws_nobody_else(town):
    near = [worker(f"p{n}", (200 * n, 0), (200 * n, 1000)) for n in range(120)]
    town.population([*near, worker("astray", (0, 0), (0, 800_000))])
    km = column(town.assign(max_zones=40), "assignments", "distance_km", float)
    del km["astray"]
    assert max(km.values()) < 25
    assert sum(km.values()) / 120 == pytest.approx(1, rel=0.25)


def test_freight_agents_keep_their_depot(town):
    drivers = workers(6, (5000, 0), (200, 0), prefix="lorry", subpopulation="freight")
    town.population([*workers(12, work=(4800, 0), subpopulation="person"), *drivers])
    everyone = persons(town.assign(model="basic"))
    assert {float(work(everyone[f"lorry{n}"]).get("x")) for n in range(6)} == {200}
    assert {float(work(everyone[f"p{n}"]).get("x")) for n in range(12)} == {4800}


def test_other_counts_beside_the_jobs_are_not_added_to_them(town):
    residents(town)
    lines = ("a", 300, 4, 9), ("b", 0, 11, 70), ("c", 25, 15, 0)
    town.table("jobs", "zone_id,pupils,employment,hotel_beds", *lines)
    assert column(town.assign(model="basic"), "zones", "jobs", float) == {"a": 4, "b": 11, "c": 15}


def test_jobs_in_rows_that_match_no_zone_are_refused(town):
    residents(town)
    town.table("jobs", "zone_id,jobs", ("a", 24), ("zone b", 20), ("zone c", 20))
    message = refusal(town.assign, model="basic")
    assert "jobs.csv" in message and '"zone b"' in message


def test_roads_shorter_than_the_straight_line_need_their_unit(town):
    street(town, jobs=None)
    miles = {0: 0.4, 2000: 1.5, 4000: 3}
    lines = [(a, b, 6, miles[abs(ZONES[a][0] - ZONES[b][0])]) for a in ZONES for b in ZONES]
    town.table("skims", "origin,destination,car_time,car_distance", *lines)
    assert "--distance-unit" in refusal(skims, town, "out.csv")
    km = skims(town, "out.csv", distance_unit="miles").car_distance
    assert km["a", "c"] == pytest.approx(4.828, abs=0.005)


def test_the_rows_of_an_omx_file_without_a_lookup_follow_the_positions(town):
    km = {1: 0, 2: 2, 3: 5, 4: 9, 5: 14}
    town.table("zones", "zone_id,x,y", *((n, 1000 * km[n], 0) for n in (4, 1, 5, 3, 2)))
    with h5py.File(path := town.folder / "times.omx", "w") as file:
        file["data/car_time"] = [[1.0 + 2 * abs(a - b) for b in km.values()] for a in km.values()]
    times = skims(town, skims=path).car_time
    assert [times[1, n] for n in km] == [1, 5, 11, 19, 29]


def test_a_sample_fills_only_its_share_of_the_jobs(town):
    town.facilities([facility("near", (500, 0), 40), facility("far", (9000, 0), 360)])
    town.population(workers(20, work="near"), name="town-5pct.xml")
    config = town.config(qsim={"flowCapacityFactor": 0.05})
    result = town.assign(config=config, model="basic")
    assert result.summary["sample"] == 0.05
    assert staff(result) == {"near": 2, "far": 18}


def test_homes_follow_the_column_of_the_zones_own_level(town):
    small = range(1, 7)
    zones = town.table("zones", "MAZ,x,y", *((n, 900 * n, 0) for n in small))
    town.table("households", "household_id,TAZ,MAZ", *((n, (n + 2) // 3, n) for n in small))
    town.table("persons", "person_id,household_id,employed", *((n, n, "true") for n in small))
    land_use = "TAZ,MAZ,emp_total\n" + "".join(f"{(n + 2) // 3},{n},2\n" for n in small)
    town.write(None, "land_use.csv", land_use)
    zones.rename(town.folder / "maz.csv")
    settings = init(town.folder, out=town.folder / "workplace.toml")
    assert tomllib.loads(settings.read_text())["columns"]["jobs.zone_id"] == "MAZ"
    town.table("jobs", "zone_id,jobs", *((n, 2) for n in small))
    result = town.assign(model="basic", zones=town.folder / "maz.csv", zone_id="MAZ")
    assert placed(result, "home_zone") == {str(n): str(n) for n in small}


def test_far_too_few_jobs_are_refused(town):
    town.facilities([facility("mill", (1000, 0), 4), facility("mine", (6000, 0), 6)])
    town.population(workers(30, work="mill"))
    assert "--jobs-per-worker" in refusal(town.assign, model="basic")
    assert staff(town.assign(model="basic", jobs_per_worker=1)) == {"mill": 12, "mine": 18}


def test_a_lone_matrix_of_transit_times_is_not_the_cars(town):
    street(town, jobs=None)
    town.write("skims", "transit_minutes.csv", ",a,b,c\na,7,19,33\nb,19,7,19\nc,33,19,7\n")
    found = skims(town).loc["a", "c"]
    assert found.pt_time == 33 and found.car_time < 15


def test_a_finer_type_of_work_takes_up_jobs_too(town):
    town.facilities([facility("near", (500, 0), 10), facility("far", (9000, 0), 10)])
    home = activity("home", (0, 0), "08:00:00")
    stops = home, activity("work_parttime", "near", "12:00:00"), activity("home", (0, 0))
    town.population([*workers(10, work="near"), *(person(n, day(*stops)) for n in range(10))])
    everyone = persons(town.assign(model="basic")).values()
    assert sorted(work(own).get("facility") for own in everyone) == ["far"] * 10 + ["near"] * 10


def test_a_time_of_zero_between_distant_zones_is_no_instant_trip(town):
    km = {"a": 0, "b": 2, "c": 4, "d": 30}
    town.centroids(**{zone: (1000 * x, 0) for zone, x in km.items()})
    town.table("jobs", "zone_id,jobs", *((zone, 10) for zone in km))
    town.population(workers(20, work=(2000, 0)))
    lines = [(a, b, 0 if a + b == "ad" else 3 + 1.5 * abs(km[a] - km[b])) for a in km for b in km]
    town.table("skims", "origin,destination,car_time", *lines)
    message = refusal(town.assign, model="basic")
    assert "skims.csv" in message and "--zero-is-unreachable" in message
    assert "d" not in staff(town.assign(model="basic", zero_is_unreachable=True), "work_zone")
