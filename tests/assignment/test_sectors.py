"""Sectors share each workplace's limit with the stayers of all others."""

import itertools

import pytest
from builders import column, facility, said, term, worker, workers
from judge import Judge

from matsim_workplace import InputError

A, B = (1000, 0), (5000, 0)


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
def test_a_thousand_sectors_are_taken_and_one_more_is_not(pair, form):
    table_of(pair, form, 1001)
    with pytest.raises(InputError, match="more than 1,000 sectors"):
        pair.assign(match="sector=sector")
    if form != "land_use":  # which is read as a sector column is
        table_of(pair, form, 1000)
        assert (
            pair.assign(match="sector=sector").table("sectors")["assigned"].tolist() == [1] * 1000
        )


@pytest.mark.parametrize("form", ["land_use", "wide"])
def test_two_hundred_land_uses_are_taken_and_one_more_is_not(pair, form):
    table_of(pair, form, 200)
    assert said(pair.assign(), "Jobs: 200 by zone")
    table_of(pair, form, 201)
    with pytest.raises(InputError, match="more than 200 land uses"):
        pair.assign()
