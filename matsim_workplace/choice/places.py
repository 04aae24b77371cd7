"""The choice of a place within a destination, such as a facility within a zone."""

import math

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    group_starts,
    order_within,
    pick,
)
from matsim_workplace.choice.draws import Stream, exponential, lanes, scratch, seeded, sift
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import kernel, ordered_map

_BATCH_PAIRS = 50_000_000


@kernel
def _take_turns(
    first_chooser: IntArray,
    keys: KeyArray,
    first_place: IntArray,
    alternatives: IntArray,
    size: FloatArray,
    room: FloatArray,
    choice: IntArray,
) -> None:
    for destination in range(len(first_chooser) - 1):
        start, left = (
            first_place[destination],
            first_place[destination + 1] - first_place[destination],
        )
        # Places that fill are swapped out, so each turn looks only at those with room.
        place = np.arange(start, start + left)
        low, high = alternatives[0][place], alternatives[1][place]
        weight = size[place] / size[place].max() if left else size[place]
        rough, total = weight.astype(np.float32), weight.sum()
        marks, found = scratch(left)
        for n in range(first_chooser[destination], first_chooser[destination + 1]):
            if left == 0:
                raise ValueError("more choosers than places")
            horizon, best, winner = 2.0 / max(total, 1e-12), math.inf, 0
            while best > horizon / 4:
                hits = sift(keys[n], low, high, rough[:left], horizon, marks, found)
                for index in found[:hits]:
                    time = exponential(keys[n], low[index], high[index]) / weight[index]
                    if time < best or (time == best and place[index] < place[winner]):
                        best, winner = time, index
                horizon *= 4
            choice[n] = place[winner]
            room[place[winner]] -= 1
            if room[place[winner]] < 1:
                left -= 1
                total -= weight[winner]
                place[winner], low[winner], high[winner] = place[left], low[left], high[left]
                weight[winner], rough[winner] = weight[left], rough[left]


def choose_places(
    destination: IntArray,
    chooser_keys: KeyArray,
    *,
    place_destination: IntArray,
    place_keys: KeyArray,
    size: FloatArray,
    room: FloatArray,
    seed: int,
    threads: int = 1,
    advance: Advance = ignore,
) -> IntArray:
    """Return a place for each chooser within their destination.

    Choosers take turns in a keyed order. Each takes, of the places that still have room, the one
    with the least ``E / size``, where ``E`` is an exponential draw keyed on both. So a place is
    drawn in proportion to its size, and a newcomer displaces few others.

    Parameters
    ----------
    size
        Finite. A place of size zero is never chosen, whatever its room.
    room
        Whole free places at each place; infinite for no limit.
    """
    if not np.isfinite(size).all():
        raise ValueError("the sizes of places must be finite")
    count = int(max(destination.max(initial=0), place_destination.max(initial=0))) + 1
    turn = order_within(destination, seeded(chooser_keys, seed, Stream.TURN))
    usable = np.flatnonzero((room >= 1) & (size > 0))
    usable = usable[np.lexsort((place_keys[usable], place_destination[usable]))]
    first_chooser = group_starts(destination[turn], count)
    first_place = group_starts(place_destination[usable], count)
    keys, alternatives = seeded(chooser_keys[turn], seed, Stream.PLACE), lanes(place_keys[usable])
    sizes = np.maximum(size[usable].astype(np.float64), size.max(initial=0) * 1e-15)
    rooms, choice = room[usable].astype(np.float64), np.empty(len(turn), np.int64)

    work = np.cumsum(np.diff(first_chooser) * (np.diff(first_place) + 500)) // _BATCH_PAIRS
    cuts = [0, *(np.flatnonzero(np.diff(work)) + 1), count]

    def batch(number: int) -> int:
        span = slice(cuts[number], cuts[number + 1] + 1)
        _take_turns(
            first_chooser[span], keys, first_place[span], alternatives, sizes, rooms, choice
        )
        return int(np.ptp(first_chooser[span]))

    for done in ordered_map(batch, range(len(cuts) - 1), threads):
        advance(done)
    places = np.empty(len(turn), np.int64)
    places[turn] = usable[choice]
    return places


def keeps_place(
    held: IntArray, chooser_keys: KeyArray, room: FloatArray, *, seed: int
) -> BoolArray:
    """Tell who can keep the place that they hold (-1 for none). The last in turn must leave."""
    keeps = held >= 0
    is_short = np.bincount(held[keeps], minlength=len(room)) > room
    crowded = np.flatnonzero(pick(is_short, held, False))
    order = crowded[order_within(held[crowded], seeded(chooser_keys[crowded], seed, Stream.TURN))]
    rank = np.arange(len(order)) - np.searchsorted(held[order], held[order])
    keeps[order] = rank < room[held[order]]
    return keeps
