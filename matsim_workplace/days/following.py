"""Let stops and side jobs follow the workplace.

A chain is the stops between two activities that are settled, such as home and work. Its stops are
placed one at a time from the ends inwards, each keeping its own detour, so that the chain keeps the
sum. What one stop misses, the next makes up.
"""

from collections.abc import Iterator

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, first_of_each, present
from matsim_workplace.days.detours import Wanted, as_metres, as_points, detour_m
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.stops import SIDE_JOBS, Found, Stops
from matsim_workplace.scenario.jobs.sites import Sites
from matsim_workplace.scenario.people.visits import family, movable

# A stop is beside home within the first distance, or within the second on a much longer way.
_DOOR_M, _BESIDE_M, _MUCH_LONGER = 100.0, 500.0, 5.0

Moved = Iterator[tuple[IntArray, Sites]]


def _place_keys(metres: FloatArray) -> IntArray:
    """Number points by their square metre."""
    x, y = np.nan_to_num(metres, posinf=0).round().astype(np.int64).T
    return np.asarray((x << 32) + y)


def _neighbours(among: BoolArray) -> tuple[IntArray, IntArray]:
    """Return for each row the last of some rows up to it, and the next from it on."""
    position = np.arange(len(among))
    later = np.minimum.accumulate(np.where(among, position, len(among))[::-1])[::-1]
    return np.maximum.accumulate(np.where(among, position, 0)), later


