"""The single-precision path for fine zones, held against the logit's formula and against a precise run."""

import numpy as np
import pandas as pd
import pytest
from grid_city import GridCity
from scipy.special import logsumexp, softmax

from matsim_workplace.choice import logit
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.prices import balance


@pytest.fixture(autouse=True)
def all_are_large(monkeypatch):
    monkeypatch.setattr(logit, "LARGE_CELLS", 0)
    monkeypatch.setattr(logit, "_BLOCK_CELLS", 1)


def market(steepness=3.0, contrast=1.0):
    dice = np.random.default_rng(0)
    travel = (-steepness * dice.exponential(size=(300, 40))).astype(np.float32)
    travel[dice.random(travel.shape) < 0.1] = -np.inf
    attraction = contrast * dice.normal(size=(3, 40))
    utility = Utility(travel, attraction, dice.integers(0, 300, 5000), dice.integers(0, 3, 5000))
    return utility, np.arange(40) > 1, dice.exponential(size=40)


def net_of(utility, is_open, prices):
    return np.where(
        is_open, utility.travel[utility.row] + utility.attraction[utility.segment] - prices, -np.inf
    )


@pytest.mark.parametrize(("steepness", "contrast"), [(3, 1), (80, 1), (3, 30), (3, 300)])
def test_demand_and_logsums_are_the_formulas(steepness, contrast):
    utility, is_open, prices = market(steepness, contrast)
    net, demand = (
        net_of(utility, is_open, prices),
        Logit(utility, is_open, precision=np.float32, threads=2),
    )
    assert (demand.precision == np.float32) == (contrast == 1)
    load, wanted = demand.demand(prices), softmax(net, axis=1).sum(axis=0)
    assert load.demand == pytest.approx(wanted, rel=1e-5, abs=1e-9)
    assert load.logsum == pytest.approx(logsumexp(net, axis=1).sum(), rel=1e-6)
    flows = np.concatenate(demand.map_flows(prices, lambda _, flows: flows))
    assert flows.sum(axis=0) == pytest.approx(wanted, rel=1e-5, abs=1e-9)
    logsum, paid = (own[utility.row, utility.segment] for own in demand.logsums(prices))
    assert logsum == pytest.approx(logsumexp(net, axis=1), abs=1e-5)
    assert paid == pytest.approx(softmax(net, axis=1) @ prices, abs=1e-5)


def test_its_prices_meet_the_capacities():
    utility, is_open, _ = market()
    prices = balance(Logit(utility, is_open, precision=np.float32), 133.0 * is_open)
    demand = softmax(
        net_of(utility, is_open, np.where(is_open, prices.shadow_price, 0)), axis=1
    ).sum(axis=0)
    assert prices.converged
    assert demand.max() == pytest.approx(133, abs=2e-3)


@pytest.mark.parametrize("settings", [{}, {"method": "sample"}, {"model": "logsum"}])
def test_a_run_has_the_same_workplaces_and_nearly_the_same_figures(tmp_path, monkeypatch, settings):
    city = GridCity(tmp_path, workers=1800, jobs=52)
    monkeypatch.setattr("matsim_workplace.fitting.realism._SAMPLED_CELLS", 600)
    quick = city.assign("quick", **settings)
    monkeypatch.setattr(logit, "LARGE_CELLS", np.inf)
    precise = city.assign("precise", **settings)
    assert quick.table("assignments").equals(precise.table("assignments"))
    pd.testing.assert_frame_equal(quick.table("zones"), precise.table("zones"), atol=2e-3)
    workers = (pd.read_parquet(own.folder / "workers.parquet") for own in (quick, precise))
    pd.testing.assert_frame_equal(*workers, atol=1e-4)
    for name, value in precise.summary["realism"].items():
        assert quick.summary["realism"][name] == (value and pytest.approx(value, rel=0.1))
