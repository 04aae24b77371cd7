"""What is plotted, against the result's tables and a plain logit."""

import numpy as np
import pandas as pd
import pytest
from builders import facility, term, workers
from charts import Plotted
from numpy.testing import assert_allclose
from scipy.special import softmax

IDS, JOBS = list("abcd"), np.array([60, 25, 15, 30])
POINTS = [(1000 * number, 700 * (number % 2)) for number in range(4)]
HOMES = np.array([[5, 30, 10, 0], [20, 5, 15, 25]])  # with a car, and without
TIMES = np.random.default_rng(0).integers(3, 50, (2, 4, 4)) + 0.3


def chosen(prices):
    """Expected workers by car, home and work."""
    return HOMES[:, :, None] * softmax(np.log(JOBS) - 0.1 * TIMES - prices, axis=2)


@pytest.fixture
def logit(town):
    town.population(
        person
        for (kind, zone), count in np.ndenumerate(HOMES)
        for person in workers(
            count, POINTS[zone], "fa", f"{kind}-{zone}-", carAvail=("always", "never")[kind]
        )
    )
    town.facilities(
        facility(f"f{name}", (x + 50, y), jobs)
        for name, (x, y), jobs in zip(IDS, POINTS, JOBS, strict=True)
    )
    town.centroids(**dict(zip(IDS, POINTS, strict=True)))
    pairs = ((IDS[i], IDS[j], *TIMES[:, i, j]) for i, j in np.ndindex(4, 4))
    town.table("skims", "origin,destination,car_time,pt_time", *pairs)
    town.model(
        term("car_time", -0.1, when="{ car_available = true }"),
        term("pt_time", -0.1, when="{ car_available = false }"),
        term("jobs", 1, transform='"log"'),
    )
    return town


def within(minutes, flows):
    return [flows[limit > TIMES].sum() / flows.sum() for limit in minutes]


def test_figures_1_and_2_follow_a_plain_logit_pass_by_pass(logit):
    result = logit.assign(no_report=False, prices="published")
    plotted, prices = Plotted(result), [np.zeros(4)]
    for _ in range(last := result.summary["iterations"]):
        prices.append(np.maximum(prices[-1] + np.log(chosen(prices[-1]).sum((0, 1)) / JOBS), 0))
    curves, density = plotted.lines("times-cumulative"), plotted.lines("times-density")
    passes = {"Pass 0 (no prices)": 0, "Pass 1": 1, "Pass 10": 10, f"Last pass ({last})": last}
    for panel, (name, number) in enumerate(passes.items()):
        flows = chosen(prices[number])
        assert_allclose(curves[name], within(curves.index, flows), atol=1e-4)
        assert_allclose(density[name], np.diff(within(curves.index, flows)), atol=1e-4)
        full = plotted.dataset("saturation")[f"ratio{panel}"]
        assert_allclose(full, flows.sum((0, 1)) / JOBS, atol=1e-3)
        assert plotted.rows(f"saturation-heat-{panel}", 0)["count"].sum() == 4
    before = HOMES[:, :, None] * np.array([1, 0, 0, 0])
    assert_allclose(curves["Input plans"], within(curves.index, before), atol=1e-4)
    assert_allclose(plotted.dataset("zones")["utility"], np.log(JOBS), atol=1e-3)


def test_the_survey_is_weighted_and_takes_each_commuters_own_times(logit):
    lines = [("a", "b", 3, "true"), ("c", "d", 1, "false")]
    logit.table("survey", "origin,destination,weight,car_available", *lines)
    curves, flows = Plotted(logit.assign(no_report=False)).lines("times-cumulative"), 0 * TIMES
    flows[0, 0, 1], flows[1, 2, 3] = 3, 1
    assert_allclose(curves["Survey"], within(curves.index, flows), atol=1e-4)


