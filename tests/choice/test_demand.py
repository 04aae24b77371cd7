import numpy as np
import pytest
from choice.markets import KINDS, market_of, random_market, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import special


@pytest.mark.parametrize("contrast", [1, 30, 1000])
@given(seeds, st.sampled_from(KINDS))
def test_demand_flows_and_logsums_equal_sums_over_choosers(contrast, seed, kind):
    market, rng = random_market(seed, kind), np.random.default_rng(seed)
    weight = rng.random(len(market.utility.row))
    market = market.with_utility(attraction=market.utility.attraction * contrast, weight=weight)
    demand, is_open = market.demand(), market.capacity > 0
    for spread in (0, 20, 2000, 1):
        prices = np.where(is_open, rng.random(len(is_open)) * spread, np.inf)
        shares, load = market.probabilities(prices) * weight[:, None], demand.demand(prices)
        flows = np.zeros(market.utility.travel.shape)
        np.add.at(flows, market.utility.row, shares)
        logsum = weight @ special.logsumexp(market.values - prices, axis=1)
        assert np.allclose(load.demand, shares.sum(axis=0), atol=1e-5)
        assert load.logsum == pytest.approx(logsum, abs=1e-4)
        blocks = demand.map_flows(prices, lambda _, block: block)
        assert np.allclose(np.concatenate(blocks), flows, atol=1e-5)


def test_a_faint_destination_returns_when_prices_move_in_opposite_ways():
    market = market_of([[0, -87.5]], [0], [1, 1])
    market = market.with_utility(attraction=np.array([[-9.9, 9.9], [9.9, -9.9]]))
    demand = market.demand()
    demand.demand(np.array([100.0, 100.0]))
    faint = demand.demand(np.array([130.0, 70.0])).demand[1]
    assert faint == pytest.approx(special.expit(-87.5 + 19.8 + 60), rel=1e-4)
