import numpy as np
import pytest
from choice.markets import KINDS, best_assignment, city, market_of, random_market, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.draws import gumbel_table
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.shortlist import Anchors, Tastes


def noise_by_formula(market, prices, present, seed):
    """Minus the log of p[c] E[c] at the present destination, and of E[j] + p[j] E[c] elsewhere."""
    choosers, destinations = market.keys()
    choosers = Anchors.at(market.utility, prices, present).keys(choosers, destinations)
    log_draw, everyone = -gumbel_table(choosers, destinations, seed), np.arange(len(present))
    share = special.log_softmax(market.values - prices, axis=1) + log_draw[everyone, present, None]
    noise = -np.logaddexp(log_draw, share)
    noise[everyone, present] = -share[everyone, present]
    return noise


def anchored(market, anchors, seed=0):
    return Tastes(market.utility, *market.keys(), seed=seed, anchors=anchors)


@settings(max_examples=60)
@given(seeds, st.sampled_from(KINDS))
def test_clearing_after_a_change_is_the_best_assignment_on_the_formula(seed, kind):
    market, rng = random_market(seed, kind), np.random.default_rng(seed)
    present = best_assignment(market.values + rng.gumbel(size=market.values.shape), market.capacity)
    full = np.bincount(present, minlength=len(market.capacity)) >= market.capacity
    prices = np.where(market.capacity > 0, full * rng.random(len(full)), np.inf)
    anchors, start = Anchors.at(market.utility, prices, present), np.zeros(len(full))
    unchanged = clear(anchored(market, anchors, seed), market.capacity, start)
    assert unchanged.destination.tolist() == present.tolist()

    shift = rng.normal(size=market.utility.travel.shape).astype(np.float32)
    changed = market.with_utility(travel=market.utility.travel + shift)
    values = changed.values + noise_by_formula(market, prices, present, seed)
    found = clear(anchored(changed, anchors, seed), market.capacity, start)
    assert found.destination.tolist() == best_assignment(values, market.capacity).tolist()


@pytest.mark.parametrize("gap", [50, 650, 5000])
def test_a_present_destination_is_kept_however_unlikely(gap):
    market = market_of([[0] * 20 + [-gap]], [0] * 30, [np.inf] * 21)
    anchors = Anchors.at(market.utility, np.zeros(21), np.full(30, 20))
    assert set(anchored(market, anchors).best(np.zeros(21))) == {20}


def test_over_choosers_drawn_from_the_model_the_tastes_are_independent_gumbel():
    utility, size = np.array([0.0, -1.0, -2.0, 0.5]), 20_000
    market, prices = market_of([utility], [0] * size, [np.inf] * 4), np.array([0.3, 0, 0, 0.7])
    present = np.random.default_rng(1).choice(4, size, p=special.softmax(utility - prices))
    tastes = anchored(market, Anchors.at(market.utility, prices, present))
    noise = np.empty((size, 4))
    for j in range(4):
        only = np.where(np.arange(4) == j, 0.0, np.inf)
        noise[:, j] = tastes.shortlists(np.arange(size), only, 1).value[:, 0] - utility[j]
        assert stats.kstest(noise[:, j], "gumbel_r").pvalue > 0.01
    assert np.abs(np.corrcoef(noise.T) - np.eye(4)).max() < 4 / size**0.5


@pytest.mark.parametrize("drawn_with", [0, 1], ids=["the same seed", "another seed"])
def test_the_expected_effect_of_a_change_is_the_logits(drawn_with):
    (market, _), free = city(60_000, 12, 2), np.zeros(12)
    present = market.random_values(drawn_with).argmax(axis=1)
    changed = market.with_utility(attraction=market.utility.attraction + np.linspace(0, 1, 12))
    after = anchored(changed, Anchors.at(market.utility, free, present)).best(free)
    effect = np.bincount(after, minlength=12) - np.bincount(present, minlength=12)
    expected = (changed.probabilities(free) - market.probabilities(free)).sum(axis=0)
    assert np.abs(expected).max() > 1000
    flows = np.bincount(np.append(after[after != present], present[after != present]), minlength=12)
    assert (np.abs(effect - expected) < 4 * np.sqrt(flows + 1)).all()


def test_logsums_and_mean_values_match_scipy():
    market = random_market(3, "holes", zones=9)
    travel, net, values = market.utility.travel, market.utility.attraction, np.arange(9.0)
    probabilities = Logit(Utility(travel, net)).at()(travel)
    logsum, mean = probabilities.logsum, probabilities.mean(values)
    table = travel[:, None, :] + net
    np.testing.assert_allclose(logsum, special.logsumexp(table, axis=2))
    np.testing.assert_allclose(mean, special.softmax(table, axis=2) @ values)