class Follower:
    """Moves the stops of some days whose work has moved. Yields their rows with their new sites."""

    def __init__(self, stops: Stops) -> None:
        self._stops, self._counted = stops, np.unique(_place_keys(stops.counted_jobs()))

    def all_chains(self, days: MovedDays) -> Moved:
        """Move the stops of every chain that has a moved end."""
        names, kind = self._families(days)
        is_side_job = (np.array(names) == SIDE_JOBS)[kind] & (kind >= 0)
        free = (kind >= 0) & days.tours.has_trip & np.roll(days.tours.has_trip, -1)
        free &= np.isfinite(days.input[:, 0] + days.old[:, 0])
        follows = self._in_moved_chain(days, free)

        # A place that the day comes back to, as for a parked car, stays one place.
        rows: IntArray = np.flatnonzero(is_side_job | (follows & (days.tours.anchor < 0)))
        visit = np.column_stack([days.day[rows], kind[rows], _place_keys(days.old[rows])])
        place = np.unique(visit, axis=0, return_inverse=True)[1].ravel()
        first = np.arange(len(free))
        first[rows] = first_of_each(place, rows, len(rows))[place]
        follows[rows[np.isin(place, place[~follows[rows]])]] = False
        leads = follows & (is_side_job | (np.bincount(first)[first] > 1))

        is_first = first == np.arange(len(free))
        for rows, sites in self._chains(days, ~follows, leads & is_first, names, kind):
            site = first_of_each(rows, np.arange(len(rows)), len(free))[first]
            visits = np.flatnonzero(site >= 0)
            days.move(visits, days.new[first[visits]])
            yield visits, sites.take(site[visits])
        rest = self._in_moved_chain(days, follows & ~leads)
        yield from self._chains(days, ~rest, rest, names, kind)

    def _families(self, days: MovedDays) -> tuple[list[str], IntArray]:
        """Return the families of places, and that of each activity; -1 for one that must stay."""
        source, types, facilities = days.source, days.persons.types, days.source.facilities
        names = sorted({SIDE_JOBS, *map(family, types)})
        # A run with --activity has placed these within their capacities.
        placed = {name.lower() for name in facilities.attribute_names} if facilities else set()
        is_stop = movable(types, source.work, source.home)
        is_stop &= np.array([f"{family(name)}assigned" not in placed for name in types], bool)
        kind = np.where(is_stop, [names.index(family(name)) for name in types], -1)[days.kinds]
        if source.work.name == "work":
            rows = np.flatnonzero(source.work.among(types)[days.kinds] & ~days.is_work)
            keys = _place_keys(days.old[rows])
            is_counted = np.searchsorted(self._counted, keys) < np.searchsorted(
                self._counted, keys, "right"
            )
            kind[rows[~is_counted]] = names.index(SIDE_JOBS)
        return names, kind

    def _in_moved_chain(self, days: MovedDays, free: BoolArray) -> BoolArray:
        """Tell which free activities lie between known places of which one has moved."""
        before, after = _neighbours(~free)
        is_known = np.isfinite(days.input[:, 0] + days.new[:, 0])
        has_moved_end = days.moved[before] | days.moved[after]
        return np.asarray(free & has_moved_end & is_known[before] & is_known[after])

    def _chains(
        self,
        days: MovedDays,
        settled: BoolArray,
        moving: BoolArray,
        names: list[str],
        kind: IntArray,
    ) -> Moved:
        """Place the `moving` stops between the `settled` activities, as if there were no others."""
        rows = np.flatnonzero(settled | moving)
        ends, was = np.flatnonzero(settled[rows]), as_points(days.input[rows])
        left, right = ends[:-1], ends[1:]
        owed_m = np.zeros(len(left))
        while (unplaced := right - left > 1).any():
            left, right, owed_m = left[unplaced], right[unplaced], owed_m[unplaced]
            from_left = np.abs(was[left + 1] - was[left]) <= np.abs(was[right - 1] - was[right])
            near, stop, far = np.where(from_left, (left, left + 1, right), (right, right - 1, left))
            ends_now = as_points(days.new[rows[near]]), as_points(days.new[rows[far]])
            wanted = Wanted.of((was[near], was[stop], was[far]), *ends_now, owed_m)

            reach_m = np.clip(np.abs(was[far] - was[near]) / _MUCH_LONGER, _DOOR_M, _BESIDE_M)
            home = as_points(days.input[days.first_of_day(days.is_home)[rows[stop]]])
            is_beside = ~days.moved[rows[near]] & (np.abs(was[stop] - home) <= reach_m)
            family_of = np.where(is_beside, -1, kind[rows[stop]])
            for number in np.unique(family_of[~is_beside]):
                own = np.flatnonzero(family_of == number)
                found = self._find(days, names[number], rows[stop[own]], wanted.take(own))
                days.move(rows[stop[own[found.stops]]], as_metres(found.points))
                yield rows[stop[own[found.stops]]], found.sites

            now = detour_m(ends_now[0], as_points(days.new[rows[stop]]), ends_now[1])
            owed_m += detour_m(was[near], was[stop], was[far]) - now
            left, right = np.where(from_left, (stop, right), (left, stop))

    def _find(self, days: MovedDays, name: str, rows: IntArray, wanted: Wanted) -> Found:
        persons, activities = days.persons, days.activities[rows]
        is_loose = ~present(persons.stated(activities, "facility"))
        is_loose &= np.isfinite(persons.stated_points(activities)[:, 0])
        old, avoid = as_points(days.old[rows]), np.full(len(rows), np.nan + 0j)
        if name != SIDE_JOBS:
            return self._stops.on_the_way(name, wanted, old, is_loose=is_loose, avoid=avoid)
        # Two jobs at one place would be one, and might outweigh the workplace.
        avoid = as_points(days.new[days.first_of_day(days.is_work)[rows]])
        found = self._stops.on_the_way(name, wanted, old, is_loose=is_loose, avoid=avoid)
        jobs = np.flatnonzero(days.source.work.among(persons.types)[days.kinds])
        owner = np.append(days.day[jobs], days.day[rows[found.stops]])
        point = _place_keys(np.concatenate([days.new[jobs], as_metres(found.points)]))
        kept = np.unique(np.column_stack([owner, point]), axis=0, return_index=True)[1] - len(jobs)
        kept = np.sort(kept[kept >= 0])
        return Found(found.stops[kept], found.sites.take(kept), found.points[kept])
