"""Routes that minimise time and money together, with their time, length and toll.

A toll that depends on the way so far needs a second layer of the graph: cars that have paid an area's
charge, or whose last link was within a cordon, drive there.
"""

import math
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, pick
from matsim_workplace.parallel import kernel

# Points, with the zone, the weight, the metres to the road, the link (or -1) and the node of each.
Ends = tuple[FloatArray, IntArray, FloatArray, FloatArray, IntArray, IntArray]

REMOTE_M = 500.0


@kernel
def search(
    first_link: IntArray,
    to_node: IntArray,
    seconds: FloatArray,
    source: int,
    reached: FloatArray,
    heap: IntArray,
    tree: IntArray,
    twins: tuple[int, float],
) -> int:
    """Fill `reached` with the seconds from a node to all, by Dijkstra's algorithm.

    A heap entry is a time's bits above a node's number. Positive floats order as their bits do, so the
    heap compares plain integers. The rows of `tree` get the link that leads to each node, and the
    nodes in the order that they are reached, whose count is returned.

    `twins` are half the number of nodes and some seconds, or zeros. Then each node has a twin in the
    second half, from which any way on is shorter by up to those seconds. The worse of the two is left.
    """
    bits, one = reached.view(np.uint32), np.uint64(1)
    reached.fill(np.inf)
    reached[source], heap[1], last = 0.0, source, one
    count, (half, slack_s) = 0, twins
    while last:
        entry, last = heap[1], last - one
        moved, at, child = heap[last + one], one, np.uint64(2)
        while child <= last:
            child += np.uint64(heap[child + one] < heap[child])
            if heap[child] >= moved:
                break
            heap[at], at, child = heap[child], child, child + child
        heap[at] = moved
        node = entry & np.uint64(0xFFFFFFFF)
        if entry >> np.uint64(32) != bits[node]:
            continue
        tree[1, count] = node
        count += 1
        for link in range(first_link[node], first_link[node + one]):
            ahead, time = to_node[link], reached[node] + seconds[link]
            if time < reached[ahead]:
                if half and time >= (
                    reached[ahead + half] if ahead < half else reached[ahead - half] + slack_s
                ):
                    continue
                reached[ahead], tree[0, ahead] = time, link
                entry = np.uint64(bits[ahead]) << np.uint64(32) | np.uint64(ahead)
                at = last = last + one
                while at > one and heap[at >> one] > entry:
                    heap[at], at = heap[at >> one], at >> one
                heap[at] = entry
    return count


@kernel
def add_road_times(
    first_link: IntArray,
    to_node: IntArray,
    seconds: FloatArray,
    origins: Ends,
    destinations: Ends,
    off_road_s_m: float,
    total_s: FloatArray,
    weight: FloatArray,
) -> None:
    """Add each connected pair's weighted seconds, and its weight, to its zones' cells."""
    start, start_zone, start_weight, start_gap_m, start_link, start_node = origins
    end, end_zone, end_weight, end_gap_m, end_link, end_node = destinations
    reached = np.empty(len(first_link) - 1, np.float32)
    heap = np.zeros(len(to_node) + 8, np.uint64)
    tree = np.empty((2, len(reached)), np.uint32)
    for n in range(len(start)):
        if n == 0 or start_node[n] != start_node[n - 1]:
            search(first_link, to_node, seconds, start_node[n], reached, heap, tree, (0, 0.0))
        for m in range(len(end)):
            time = float(reached[end_node[m]])
            if end_link[m] >= 0:
                time = 0.0 if end_link[m] == start_link[n] else time + seconds[end_link[m]]
            off_road_m = start_gap_m[n] + end_gap_m[m]
            squared = (start[n, 0] - end[m, 0]) ** 2 + (start[n, 1] - end[m, 1]) ** 2
            # Two points that are nearer to each other than to any road do not use one.
            if squared <= off_road_m**2 and min(start_gap_m[n], end_gap_m[m]) > REMOTE_M:
                time, off_road_m = 0.0, math.sqrt(squared)
            if time < math.inf:
                share = start_weight[n] * end_weight[m]
                total_s[start_zone[n], end_zone[m]] += share * (time + off_road_m * off_road_s_m)
                weight[start_zone[n], end_zone[m]] += share


@dataclass(frozen=True)
class Charges:
    """What a car pays, for each link of a network.

    Attributes
    ----------
    toll
        NaN for a link that is not tolled. Of the `kind` "link", it is paid at each entry; of "cordon",
        at an entry from a link that is not tolled; and of "area", once.
    per_metre, seconds_a_unit
        The running cost, and the time that a unit of money is worth.
    """

    kind: str
    toll: FloatArray
    metres: FloatArray
    per_metre: float
    seconds_a_unit: float


