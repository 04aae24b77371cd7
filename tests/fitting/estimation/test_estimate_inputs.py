"""`estimate` reads jobs, skims and traits as `assign` does."""

import numpy as np
import pandas as pd
import pytest
from builders import said, term, worker
from fitting.estimation.test_estimate import (
    DECAY,
    FLOWS,
    HAS_CAR,
    HOME,
    IDS,
    JOBS,
    POINTS,
    SIZE,
    SKIMS,
    SURVEY,
    WORK,
    estimated,
    fit,
    region,  # noqa: F401
)
from pyproj import Transformer

from matsim_workplace import InputError

# ruff: noqa: F811

OUTSIDERS = np.where(np.arange(len(IDS)) % 2, JOBS // 3, 0)


def populate(town, **traits):
    homes, work = (POINTS[zones].tolist() for zones in (HOME, WORK))
    pairs = enumerate(zip(homes, work, strict=True))
    town.population([worker(n, (x + 1, y), tuple(at), **traits) for n, ((x, y), at) in pairs])


@pytest.mark.parametrize("plans", [False, True])
@pytest.mark.parametrize("stated_in", ["a table", "the flows"])
def test_jobs_held_from_outside_attract_and_are_not_free(region, plans, stated_in):
    rows = zip(IDS, *POINTS.T, JOBS, strict=True)
    region.table("zones", "zone_id,x,y,pull", *rows)
    region.model(DECAY, term("pull", 1.0, transform='"log"', fixed="true"))
    if plans:
        populate(region)
    free = pd.DataFrame({"zone_id": IDS, "jobs": JOBS - OUTSIDERS})
    expected = estimated(fit(region, flows=FLOWS, jobs=free, with_prices=True))
    region.table("jobs", "zone_id,jobs", *zip(IDS, JOBS, strict=True))
    assert abs(estimated(fit(region, flows=FLOWS, with_prices=True)) / expected - 1) > 1e-3
    if stated_in == "a table":
        given = {"flows": FLOWS, "in_commuters": free[["zone_id"]].assign(workers=OUTSIDERS)}
    else:
        more = pd.DataFrame({"origin": "abroad", "destination": IDS, "workers": OUTSIDERS})
        given = {"flows": pd.concat([FLOWS, more])}
    assert estimated(fit(region, with_prices=True, **given)) == pytest.approx(expected, 1e-5)


def test_skims_in_seconds_are_refused_where_zones_have_no_place(region):
    region.model(term("car_time", 0.0), SIZE)
    given = {"survey": SURVEY, "without": ["zones"]}
    expected = estimated(fit(region, skims=SKIMS.reset_index(), **given))
    with pytest.raises(InputError, match="--time-unit"):
        fit(region, skims=(60 * SKIMS).reset_index(), **given)
    found = fit(region, skims=(60 * SKIMS).reset_index(), time_unit="seconds", **given)
    assert estimated(found) == pytest.approx(expected, 1e-5)


def test_a_named_attribute_and_a_licence_count_in_a_survey_too(region):
    by_car = (
        term("distance", 0.0, f"car_{has}", when=f"{{ car_available = {has} }}")
        for has in ("true", "false")
    )
    region.model(*by_car, SIZE)
    expected = estimated(fit(region, survey=SURVEY))
    named = SURVEY.assign(car_available=~HAS_CAR, drives=HAS_CAR)
    assert estimated(fit(region, survey=named, car_attribute="drives")) == pytest.approx(expected)
    licensed = SURVEY.assign(car_available=True, hasLicense=HAS_CAR)
    assert estimated(fit(region, survey=licensed)) == pytest.approx(expected)


def test_labels_that_the_plans_spell_otherwise_are_refused_with_prices(region):
    region.model(term("distance", 0.0, when='{ pass = "Yes" }'), SIZE)
    populate(region, **{"pass": "yes"})
    survey = SURVEY.assign(**{"pass": "Yes"})
    assert said(fit(region, survey=survey), "model.unreached_terms")
    with pytest.raises(InputError, match="and to no worker here"):
        fit(region, survey=survey, with_prices=True)


def test_a_surveys_points_are_in_the_crs_given_although_the_zones_are_in_degrees(region):
    expected = estimated(fit(region, survey=SURVEY))
    degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform(*POINTS.T)
    region.table("zones", "zone_id,lon,lat", *zip(IDS, *degrees, strict=True))
    columns = ["home_x", "home_y", "work_x", "work_y"]
    survey = pd.DataFrame(np.hstack([POINTS[HOME], POINTS[WORK]]), columns=columns)
    assert estimated(fit(region, survey=survey, crs="EPSG:32632")) == pytest.approx(expected, 1e-4)


def test_a_zone_whose_only_jobs_are_at_home_is_no_option(region):
    del region.settings["jobs"]
    region.centroids(**dict(zip(IDS, POINTS, strict=True)), farms=(middle := POINTS.mean(axis=0)))
    populate(region)
    expected = estimated(fit(region, from_plans=True))
    text, at = region.settings["population"].read_text(), tuple(middle.tolist())
    farmers = "".join(worker(f"farmer{n}", at, at) for n in range(200))
    region.write(
        "population", "plans.xml", text.replace("</population>", farmers + "</population>")
    )
    assert estimated(fit(region, from_plans=True)) == pytest.approx(expected)


def test_options_that_an_estimate_cannot_follow_are_named(region):
    with pytest.raises(InputError, match="estimate pools all sectors"):
        fit(region, survey=SURVEY, match="job=land_use")
    with pytest.raises(InputError, match="only used with a population"):
        fit(region, survey=SURVEY, external_zones=region.settings["jobs"])
