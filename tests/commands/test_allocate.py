import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from matsim_workplace import InputError, allocate
from matsim_workplace.arrays import strings
from matsim_workplace.choice.draws import gumbel_table
from matsim_workplace.ids import keys_of

UTILITY = np.random.default_rng(0).normal(size=(30, 4))
CAPACITY = [5, 10, 0, 16]


def test_the_assignment_has_the_highest_total_utility():
    people, schools = [f"p{n}" for n in range(30)], list("abcd")
    found = allocate(UTILITY, CAPACITY, chooser_ids=people, destination_ids=schools, seed=4)
    values = UTILITY + gumbel_table(keys_of(strings(people)), keys_of(strings(schools)), 4)
    places = np.repeat(np.arange(4), CAPACITY)
    best = places[linear_sum_assignment(values[:, places], maximize=True)[1]]
    assert found.destination.tolist() == best.tolist()
    assert found.shadow_price[2] == np.inf


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_a_quarter_of_the_places_at_an_equal_destination_cost_log_three(method):
    found = allocate([[0, 0]], [1000, np.inf], choosers=[0] * 4000, method=method)
    assert found.converged
    assert found.shadow_price == pytest.approx([np.log(3), 0], abs=1e-4)
    assert found.demand == pytest.approx([1000, 3000], abs=0.01)
    assert (found.destination == 0).sum() == pytest.approx(1000, abs=100 * (method == "sample"))


def test_the_form_and_order_of_the_arrays_do_not_matter():
    plain = allocate(UTILITY, CAPACITY).destination.tolist()
    frame = pd.DataFrame(UTILITY + 1e6)
    assert allocate(frame, pd.Series(CAPACITY), threads=2).destination.tolist() == plain
    padded, rows = np.vstack([UTILITY, [-np.inf] * 4]), np.arange(30, dtype=np.uint8)[::-1]
    assert (
        allocate(padded, CAPACITY, choosers=rows, chooser_ids=rows).destination.tolist()
        == plain[::-1]
    )


@pytest.mark.parametrize("never", [-np.inf, -1e300, -9999])
def test_a_destination_can_be_ruled_out(never):
    assert allocate([[0, never], [9, 0]], [1, 1]).destination.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("utility", "capacity", "more", "message"),
    [
        ([[0, 0]], [1], {}, "shape"),
        ([[0, 0], [0]], [1, 1], {}, "not an array of numbers"),
        ([[0, np.nan]], [1, 1], {}, r"utility\[0, 1\]"),
        ([[0, 0]], [1, 0.5], {}, r"capacity\[1\]"),
        ([[0, 0]], [1, 1], {"choosers": [1]}, "from 0 to 0"),
        ([[0, 0]], [1, 1], {"choosers": [0, 0, 0]}, "Add places"),
        ([[0, -np.inf]], [1, 5], {"choosers": [0, 0]}, "Add places"),
        ([[0, -np.inf]], [0, 5], {}, "can reach no place"),
        ([[0, 0]], [1, 1], {"destination_ids": ["a", "a"]}, "2 different ids"),
        ([[0, 0]], [1, 1], {"method": "greedy"}, "method"),
    ],
)
def test_bad_arrays_are_refused(utility, capacity, more, message):
    with pytest.raises(InputError, match=message):
        allocate(utility, capacity, **more)


def test_a_masked_utility_rules_a_destination_out():
    utility = np.ma.masked_array([[9.0, 0.0]], [[True, False]])
    assert allocate(utility, [10, 10], choosers=[0] * 5).destination.tolist() == [1] * 5
