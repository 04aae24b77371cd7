import numpy as np
from choice import plain
from hypothesis import given
from hypothesis import strategies as st

from matsim_workplace.arrays import strings
from matsim_workplace.ids import IdIndex, keys_of, mix, salted

some_ids = st.lists(st.none() | st.text("ab1", max_size=2), max_size=12)


def test_mix_gives_the_first_outputs_of_splitmix64():
    states = np.array([0x9E3779B97F4A7C15 * step % 2**64 for step in (1, 2, 3)], np.uint64)
    assert mix(states).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@given(st.lists(st.text(), max_size=8), st.integers(0, 3))
def test_keys_keep_their_values_also_in_a_slice(ids, skipped):
    assert keys_of(strings(ids)[skipped:]).tolist() == [plain.key(id) for id in ids[skipped:]]


@given(st.integers(0, 2**64 - 1), st.integers(-(2**70), 2**70))
def test_salted_keys_keep_their_values(key, salt):
    assert salted(np.array([key], np.uint64), salt).tolist() == [plain.mix(key ^ salt % 2**64)]


def test_similar_ids_have_distinct_keys():
    ids = [f"{a}_{b}" for a in range(400) for b in range(400)] + ["", "\0", "1", "01", "1 ", "1.0"]
    assert len(np.unique(keys_of(strings(ids)))) == len(ids)


@given(some_ids, some_ids)
def test_index_finds_the_first_position_of_an_id(ids, wanted):
    expected = [ids.index(id) if id is not None and id in ids else -1 for id in wanted]
    assert IdIndex(strings(ids)).find(strings(wanted)).tolist() == expected


def test_an_empty_id_does_not_find_an_absent_one():
    assert IdIndex(strings([None, "a"])).find(strings([""])).tolist() == [-1]
    assert IdIndex(strings([None, ""])).find(strings([""])).tolist() == [1]


@given(some_ids)
def test_repeats_are_the_later_occurrences(ids):
    expected = [row for row, id in enumerate(ids) if id in ids[:row]]
    assert IdIndex(strings(ids)).repeats().tolist() == expected
