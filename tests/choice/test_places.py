import numpy as np
import pytest
from choice import plain
from choice.markets import keys, seeds
from hypothesis import given
from scipy import stats

from matsim_workplace.choice import places
from matsim_workplace.choice.places import choose_places


def in_one_zone(choosers, size, room, seed=0):
    return choose_places(
        np.zeros(len(choosers), int),
        choosers,
        place_destination=np.zeros(len(size), int),
        place_keys=keys(len(size), "f"),
        size=np.array(size, float),
        room=np.array(room, float),
        seed=seed,
    )


def random_places(seed, count, zones):
    """Return the choosers' zones, and places with room for them."""
    rng = np.random.default_rng(seed)
    zone, room = rng.integers(0, zones, count), rng.integers(0, 4, count).astype(float)
    destination = rng.permutation(np.repeat(zone, room.astype(int)))[rng.integers(0, 3) :]
    room[rng.random(count) < 0.05] = np.inf
    size = 10 ** rng.uniform(-6, 6, count) if seed % 2 else rng.uniform(1, 5, count)
    columns = {"place_destination": zone, "place_keys": keys(count, "f")}
    return destination, columns | {"size": size, "room": room}


@given(seeds)
def test_equals_taking_turns_in_plain_python(seed):
    destination, columns = random_places(seed, 25, 3)
    room, expected = columns["room"].copy(), [None] * len(destination)
    for n in sorted(range(len(destination)), key=lambda n: plain.seeded(str(n), seed, plain.TURN)):
        free = np.flatnonzero((columns["place_destination"] == destination[n]) & (room > 0))
        draws = [plain.exponential(str(n), f"f{place}", seed, plain.PLACE) for place in free]
        expected[n] = free[np.argmin(draws / columns["size"][free])]
        room[expected[n]] -= 1
    chosen = choose_places(destination, keys(len(destination)), **columns, seed=seed)
    assert chosen.tolist() == expected
    assert (np.bincount(chosen, minlength=25) <= columns["room"]).all()


def test_places_are_drawn_by_size():
    size = np.arange(30.0)
    counts = np.bincount(in_one_zone(keys(40_000), size, [np.inf] * 30))
    assert counts[0] == 0
    assert stats.chisquare(counts[1:], size[1:] / size.sum() * 40_000).pvalue > 1e-4


def test_a_tiny_place_is_taken_when_the_others_are_full():
    assert sorted(in_one_zone(keys(3), [1e12, 1e-30, 1], [1, 1, 1])) == [0, 1, 2]


def test_a_newcomer_displaces_few():
    choosers, ones, displaced = keys(2000), np.ones(2000), []
    for seed in range(10):
        before = in_one_zone(choosers[:-1], ones, ones, seed)
        displaced.append((in_one_zone(choosers, ones, ones, seed)[:-1] != before).sum())
    assert np.mean(displaced) < 12  # about log(2,000), the number of records in a random order


def test_order_batches_and_threads_change_nothing(monkeypatch):
    destination, columns = random_places(0, 600, 30)
    rng, choosers = np.random.default_rng(0), keys(len(destination))
    expected = choose_places(destination, choosers, **columns, seed=1)
    who, where = rng.permutation(len(choosers)), rng.permutation(600)
    columns = {name: column[where] for name, column in columns.items()}
    monkeypatch.setattr(places, "_BATCH_PAIRS", 40_000)
    chosen = choose_places(destination[who], choosers[who], **columns, seed=1, threads=3)
    assert np.array_equal(where[chosen], expected[who])


def test_too_little_room_is_refused():
    with pytest.raises(ValueError, match="more choosers than places"):
        in_one_zone(keys(3), [1, 1], [1, 1])


@pytest.mark.parametrize("size", [np.inf, np.nan])
def test_a_size_that_is_not_finite_is_refused(size):
    with pytest.raises(ValueError, match="finite"):
        in_one_zone(keys(1), [1, size], [1, 1])
