"""Successive shortest paths on the graph of destinations.

An arc from ``j`` to ``k`` is a chooser who holds ``j`` and could take ``k``; its length is the
utility that they would give up at the present prices. One more node, the vacancy, takes the
choosers that the destinations hold, up to their capacities, and has the price zero. Each search
starts from all nodes with too many at once. Its paths each move one unit to a node with too few, and
the prices rise so that everyone still holds their best option.
"""

import math

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.parallel import inner_kernel, kernel

_NOWHERE = -1


@inner_kernel
def _raise_in_heap(heap: IntArray, slot: IntArray, distance: FloatArray, at: int) -> None:
    node = heap[at]
    while at > 0 and distance[heap[(at - 1) // 2]] > distance[node]:
        heap[at] = heap[(at - 1) // 2]
        slot[heap[at]] = at
        at = (at - 1) // 2
    heap[at], slot[node] = node, at


@inner_kernel
def _pop(heap: IntArray, slot: IntArray, distance: FloatArray, size: int) -> int:
    """Remove the nearest of ``size + 1`` nodes."""
    nearest, node, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and distance[heap[child + 1]] < distance[heap[child]]:
            child += 1
        if distance[heap[child]] >= distance[node]:
            break
        heap[at] = heap[child]
        slot[heap[at]] = at
        at = child
    heap[at], slot[node] = node, at
    return int(nearest)


@kernel
def augment(
    first_option: IntArray,
    destination: IntArray,
    value: FloatArray,
    held: IntArray,
    load: IntArray,
    capacity: IntArray,
    prices: FloatArray,
) -> BoolArray:
    """Clear the market among some choosers' options, changing `held` and `prices` in place.

    Chooser ``n`` has the options from ``first_option[n]`` up to ``first_option[n + 1]``, and
    holds ``held[n]``, which must be their best. `load` counts all who are at each destination,
    also those who are not listed and so cannot move.

    Returns
    -------
    The destinations among which an excess was left with no way out; none on success.
    """
    size = len(prices)
    vacancy = size
    potential = np.zeros(size + 1)
    surplus = np.zeros(size + 1, np.int64)
    filled = np.empty(size, np.int64)
    for j in range(size):
        potential[j] = prices[j]
        filled[j] = capacity[j] if prices[j] > 0 else min(load[j], capacity[j])
        surplus[j] = load[j] - filled[j]
        surplus[vacancy] -= surplus[j]

    # The choosers at each destination, as doubly linked lists.
    head = np.full(size, _NOWHERE)
    after, before = np.full(len(held), _NOWHERE), np.full(len(held), _NOWHERE)
    for n in range(len(held)):
        j = destination[held[n]]
        after[n] = head[j]
        if head[j] != _NOWHERE:
            before[head[j]] = n
        head[j] = n

    distance = np.full(size + 1, math.inf)
    came_from, mover = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    taken = np.empty(size + 1, np.int64)
    heap, slot = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    targets = np.empty(size + 1, np.int64)
    stuck = np.zeros(size, np.bool_)

    while True:
        waiting = lacking = found = 0
        for node in range(size + 1):
            distance[node], came_from[node] = math.inf, _NOWHERE
            lacking += surplus[node] < 0
            if surplus[node] > 0:
                distance[node], heap[waiting], slot[node] = 0.0, node, waiting
                waiting += 1
        while waiting and found < lacking:
            waiting -= 1
            node = _pop(heap, slot, distance, waiting)
            if surplus[node] < 0:
                targets[found] = node
                found += 1
            # One run of arcs for each chooser here, and a last one to or from the vacancy.
            n = _NOWHERE if node == vacancy else head[node]
            while True:
                if n != _NOWHERE:
                    low, high = first_option[n], first_option[n + 1]
                    level = value[held[n]] - potential[node]
                elif node == vacancy:
                    low, high, level = 0, size, -potential[node]
                else:
                    room = filled[node] < capacity[node]
                    low, high, level = vacancy, vacancy + room, -potential[node]
                for option in range(low, high):
                    k = option if n == _NOWHERE else destination[option]
                    if node == vacancy and filled[k] == 0:
                        continue
                    loss = level + potential[k] - (0.0 if n == _NOWHERE else value[option])
                    further = distance[node] + max(loss, 0.0)
                    if further < distance[k]:
                        if distance[k] == math.inf:
                            heap[waiting], slot[k] = k, waiting
                            waiting += 1
                        distance[k], came_from[k], mover[k], taken[k] = further, node, n, option
                        _raise_in_heap(heap, slot, distance, slot[k])
                if n == _NOWHERE:
                    break
                n = after[n]
        if not found:
            break

        for node in range(size + 1):
            potential[node] += max(distance[targets[found - 1]] - distance[node], 0.0)
        # Every path of the search now costs nothing. Take those that an earlier one has not used up.
        for number in range(found):
            k = target = targets[number]
            while came_from[k] != _NOWHERE:
                j = came_from[k]
                if k == vacancy:
                    is_open = filled[j] < capacity[j]
                else:
                    is_open = filled[k] > 0 if j == vacancy else destination[held[mover[k]]] == j
                if not is_open:
                    break
                k = j
            if came_from[k] != _NOWHERE or surplus[k] == 0:
                continue
            surplus[k] -= 1
            surplus[target] += 1
            k = target
            while came_from[k] != _NOWHERE:
                j, n = came_from[k], mover[k]
                if k == vacancy:
                    filled[j] += 1
                elif j == vacancy:
                    filled[k] -= 1
                else:
                    if before[n] == _NOWHERE:
                        head[j] = after[n]
                    else:
                        after[before[n]] = after[n]
                    if after[n] != _NOWHERE:
                        before[after[n]] = before[n]
                    before[n], after[n] = _NOWHERE, head[k]
                    if head[k] != _NOWHERE:
                        before[head[k]] = n
                    head[k], held[n] = n, taken[k]
                k = j

    for j in range(size):
        prices[j] = max(potential[j] - potential[vacancy], 0.0)
        stuck[j] = distance[j] < math.inf
    return stuck
