import math

import numpy as np
import pytest
from choice import plain
from choice.markets import KINDS, keys, market_of, random_market, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from matsim_workplace.arrays import strings
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.draws import Stream, gumbel_table, seeded, uniform
from matsim_workplace.ids import keys_of

UNLIKELY = 1e-4


def uniforms(choosers, zones, seed=0, prefix="z"):
    return stats.gumbel_r.cdf(gumbel_table(keys(choosers), keys(zones, prefix), seed))


def independent(first, second):
    """Return the p-value of two draws filling the unit square evenly."""
    cells = (first * 16).astype(int) * 16 + (second * 16).astype(int)
    return stats.chisquare(np.bincount(cells.ravel(), minlength=256)).pvalue


@given(st.text(), st.text(), st.integers(-(2**65), 2**65))
def test_noise_keeps_its_values(person, zone, seed):
    noise = gumbel_table(keys_of(strings([person])), keys_of(strings([zone])), seed)
    expected = -math.log(plain.exponential(person, zone, seed, plain.DESTINATION))
    assert noise[0, 0] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("name", ["DESTINATION", "PLACE", "TURN", "ROUNDING", "ALTERNATIVE"])
def test_streams_keep_their_values(name):
    expected = [plain.seeded(str(id), 7, getattr(plain, name)) for id in range(5)]
    assert seeded(keys(5), 7, Stream[name]).tolist() == expected


def test_uniform_draws_exclude_both_ends():
    assert uniform(np.array([0, 2**64 - 1], np.uint64)).tolist() == [2.0**-53, 1 - 2.0**-53]


def test_noise_is_gumbel():
    assert stats.kstest(uniforms(1000, 200).ravel(), "uniform").pvalue > UNLIKELY


@pytest.mark.parametrize("lag", [1, 10, 100])
def test_noise_is_independent_across_persons_zones_and_seeds(lag):
    draws = uniforms(500, 500, prefix="")  # persons and zones share their ids
    assert independent(draws[lag:], draws[:-lag]) > UNLIKELY
    assert independent(draws[:, lag:], draws[:, :-lag]) > UNLIKELY
    assert independent(draws, uniforms(500, 500, lag, prefix="")) > UNLIKELY
    above = np.triu_indices(500, 1)
    assert independent(draws[above], draws.T[above]) > UNLIKELY


@pytest.mark.parametrize("by_zone", [True, False])
def test_no_two_zones_or_persons_are_correlated(by_zone):
    draws = uniforms(5000, 200).T if by_zone else uniforms(200, 5000)
    scores = np.corrcoef(draws)[np.triu_indices(200, 1)] * math.sqrt(5000)
    assert np.abs(scores).max() < stats.norm.isf(UNLIKELY / len(scores))
    assert stats.kstest(scores, "norm").pvalue > UNLIKELY


@pytest.mark.parametrize("zones", [3, 40])
@pytest.mark.parametrize("method", ["sample", "exact"])
def test_choices_follow_the_logit_when_no_capacity_binds(zones, method):
    choosers, rng = 40_000, np.random.default_rng(zones)
    market = market_of(rng.normal(size=(2, zones)), np.arange(choosers) % 2, [np.inf] * zones)
    market = market.with_utility(
        attraction=rng.random((2, zones)), segment=np.arange(choosers) // 2 % 2
    )
    tastes, free = market.tastes(seed=5), np.zeros(zones)
    exact = method == "exact"
    chosen = clear(tastes, market.capacity, free).destination if exact else tastes.best(free)
    for group, probability in enumerate(market.probabilities(free)[:4]):
        counts = np.bincount(chosen[group::4], minlength=zones)
        assert stats.chisquare(counts, probability * choosers / 4).pvalue > UNLIKELY


@given(seeds, st.sampled_from(KINDS), st.sampled_from([1, 6, 16]), st.sampled_from([None, 200]))
def test_shortlists_hold_the_best_options_and_bound_the_rest(seed, kind, width, zones):
    market = random_market(seed, kind, zones=zones)
    rng, size = np.random.default_rng(seed), len(market.capacity)
    prices = np.where(rng.random(size) < 0.2, np.inf, rng.exponential(2, size))
    values = market.random_values()
    lists = market.tastes().shortlists(np.arange(len(values)), prices, width)
    for chooser, net in enumerate(values - prices):
        listed = lists.destination[chooser][lists.destination[chooser] >= 0]
        assert bool(len(listed)) == np.isfinite(net).any()
        assert listed.tolist() == np.argsort(-net)[: len(listed)].tolist()
        assert lists.value[chooser, : len(listed)] == pytest.approx(values[chooser, listed])
        assert np.delete(net, listed).max(initial=-np.inf) <= lists.bound[chooser] + 1e-9
