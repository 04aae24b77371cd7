"""Where jobs come from, and how they become places for this population."""

import pytest
from builders import column, facility, said, worker, workers
from judge import Judge, point, properties, read_facilities

from matsim_workplace import InputError

A, B, C = (2000, 0), (0, 3000), (5000, 5000)


def written(result, name="workplaceCapacity"):
    """A number that the written facilities carry, by id."""
    found = read_facilities(result.folder / "facilities.xml.gz")
    return {key: float(p[name]) for key, node in found.items() if name in (p := properties(node))}


def judged(town, result):
    return Judge(result.folder, town.settings["population"], town.settings.get("facilities"))


@pytest.mark.parametrize(
    ("source", "limits"),
    [
        ("table", {"a": 1, "b": 5}),
        ("attribute", {"a": 2, "b": 4}),
        ("capacity", {"a": 3, "b": 3}),
        ("plans", {"a": 4, "b": 2}),
    ],
)
def test_jobs_come_from_the_first_source_that_exists(town, source, limits):
    capacity = None if source == "plans" else 3
    town.facilities([facility("a", A, capacity, staff=2), facility("b", B, capacity, staff=4)])
    town.population(workers(4, work="a") + workers(2, work="b", prefix="q"))
    if source == "table":
        town.table("jobs", "facility_id,jobs", ("a", 1), ("b", 5))
    result = town.assign(jobs_attribute="staff" if source in ("table", "attribute") else None)
    assert result.summary["jobs_source"] == source
    assert written(result) == judged(town, result).load == limits
    assert judged(town, result).faults() == []


def test_with_no_number_at_all_work_facilities_are_unlimited(town):
    town.facilities([facility("a", A), facility("b", B), facility("shop", C, offers="shop")])
    town.population(workers(40))
    result = town.assign()
    assert result.summary["jobs_source"] == "unlimited"
    assert set(judged(town, result).load) == {"a", "b"}
    assert set(column(result, "zones", "shadow_price", float).values()) == {0, None}
    assert said(result, "jobs.unlimited")
    assert written(town.assign(jobs_per_worker=1.5)) == {"a": 30, "b": 30}


def test_a_facility_with_no_capacity_among_others_is_unlimited_and_of_median_size(town):
    sized = [facility(f"s{size}", A, size) for size in (1, 2, 6)]
    town.facilities([*sized, facility("open", B)])
    town.population(workers(30))
    town.centroids(home=(0, 0), a=A, b=B)
    result = town.assign()
    assert column(result, "zones", "jobs", float) == {"a": 9, "b": 2, "home": 0}
    assert column(result, "zones", "capacity", float) == {"a": 9, "b": None, "home": 0}
    assert judged(town, result).load["open"] >= 21
    assert "median size (2)" in said(result, "jobs.some_unlimited")


def test_each_work_location_becomes_a_facility(town):
    town.population(workers(5, work=A) + workers(3, (9000, 9000), B, "q"))
    result = town.assign()
    judge = judged(town, result)
    assert {point(judge.facilities[name]): n for name, n in judge.load.items()} == {A: 5, B: 3}
    assert judge.faults() == []


@pytest.mark.parametrize("with_facilities", [False, True])
def test_a_result_can_be_assigned_again(town, with_facilities):
    town.population(workers(20, work=A) + workers(20, work=B, prefix="q"))
    first = town.assign()
    assert 0 < first.summary["moved"] < 40
    town.settings["population"] = first.folder / "plans.xml.gz"
    if with_facilities:
        town.settings["facilities"] = first.folder / "facilities.xml.gz"
    second = town.assign("again", seed=1)
    assert judged(town, second).faults() == []
    assert written(second) == written(first)


def test_zone_jobs_are_spread_by_size_and_get_new_points_where_there_is_no_workplace(town):
    town.polygons(west=(-500, -500, 2500, 3500), east=(4000, 4000, 6000, 6000))
    town.facilities([facility("a", A, 10), facility("b", B, 30)])
    town.table("jobs", "zone_id,jobs", ("west", 8), ("east", 4))
    town.population(workers(12))
    result = town.assign()
    judge = judged(town, result)
    assert judge.load == {"a": 2, "b": 6, **{f"workplace_east_{n}": 1 for n in range(1, 5)}}
    assert all(4000 < axis < 6000 for axis in point(judge.facilities["workplace_east_1"]))
    assert judge.facilities["a"].find("activity/capacity").get("value") == "10"
    assert judge.faults() == []


@pytest.mark.parametrize(
    "table",
    [
        ("zone_id,land_use,jobs", ("a", "Business", 3), ("a", "service", 1), ("b", "service", 2)),
        ("zone_id,business,service", ("a", 3, 1), ("b", "", 2)),
        ("zone_id,jobs,jobs_business,jobs_service", ("a", 4, 3, 1), ("b", 2, 0, 2)),
    ],
)
def test_land_uses_are_read_long_or_wide(town, table):
    town.centroids(a=A, b=B)
    town.table("jobs", *table)
    town.population(workers(6))
    result = town.assign()
    assert column(result, "zones", "jobs", float) == {"a": 4, "b": 2}
    assert column(result, "zones", "jobs_business", float) == {"a": 3, "b": 0}
    assert column(result, "zones", "jobs_service", float) == {"a": 1, "b": 2}


def test_a_jobs_table_may_have_other_column_names_and_place_its_own_workplaces(town):
    town.table("jobs", "site,staff,x,y", ("mill", 2, *A), ("port", 3, *B))
    town.population(workers(5))
    result = town.assign(columns="facility_id=site,jobs=staff")
    assert judged(town, result).load == {"mill": 2, "port": 3}


