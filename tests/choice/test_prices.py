import numpy as np
import pytest
from choice.markets import KINDS, city, market_of, random_market, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from matsim_workplace.choice.prices import balance


def dual_solution(market):
    """Minimise the programme's dual, ``Σ logsum + Σ capacity · λ`` over ``λ ≥ 0``, with SciPy."""
    limit = np.where(np.isfinite(market.capacity), market.capacity, 0)
    values = np.where(market.capacity > 0, market.values, -np.inf)

    def dual(prices):
        logsum = special.logsumexp(values - prices, axis=1, keepdims=True)
        return logsum.sum() + limit @ prices, limit - np.exp(values - prices - logsum).sum(axis=0)

    bounds = [(0, None if places else 0) for places in limit]
    options = {"ftol": 0, "gtol": 1e-7, "maxcor": 30}
    return optimize.minimize(dual, 0 * limit, jac=True, bounds=bounds, options=options).x


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(seeds)
def test_flows_match_an_independent_solution_of_the_convex_programme(kind, seed):
    market = random_market(seed, kind, decay=30 if kind == "steep" else None)
    expected = market.probabilities(dual_solution(market))
    for accelerate in (True, False):
        prices = balance(market.demand(), market.capacity, accelerate=accelerate, max_passes=20_000)
        assert prices.converged
        assert np.isinf(prices.shadow_price).tolist() == (market.capacity == 0).tolist()
        assert np.abs(market.probabilities(prices.shadow_price) - expected).max() < 0.01
        assert prices.demand == pytest.approx(expected.sum(axis=0), abs=0.01)


@pytest.mark.parametrize("kind", ["spare", "no spare", "closed", "unlimited"])
@settings(max_examples=10)
@given(seeds)
def test_prices_match_an_independent_solution_of_the_convex_programme(kind, seed):
    market = random_market(seed, kind, decay=3)
    is_open = market.capacity > 0
    expected = dual_solution(market)[is_open]
    for accelerate in (True, False):
        prices = balance(market.demand(), market.capacity, accelerate=accelerate, tolerance=1e-7)
        assert prices.shadow_price[is_open] == pytest.approx(expected - expected.min(), abs=1e-4)


@given(seeds)
def test_very_steep_decay_converges_to_the_optimality_conditions(seed):
    market = random_market(seed, "steep")
    prices = balance(market.demand(), market.capacity)
    over = market.probabilities(prices.shadow_price).sum(axis=0) - market.capacity
    assert prices.converged
    assert over.max() < 2e-3
    assert (over[prices.shadow_price > 0] > -2e-3).all()


@given(seeds, st.sampled_from(["spare", "unlimited", "holes"]), st.sampled_from([0, 1, 2, 10]))
def test_published_passes_equal_a_transcription_of_algorithm_1(seed, kind, passes):
    market = random_market(seed, kind)
    is_open = market.capacity > 0
    prices = balance(
        market.demand(), market.capacity, accelerate=False, tolerance=-1, max_passes=passes
    )
    u, c, beta = np.exp(market.values[:, is_open]), market.capacity[is_open], 1.0
    for _ in range(passes + 1):
        g = beta * u / (beta * u).sum(axis=1, keepdims=True)  # Eq. 8
        shadow_price = -np.log(beta * np.ones(len(c)))
        with np.errstate(divide="ignore"):
            beta = np.minimum(c * beta / g.sum(axis=0), 1)  # Eq. 9
    assert prices.passes == passes
    assert prices.demand[is_open] == pytest.approx(g.sum(axis=0), rel=1e-4)
    assert prices.shadow_price[is_open] == pytest.approx(shadow_price, abs=1e-4)


@pytest.mark.parametrize("jobs_per_chooser", [1.02, 1.001, 1.0])
def test_acceleration_needs_far_fewer_passes(jobs_per_chooser):
    market = city(50_000, 100, jobs_per_chooser)[0]
    fast = balance(market.demand(), market.capacity)
    slow = balance(market.demand(), market.capacity, accelerate=False)
    assert fast.converged and slow.converged
    assert fast.passes * 3 < slow.passes
    assert fast.shadow_price == pytest.approx(slow.shadow_price, abs=1e-3)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("start", [None, np.array([3.0, 9.0, 5.0, np.inf])])
def test_each_full_region_has_the_lowest_price_zero(accelerate, start):
    travel = [[0, 0, -np.inf, -np.inf], [-np.inf, -np.inf, 2, 0]]
    market = market_of(travel, [0] * 4 + [1] * 2, [1, 3, 1, 1])
    prices = balance(
        market.demand(), market.capacity, accelerate=accelerate, start=start, tolerance=1e-7
    )
    assert prices.shadow_price == pytest.approx([np.log(3), 0, 2, 0], abs=1e-5)


@pytest.mark.parametrize("accelerate", [True, False])
def test_an_infeasible_region_ends_unconverged_and_shows_its_zones(accelerate):
    market = market_of([[0, 1, -np.inf], [0, 0, 0]], [0] * 6 + [1], [2, 2, 50])
    prices = balance(market.demand(), market.capacity, accelerate=accelerate, max_passes=300)
    assert (prices.converged, prices.passes) == (False, 300)
    assert prices.imbalance == pytest.approx([1, 1, 0], abs=1e-3)


def test_threads_change_no_bit_of_the_prices():
    market = city(20_000, 600, 1.1)[0]
    with threadpool_limits(1):
        one, three = (balance(market.demand(threads), market.capacity) for threads in (1, 3))
    assert np.array_equal(one.shadow_price, three.shadow_price)
