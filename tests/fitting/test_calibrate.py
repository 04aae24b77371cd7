"""The default model keeps the input's commutes, also where the input is untidy."""

import pytest
from builders import activity, column, facility, person, plan, said, term, worker, workers

HOME = (500_000, 5_500_000)
SITES = [(HOME[0] + 1500 * n, HOME[1]) for n in range(1, 13)]


@pytest.fixture
def row(town):
    town.facilities([facility(f"f{n}", site, 200) for n, site in enumerate(SITES)])
    return town


def commuters(count, site, mode="car"):
    return workers(count, HOME, f"f{site}", f"{mode}{site}-", mode=mode)


def test_a_failed_geocode_is_left_out_of_the_mean(row):
    row.population(commuters(1000, 3) + workers(2, HOME, (0, 0), "lost"))
    result = row.assign()
    assert result.summary["previous_mean_distance_km"] == 6
    assert result.summary["mean_distance_km"] == pytest.approx(6, rel=0.05)
    assert "2 workers have work over 300 km from all jobs" in said(result, "jobs.stray_workplaces")


@pytest.mark.parametrize(
    ("home", "work", "status"),
    [(HOME, (0, 0), "work_outside_zones"), ((0, 0), SITES[3], "home_outside_zones")],
)
def test_a_failed_geocode_stays_put_and_moves_nobody_else(town, home, work, status):
    town.population([*workers(100, HOME, SITES[3]), worker("x", home, work)])
    result = town.assign("base")
    assert result.summary["stayed_put"] == {status: 1}
    assert result.summary["mean_distance_km"] == pytest.approx(6, abs=0.01)
    assert town.assign(base=result.folder).summary["base"]["changed_facility"] == 0


def test_a_stated_mean_covers_those_who_have_no_commute_yet(row):
    home = plan(activity("home", HOME))
    idle = [person(f"new{n}", home, employed=True) for n in range(800)]
    row.population(commuters(100, 5) + commuters(100, 1, "walk") + idle)
    result = row.assign(employed="employed=true", mean_commute_km=8)
    assert result.summary["mean_distance_km"] == pytest.approx(8, rel=0.05)


def test_a_handful_of_commutes_only_corrects_the_pooled_model(row):
    row.population(commuters(2, 3) + workers(900, HOME))
    assert said(row.assign(), "model.prior")


def test_the_fitted_term_closes_no_pair_that_has_only_a_ferry(town):
    spots = {"main": (0, 0), "isle": (6000, 0)}
    town.centroids(**spots)
    town.facilities([facility(name, (x + 500, y), 100) for name, (x, y) in spots.items()])
    town.population(
        workers(100, work="main", carAvail="never")
        + workers(50, work="isle", prefix="q", carAvail="never")
    )
    rows = [(a, b, *((9, 1, 9) if a == b else ("", "", 30))) for a in spots for b in spots]
    town.table("skims", "origin,destination,car_time,distance,pt_time", *rows)
    assert column(town.assign(), "zones", "assigned", int) == {"main": 100, "isle": 50}


@pytest.mark.parametrize(
    ("other", "stay"), [("freight", 500), ("commercialPersonTraffic", 500), ("rich", 0)]
)
def test_freight_stays_put_and_other_subpopulations_are_placed_alike(row, other, stay):
    groups = (workers(500, HOME, "f3", n, subpopulation=n) for n in ("person", other))
    row.population([one for group in groups for one in group])
    result = row.assign()
    assert result.summary["stayed_put"].get("not_a_resident", 0) == stay
    assert bool(said(result, "workers.subpopulations")) == (not stay)
    assert row.assign(only=f"subpopulation={other}").summary["assigned"] == 500


def test_a_model_may_name_incomes_that_are_labels(row):
    groups = (workers(20, HOME, prefix=n, income=n) for n in ("low", "high"))
    row.population([one for group in groups for one in group])
    row.model(
        term("distance", -50.0, "near", when='{ income = ["low"] }'),
        term("distance", 50.0, "far", when='{ income = "high" }'),
    )
    places = column(row.assign(), "assignments", "facility_id")
    assert {(name[:3], at) for name, at in places.items()} == {("low", "f0"), ("hig", "f11")}


def test_a_mode_that_nobody_has_is_named(row):
    row.population(workers(5, HOME, job="Retail"))
    modes = '[[mode]]\nname = "van"\nwhen = { job = "retail" }\n[[mode]]\nname = "foot"\n'
    row.model(term("mode_logsum", 1.0), modes)
    assert '"van" in the mode model' in said(row.assign(), "model.idle_modes")


def test_lengths_that_the_capacities_rule_out_are_warned_of(row):
    row.population(commuters(500, 0) + commuters(500, 1))
    assert said(row.assign(), "model.lengths_missed")
