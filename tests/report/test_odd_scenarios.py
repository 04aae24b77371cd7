"""A report is written by default, so any scenario that runs must get one."""

import json

import numpy as np
import pytest
from builders import facility, said, term, workers
from charts import Plotted

import matsim_workplace
from matsim_workplace.report import assignment

A, B = (1000, 1000), (5000, 1000)


@pytest.fixture
def pair(town):
    town.population(workers(4, A, "fb", sector="x") + workers(4, B, "fa", "q", sector="y"))
    town.facilities([facility("fa", (1100, 1000), 5), facility("fb", (5100, 1000), 5)])
    town.centroids(a=A, b=B)
    town.model(term("distance", -0.2))
    return town


def one_worker_in_one_zone(town):
    town.population(workers(1, A, "fa"))
    town.centroids(a=A)


def unlimited_jobs(town):
    town.facilities([facility("fa", (1100, 1000)), facility("fb", (5100, 1000), 2)])


def no_previous_workplaces(town):
    town.population(workers(5, A))


def plans_alone(town):
    town.settings.clear()
    town.population(workers(3, A, B))


def coinciding_centroids(town):
    town.centroids(a=A, b=B, **{f"c{number}": B for number in range(40)})


def multi_part_zones(town):
    file = town.polygons(a=(0, 0, 2000, 2000), b=(4000, 0, 6000, 2000), c=(0, 5000, 900, 6000))
    layer = json.loads(file.read_text())
    parts = [layer["features"][n]["geometry"]["coordinates"] for n in (0, 2)]
    layer["features"][0]["geometry"] = {"type": "MultiPolygon", "coordinates": parts}
    file.write_text(json.dumps(layer | {"features": layer["features"][:2]}))


def longitude_and_latitude(town):
    town.population(workers(4, (8.51, 47.31), "fb"), crs="EPSG:4326")
    places = [facility("fa", (8.52, 47.32), 5), facility("fb", (8.62, 47.32), 5)]
    town.facilities(places, crs="EPSG:4326")
    town.polygons(a=(8.5, 47.3, 8.6, 47.4), b=(8.6, 47.3, 8.7, 47.4))


def sectors(town):
    town.table("jobs", "facility_id,trade,jobs", ("fa", "x", 4), ("fb", "y", 5), ("fb", "x", 1))
    town.settings["match"] = "sector=trade"


def external_zones(town):
    town.polygons(a=(0, 0, 2000, 2000), b=(4000, 0, 6000, 2000))
    town.table("external_zones", "zone_id,x,y,jobs", ("far", 0, -40_000, 100))


def kept_workplaces(town):
    town.settings["keep_current"] = True


def independent_draws(town):
    town.settings["method"] = "sample"


def unreachable_pairs(town):
    lines = [("a", "a", 3), ("b", "b", 4), ("a", "b", "inf"), ("b", "a", "inf")]
    town.table("skims", "origin,destination,car_time,pt_time", *((*n, n[2]) for n in lines))
    town.model(term("car_time", -0.2))


def a_survey_without_cars(town):
    town.table("survey", "origin,destination", ("a", "b"), ("b", "b"))


ODDITIES = [
    one_worker_in_one_zone, unlimited_jobs, no_previous_workplaces, plans_alone, sectors,
    coinciding_centroids, multi_part_zones, longitude_and_latitude, external_zones,
    kept_workplaces, independent_draws, unreachable_pairs, a_survey_without_cars,
]  # fmt: skip


@pytest.mark.parametrize("oddity", ODDITIES)
def test_an_odd_scenario_gets_a_report_and_so_does_its_comparison_with_itself(pair, oddity):
    oddity(pair)
    result = pair.assign(no_report=False)
    assert not said(result, "model.survey_unreadable", "files.report_failed")
    plotted = Plotted(result)
    assert plotted.dataset("zones")["residents"].sum() == result.summary["workers"]
    last = plotted.lines("times-cumulative").filter(like="Last pass").to_numpy()
    assert last[-1] == pytest.approx([1], abs=0.01)  # the axis ends after 99%
    same = matsim_workplace.compare(result.folder, result.folder, out=pair.folder / "same")
    assert not said(same, "model.survey_unreadable", "files.report_failed")
    assert "as well off as before" in Plotted(same).verdict[1]
    for page in (plotted, Plotted(same)):
        zones = page.dataset("zones").query("zone != 'far'")
        assert all(shape["coordinates"] for shape in zones["geometry"])


def test_an_estimate_needs_no_zones_file(pair):
    del pair.settings["zones"]
    pair.population(workers(4, A, "fa") + workers(2, A, "fb", "q") + workers(3, B, "fb", "r"))
    result = matsim_workplace.estimate(**pair.settings, from_plans=True, out=pair.folder / "fit")
    assert Plotted(result).dataset("pairs")["observed"].sum() == 9


def test_a_zone_is_mapped_by_the_utility_of_those_who_can_work_there(pair):
    sectors(pair)
    pair.model(term("jobs", 1, transform='"log"'))
    zones = Plotted(pair.assign(no_report=False)).dataset("zones")
    assert list(zones["utility"]) == pytest.approx([np.log(4), np.log(5) / 2], abs=1e-3)


def test_the_verdict_doubts_a_result_over_capacity(pair):
    assert Plotted(pair.assign(no_report=False, keep_current=True)).verdict[0] == "good"
    pair.population(workers(8, A, "fa"))
    pair.model(term("distance", -20))
    result = pair.assign(no_report=False, method="sample", max_passes=1)
    standing, words = Plotted(result).verdict
    assert standing == "doubtful"
    assert "The shadow prices did not converge" in words
    assert "3 workers over capacity" in Plotted(result).page.find_class("amber")[0].text_content()


def test_a_bad_survey_costs_only_its_curve(pair):
    pair.table("survey", "colour", ("red",))
    result = pair.assign(no_report=False)
    assert said(result, "model.survey_unreadable")
    assert "Input plans" in Plotted(result).lines("times-density")


def test_a_fault_in_the_report_does_not_cost_the_result(pair, monkeypatch):
    monkeypatch.setattr(assignment, "Atlas", lambda *_: 1 / 0)
    result = pair.assign(no_report=False)
    assert said(result, "files.report_failed")
    assert len(result.table("assignments")) == 8
    assert not (result.folder / "report.html").exists()