@dataclass(frozen=True)
class Layers:
    """The graph to search. `along` has the seconds, metres and toll of each edge."""

    first_edge: IntArray
    tail: IntArray
    head: IntArray
    weight: FloatArray
    along: FloatArray
    twins: tuple[int, float]

    @classmethod
    def of(
        cls,
        first_edge: IntArray,
        head: IntArray,
        seconds: FloatArray,
        link: IntArray,
        charges: Charges,
    ) -> "Layers":
        """`link` is each edge's in the network, or -1."""
        nodes, toll = len(first_edge) - 1, pick(charges.toll, link)
        is_tolled, twins = ~np.isnan(toll), (0, 0.0)
        along = np.column_stack([seconds, pick(charges.metres, link, 0), np.nan_to_num(toll)])
        if charges.kind != "link":
            stays = is_tolled | (link < 0) | (charges.kind == "area")
            first_edge = np.append(first_edge[:-1], first_edge + len(head))
            head = np.append(head + nodes * is_tolled, head + nodes * stays)
            twins = nodes, float(along[:, 2].max() * charges.seconds_a_unit)
            along = np.concatenate([along, along * (1, 1, 0)])
        weight = along @ (1, charges.per_metre * charges.seconds_a_unit, charges.seconds_a_unit)
        tail: IntArray = np.searchsorted(first_edge, np.arange(len(head)), "right") - 1
        first_edge, tail, head = (values.astype(np.uint32) for values in (first_edge, tail, head))
        return cls(
            first_edge, tail, head, weight.astype(np.float32), along.astype(np.float32), twins
        )


@kernel
def _add_up(
    tree: IntArray, count: int, tail: IntArray, along: FloatArray, sums: FloatArray
) -> None:
    """Fill `sums` with the seconds, metres and toll of the way to each node of a search's tree."""
    via, order = tree[0], tree[1]
    sums[order[0], :] = 0
    for turn in range(1, count):
        node = order[turn]
        edge = via[node]
        last = tail[edge]
        seconds, metres, toll = sums[last, 0], sums[last, 1], sums[last, 2]
        sums[node, 0] = seconds + along[edge, 0]
        sums[node, 1] = metres + along[edge, 1]
        sums[node, 2] = toll + along[edge, 2]


@kernel
def add_priced_routes(
    graph: tuple[IntArray, IntArray, IntArray, FloatArray, FloatArray, tuple[int, float]],
    origins: Ends,
    start_toll: FloatArray,
    destinations: Ends,
    off_road: tuple[float, float],
    totals: FloatArray,
) -> None:
    """Add each connected pair's weighted seconds, metres and toll, and its weight, to its zones' cell.

    `off_road` are the seconds and the metres driven for each metre between a point and its road.
    """
    first_edge, tail, head, weight, along, twins = graph
    start, start_zone, start_weight, start_gap_m, start_link, start_node = origins
    end, end_zone, end_weight, end_gap_m, end_link, end_node = destinations
    half, links = np.uint32(twins[0]), len(head) // 2
    reached, heap = np.empty(len(first_edge) - 1, np.float32), np.zeros(len(head) + 8, np.uint64)
    tree, sums = np.empty((2, len(reached)), np.uint32), np.empty((len(reached), 3), np.float32)
    # What each destination's last link adds in either layer, and what it weighs less in the second.
    last, gain = np.zeros((len(end), 2, 3), np.float32), np.zeros(len(end), np.float32)
    goals = end_node.astype(np.uint32)
    for at in np.flatnonzero(end_link >= 0):
        twin = end_link[at] + (links if half else 0)
        gain[at] = weight[end_link[at]] - weight[twin]
        for k in range(3):
            last[at, 0, k], last[at, 1, k] = along[end_link[at], k], along[twin, k]
    for n in range(len(start)):
        if n == 0 or start_node[n] != start_node[n - 1]:
            count = search(first_edge, head, weight, start_node[n], reached, heap, tree, twins)
            _add_up(tree, count, tail, along, sums)
        row, own_link, own_gap_m = totals[start_zone[n]], start_link[n], start_gap_m[n]
        own_toll, own_weight = start_toll[n], start_weight[n]
        all_s = all_m = all_toll = all_share = 0.0
        for m in range(len(end)):
            goal, layer = goals[m], np.uint32(0)
            if half and reached[goal + half] - gain[m] < reached[goal]:
                goal, layer = np.uint32(goal + half), np.uint32(1)
            is_connected = reached[goal] < np.inf
            seconds: float = np.float64(sums[goal, 0]) + last[m, layer, 0]
            metres: float = np.float64(sums[goal, 1] + last[m, layer, 1])
            toll = np.float64(sums[goal, 2] + last[m, layer, 2]) + own_toll
            off_road_m = own_gap_m + end_gap_m[m]
            if own_link == end_link[m] and own_link >= 0:
                seconds, metres, toll, is_connected = 0.0, 0.0, own_toll, True
            if own_gap_m > REMOTE_M and end_gap_m[m] > REMOTE_M:
                squared = (start[n, 0] - end[m, 0]) ** 2 + (start[n, 1] - end[m, 1]) ** 2
                if squared <= off_road_m**2:
                    seconds, metres, toll, is_connected = 0.0, 0.0, 0.0, True
                    off_road_m = math.sqrt(squared)
            if is_connected:
                share = own_weight * end_weight[m]
                all_s += share * (seconds + off_road_m * off_road[0])
                all_m += share * (metres + off_road_m * off_road[1])
                all_toll += share * toll
                all_share += share
            if m + 1 == len(end) or end_zone[m + 1] != end_zone[m]:
                for k, total in enumerate((all_s, all_m, all_toll, all_share)):
                    row[end_zone[m], k] += total
                all_s = all_m = all_toll = all_share = 0.0
