"""Planted values of time are recovered, with the errors of a logit worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from builders import said
from surveys import chances, draw

from matsim_workplace import estimate
from matsim_workplace.cli.closing import print_estimate

ZONES, PERSONS = 15, 4000
RANDOM = np.random.default_rng(5)
SKIMS = {
    name: RANDOM.uniform(low, high, (ZONES, ZONES)).round(2)
    for name, low, high in (
        ("car_time", 5, 40), ("pt_time", 10, 60), ("car_cost", 1, 8), ("pt_cost", 1, 4),
    )
}  # fmt: skip
HOME, INCOME = RANDOM.integers(ZONES, size=PERSONS), RANDOM.choice([1000, 5000], PERSONS)
TIME, COST, PT_TIME, PT_COST = (
    SKIMS[n][HOME] for n in ("car_time", "car_cost", "pt_time", "pt_cost")
)


def term(name, variable, more="", table="term", start=-0.1):
    return f'[[{table}]]\nname = "{name}"\nvariable = "{variable}"\ncoefficient = {start}\n{more}\n'


PLAIN = term("time", "car_time") + term("cost", "car_cost")


def chosen(utility):
    return draw(chances(utility)[0], np.random.default_rng(1))


def fit(folder, model, zone, skims=SKIMS, mode=None, **settings):
    ids = np.array([f"Z{number}" for number in range(ZONES)])
    zones = pd.DataFrame({"zone_id": ids, "x": 1000 * np.arange(ZONES), "y": 0, "jobs": 1000})
    pairs = {"origin": ids.repeat(ZONES), "destination": np.tile(ids, ZONES)}
    survey = {"origin": ids[HOME], "destination": ids[zone], "income": INCOME}
    tables = {
        "zones": zones[["zone_id", "x", "y"]],
        "jobs": zones[["zone_id", "jobs"]],
        "skims": pairs | {name: values.ravel() for name, values in skims.items()},
        "survey": survey | ({} if mode is None else {"mode": mode}),
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    (folder / "model.toml").write_text(model)
    files = {name: folder / f"{name}.csv" for name in tables} | {"model": folder / "model.toml"}
    return estimate(out=folder / "out", **files, **{"no_report": True} | settings)


def assert_recovered(row, truth):
    assert abs(row["value"] - truth) < 3 * row["robust_std_err"] < 0.5 * truth


def test_the_value_and_its_error_are_those_of_the_ratio(tmp_path, capsys):
    result = fit(tmp_path, PLAIN, chosen(-0.06 * TIME - 0.3 * COST), no_report=False)
    (row,), table = result.summary["value_of_time"], result.table("estimates")
    assert_recovered(row, 12)
    time, cost = table["value"]
    shares, values = chances(time * TIME + cost * COST)[0], np.stack([TIME, COST])
    apart = values - (values * shares).sum(axis=2, keepdims=True)
    covariance = np.linalg.inv(np.einsum("anz,bnz,nz->ab", apart, apart, shares))
    gradient = 60 * np.array([1 / cost, -time / cost**2])
    assert row["value"] == pytest.approx(60 * time / cost, rel=1e-5)
    assert row["std_err"] == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-4)
    print_estimate(table.to_dict("records"), result.summary)
    assert f"{row['value']:.2f}" in capsys.readouterr().out
    assert f"{row['value']:.2f}" in (result.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("two_step", [False, True])
def test_units_and_a_shared_scale_change_neither(tmp_path, two_step):
    zone = chosen(-0.06 * TIME - 0.3 * COST)
    (plain,) = fit(tmp_path, PLAIN, zone).summary["value_of_time"]
    model = '[[scale]]\nname = "s"\ncoefficient = 1.0\n'
    model += term("time", "car_time", 'unit = 60\nscale = "s"\nfixed = true', start=-1.0)
    model += term("cost", "car_cost", 'unit = 0.5\nscale = "s"')
    (row,) = fit(tmp_path, model, zone, two_step=two_step).summary["value_of_time"]
    for name in ("value", "std_err", "robust_std_err"):
        assert row[name] == pytest.approx(plain[name], rel=1e-3)


def test_each_band_has_its_value_and_a_curve_is_evaluated_at_its_mean(tmp_path):
    zone = chosen(-1.5 * np.log(TIME) - np.where(INCOME < 3000, 0.4, 0.2)[:, None] * COST)
    model = term("time", "car_time", 'transform = "log"\nunit = 10')
    model += term("cost", "car_cost", 'bands = { attribute = "income", limits = [3000] }')
    rows = fit(tmp_path, model, zone).summary["value_of_time"]
    assert [row["group"] for row in rows] == ["income below 3000", "income from 3000"]
    for row, income, per_money in zip(rows, (1000, 5000), (0.4, 0.2), strict=True):
        minutes = SKIMS["car_time"][HOME, zone][income == INCOME].mean()
        assert row["at"]["car_time"] == pytest.approx(minutes, abs=1e-3)
        assert_recovered(row, 60 * 1.5 / minutes / per_money)


@pytest.mark.parametrize(
    ("name", "per_minute", "truth"),
    [("time", 0.06, {"car and pt": 12}), ("pt_minutes", 0.03, {"car": 12, "pt": 6})],
)
def test_modes_have_their_own_values_unless_they_share_both_terms(
    tmp_path, name, per_minute, truth
):
    utility = np.hstack([-0.06 * TIME - 0.3 * COST, -per_minute * PT_TIME - 0.3 * PT_COST])
    mode, zone = np.divmod(chosen(utility), ZONES)
    model = term("logsum", "mode_logsum", start=1.0) + '[[mode]]\nname = "car"\nfixed = true\n'
    model += PLAIN.replace("[[term]]", "[[mode.term]]") + '[[mode]]\nname = "pt"\n'
    model += term(name, "pt_time", table="mode.term") + term("cost", "pt_cost", table="mode.term")
    rows = fit(tmp_path, model, zone, mode=np.array(["car", "pt"])[mode]).summary["value_of_time"]
    assert [" and ".join(row["modes"]) for row in rows] == list(truth)
    for row, value in zip(rows, truth.values(), strict=True):
        assert_recovered(row, value)


@pytest.mark.parametrize(
    ("per_money", "cost", "warning", "has_value"),
    [
        (0.3, SKIMS["car_cost"], "cost has the wrong sign", False),
        (-0.008, SKIMS["car_cost"], "within two standard errors of zero", True),
        (0, 0.25 * SKIMS["car_time"], "cannot tell", False),
    ],
)
def test_a_value_that_cannot_be_trusted_is_warned_of(tmp_path, per_money, cost, warning, has_value):
    result = fit(
        tmp_path, PLAIN, chosen(-0.06 * TIME + per_money * COST), SKIMS | {"car_cost": cost}
    )
    assert warning in said(result, "money.doubtful_value_of_time")
    assert (result.summary["value_of_time"][0]["value"] is not None) == has_value
