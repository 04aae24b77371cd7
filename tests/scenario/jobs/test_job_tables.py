"""No job is counted twice, and no other number is taken for jobs."""

import pytest
from builders import column, said, workers

from matsim_workplace import InputError


@pytest.fixture
def two(town):
    town.centroids(a=(2000, 0), b=(0, 3000))
    town.population(workers(500))
    return town


def jobs(town, header, a, b, **settings):
    town.table("jobs", f"zone_id,{header}", ("a", *a), ("b", *b))
    return column(town.assign(**settings), "zones", "jobs", float)


@pytest.mark.parametrize(
    ("header", "a", "b", "columns"),
    [
        ("jobs_total,jobs_retail", (400, 30), (200, 50), None),
        ("Total jobs,retail", (400, 30), (200, 50), None),
        ("jobs_total,jobs_retail,jobs_office", (400, 301, 100), (200, 50, 150), None),
        ("TOTEMP,retail,office", (400, 300, 100), (200, 50, 150), None),
        ("jobs_2020,jobs_retail_2020", (400, 30), (200, 50), None),
        ("jobs_retail_2020,jobs_office_2020", (370, 30), (150, 50), None),
        ("jobs_2020,jobs_2040", (900, 400), (100, 200), "jobs=jobs_2040"),
        ("jobs,jobs_2020,jobs_2040", (400, 100, 100), (200, 50, 50), None),
        ("jobs_2020,population", (400, 3000), (200, 500), None),
        ("employment,jobs_per_ha", (400, 30), (200, 500), None),
        ("jobs,jobs_per_ha", (400, 30), (200, 500), None),
    ],
)
def test_totals_years_and_rates_are_not_added(two, header, a, b, columns):
    assert jobs(two, header, a, b, columns=columns) == pytest.approx({"a": 400, "b": 200}, abs=1)


@pytest.mark.parametrize(
    ("header", "a", "b", "message"),
    [
        ("jobs_2020,jobs_2040", (300, 400), (100, 200), "look like years"),
        ("total_workers,total_jobs", (300, 400), (100, 200), "could be all jobs"),
        ("2020,2040", (300, 400), (100, 200), "look like years"),
        ("staff,retail,office", (400, 301, 100), (200, 50, 150), '"staff" is the sum'),
    ],
)
def test_columns_that_must_not_be_added_are_refused(two, header, a, b, message):
    with pytest.raises(InputError, match=message):
        jobs(two, header, a, b)


def test_the_columns_that_are_added_are_named(two):
    two.table("jobs", "zone_id,jobs_a,jobs_b", ("a", 300, 300))
    result = two.assign()
    assert '"jobs_a", "jobs_b" is the jobs of a land use, and they are added up' in said(
        result, "jobs.land_uses"
    )
    assert "leaves out 1 zone" in said(result, "jobs.unlisted_zones")


def test_subtotals_in_a_long_table_are_refused(two):
    lines = ("a", "retail", 400), ("a", "Total", 400), ("b", "retail", 200), ("b", "Total", 200)
    two.table("jobs", "zone_id,land_use,jobs", *lines)
    with pytest.raises(InputError, match=r'line 3: the land_use "Total" would count jobs twice'):
        two.assign()


def test_a_mistyped_name_in_columns_does_not_fall_back_on_another_column(two):
    with pytest.raises(InputError, match=r'(?s)no column "emp2040".*jobs.csv.*"emp_2040"'):
        jobs(two, "jobs,emp_2040", (400, 700), (200, 900), columns="jobs=emp2040")
    with pytest.raises(InputError, match='no column "kind"'):
        two.assign(columns="land_use=kind")


def test_a_name_in_columns_may_be_meant_for_a_table_that_this_command_does_not_read(two):
    two.table("jobs", "zone_id,jobs", ("a", 500))
    assert two.assign(columns="workers=all").table("zones")["jobs"].sum() == 500


def test_dotted_ids_do_not_settle_the_decimal_mark(town):
    town.centroids(**{"1.1": (2000, 0), "1.2": (0, 3000)})
    town.population(workers(5))
    town.write("jobs", "jobs.csv", "zone_id;jobs\n1.1;600\n1.2;4.500\n")
    with pytest.raises(InputError, match="--decimal"):
        town.assign()


def test_workplaces_may_have_a_longitude_and_a_latitude(town):
    town.population(workers(5, (13.4, 52.5)), "EPSG:4326")
    town.table("jobs", "facility_id,longitude,latitude,jobs", ("mill", 13.42, 52.51, 5))
    assert set(column(town.assign(), "assignments", "facility_id").values()) == {"mill"}