def test_a_sample_scales_limits_and_leaves_jobs_at_full_scale(town):
    town.facilities([facility("a", A, staff=40), facility("b", B, staff=60)])
    town.population(workers(10))
    result = town.assign(sample=0.1, jobs_attribute="staff")
    assert written(result) == {"a": 4, "b": 6}
    assert sum(column(result, "zones", "jobs", float).values()) == 100
    town.settings["facilities"] = result.folder / "facilities.xml.gz"
    assert judged(town, result).facilities["b"].find("activity/capacity").get("value") in (
        "60",
        "60.0",
    )
    again = town.assign("again")  # the file records the share
    assert (again.summary["jobs_source"], written(again)) == ("capacity", {"a": 4, "b": 6})


def test_rounding_keeps_the_total_and_moves_no_limit_by_a_whole_place(town):
    town.facilities([facility(f"f{n}", (1000 + 300 * n, 0), 13) for n in range(20)])
    town.population(workers(20))
    assert sorted(written(town.assign(sample=0.1)).values()) == [1] * 14 + [2] * 6


def test_counts_from_the_plans_are_not_scaled_again(town):
    town.facilities([facility("a", A), facility("b", B)])
    town.population(workers(3, work="a") + workers(7, work="b", prefix="q"))
    result = town.assign(sample=0.07, strict=True)
    assert written(result) == {"a": 3, "b": 7}


def test_far_more_jobs_than_workers_suggests_a_sample_share(town):
    town.facilities([facility("a", A, 100)])
    town.population(workers(10))
    assert "--sample 0.1" in said(town.assign(), "jobs.far_more")


def test_too_few_jobs_are_scaled_up_by_a_quarter_at_most_and_never_if_strict(town):
    town.facilities([facility("a", A, 4), facility("b", B, 12)])
    town.population(workers(20))
    with pytest.raises(InputError, match="20 workers need a job, and 16 are free"):
        town.assign(strict=True)
    result = town.assign()
    assert written(result) == judged(town, result).load == {"a": 5, "b": 15}
    assert "scaled up by 1.25." in said(result, "jobs.scaled_up")
    town.population(workers(40))
    with pytest.raises(InputError, match=r"(?s)40 workers need a job.*--jobs-per-worker"):
        town.assign()
    assert written(town.assign(jobs_per_worker=1)) == {"a": 10, "b": 30}


def test_those_who_stay_put_fill_their_job(town):
    town.polygons(all=(-500, -500, 6000, 6000))
    town.facilities([facility("a", A, 3), facility("b", B, 1), facility("c", C, 2)])
    stayers = [
        worker("homeless", None, "a"),
        worker("far", (90_000, 0), "b"),
        worker("farther", (95_000, 0), "b"),
        worker("indoors", A, "a"),
    ]
    town.population(stayers + workers(3))
    result = town.assign(strict=True)
    assert column(result, "assignments", "status") == {
        "homeless": "no_home",
        "far": "home_outside_zones",
        "farther": "home_outside_zones",
        "indoors": "works_at_home",
        **dict.fromkeys(("p0", "p1", "p2"), "assigned"),
    }
    judge = judged(town, result)
    assert judge.load == {"a": 3, "b": 2, "c": 2}
    assert judge.faults() == ["b has 2 workers for 1 jobs"]
    assert (result.summary["over_capacity"], result.summary["stayers_over_capacity"]) == (0, 1)


def test_homes_do_not_become_workplaces_when_home_workers_are_moved(town):
    town.facilities([facility("flat", (0, 0), offers="home"), facility("a", A), facility("b", B)])
    town.population(workers(12, "flat", "flat"))
    result = town.assign(move_home_workers=True)
    assert result.summary["moved"] == 12
    assert set(judged(town, result).load) <= {"a", "b"}


def test_moved_home_workers_share_the_jobs_of_the_others(town):
    town.population(workers(4, work=(0, 0)) + workers(4, work=A, prefix="q"))
    judge = judged(town, town.assign(move_home_workers=True))
    assert {point(judge.facilities[name]): n for name, n in judge.load.items()} == {A: 8}


@pytest.mark.parametrize("by_zone", [False, True])
def test_the_model_is_not_fitted_to_a_placeholder_workplace(town, by_zone):
    town.centroids(home=(0, 0), a=A, c=C)
    if by_zone:
        town.table("jobs", "zone_id,jobs", ("a", 38), ("c", 2))
    else:
        town.facilities([facility("a", A, 40)])
    town.population(workers(30, work=C))
    result = town.assign()
    assert said(result, "jobs.placeholder")
    assert result.summary["model"] == "general"
    assert result.summary["previous_mean_distance_km"] is None
    assert result.summary["previous_mean_travel_time_min"] is None


@pytest.mark.parametrize("endless", ["Infinity", "2147483647", "2.147483647E9"])
def test_matsims_spellings_of_no_capacity_are_unlimited(town, endless):
    town.centroids(home=(0, 0), a=A, b=B)
    town.facilities([facility("a", A, 5), facility("b", B, endless)])
    town.population(workers(8))
    result = town.assign()
    assert column(result, "zones", "jobs", float) == {"a": 5, "b": 5, "home": 0}
    assert column(result, "zones", "capacity", float)["b"] is None


def test_only_new_workplaces_in_a_jobs_table_need_coordinates(town):
    town.facilities([facility("a", A)])
    town.population(workers(5))
    town.table("jobs", "facility_id,jobs,x,y", ("a", 2, "", ""), ("new", 3, *B))
    assert judged(town, town.assign()).load == {"a": 2, "new": 3}
    town.table("jobs", "facility_id,jobs,x,y", ("a", 2, "", ""), ("new", 3, "", ""))
    with pytest.raises(InputError, match="line 3: x or y has no value"):
        town.assign()