def test_the_maps_and_bars_show_the_tables(results):
    result = results["assign"]
    plotted, zones = Plotted(result), result.table("zones")
    mapped = plotted.dataset("zones")
    assert list(mapped["zone"]) == list(zones["zone_id"])
    assert_allclose(
        mapped[["residents", "jobs", "price"]],
        zones[["resident_workers", "jobs", "shadow_price"]],
        rtol=1e-4,
    )
    for ours, theirs in (("east", "x"), ("north", "y")):
        assert np.corrcoef(mapped[ours], zones[theirs])[0, 1] > 0.9999
    placed = result.table("assignments").query("status == 'assigned'")
    for grouping in ("mode", "car", "income"):
        bars = plotted.rows(f"distance-{grouping}").eval("km = value * workers")
        assert dict(bars.groupby("series")["km"].sum()) == pytest.approx(
            {
                "Assigned": placed["distance_km"].sum(),
                "Input plans": placed["previous_distance_km"].sum(),
            },
            rel=1e-3,
        )


def test_the_map_shows_the_districts_that_are_validated_and_stored(results):
    result = results["assign"]
    plotted, flows = Plotted(result), result.table("flows")
    district = plotted.dataset("zones").set_index("zone")["district"]
    assert dict(district) == dict(result.table("zones").set_index("zone_id")["district"])
    assert sorted(plotted.rows("map-flows", 2)["name"]) == sorted(set(district))
    assert set(result.table("fit").query("kind == 'flow'")["origin"]) == set(district)
    ends = (flows[end].map(district) for end in ("origin", "destination"))
    matrix = pd.crosstab(*ends, flows["workers"], aggfunc="sum").fillna(0)
    listed = [
        (home, work, int(count)) for home, work, count, _ in plotted.table("From home to work")
    ]
    assert [count for *_, count in listed] == list(matrix.stack().nlargest(10))
    assert all(matrix.loc[home, work] == count for home, work, count in listed)
    lines = plotted.rows("map-flows", 1)[["origin", "destination", "workers"]]
    assert list(lines["workers"]) == [
        matrix.loc[a, b] + matrix.loc[b, a] for a, b, _ in lines.values
    ]


def test_the_other_reports_show_their_tables(results):
    change, fit, loop = (results[name] for name in ("compare", "estimate", "loop"))
    assert_allclose(
        Plotted(change).dataset("zones")[["assigned", "option0"]],
        change.table("zones")[["assigned_change", "resident_welfare_change_min"]],
        rtol=1e-4,
    )
    price = change.table("zones")["shadow_price_change"]
    assert_allclose(Plotted(change).dataset("zones")["price"], price - price.median(), atol=1e-4)
    spans = Plotted(fit).rows("coefficients").set_index("name")
    table = fit.table("estimates").set_index("name").loc[spans.index]
    assert_allclose(spans["high"], table["value"] + 1.96 * table["robust_std_err"], atol=1e-3)
    observed = fit.table("trip_lengths")["observed"]
    assert_allclose(
        Plotted(fit).lines("trip-lengths")["Observed"], observed[:-1] / observed.sum(), atol=1e-4
    )
    rounds, shown = pd.read_csv(loop.folder.parent / "loop.csv"), Plotted(loop).lines("rounds")
    assert_allclose(shown["Change in commute times"], rounds["skim_change"], atol=1e-4)
    assert_allclose(shown["Workers who then moved"], [rounds["moved_share"][1], 0], atol=1e-4)


def test_some_workers_are_not_held_against_a_survey_of_all(logit):
    logit.table("survey", "origin,destination", ("a", "b"))
    curves = Plotted(logit.assign(no_report=False, only="carAvail=never")).lines("times-cumulative")
    before = HOMES[:, :, None] * np.array([1, 0, 0, 0]) * np.array([0, 1])[:, None, None]
    assert "Survey" not in curves
    assert_allclose(curves["Input plans"], within(curves.index, before), atol=1e-4)


def test_room_in_one_sector_hides_no_overflow_in_another(town):
    town.centroids(a=POINTS[0], b=POINTS[1])
    town.table("jobs", "zone_id,jobs_farm,jobs_mill", ("a", 2, 18), ("b", 18, 2))
    town.population(workers(10, job="farm") + workers(10, prefix="m", job="mill"))
    town.model(term("distance", 0.0))
    dots = Plotted(town.assign(no_report=False, match="job=land_use")).dataset("saturation")
    assert dots["zone"].tolist() == ["a, farm", "b, farm", "a, mill", "b, mill"]
    assert_allclose(dots["ratio0"], [5 / 2, 5 / 18, 5 / 18, 5 / 2], atol=1e-3)
