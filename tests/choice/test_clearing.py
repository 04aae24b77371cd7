import numpy as np
import pytest
from choice.markets import KINDS, Market, best_assignment, city, market_of, random_market, seeds
from hypothesis import given, settings
from hypothesis import strategies as st

from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.logit import Utility
from matsim_workplace.choice.prices import balance
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.choice.shortlist import Tastes


def cleared(market, seed=0, threads=1):
    return clear(market.tastes(seed, threads), market.capacity, np.zeros(len(market.capacity)))


def assert_proved_optimal(market, result, seed=0):
    """The conditions of linear programming duality."""
    load = np.bincount(result.destination, minlength=len(market.capacity))
    net = market.random_values(seed) - result.prices
    assert (load <= market.capacity).all()
    assert (result.prices >= 0).all()
    assert (result.prices[load < market.capacity] < 1e-8).all()
    assert (net[np.arange(len(net)), result.destination] > net.max(axis=1) - 1e-8).all()


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(seeds, st.sampled_from([0, 1, 50]))
def test_matches_linear_sum_assignment_from_any_start(kind, seed, spread):
    market = random_market(seed, kind)
    start = np.random.default_rng(seed).exponential(spread, len(market.capacity))
    result = clear(market.tastes(seed), market.capacity, start)
    expected = best_assignment(market.random_values(seed), market.capacity)
    assert result.destination.tolist() == expected.tolist()
    assert_proved_optimal(market, result, seed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("choosers", [400, 4500])
def test_is_optimal_where_shortlists_miss_options(kind, choosers):
    market = random_market(3, kind, choosers, 40, decay=40)
    assert_proved_optimal(market, cleared(market))


@pytest.mark.parametrize("seed", range(8))
def test_ends_where_utilities_are_so_large_that_rounding_hides_a_tie(seed):
    market = random_market(seed, "no spare", 50, 10, decay=1e9)
    expected = best_assignment(market.random_values(), market.capacity)
    assert cleared(market).destination.tolist() == expected.tolist()


@given(seeds, st.sampled_from(["regions", "holes", "no spare"]), st.booleans())
def test_refuses_just_the_infeasible_markets_and_names_the_crowded_zones(seed, kind, by_flow):
    market = random_market(seed, kind)
    capacity = np.random.default_rng(seed).permutation(market.capacity)
    capacity[0] = max(capacity[0] - 1, 0)
    market = Market(market.utility, capacity)

    def attempt():
        return (
            Reach.of(market.utility, capacity > 0).check(capacity) if by_flow else cleared(market)
        )

    try:
        best_assignment(market.values, capacity)
    except ValueError:
        with pytest.raises(InfeasibleError) as caught:
            attempt()
        zones = caught.value.destinations
        elsewhere = np.delete(np.isfinite(market.values) & (capacity > 0), zones, axis=1)
        assert (~elsewhere.any(axis=1)).sum() >= caught.value.choosers > caught.value.places
        assert caught.value.places == capacity[zones].sum()
    else:
        attempt()


def test_a_region_can_be_infeasible_although_the_totals_fit():
    market = market_of([[0, 0, -np.inf], [-np.inf, -np.inf, 0]], [0] * 5 + [1], [2, 2, 50])
    with pytest.raises(InfeasibleError, match="5 choosers can reach only 4 places") as caught:
        cleared(market)
    assert caught.value.destinations.tolist() == [0, 1]


def test_fractional_capacities_are_checked_too():
    reach = Reach.of(market_of([[0, 0]], [0] * 3, [1, 1]).utility, np.ones(2, bool))
    reach.check(np.array([1.1, 1.9]))
    with pytest.raises(InfeasibleError, match=r"3 choosers can reach only 2\.99 places"):
        reach.check(np.array([1.1, 1.89]))


@pytest.mark.parametrize("capacity", [[1, 2], [0, 0]])
def test_a_market_without_choosers_clears(capacity):
    market = market_of([[0, 0]], [], capacity)
    Reach.of(market.utility, market.capacity > 0).check(market.capacity)
    assert balance(market.demand(), market.capacity).demand.tolist() == [0, 0]
    assert cleared(market).destination.tolist() == []


def large_city(choosers, zones):
    market = city(choosers, zones, 1.02)[0]
    return Market(market.utility, np.ceil(market.capacity))


def test_order_and_threads_change_nobodys_destination():
    market, rng = large_city(110_000, 20), np.random.default_rng(0)
    who, where, old = rng.permutation(110_000), rng.permutation(20), market.utility
    utility = Utility(
        old.travel[:, where], old.attraction[:, where], old.row[who], old.segment[who]
    )
    choosers, zones = market.keys()
    tastes = Tastes(utility, choosers[who], zones[where], seed=0, threads=3)
    shuffled = clear(tastes, market.capacity[where], np.zeros(20))
    assert np.array_equal(where[shuffled.destination], cleared(market).destination[who])


def test_clearing_prices_approach_the_smooth_ones():
    market = large_city(100_000, 10)
    smooth = balance(market.demand(), market.capacity).shadow_price
    assert smooth.max() > 0.5
    assert cleared(market).prices == pytest.approx(smooth, abs=0.1)
