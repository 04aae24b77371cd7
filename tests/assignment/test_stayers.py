"""Those who stay put fill a job, and their homes take nobody else."""

import math
from collections import Counter

import pytest
from builders import column, facility, said, term, worker, workers
from judge import Plans, content, parse, point

A, B = (2000, 0), (0, 9000)
BESIDE_A = (2100, 50)


def places(result):
    """Count the written work activities by their point."""
    plans = Plans(result.folder / "plans.xml.gz")
    found = (person.plan.find("activity[@type='work']") for person in plans.persons.values())
    return Counter((float(node.get("x")), float(node.get("y"))) for node in found)


@pytest.fixture
def split(town):
    town.centroids(a=A, b=B)
    town.model(term("distance", -2.0))
    return town


@pytest.mark.parametrize("sample", [1, 0.01])
def test_whoever_works_at_no_facility_fills_a_job_of_that_zone(split, sample):
    offices = [facility(f"a{n}", A, 2 / sample / 5) for n in range(25)]
    split.facilities([*offices, facility("b", B, 10 / sample)])
    split.population(workers(7, work=BESIDE_A, team=1) + workers(10, work=B, prefix="q", team=2))
    result = split.assign(only="team=2", sample=sample)
    assert places(result) == {BESIDE_A: 7, A: 3, B: 7}
    assert column(result, "zones", "assigned", int) == {"a": 10, "b": 7}
    assert column(result, "zones", "stayers", int) == {"a": 7, "b": 0}
    assert (result.summary["over_capacity"], result.summary["stayers_over_capacity"]) == (0, 0)


def test_too_many_of_them_are_counted(split):
    split.facilities([facility("a", A, 4), facility("b", B, 10)])
    split.population(workers(7, work=BESIDE_A, team=1) + workers(9, work=B, prefix="q", team=2))
    result = split.assign(only="team=2")
    assert places(result) == {BESIDE_A: 7, B: 9}
    assert result.summary["stayers_over_capacity"] == 3


def test_they_fill_the_jobs_of_their_own_sector(split):
    split.table(
        "jobs", "facility_id,x,y,farm,mill", ("a", *A, 5, 5), ("b", *B, 5, 5)
    )  # fmt: skip
    split.facilities([facility("a", A), facility("b", B)])
    movers = [*workers(4, prefix="f", job="farm", t=2), *workers(4, prefix="m", job="mill", t=2)]
    split.population(workers(4, work=BESIDE_A, job="farm", t=1) + movers)
    zone = column(split.assign(only="t=2", match="job=land_use"), "assignments", "work_zone")
    assert Counter(name[0] + zone[name] for name in zone) == {"pa": 4, "fa": 1, "fb": 3, "ma": 4}


@pytest.mark.parametrize("jobs", [3, 5, 9])
def test_they_displace_nobody_from_a_kept_base(split, jobs):
    split.facilities([facility("a", A, jobs), facility("a2", (1900, 0), 2), facility("b", B, 5)])
    held = workers(3, work="a", prefix="q") + workers(2, work="a2", prefix="r")
    split.population(workers(4, work=BESIDE_A) + held + workers(3, work="b", prefix="s"))
    base = split.assign("base", keep_current=True)
    assert split.assign(base=base.folder).summary["moved"] == 0


@pytest.mark.parametrize("by_zone", [False, True])
def test_nobody_is_sent_to_the_home_of_someone_who_works_there(split, by_zone):
    at_home = [worker(f"h{n}", (100 * n, 0), (100 * n, 0)) for n in range(1, 6)]
    split.population(at_home + workers(15, work=B))
    if by_zone:
        split.table("jobs", "zone_id,jobs", ("a", 8), ("b", 32))
    result = split.assign(jobs_per_worker=None if by_zone else 2)
    homes = {(100 * n, 0): 1 for n in range(1, 6)}
    # Zone a has no workplace, so its three spare jobs get new points, up to half way to b.
    facilities = parse(content(result.folder / "facilities.xml.gz")).iterfind("facility")
    made = {point(node) for node in facilities if node.get("id").startswith("workplace_a_")}
    assert all(math.dist(at, A) < math.dist(A, B) / 2 for at in made)
    assert not made & homes.keys()
    found = Counter(A if at in made else at for at in places(result).elements())
    assert found == homes | ({A: 3, B: 12} if by_zone else {B: 15})
    assert sum(column(result, "zones", "capacity", float).values()) == 40


@pytest.mark.parametrize("settings", [{}, {"only": "job=farm"}, {"match": "job=land_use"}])
def test_full_scale_jobs_are_noticed_whatever_the_options(split, settings):
    split.facilities([facility("a", A, 100, land_use="farm"), facility("b", B, land_use="farm")])
    split.population(workers(10, job="farm"))
    assert "--sample 0.1" in said(split.assign(**settings), "jobs.far_more")


AT_HOME = [worker(f"h{n}", (100 * n, 0), (100 * n, 0), job="farm") for n in range(1, 11)]


def test_those_at_home_fill_the_jobs_of_their_own_sector(split):
    others = workers(10, work=B, job="farm") + workers(10, work=A, prefix="m", job="mill")
    split.population(AT_HOME + others)
    split.table("jobs", "zone_id,jobs_farm,jobs_mill", ("a", 10, 10), ("b", 10, 10))
    assert split.assign(match="job=land_use").table("sectors")["capacity"].tolist() == [10] * 4


def test_outsiders_and_scaling_take_their_jobs_from_other_places_than_homes(split):
    split.population(AT_HOME + workers(4, work=A) + workers(6, work=B, prefix="q"))
    split.table("jobs", "zone_id,jobs", ("a", 20), ("b", 20))
    held = split.assign(in_commuters=split.table("held", "zone_id,workers", ("a", 10)), held=None)
    assert column(held, "zones", "capacity", float) == {"a": 10, "b": 20}
    split.table("add_jobs", "facility_id,x,y,jobs", ("park", *B, 15))
    scaled = split.assign(other_jobs="scale", held=None)
    assert column(scaled, "zones", "capacity", float) == {"a": 15, "b": 25}


def test_homes_stay_private_when_a_result_is_read_again(split):
    split.population(AT_HOME + workers(15, work=B))
    first = split.assign("first").folder
    files = {"population": first / "plans.xml.gz", "facilities": first / "facilities.xml.gz"}
    assert places(split.assign(jobs_per_worker=2, **files))[B] == 15


def test_one_sectors_stayers_beyond_its_places_leave_fewer_for_the_others(split):
    split.facilities([facility("a", A), facility("b", B)])
    split.table("jobs", "facility_id,farm,mill", ("a", 2, 3), ("b", 5, 5))
    split.population(
        workers(4, work="a", job="farm", t=1) + workers(3, work="b", prefix="m", job="mill", t=2)
    )
    result = split.assign(only="t=2", match="job=land_use")
    assert column(result, "zones", "assigned", int) == {"a": 5, "b": 2}
