"""--pivot, --holdout-origins and the realism test of an estimate."""

import numpy as np
import pytest
from builders import said, term, worker
from census import common_part, read_census, rebalanced, square
from scipy.stats import nbinom
from small_census import (
    COUNTS,
    IDS,
    JOBS,
    KM,
    PAIRS,
    POINTS,
    WORKERS,
    ZONES,
    balanced,
    borrowed,
    context_variables,
    fit,
    flow_table,
    write_zones,
)
from typer.testing import CliRunner

from matsim_workplace import InputError, estimate
from matsim_workplace.cli.main import app

SIZE = term("jobs", 1.0, "size", transform='"log"', fixed="true")
LENGTHS = KM + np.diag(np.sort(KM, axis=1)[:, 1] / 2)


@pytest.fixture
def region(town):
    write_zones(town)
    return town


def values(result):
    return result.table("estimates").query("name != 'size'")["value"].to_numpy()


def modelled(result):
    return square(result.table("flows"), IDS)


def test_a_pivot_adds_borrowed_residuals_and_shrunk_constants(region):
    first = modelled(fit(region, with_prices=True))
    result = fit(region, with_prices=True, pivot=True)
    variables = np.concatenate([context_variables(), borrowed(COUNTS, first)])
    utility = np.tensordot(values(result), variables, 1)
    flows, strengths = balanced(utility), np.geomspace(1, 100, 2000)
    k = max(strengths, key=lambda k: nbinom.logpmf(COUNTS, k, k / (k + flows)).sum())
    assert result.summary["pivot_strength"] == pytest.approx(k, rel=0.01)
    final = balanced(utility + np.log((k + COUNTS) / (k + flows)))
    assert modelled(result) == pytest.approx(final, rel=2e-3)
    assert result.summary["common_part_of_commuters"] == pytest.approx(
        common_part(COUNTS, final), abs=1e-3
    )


def test_assign_applies_a_pivot(region):
    estimated = fit(region, pivot=True, with_prices=True)
    homes = np.repeat(range(ZONES), WORKERS)
    region.population(worker(f"p{n}", tuple(POINTS[zone])) for n, zone in enumerate(homes))
    region.table("jobs", "zone_id,jobs", *zip(IDS, JOBS, strict=True))
    zones = region.assign(model=estimated.folder / "model.toml").table("zones")
    unpriced = modelled(estimated) * np.exp(zones["shadow_price"].to_numpy())
    demand = WORKERS @ (unpriced / unpriced.sum(axis=1, keepdims=True))
    assert zones["demand_unpriced"].to_numpy() == pytest.approx(demand, rel=1e-3)


def test_constants_of_an_earlier_fit_are_left_out_with_a_warning(region):
    file = fit(region, pivot=True, out="first").folder / "model.toml"
    curve = '[[lengths]]\nname = "all"\nkm = [1, 9]\nconstants = [0, 3]\nwhen = { age = 3 }\n'
    file.write_text(f"{file.read_text('utf-8')}\n{curve}", "utf-8")
    result = fit(region, model=file)
    assert said(result, "model.constants_left_out")
    assert "[[pairs]]" not in (result.folder / "model.toml").read_text("utf-8")
    assert modelled(result) == pytest.approx(modelled(fit(region, out="fresh")), abs=1e-3)


@pytest.mark.parametrize("with_prices", [False, True])
def test_held_out_origins_teach_nothing_but_their_totals(region, with_prices):
    settings = {"holdout_origins": 0.4, "pivot": True, "with_prices": with_prices}
    result = fit(region, **settings)
    flows, figures = modelled(result), result.summary["holdout"]
    held = np.isin(IDS, figures["origins"])
    assert figures["observations"] == WORKERS[held].sum()
    assert result.summary["observations"] == WORKERS[~held].sum()
    assert flows.sum(axis=0) == pytest.approx(JOBS, abs=1e-3)
    assert figures["common_part_of_commuters"] == pytest.approx(
        common_part(COUNTS[held], flows[held]), abs=1e-5
    )
    shuffled = COUNTS.copy()
    homes = np.repeat(range(ZONES), WORKERS * held)
    works = np.random.default_rng(0).permutation(np.repeat(range(ZONES), COUNTS[held].sum(axis=0)))
    shuffled[held] = 0
    np.add.at(shuffled, (homes, works), 1)
    other = fit(region, shuffled, out="other", **settings)
    assert modelled(other) == pytest.approx(flows, abs=1e-4)
    assert (
        other.summary["holdout"]["common_part_of_commuters"] < figures["common_part_of_commuters"]
    )


