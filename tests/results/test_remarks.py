"""Figures say what they are held against, and remarks name the true cause."""

import sys

import pytest
from builders import facility, said, term, worker, workers
from loop_town import LoopTown

import matsim_workplace as mw
from matsim_workplace.cli.main import main

A, B = (1000, 0), (5000, 0)


@pytest.fixture
def pair(town):
    """All forty work 5 km away, and the model takes twenty of them to the jobs at 1 km."""
    town.centroids(a=A, b=B)
    town.model(term("distance", -9.0))
    town.facilities([facility("a", A, 20), facility("b", B, 20)])
    town.population(workers(40, work="b", income=3000, carAvail="always", permit="no"))
    return town


def test_on_a_base_before_is_the_base(pair, monkeypatch, capsys):
    base = pair.assign("base")
    pair.table("add_jobs", "facility_id,x,y,jobs", ("park", *A, 10))
    monkeypatch.setattr(
        sys, "argv", ["matsim-workplace", *pair.arguments(), f"--base={base.folder}"]
    )
    with pytest.raises(SystemExit):
        main()
    printed = " ".join(capsys.readouterr().out.split())
    assert "Base Result" in printed
    assert "Mean commute, km 3.00 2.00" in printed
    summary = mw.read_result(pair.folder / "out").summary
    assert (summary["previous_mean_distance_km"], summary["base_mean_distance_km"]) == (5, 3)


def test_the_base_is_taken_over_those_who_are_placed_now(pair):
    pair.population(workers(20, work="a", t=1) + workers(20, work="b", prefix="q", t=2))
    base = pair.assign("base", keep_current=True)
    assert pair.assign(base=base.folder, only="t=2").summary["base_mean_distance_km"] == 5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"income_factor": 2}, 'no term of the model depends on "income"'),
        ({"car_attribute": "permit"}, 'no term of the model depends on "car_available"'),
        ({"home_types": "home"}, "changes no utility and no capacity"),
        ({"speeds": "car=5"}, "changes no skim that the model uses"),
    ],
)
def test_a_change_that_the_model_cannot_see_says_so(pair, change, cause):
    result = pair.assign(base=pair.assign("base").folder, **change)
    assert cause in said(result, "study.unseen_change")
    assert not said(result, "study.no_spare_jobs")


def test_a_change_that_only_the_capacities_cancel_blames_them(pair):
    pair.model(term("car_time", -0.1))
    result = pair.assign(base=pair.assign("base").folder, speeds="car=5")
    assert said(result, "study.no_spare_jobs")
    assert not said(result, "study.unseen_change")


@pytest.mark.parametrize(
    ("factor", "sample", "places"),
    [(None, None, 30), ("1.0", None, 30), ("0.1", None, 3), ("0.1", 1, 30)],
)
def test_added_jobs_are_scaled_to_the_sample_that_the_config_shows(town, factor, sample, places):
    town.population(workers(40, work=A))
    config = town.config(qsim={"flowCapacityFactor": factor}) if factor else None
    base = town.assign("base", config=config, sample=sample)
    town.table("add_jobs", "facility_id,x,y,jobs", ("plant", *A, 30))
    for more in ({"sample": sample}, {"base": base.folder}):
        assert town.assign(config=config, **more).summary["added_jobs"]["capacity"] == places


def test_commutes_that_the_capacities_force_are_not_blamed_on_the_zones(town):
    near = {f"z{n}": (2000 * n, 0) for n in range(5)}
    town.centroids(**near, far=(90_000, 0))
    town.table("jobs", "zone_id,jobs", *((name, 8) for name in near), ("far", 40))
    town.population(
        [worker(f"p{n}", (2000 * (n % 5), 50), (2000 * (n // 12), 0)) for n in range(60)]
    )
    result = town.assign()
    assert "The capacities force that" in said(result, "model.mean_missed")
    assert "Finer zones" not in said(result, "model.mean_missed")


def test_a_comparison_of_loops_names_each_by_its_folder(tmp_path):
    city = LoopTown(tmp_path / "town")
    city.loop(1, out=tmp_path / "calm", max_passes=0)
    city.loop(1, out=tmp_path / "busy", max_passes=0, jobs_per_worker=1)
    change = mw.compare(
        tmp_path / "calm", tmp_path / "busy", out=tmp_path / "change", no_report=True
    )
    assert (change.summary["base"], change.summary["other"]) == ("calm", "busy")
    assert "In busy: The shadow prices did not" in said(change, "model.prices_unconverged")
