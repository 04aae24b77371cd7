"""The default model keeps the input's lengths and flows, and feels travel time."""

import tomllib

import numpy as np
import pytest
from builders import column, said, term, worker, workers
from grid_city import CENTRES, GridCity, district_shares, gap
from scipy.stats import ks_2samp

import matsim_workplace as mw
from matsim_workplace.errors import InputError


@pytest.fixture
def city(tmp_path):
    return GridCity(tmp_path)


def model_of(result):
    return tomllib.loads((result.folder / "model.toml").read_text("utf-8"))


def ks(city, result):
    return ks_2samp(city.input["distance_km"], result.table("assignments")["distance_km"]).statistic


def test_each_level_of_fit_keeps_more_of_the_input(city):
    mean, lengths, flows = (city.assign(fit, fit=fit) for fit in ("mean", "lengths", "flows"))
    shares = district_shares(city.input)
    assert ks(city, lengths) < 0.025 < 0.04 < ks(city, mean)
    assert ks(city, flows) < 0.025
    assert gap(flows, shares) < 0.1 < 0.15 < gap(lengths, shares)
    for result in (mean, lengths, flows):
        wanted = city.input["distance_km"].mean()
        assert result.summary["mean_distance_km"] == pytest.approx(wanted, rel=0.03)
    assert [set(model_of(r)) & {"lengths", "pairs"} for r in (mean, lengths, flows)] == [
        set(),
        {"lengths"},
        {"lengths", "pairs"},
    ]
    assert model_of(mean)["term"] == model_of(flows)["term"]  # the decay is held
    assert model_of(city.assign()) == model_of(flows)
    assert flows.summary["fit"]["lengths"]["ks_distance"] == pytest.approx(
        ks(city, flows), abs=1e-3
    )


def test_the_model_file_alone_gives_the_same_workplaces(city, tmp_path):
    first = city.assign()
    (alone := tmp_path / "alone.toml").write_bytes((first.folder / "model.toml").read_bytes())
    again = city.assign("again", model=alone)
    assert column(again, "assignments", "facility_id") == column(
        first, "assignments", "facility_id"
    )


def test_its_constants_hold_on_other_zones(city):
    model = city.assign().folder / "model.toml"
    del city.settings["zones"]
    there = city.assign("squares", model=model).table("assignments")
    found = city.input.assign(work_zone=there["facility_id"].str[1:])
    assert (district_shares(found) - district_shares(city.input)).abs().max(axis=None) < 0.1


def test_in_another_city_they_do_not_apply(city, town):
    model = city.assign().folder / "model.toml"
    town.population(workers(50, (100_000, 0), (102_000, 0)))
    assert said(town.assign(model=model), "model.pairs_do_not_apply")


def test_no_seed_order_or_thread_count_changes_the_model(city):
    first = model_of(city.assign(threads=1))
    city.population(city.people[::-1])
    assert model_of(city.assign("other", threads=2)) == first
    city.population(city.people)
    assert model_of(city.assign("third", seed=7)) == first


def test_a_placeholder_teaches_it_nothing(city):
    city.settings["sample"] = 1
    homes = map(tuple, CENTRES)
    city.population([p for n, home in enumerate(homes) for p in workers(20, home, "fz00", f"{n}-")])
    result = city.assign()
    assert said(result, "model.placeholder")
    assert result.summary["model"] == "general"
    assert column(result, "zones", "assigned", int)["z00"] < 60


def test_a_named_model_keeps_its_terms_and_gains_constants(city):
    city.model(term("distance", -0.3), term("jobs", 1.0, transform='"log"'))
    plain, fitted = city.assign(), city.assign("fitted", fit="flows")
    assert model_of(plain)["term"] == model_of(fitted)["term"]
    assert (
        gap(fitted, district_shares(city.input))
        < 0.1
        < 0.15
        < gap(plain, district_shares(city.input))
    )


def test_two_settings_for_the_mean_are_refused(city):
    with pytest.raises(mw.InputError, match="--fit lengths sets the mean too"):
        city.assign(fit="lengths", mean_commute_km=3)


def test_the_elasticity_is_that_of_a_slower_city(city):
    city.times()
    base = city.assign()
    city.times(1.2)
    slower = city.assign("slower", base=base.folder)
    change = np.log(slower.summary["mean_distance_km"] / base.summary["mean_distance_km"])
    stated = base.summary["realism"]["time_elasticity"]
    assert stated < -0.05
    assert stated == pytest.approx(change / np.log(1.2), abs=0.04)
    assert not said(base, "model.no_response", "model.no_time_term", "model.wrong_response")


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ([term("car_time", -2.0, transform='"log"')], "model.no_response"),
        (
            [term("car_time", -2.0, "log", transform='"log"'), term("car_time", 0.1)],
            "model.wrong_response",
        ),
        ([term("distance", -0.3)], "model.no_time_term"),
    ],
)
def test_a_numb_or_perverse_model_is_warned_of(city, terms, code):
    city.times()
    city.model(*terms)
    result = city.assign()
    assert said(result, code)
    assert result.summary["realism"]["time_elasticity"] >= 0


def test_a_placeholder_for_some_leaves_the_others_to_learn_from(city):
    true = city.input["distance_km"].mean()
    crowd = [worker(f"p{n}", tuple(city.homes[n]), "fz00") for n in range(1440)]
    city.population(crowd + city.people[1440:])
    result = city.assign()
    assert said(result, "model.placeholder")
    assert result.summary["mean_distance_km"] == pytest.approx(true, rel=0.05)


def test_a_mean_beyond_the_reach_of_the_decay_is_met_by_a_slope(city):
    result = city.assign(mean_commute_km=8)
    assert said(result, "model.decay_at_floor")
    assert result.summary["mean_distance_km"] == pytest.approx(8, rel=0.05)
    assert result.summary["realism"]["time_elasticity"] < 0


def test_the_defaults_own_file_is_fitted_anew_on_time(city):
    model = city.assign().folder / "model.toml"
    result = city.assign("shorter", model=model, mean_commute_km=3)
    assert result.summary["mean_distance_km"] == pytest.approx(3, rel=0.05)
    assert {term["variable"] for term in model_of(result)["term"]} == {
        "jobs",
        "car_time",
        "pt_time",
    }
    assert result.summary["realism"]["time_elasticity"] < -0.1


def test_calibrate_is_refused_where_all_workplaces_are_placeholders(city):
    city.population([worker(n, tuple(home), "fz22") for n, home in enumerate(city.homes)])
    with pytest.raises(InputError, match="no commute to fit"):
        city.assign(model="basic", calibrate=True)
