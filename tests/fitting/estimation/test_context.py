"""The preset context: its estimate, and what `assign` makes of it."""

import tomllib

import numpy as np
import pyarrow.parquet as pq
import pytest
from builders import said, term, worker
from census import square
from small_census import (
    AREA,
    COUNTS,
    IDS,
    JOBS,
    KM,
    POINTS,
    WORKERS,
    ZONES,
    balanced,
    best,
    context_variables,
    expected,
    fit,
    write_zones,
)

from matsim_workplace import InputError, assign


@pytest.fixture
def region(town):
    write_zones(town)
    return town


def coefficients(result):
    return result.table("estimates")["value"].to_numpy()[:15]


def context_of(result):
    return tomllib.loads((result.folder / "model.toml").read_text("utf-8"))["context"]


def populate(town, every=1):
    """Write every so many of the census's workers, in two sectors, and its jobs."""
    homes = np.repeat(range(ZONES), WORKERS)[::every]
    people = (worker(f"p{n}", tuple(POINTS[z]), trade="ab"[n % 2]) for n, z in enumerate(homes))
    town.population(people)
    town.table("jobs", "zone_id,jobs", *zip(IDS, JOBS, strict=True))
    return np.bincount(homes, minlength=ZONES)


@pytest.mark.parametrize("with_prices", [False, True])
def test_the_estimate_is_the_penalised_one_with_the_linear_term_held(region, with_prices):
    variables, model = context_variables(), balanced if with_prices else expected
    simple = best(variables[:3], model=model)
    flows = model(np.tensordot(simple, variables[:3], 1))
    noise = ((COUNTS - flows) ** 2).sum() / flows.sum()
    assert simple[1] < 0 and noise > 2
    penalty = np.array([0, 0, *[noise / 0.3**2] * 12])
    rest = best(np.delete(variables, 1, axis=0), simple[1] * variables[1], penalty, model)
    result = fit(region, with_prices=with_prices)
    assert coefficients(result) == pytest.approx(np.insert(rest, 1, simple[1]), abs=1e-3)
    assert result.table("estimates")["status"][1] == "first step"
    assert result.warnings == []


def test_a_linear_term_that_would_favour_long_trips_is_held_at_zero(region):
    reach = context_variables()[1] * 10
    result = fit(
        region, np.rint(3000 * np.exp(0.1 * reach) / reach**3).astype(int), with_prices=True
    )
    assert coefficients(result)[1] == 0
    assert "Held at 0" in said(result, "model.held_at_zero")
    assert said(result, "model.no_response")


def test_an_area_is_the_polygons_or_the_columns_or_from_the_spacing(region):
    def areas():
        return np.array(context_of(fit(region))["zones"])[:, 1]

    assert areas() == pytest.approx(AREA)
    spacing = np.sort(KM, axis=1)[:, 1:4].mean(axis=1) ** 2
    write_zones(region, ["", *AREA[1:]])
    assert areas() == pytest.approx([spacing[0], *AREA[1:]])
    region.centroids(**dict(zip(IDS, POINTS, strict=True)))
    assert areas() == pytest.approx(spacing)
    assert "three nearest centroids" in said(fit(region), "zones.area")
    boxes = [[*(p - 10 * n), *(p + 10 * n)] for n, p in enumerate(POINTS.astype(float), 1)]
    region.polygons(**dict(zip(IDS, boxes, strict=True)))
    assert areas() == pytest.approx((0.02 * np.arange(1, ZONES + 1)) ** 2)


def test_an_area_of_zero_is_refused(region):
    write_zones(region, [0, *AREA[1:]])
    with pytest.raises(InputError, match=r'zones.csv.*area_km2 is not above 0 in the zones "z00"'):
        fit(region)


def test_zones_with_no_place_are_refused(region):
    lines = "".join(f"{i},{j},5\n" for i in IDS for j in IDS)
    skims = region.write(None, "skims.csv", "origin,destination,distance\n" + lines)
    with pytest.raises(InputError, match="Give --zones"):
        fit(region, zones=None, skims=skims)