def test_a_survey_holds_out_the_same_zones_and_another_seed_others(region):
    def held(**settings):
        return fit(region, holdout_origins=0.5, **settings).summary["holdout"]["origins"]

    table = flow_table()
    people = table.loc[table.index.repeat(table["workers"]), ["origin", "destination"]][::-3]
    jobs = region.table("jobs", "zone_id,jobs", *zip(IDS, JOBS, strict=True))
    for weight in (1, 3):  # only the second stands for all workers, and so can be balanced
        survey = region.write(None, "survey.csv", people.assign(weight=weight).to_csv(index=False))
        result = fit(
            region, survey=survey, jobs=jobs, pivot=True, holdout_origins=0.5, out="survey"
        )
        assert result.summary["holdout"]["origins"] == held()
        assert ("not balanced" in said(result, "model.balanced")) == (weight == 1)
    assert held(seed=1) != held()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"holdout": 0.2, "holdout_origins": 0.2}, "cannot go with --holdout"),
        ({"holdout_origins": 1e-9}, "--holdout-origins: one of the two parts is empty"),
    ],
)
def test_a_bad_holdout_writes_nothing(region, settings, message):
    with pytest.raises(InputError, match=message):
        fit(region, **settings)
    assert not (region.folder / "fit").exists()


def elasticity(before, after):
    means = [np.average(LENGTHS, weights=balanced(utility)) for utility in (before, after)]
    return pytest.approx(np.log(means[1] / means[0]) / np.log(1.2), abs=1e-3)


def test_a_model_on_reach_is_tested_on_longer_distances(region):
    result = fit(region, with_prices=True)
    both = (np.tensordot(values(result), context_variables(slowdown=s), 1) for s in (1, 1.2))
    assert result.summary["realism"] == {
        "time_elasticity": 0,
        "distance_elasticity": elasticity(*both),
    }


def test_a_model_on_time_is_tested_on_longer_times_also_those_that_stand_in(region):
    car, pt = 2 * LENGTHS + 3, np.where(KM < 12, 3 * LENGTHS + 5, np.inf)
    lines = [(IDS[i], IDS[j], car[i, j], pt[i, j]) for i, j in PAIRS]
    skims = region.table("skims", "origin,destination,car_time,pt_time", *lines)
    model = region.model(term("pt_time", 0, transform='"sqrt"', otherwise='"car_time"'), SIZE)
    result = fit(region, model=model, skims=skims)
    utility = values(result)[0] * np.sqrt(np.where(KM < 12, pt, car))
    assert result.summary["realism"] == {
        "time_elasticity": elasticity(utility, utility * np.sqrt(1.2)),
        "distance_elasticity": None,
    }


@pytest.mark.parametrize(
    ("slope", "code"), [(0.0, "model.no_response"), (0.05, "model.wrong_response")]
)
def test_a_numb_or_perverse_model_is_warned_of(region, slope, code):
    decay = term("distance", -1, "decay", transform='"log"')
    model = region.model(decay, term("distance", slope, fixed="true"), SIZE)
    assert said(fit(region, model=model), code)


def test_the_terminal_and_the_report_show_the_holdout_and_the_elasticity(region):
    flows, out = region.write(None, "f.csv", flow_table().to_csv(index=False)), region.folder / "o"
    files = [f"--flows={flows}", f"--zones={region.settings['zones']}", f"--out={out}"]
    options = "--model=context", "--pivot", "--holdout-origins=0.5"
    shown = CliRunner().invoke(app, ["estimate", *files, *options]).output
    assert "Elasticity of that to travel time" in shown
    page = (out / "report.html").read_text("utf-8")
    assert "Common part on the holdout" in page and "Elasticity to travel time" in page


def census_fit(data, name, out, **settings):
    folder = data / "commuting" / name
    files = {"flows": folder / "flows.csv.gz", "zones": folder / "zones.csv", "out": out}
    return estimate(**files, model="context", pivot=True, no_report=True, **settings)


@pytest.mark.parametrize(
    ("settings", "least"), [({"holdout_origins": 0.5}, 0.87), ({"holdout": 0.95}, 0.875)]
)
def test_leeds_is_predicted_out_of_sample(data, tmp_path, settings, least):
    result = census_fit(data, "leeds", tmp_path / "fit", with_prices=True, **settings)
    assert result.summary["holdout"]["common_part_of_commuters"] >= least


def test_the_netherlands_of_2006_predict_those_of_2014(data, tmp_path):
    zones, later = read_census(data / "commuting" / "netherlands-2014")
    flows = census_fit(data, "netherlands-2006", tmp_path / "fit").table("flows")
    assert common_part(later, rebalanced(square(flows, zones.index), later)) >= 0.92
