"""Transit times between zones, from door to door on a timetable.

One scan of the hops gives the earliest arrivals for many departure times. Leaving later never gets one
anywhere earlier. So each trip needs only the number of departure times that catch it, and an arrival
improves a run of neighbouring departure times at most.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import FloatArray, IntArray, group_starts
from matsim_workplace.formats.matsim.schedule import Schedule
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, inner_kernel, kernel, ordered_map
from matsim_workplace.skims.routing.cache import TransitTimeCache
from matsim_workplace.skims.study import Points

Walks = tuple[
    IntArray, IntArray, FloatArray
]  # each start's first walk; each walk's stop and seconds
Hops = tuple[IntArray, IntArray, IntArray, FloatArray, FloatArray]

LONGEST_TRIP_S = 4 * 3600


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


@dataclass(frozen=True)
class Walking:
    """How riders get to and between stops. The defaults are those of MATSim's router.

    Attributes
    ----------
    seconds_a_metre
        Along the straight line.
    search_m, extension_m
        Stops within the first are tried. Where that is fewer than two, those up to the second beyond
        the nearest are.
    """

    seconds_a_metre: float
    search_m: float = 1000.0
    extension_m: float = 200.0
    transfer_m: float = 100.0
    least_transfer_s: float = 0.0


def departure_times(window_s: tuple[float, float]) -> FloatArray:
    """Spread departures evenly over a window. Their count is prime, to keep step with no headway."""
    count = 37 if (window_s[1] - window_s[0]) % 37 else 41
    shares = (np.arange(count) + 0.5) / count
    return np.asarray(np.round(window_s[0] + shares * (window_s[1] - window_s[0])), np.float32)


def _walks(start: IntArray, stop: IntArray, seconds: FloatArray, starts: int) -> Walks:
    return group_starts(start, starts), stop.astype(np.uint32), seconds.astype(np.float32)


class Timetable:
    """A schedule with its stops in metres."""

    def __init__(self, schedule: Schedule, stops: FloatArray, walking: Walking) -> None:
        self._schedule, self._stops, self._walking = schedule, stops, walking
        self._served = np.union1d(schedule.from_stop, schedule.to_stop)
        self._tree = cKDTree(stops[self._served])

    def nearest_m(self, points: FloatArray) -> FloatArray:
        """Return the distance to the nearest stop that has a service."""
        return np.asarray(self._tree.query(points)[0])

    def _within(
        self, points: FloatArray, radius_m: FloatArray | float
    ) -> tuple[IntArray, IntArray, FloatArray]:
        found = self._tree.query_ball_point(points, radius_m, return_sorted=True)
        point = np.repeat(np.arange(len(points)), [len(stops) for stops in found])
        stop = self._served[np.concatenate(found).astype(np.int64)]
        return (
            point,
            stop,
            np.hypot(*(points[point] - self._stops[stop]).T) * self._walking.seconds_a_metre,
        )

    def _access(self, points: FloatArray) -> Walks:
        walking, (nearest, second) = self._walking, self._tree.query(points, 2)[0].T
        wider = np.maximum(nearest + walking.extension_m + 1e-6, walking.search_m)
        radius_m = np.where(second <= walking.search_m, walking.search_m, wider)
        return _walks(*self._within(points, radius_m), len(points))

    @cached_property
    def _changes(self) -> tuple[IntArray, FloatArray]:
        """The pairs of stops that one can change between, as rising numbers, and their seconds."""
        schedule, size = self._schedule, len(self._stops) + 1
        start, stop, seconds = self._within(self._stops[self._served], self._walking.transfer_m)
        # A stated transfer time replaces the walk.
        pairs = np.append(schedule.transfer_stops @ (size, 1), self._served[start] * size + stop)
        seconds = np.append(
            schedule.transfer_s, np.maximum(seconds, self._walking.least_transfer_s)
        )
        pairs, first = np.unique(pairs, return_index=True)
        return pairs, seconds[first]

    @cached_property
    def seated(self) -> IntArray:
        """The schedule's through services that a rider could not also catch by changing."""
        schedule, (pairs, seconds) = self._schedule, self._changes
        last, first = schedule.through.T
        wanted = schedule.to_stop[last] * (len(self._stops) + 1) + schedule.from_stop[first]
        at = np.minimum(np.searchsorted(pairs, wanted), len(pairs) - 1)
        can_change = (pairs[at] == wanted) & schedule.may_alight[last] & schedule.may_board[first]
        can_change &= schedule.arrives_s[last] + seconds[at] <= schedule.departs_s[first]
        return np.asarray(schedule.through[~can_change])

    def _seats(self) -> IntArray:
        """Number a stop for each through service, which only those who stay seated pass through."""
        return len(self._stops) + 1 + np.arange(len(self.seated))

    def _transfers(self) -> Walks:
        (pairs, seconds), size, seats = self._changes, len(self._stops) + 1, self._seats()
        return _walks(
            np.append(pairs // size, seats),
            np.append(pairs % size, seats),
            np.append(seconds, np.zeros(len(seats))),
            size + len(seats),
        )

    def _hops(self) -> Hops:
        """Return the hops by their departure. Those of a through service have twins at its seat."""
        schedule, nowhere, seats = self._schedule, len(self._stops), self._seats()
        last, first = self.seated.T
        board = np.where(schedule.may_board, schedule.from_stop, nowhere)
        alight = np.where(schedule.may_alight, schedule.to_stop, nowhere)
        hop = np.concatenate([first, np.arange(len(board)), last])
        order = np.lexsort((hop, schedule.arrives_s[hop], schedule.departs_s[hop]))
        return (
            schedule.trip[hop[order]].astype(np.uint32),
            np.concatenate([seats, board, board[last]])[order].astype(np.uint32),
            np.concatenate([alight[first], alight, seats])[order].astype(np.uint32),
            schedule.departs_s[hop[order]].astype(np.float32),
            schedule.arrives_s[hop[order]].astype(np.float32),
        )

    def minutes(
        self,
        origins: Points,
        destinations: Points,
        zones: int,
        leaves_s: FloatArray,
        *,
        transit_cache: TransitTimeCache | None = None,
        threads: int = 1,
        advance: Advance = ignore,
    ) -> FloatArray:
        """Return the weighted mean between each two zones' points, over rising departure times."""
        schedule, hops = self._schedule, self._hops()
        transfers, access, egress = (
            self._transfers(),
            self._access(origins.xy),
            self._access(destinations.xy),
        )
        first_point, trips = origins.starts(zones), int(schedule.trip.max()) + 1
        minutes = np.empty((zones, zones), np.float32)

        def fill(rows: slice) -> int:
            first, last = first_point[rows.start], first_point[rows.stop]
            mine, total_s = origins.take(np.arange(first, last)), np.zeros(minutes[rows].shape)
            add_transit_times(
                hops, trips, transfers, (access[0][first : last + 1], *access[1:]), egress, leaves_s,
                (mine.xy, mine.zone - rows.start, mine.weight),
                (destinations.xy, destinations.zone, destinations.weight),
                self._walking.seconds_a_metre, total_s,
            )  # fmt: skip
            minutes[rows] = total_s / 60
            return len(total_s)

        def route() -> FloatArray:
            for done in ordered_map(fill, blocks(zones, 8), threads):
                advance(done)
            return minutes

        ends = (*vars(origins).values(), *vars(destinations).values())
        numbers = zones, trips, self._walking.seconds_a_metre
        given = (*hops, *transfers, *access, *egress, leaves_s, *ends, *numbers)
        return transit_cache.get(given, route) if transit_cache else route()