def test_flows_between_zones_only_get_no_terms_within_one(region):
    result = fit(region, COUNTS * (1 - np.eye(ZONES, dtype=int)), pivot=True)
    assert not result.table("estimates")["name"].str.match("own_|same_zone").any()
    assert square(result.table("flows"), IDS).trace() == 0


@pytest.mark.parametrize("every", [1, 10])
def test_assign_applies_the_estimate_to_a_population_or_its_sample(region, every):
    estimated, workers = fit(region), populate(region, every)
    result = region.assign(model=estimated.folder / "model.toml", sample=1 / every)
    flows = expected(np.tensordot(coefficients(estimated), context_variables(), 1), workers)
    demand = result.table("zones")["demand_unpriced"].to_numpy()
    assert demand == pytest.approx(flows.sum(axis=0), abs=0.01)


def test_a_minute_is_worth_what_half_a_km_more_reach_takes(region):
    estimated, _ = fit(region), populate(region)
    result = region.assign(model=estimated.folder / "model.toml", jobs_per_worker=10)
    before, after = (
        np.log(np.exp(np.tensordot(coefficients(estimated), own, 1)) @ JOBS)
        for own in (context_variables(), context_variables(added_km=0.125))
    )
    stored = pq.read_table(result.folder / "workers.parquet")["utility_per_minute"].to_numpy()
    assert stored.mean() == pytest.approx(np.average(before - after, weights=WORKERS) * 4, rel=1e-3)


@pytest.mark.parametrize("change", ["ids", "places"])
def test_other_zones_are_measured_anew(region, change):
    estimated, _ = fit(region), populate(region)
    ids = [f"new{name}" for name in IDS] if change == "ids" else IDS[::-1]
    region.table("zones", "zone_id,x,y,area_km2", *zip(ids, *POINTS.T, AREA, strict=True))
    region.table("jobs", "zone_id,jobs", *zip(ids, JOBS, strict=True))
    result = region.assign(model=estimated.folder / "model.toml")
    assert said(result, "zones.traits_anew")
    flows = expected(np.tensordot(coefficients(estimated), context_variables(), 1))
    demand = result.table("zones").set_index("zone_id")["demand_unpriced"][ids].to_numpy()
    assert demand == pytest.approx(flows.sum(axis=0), abs=0.01)


@pytest.mark.parametrize("case", ["plain", "sectors", "external", "own zones"])
def test_a_base_holds_the_traits_and_moves_nobody(region, case):
    more = {"model": fit(region, pivot=True).folder / "model.toml", "sample": 0.2}
    populate(region, 5)
    if case == "sectors":
        lines = [(z, n / 2, trade) for z, n in zip(IDS, JOBS, strict=True) for trade in "ab"]
        region.table("jobs", "zone_id,jobs,trade", *lines)
        more["match"] = "trade=trade"
    elif case == "external":
        region.table("external_zones", "zone_id,x,y,jobs", ("far", 460_000, 5_000_000, 200))
    elif case == "own zones":
        region.table("jobs", "facility_id,x,y,jobs", *zip(IDS, *POINTS.T, JOBS, strict=True))
        more["zones"] = None
    base = region.assign("base", **more)
    region.settings["zones"].unlink()  # so the base's own copy is used
    again = assign(base=base.folder, out=region.folder / "again", no_report=True)
    assert again.summary["base"]["changed_facility"] == 0
    park = region.write(
        None, "park.csv", "facility_id,x,y,jobs,trade\npark,{},{},500,a\n".format(*POINTS[0])
    )
    grown = assign(base=base.folder, add_jobs=park, out=region.folder / "grown", no_report=True)
    assert grown.summary["added_jobs"]["assigned"] > 0
    assert context_of(grown) == context_of(base)


def test_a_damaged_context_table_is_refused(region):
    region.model(
        term("context_reach", -1), '[context]\ntypical_km = 1\nzone_ids = ["a"]\nzones = []'
    )
    with pytest.raises(InputError, match="a row of 6 numbers"):
        fit(region, model=region.settings["model"])
