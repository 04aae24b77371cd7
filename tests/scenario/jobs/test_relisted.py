"""A result's plans and facilities are valid input, also with external zones and added jobs."""

import pytest
from builders import column, facility, said, term, workers

from matsim_workplace import InputError, check

A, B = (1000, 0), (5000, 0)


@pytest.fixture(params=["capacities", "plans", "by zone"])
def grown(town, request):
    town.centroids(a=A, b=B)
    town.model(term("distance", -0.01))
    if request.param == "capacities":
        town.facilities([facility("a", A, 10), facility("b", B, 10)])
    if request.param == "by zone":
        town.table("jobs", "zone_id,jobs", ("a", 10), ("b", 10))
    town.population(workers(10, work=A) + workers(10, work=B, prefix="q"))
    town.table("external_zones", "zone_id,x,y,jobs", ("city", 30_000, 0, 7))
    town.table("add_jobs", "facility_id,x,y,jobs", ("park", 5100, 0, 5))
    first = town.assign("first")
    town.settings |= {
        "population": first.folder / "plans.xml.gz",
        "facilities": first.folder / "facilities.xml.gz",
    }
    return town, first, request.param


@pytest.mark.parametrize("own_zones", [False, True])
def test_the_same_tables_count_each_job_once(grown, own_zones):
    town, first, source = grown
    result = town.assign(**({"zones": first.folder / "zones.gpkg"} if own_zones else {}))
    held = column(first, "zones", "assigned", int)
    at_park = int(first.table("added_jobs")["assigned"][0])
    counted = {"a": held["a"], "b": held["b"] - at_park + 5, "city": 7}
    assert column(result, "zones", "jobs", float) == (
        counted if source == "plans" else {"a": 10, "b": 15, "city": 7}
    )
    assert column(result, "assignments", "previous_facility_id") == column(
        first, "assignments", "facility_id"
    )
    assert check(result.folder).faults == []


def test_an_external_workplace_does_not_become_the_nearest_zones(grown):
    result = grown[0].assign(external_zones=None, add_jobs=None)
    assert said(result, "jobs.stray_externals")
    placed = result.table("assignments").query("status == 'assigned'")
    assert "external_city" not in set(placed["facility_id"])


def test_the_same_id_elsewhere_is_still_refused(grown):
    grown[0].table("add_jobs", "facility_id,x,y,jobs", ("park", 1100, 0, 5))
    with pytest.raises(InputError, match='"park" is already a facility'):
        grown[0].assign()
