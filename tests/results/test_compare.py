import numpy as np
import pytest
from builders import column, facility, rows, said, term, workers

import matsim_workplace
from matsim_workplace import InputError

A, B = (0, 0), (8000, 0)


def times(town, near=10, far=20):
    lines = [("a", "a", near), ("a", "b", far), ("b", "a", far), ("b", "b", near)]
    town.table("skims", "origin,destination,car_time", *lines)


@pytest.fixture
def pair(town):
    """Forty workers live in "a", and half of them work there."""
    drivers = workers(20, A, "fa", prefix="d", income=1000, carAvail="always")
    town.population(drivers + workers(20, A, "fb", mode="pt", income=5000, carAvail="never"))
    town.facilities([facility("fa", (1000, 0), 45), facility("fb", B, 45)])
    town.centroids(a=A, b=B)
    town.model(term("car_time", -0.1))
    times(town)
    return town


def compare(base, other):
    return matsim_workplace.compare(
        base.folder, other.folder, out=base.folder.parent / "compared", no_report=True
    )


def test_the_tables_count_who_moved(pair):
    base = pair.assign("base", keep_current=True)
    times(pair, far=200)
    result = compare(base, pair.assign(base=base.folder))
    counts = [result.summary[name] for name in ("workers", "changed_zone", "changed_facility")]
    assert counts == [40, 20, 20]
    assert [result.summary[f"mean_distance_km_{when}"] for when in ("before", "after")] == [4.5, 1]
    assert column(result, "zones", "assigned_change", float) == {"a": 20, "b": -20}
    assert column(result, "zones", "residents_changed_zone", float) == {"a": 20, "b": 0}
    assert [list(row.values())[:5] for row in rows(result, "flows")] == [
        ["a", "a", "20", "40", "20"], ["a", "b", "20", "0", "-20"],
    ]  # fmt: skip
    assert column(result, "moved", "previous_facility_id") == {f"p{n}": "fb" for n in range(20)}
    assert column(result, "modes", "after", float) == {"car": 20, "pt": 20}
    groups = {(row["by"], row["group"]): int(row["changed_zone"]) for row in rows(result, "groups")}
    assert groups == {
        ("all", "all"): 20,
        ("distance", "under 2 km"): 0, ("distance", "5 to 10 km"): 20,
        ("mode", "car"): 0, ("mode", "pt"): 20,
        ("car", "car"): 0, ("car", "no car"): 20,
        ("income", "1,000 to 5,000"): 0, ("income", "5,000 and over"): 20,
    }  # fmt: skip


@pytest.mark.parametrize("jobs_per_worker", [1, 1.1, 2])
def test_two_minutes_off_every_trip_are_two_minutes_of_welfare(pair, jobs_per_worker):
    base = pair.assign("base", jobs_per_worker=jobs_per_worker)
    times(pair, 8, 18)
    result = compare(base, pair.assign(base=base.folder))
    assert result.summary["changed_facility"] == len(rows(result, "moved")) == 0
    assert result.summary["mean_welfare_change_min"] == pytest.approx(2, abs=1e-3)
    assert result.summary["total_welfare_change_min"] == pytest.approx(80, abs=0.05)
    assert all(text.startswith("In ") for text in result.warnings)  # none of its own


def test_with_room_welfare_is_the_change_in_the_logsum(pair):
    base = pair.assign("base")
    times(pair, far=10)
    result = compare(base, pair.assign(base=base.folder))
    expected = np.log(2 / (1 + np.exp(-1))) / 0.1
    assert result.summary["mean_welfare_change_min"] == pytest.approx(expected, abs=1e-3)


def test_in_a_full_zone_a_saving_raises_the_price_and_counts_for_those_who_get_it(pair):
    base = pair.assign("base", jobs_per_worker=1)
    times(pair, near=6)
    result = compare(base, pair.assign(base=base.folder))
    assert column(result, "zones", "shadow_price_change", float) == pytest.approx(
        {"a": 0.4, "b": 0}, abs=1e-3
    )
    assert result.summary["mean_welfare_change_min"] == pytest.approx(4 / 2, abs=0.01)
    assert result.summary["mean_logsum_change_min"] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda town: town.settings.update(seed=1), "seed is 1 and the base's 0"),
        (lambda town: town.centroids(a=A, b=B, c=(0, 9000)), "zones are not the base's"),
        (lambda town: town.centroids(a=A, b=(7000, 0)), "zones are not the base's"),
    ],
)
def test_results_that_would_differ_by_chance_are_refused(pair, change, message):
    base = pair.assign("base")
    change(pair)
    with pytest.raises(InputError, match=message):
        compare(base, pair.assign())
    assert not (pair.folder / "compared").exists()


def test_other_tastes_and_models_are_warned_of(pair):
    base = pair.assign("base", keep_current=True)
    pair.model(term("car_time", -0.2))
    result = compare(base, pair.assign())
    assert said(result, "study.other_tastes")
    assert said(result, "study.other_models")


def test_workers_with_no_zone_and_unlimited_jobs_are_compared(town):
    town.population(workers(5, A) + workers(2, (50_000, 0), (51_000, 0), prefix="q"))
    town.facilities([facility("fa", (100, 0))])
    town.polygons(a=(-500, -500, 500, 500))
    base = town.assign("base", model="basic")
    result = compare(base, town.assign(base=base.folder))
    assert (result.summary["workers"], result.summary["changed_zone"]) == (7, 0)
    assert column(result, "zones", "capacity_change") == {"a": None}
