"""The array helpers that stand in for slower calls of numpy and Arrow."""

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from matsim_workplace.arrays import (
    Labels,
    flags,
    or_empty,
    present,
    stable_order,
    strings,
)
from matsim_workplace.ids import SortedKeys

WORDS = st.sampled_from([None, "", "car", "pt", "walk"])


@given(st.lists(st.integers(-3, 3) | st.integers(-(2**62), 2**62)))
def test_stable_order_is_pythons(groups):
    expected = sorted(range(len(groups)), key=groups.__getitem__)
    assert stable_order(np.array(groups, np.int64)).tolist() == expected


@given(st.lists(WORDS), st.integers(0, 11))
def test_absent_values_in_a_slice(words, start):
    values, words = strings(words)[start:], words[start:]
    assert present(values).tolist() == [word is not None for word in words]
    assert or_empty(values).to_pylist() == [word or "" for word in words]
    truths = pa.array(
        [True] * start + [(word and word == "car") or None for word in words], pa.bool_()
    )
    assert flags(truths[start:]).tolist() == [word == "car" for word in words]


def test_an_absent_value_that_still_has_bytes_becomes_empty():
    _, offsets, data = strings(["a", "b"]).buffers()
    hidden = pa.Array.from_buffers(pa.string(), 2, [pa.py_buffer(b"\x01"), offsets, data])
    assert or_empty(hidden).to_pylist() == ["a", ""]


@given(st.lists(st.tuples(WORDS, WORDS)))
def test_labels_with_other_names_meet_by_name(pairs):
    first, second = (Labels.of(strings(pair[side] for pair in pairs)) for side in (0, 1))
    assert first.otherwise(second).text().to_pylist() == [b if a is None else a for a, b in pairs]
    assert first.differ(second).tolist() == [None not in (a, b) and a != b for a, b in pairs]


@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 4)), st.integers(0, 2**64 - 1))
def test_sorted_keys_find_the_first_of_each(keys, other):
    keys.sort()
    found = SortedKeys(np.array(keys, np.uint64)).find(np.array([*keys, other], np.uint64))
    assert found.tolist() == [keys.index(key) if key in keys else -1 for key in (*keys, other)]
