import numpy as np
import pytest
from choice import plain
from choice.markets import keys, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from matsim_workplace.choice.rounding import round_keyed

amounts = st.floats(0, 50) | st.sampled_from([0.0, 0.1, 0.25, 0.5, 3.0])
items = st.lists(st.tuples(amounts, st.integers(0, 3)), min_size=1, max_size=30)


@given(items, seeds)
def test_every_value_and_total_goes_to_a_neighbouring_whole_number(items, seed):
    values, group = map(np.array, zip(*items, strict=True))
    rounded = round_keyed(values, keys(len(values)), keys(4, "z")[group], seed=seed)
    assert (rounded % 1 == 0).all()
    for part in [*np.eye(len(values), dtype=bool), *(group == g for g in range(4)), group >= 0]:
        total = round(values[part].sum(), 9)
        assert np.floor(total) <= rounded[part].sum() <= np.ceil(total)


@given(items, seeds)
def test_order_changes_nothing(items, seed):
    values, group = map(np.array, zip(*items, strict=True))
    columns = values, keys(len(values)), keys(4, "z")[group]
    order = np.random.default_rng(seed).permutation(len(values))
    shuffled = round_keyed(*(column[order] for column in columns), seed=seed)
    assert np.array_equal(shuffled, round_keyed(*columns, seed=seed)[order])


def test_whole_and_unlimited_values_stay():
    values = np.array([0, np.inf, 0.07 * 100, 0.29 * 100])
    assert round_keyed(values, keys(4), keys(4), seed=1).tolist() == [0, np.inf, 7, 29]
    assert round_keyed(values[:0], keys(0), keys(0), seed=1).tolist() == []


@pytest.mark.parametrize("groups", [1, 4, 20])
def test_rounding_is_unbiased(groups):
    values, runs = np.random.default_rng(0).random(20) * 3, 2000
    ids, group = keys(20), keys(groups)[np.arange(20) % groups]
    ups = sum(round_keyed(values, ids, group, seed=seed) - values // 1 for seed in range(runs))
    for count, chance in zip(ups, values % 1, strict=True):
        assert stats.binomtest(int(count), runs, chance).pvalue > 1e-5


def test_a_new_item_changes_few_others():
    rng, ids = np.random.default_rng(0), keys(2001)
    values, group, changed = rng.random(2001), keys(50, "z")[rng.integers(0, 50, 2001)], []
    for seed in range(50):
        old = np.arange(2001) != seed
        before = round_keyed(values[old], ids[old], group[old], seed=seed)
        changed.append((round_keyed(values, ids, group, seed=seed)[old] != before).sum())
    assert np.mean(changed) < 5


@given(seeds)
def test_the_draws_keep_their_values(seed):
    """Two parts that make a whole meet in one duel, at the node where their keys fork."""
    first, second = plain.key("0"), plain.key("1")
    fork = (first ^ second).bit_length()
    bits = plain.mix(plain.mix(first >> fork ^ plain.seeded("z0", seed, plain.ROUNDING)) + fork)
    order = np.argsort(keys(2))
    rounded = round_keyed(np.array([0.25, 0.75]), keys(2)[order], keys(1, "z")[[0, 0]], seed=seed)
    assert rounded.tolist() == ([0, 1] if bits / 2**64 < 0.75 else [1, 0])
