"""Shortest paths between points that lie beside a road network."""

import math

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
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
