"""Earliest arrivals on a timetable, for many departure times in one scan of its hops.

Leaving later never gets one anywhere earlier. So each trip needs only the number of departure times
that catch it, and an arrival improves a run of neighbouring departure times at most.
"""

import math

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.parallel import inner_kernel, kernel

Walks = tuple[
    IntArray, IntArray, FloatArray
]  # each start's first walk; each walk's stop and seconds
Hops = tuple[IntArray, IntArray, IntArray, FloatArray, FloatArray]


@inner_kernel
def _scan(
    hops: Hops,
    transfers: Walks,
    caught: IntArray,
    before: IntArray,
    ready: FloatArray,
    arrived: FloatArray,
) -> None:
    """Ride the hops in the order of their departure.

    `ready` is when one can board at each stop, and `arrived` when one can alight there, for each
    departure time. A hop that allows neither names a stop that stands for nowhere.
    """
    trip, from_stop, to_stop, departs, arrives = hops
    first_walk, walk_stop, walk_s = transfers
    times = ready.shape[1]
    # Hops of no duration at one moment may feed each other in any order, so they are ridden again
    # until nothing improves, each time by those who were on board before them.
    hop, first, last, again = 0, 0, -1, False
    while hop < len(trip):
        if hop > last and arrives[hop] == departs[hop]:
            first, last, again = hop, hop, False
            while last + 1 < len(trip) and arrives[last + 1] == departs[hop]:
                last += 1
            for other in range(first, last + 1):
                before[trip[other]] = caught[trip[other]]
        riders = int(caught[trip[hop]])
        while riders < times and ready[from_stop[hop], riders] <= departs[hop]:
            riders += 1
        caught[trip[hop]] = riders
        stop, time = to_stop[hop], arrives[hop]
        if riders and arrived[stop, riders - 1] > time:
            again = True
            _improve(arrived[stop], riders, time)
            for walk in range(first_walk[stop], first_walk[stop + 1]):
                _improve(ready[walk_stop[walk]], riders, time + walk_s[walk])
        if hop == last and again and first < last:
            for other in range(first, last + 1):
                caught[trip[other]] = before[trip[other]]
            hop, again = first, False
        else:
            hop += 1


@inner_kernel
def _improve(times: FloatArray, count: int, time: float) -> None:
    while count > 0 and times[count - 1] > time:
        count -= 1
        times[count] = time


@kernel
def add_transit_times(
    hops: Hops,
    trips: int,
    transfers: Walks,
    access: Walks,
    egress: Walks,
    leaves_s: FloatArray,
    origins: tuple[FloatArray, IntArray, FloatArray],
    destinations: tuple[FloatArray, IntArray, FloatArray],
    walk_s_m: float,
    total_s: FloatArray,
) -> None:
    """Add each pair's weighted mean seconds from door to door, or on foot, to its zones' cell.

    Each end is a tuple of points, their zones and their weights.
    """
    (start, start_zone, start_weight), (end, end_zone, end_weight) = origins, destinations
    shape = len(transfers[0]) - 1, len(leaves_s)
    ready, arrived = np.empty(shape, np.float32), np.empty(shape, np.float32)
    caught, best = np.empty(trips, np.int8), np.empty(len(leaves_s), np.float32)
    before = np.empty(trips, np.int8)
    for n in range(len(start)):
        ready.fill(np.inf)
        arrived.fill(np.inf)
        caught.fill(0)
        for walk in range(access[0][n], access[0][n + 1]):
            for time in range(len(best)):
                ready[access[1][walk], time] = leaves_s[time] + access[2][walk]
        _scan(hops, transfers, caught, before, ready, arrived)
        for m in range(len(end)):
            on_foot = walk_s_m * math.sqrt(
                (start[n, 0] - end[m, 0]) ** 2 + (start[n, 1] - end[m, 1]) ** 2
            )
            for time in range(len(best)):
                best[time] = leaves_s[time] + on_foot
            for walk in range(egress[0][m], egress[0][m + 1]):
                stop, seconds = egress[1][walk], egress[2][walk]
                for time in range(len(best)):
                    there = arrived[stop, time] + seconds
                    best[time] = there if there < best[time] else best[time]
            total = 0.0
            for time in range(len(best)):
                total += best[time] - leaves_s[time]
            total_s[start_zone[n], end_zone[m]] += (
                start_weight[n] * end_weight[m] * total / len(best)
            )
