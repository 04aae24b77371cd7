"""Sectors share each workplace's limit with the stayers of all others."""

import itertools

import pytest
from builders import column, facility, said, term, worker, workers
from judge import Judge

from matsim_workplace import InputError

A, B = (1000, 0), (5000, 0)

pytestmark = pytest.mark.usefixtures("any_shortage")


@pytest.fixture
def pair(town):
    town.centroids(a=A, b=B)
    town.model(term("distance", -1.0))
    return town


def crowded(town, movers):
    """Four stay at a, whose two jobs are for farmers. Two of the four are millers."""
    town.facilities(
        [
            facility("a", A, 2, job="farm"),
            facility("b", B, 2, job="farm"),
            facility("m", B, 9, job="mill"),
        ]
    )
    stay = workers(2, work="a", prefix="s", job="farm", t=1) + workers(
        2, work="a", prefix="u", job="mill", t=1
    )
    town.population(
        [*stay, *workers(movers, work="b", job="farm", t=2), worker("m", work="m", job="mill", t=2)]
    )
    return {"match": "job=job", "only": "t=2"}


def test_raised_limits_first_make_room_for_the_stayers_of_another_sector(pair):
    result = pair.assign(**crowded(pair, 8))
    # Twelve people need the farms' four jobs, so each farm gets six places, and a has two to spare.
    assert column(result, "zones", "assigned", int) == {"a": 6, "b": 7}
    assert (result.summary["over_capacity"], result.summary["stayers_over_capacity"]) == (0, 0)
    assert Judge(result.folder, pair.settings["population"]).capacity_faults() == []
    assert sum(result.table("sectors")["assigned"]) == 13


@pytest.mark.parametrize(("movers", "keep"), list(itertools.product([1, 3, 8], [False, True])))
def test_a_base_with_such_stayers_moves_nobody(pair, movers, keep):
    base = pair.assign("base", **crowded(pair, movers), keep_current=keep)
    again = pair.assign(base=base.folder, match="job=job", only="t=2")
    assert again.summary["base"]["changed_facility"] == 0
    assert again.table("zones").equals(base.table("zones"))


def test_a_kept_base_warns_once_of_the_places_that_it_adds(pair):
    pair.facilities([facility("a", A, 5), facility("b", B, 5)])
    pair.population(workers(16, work="a") + workers(6, prefix="new"))
    warnings = pair.assign(keep_current=True, jobs_per_worker=1).warnings
    assert sum("those places are added" in text for text in warnings) == 1


def table_of(town, form, count):
    names = [f"s{n}" for n in range(count)]
    if form == "wide":
        town.table(
            "jobs", ",".join(["zone_id", *(f"jobs_{n}" for n in names)]), ("a", *[1] * count)
        )
    else:
        town.table("jobs", f"zone_id,jobs,{form}", *(("a", 1, name) for name in names))
    town.population([worker(name, work=B, sector=name) for name in names])


@pytest.mark.parametrize("form", ["sector", "land_use", "wide"])
def test_sectors_are_taken_up_to_the_limit_and_one_more_is_not(pair, form, monkeypatch):
    table_of(pair, form, 1001)
    with pytest.raises(InputError, match="more than 1,000 sectors"):
        pair.assign(match="sector=sector")
    for module in ("job_tables", "sectors"):
        monkeypatch.setattr(f"matsim_workplace.scenario.jobs.{module}.MAX_SECTORS", 30)
    table_of(pair, form, 30)
    assert pair.assign(match="sector=sector").table("sectors")["assigned"].tolist() == [1] * 30


@pytest.mark.parametrize("form", ["land_use", "wide"])
def test_two_hundred_land_uses_are_taken_and_one_more_is_not(pair, form):
    table_of(pair, form, 200)
    assert "Jobs: 200 by zone" in said(pair.assign(), "jobs.source")
    table_of(pair, form, 201)
    with pytest.raises(InputError, match="more than 200 land uses"):
        pair.assign()


def test_jobs_counted_from_the_plans_are_whole_beside_homes(pair):
    pair.facilities([facility("a", A, job="farm"), facility("b", B, job="mill")])
    at_home = workers(2, home=(900, 0), work=(900, 0), prefix="h", job="farm")
    pair.population(
        [*workers(5, work="a", job="farm"), worker("m", work="b", job="mill"), *at_home]
    )
    result = pair.assign(match="job=job")
    assert column(result, "zones", "capacity", float) == {"a": 5 + 2, "b": 1}
    assert not said(result, "jobs.scaled_up")


def test_jobs_per_worker_counts_only_the_jobs_that_have_a_sector(pair):
    pair.facilities([facility("a", A, 10, job="farm"), facility("b", B, 30)])
    pair.population(workers(4, work="a", job="farm"))
    result = pair.assign(match="job=job", jobs_per_worker=2)
    assert column(result, "zones", "capacity", float) == {"a": 8, "b": 0}


def test_a_stayer_at_no_workplace_fills_an_old_job_of_any_sector_and_no_added_one(pair):
    pair.facilities([facility("a", A, 5, job="farm"), facility("b", B, 5, job="mill")])
    pair.table("add_jobs", "facility_id,x,y,jobs,job", ("new", 1100, 0, 3, "mill"))
    stayer = worker("s", work=(900, 0), job="mill", t=1)
    pair.population([stayer, worker("f", work="a", job="farm", t=2)])
    result = pair.assign(match="job=job", only="t=2")
    assert column(result, "zones", "own_places", int) == {"a": 0, "b": 0}
    assigned = result.table("sectors").set_index(["sector", "zone_id"])["assigned"]
    assert (assigned["farm", "a"], assigned["mill", "a"]) == (2, 0)


def test_added_jobs_are_whole_in_a_zone_where_more_work_at_home_than_it_has_jobs(pair):
    pair.table("jobs", "zone_id,jobs", ("a", 1), ("b", 9))
    pair.table("add_jobs", "facility_id,x,y,jobs", ("new", 1100, 0, 6))
    pair.population(workers(4, work=B) + workers(3, home=A, work=A, prefix="h"))
    result = pair.assign()
    assert column(result, "added_jobs", "capacity", float) == {"new": 6}


def test_a_targets_jobs_have_the_sector_of_their_facility_or_else_of_all(pair):
    pair.centroids(a=A, b=B, c=(9000, 0))
    pair.facilities(
        [
            facility("f", A, job="farm"),
            facility("m", A, job="mill"),
            facility("idle", B, job="mill"),
        ]
    )
    pair.population(
        workers(12, work="f", job="farm") + workers(12, work="m", prefix="m", job="mill")
    )
    pair.table("target_flows", "origin,destination,workers", *(("a", to, 1) for to in "abc"))
    jobs = pair.assign(match="job=job").table("sectors").set_index(["sector", "zone_id"])["jobs"]
    # Eight go to each zone. A quarter of the jobs in a and b are for farmers.
    assert jobs["farm"].to_dict() == {"a": 4, "c": 2}
    assert jobs["mill"].to_dict() == {"a": 4, "b": 8, "c": 6}


def test_a_targets_jobs_are_whole_beside_homes(pair):
    pair.facilities([facility("a", A, job="farm")])
    at_home = workers(2, home=(900, 0), work=(900, 0), prefix="h", job="farm")
    pair.population(workers(5, work="a", job="farm") + at_home)
    pair.table("target_flows", "origin,destination,workers", ("a", "a", 1))
    result = pair.assign(match="job=job")
    assert column(result, "zones", "capacity", float) == {"a": 5 + 2, "b": 0}
    assert not said(result, "jobs.scaled_up")
