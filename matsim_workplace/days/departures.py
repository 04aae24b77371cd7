"""What a longer or shorter commute does to the clock: late arrivals, and earlier departures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    apart_km,
    begins_run,
    marked,
    runs,
)
from matsim_workplace.days.moved_days import MovedDays, longest_of_each
from matsim_workplace.formats.matsim.plan_edits import Retiming
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.model.skim_kinds import TIME_OF
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.speeds import Speed
from matsim_workplace.vocabulary import mode_kind

# The minutes of trips, from their modes, their zones at both ends (-1 if not known) and their km.
TripMinutes = Callable[[Labels, IntArray, IntArray, FloatArray], FloatArray]

_LATE_S = 600
_DURATIONS = ("max_dur", "dur")


@dataclass(frozen=True)
class CommuteTimes:
    """Each day's first way to work, and how long it takes before and after the move.

    Attributes
    ----------
    trips, before_s
        The trips that reach work, and their old times.
    longer_s
        For every activity, how much longer the trip there has become; 0 off those ways.
    """

    days: MovedDays
    trips: IntArray
    before_s: FloatArray
    longer_s: FloatArray

    def _stated(self, rows: IntArray, name: str) -> FloatArray:
        return self.days.persons.stated_seconds(self.days.activities[rows], name)

    @cached_property
    def _so_far_s(self) -> FloatArray:
        """Add up `longer_s`, but let no trip gain more than the plan allows for it."""
        stops = np.flatnonzero((self.longer_s < 0) & ~marked(self.trips, len(self.longer_s)))
        next_s = np.fmin(*(self._stated(stops, name) for name in ("start_time", "end_time")))
        spare_s = np.maximum(next_s - self._stated(stops - 1, "end_time"), 0)
        longer_s = self.longer_s.round()
        longer_s[stops] = np.fmax(longer_s[stops], np.ceil(-spare_s))
        return np.cumsum(longer_s)

    def _since_home(self, rows: IntArray, home: IntArray | None = None) -> FloatArray:
        """Return how much longer the way from home to some activities has become."""
        home = self.days.tours.tour[rows] if home is None else home
        return np.asarray(self._so_far_s[rows] - self._so_far_s[home])

    def late(self, shift_s: FloatArray) -> tuple[int, int]:
        """Count who is late before and after. Work is due at its start time, or the old arrival."""
        due_s, leaves_s = self._stated(self.trips, "start_time"), np.full(len(self.trips), np.nan)
        stated = np.isfinite(due_s)
        leaves_s[stated] = self._stated(self.trips[stated] - 1, "end_time")
        # Some plans start work the moment that they leave home, which says nothing of when it is due.
        late_s = np.nan_to_num(leaves_s + self.before_s - due_s) * (due_s != leaves_s)
        later_s = late_s + self._since_home(self.trips) + shift_s
        plan = self.days.day[self.trips]
        before, after = (int(begins_run(plan[own > _LATE_S]).sum()) for own in (late_s, later_s))
        return before, after

    def shifts(self, is_fixed: BoolArray) -> FloatArray:
        """Return how much later each must leave home to arrive as before, within the day's order.

        Nothing shifts where an activity that `is_fixed`, such as a school, lies on the way.
        """
        activities, home = self.days.activities, self.days.tours.tour[self.trips]
        times = self.days.persons.activity_times(self.days.persons.activity_plan[activities[home]])
        start_s, end_s = (values[activities] for values in times)
        # Nobody leaves home before they are there, or sets out for work after its end.
        earliest = np.minimum(start_s[home] - end_s[home], 0)
        latest = end_s[self.trips] - end_s[self.trips - 1] - self._since_home(self.trips - 1, home)
        # Nor do they leave later than it takes to be there when work starts.
        spare_s = self._stated(self.trips, "start_time") - end_s[self.trips - 1]
        spare_s[spare_s == 0] = np.nan  # such a start only repeats the departure, and moves with it
        latest = np.fmin(latest, spare_s - self.before_s - self._since_home(self.trips))
        timed = np.isfinite([self._stated(home, name) for name in ("end_time", *_DURATIONS)])
        shift_s = np.trunc(np.clip(-self._since_home(self.trips), earliest, np.maximum(latest, 0)))
        fixed_so_far = np.cumsum(is_fixed)
        is_free = fixed_so_far[self.trips - 1] == fixed_so_far[home]
        return np.where(timed.any(axis=0) & is_free, shift_s, 0)

    def retimings(self, shift_s: FloatArray) -> list[Retiming]:
        """Return the new times of the home that each leaves, and of the stops on the way."""
        days, home = self.days, self.days.tours.tour[self.trips]
        shifted = np.flatnonzero(shift_s)
        rows, run = runs(home[shifted], (self.trips - home)[shifted])
        commute = np.full(len(days.day), -1)
        commute[rows] = shifted[run]
        at_home = rows == home[commute[rows]]
        wanted = {"end_time": rows, "start_time": rows[~at_home]}
        found = []
        for name, some in (wanted | dict.fromkeys(_DURATIONS, rows[at_home])).items():
            later_s = shift_s[commute[some]] + self._since_home(some, home[commute[some]])
            seconds = self._stated(some, name) + later_s
            stated = np.isfinite(seconds) & (later_s != 0)
            times = format_times(np.maximum(seconds[stated], 0))
            found.append(Retiming(days.activities[some[stated]], name, times))
        due_s = self._stated(self.trips, "start_time")
        later_s = shift_s + self._since_home(self.trips - 1, home)
        follows = (
            (due_s == self._stated(self.trips - 1, "end_time")) & (later_s > 0) & (shift_s != 0)
        )
        starts = format_times((due_s + later_s)[follows])
        return [*found, Retiming(days.activities[self.trips[follows]], "start_time", starts)]


def commute_times(
    days: MovedDays,
    minutes: TripMinutes,
    modes: Labels,
    home_zone: IntArray,
    zones: tuple[IntArray, IntArray],
) -> CommuteTimes:
    """Time the ways to work. `modes` are the new ones; the zones are each activity's worker's.

    A way through stops takes the time of the direct commute, plus that of its detour at the modes'
    speeds.
    """
    tours = days.tours
    ends = days.first_each_date(days.is_work & tours.has_trip & (tours.anchor < 0))
    starts = tours.tour[ends]
    trips, way = runs(starts + 1, ends - starts)
    # Both times must come from one source, or their difference means nothing.
    origin = np.where(days.is_home[starts] & (zones[0][ends] >= 0), home_zone[ends], -1)

    def seconds(
        points: FloatArray, km: FloatArray, own: Labels, zone: IntArray, origin: IntArray
    ) -> FloatArray:
        km, nowhere = km[trips], np.full(len(trips), -1)
        found = minutes(own.take(trips), nowhere, nowhere, km)
        main = longest_of_each(way, km, len(ends))
        direct = (
            own.take(trips[main]),
            apart_km(points.take(starts, axis=0), points.take(ends, axis=0)),
        )
        by_skim, by_speed = (
            minutes(direct[0], o, zone[ends], direct[1]) for o in (origin, nowhere[main])
        )
        found[main] = np.maximum(found[main] - by_speed + by_skim, 0)
        return 60 * found

    states = (days.old, days.old_km, days.modes, zones[0]), (days.new, days.new_km, modes, zones[1])
    before_s, after_s = (seconds(*state, origin) for state in states)
    if (is_cut := np.isnan(before_s + after_s)).any():
        origin[way[is_cut]] = -1  # a skim has no connection, so the speeds must do
        before_s, after_s = (seconds(*state, origin) for state in states)
    change_s, last, longer_s = (
        after_s - before_s,
        np.cumsum(ends - starts) - 1,
        np.zeros(len(days.day)),
    )
    known = np.isfinite(change_s[last])
    longer_s[trips] = np.nan_to_num(change_s) * known[way]
    return CommuteTimes(days, ends[known], before_s[last[known]], longer_s)


def trip_minutes(skims: Skims, speeds: Mapping[str, Speed]) -> TripMinutes:
    """Use the car and transit skims that the run has made, and else a trip's own length."""
    matrices = {
        mode: skims.get(TIME_OF[mode]) for mode in ("car", "pt") if TIME_OF[mode] in skims.origins
    }

    def minutes(
        modes: Labels, origin: IntArray, destination: IntArray, km: FloatArray
    ) -> FloatArray:
        kinds = modes.renamed(lambda name: mode_kind(name) or "car")
        found, has_zones = (
            np.full(len(km), np.nan),
            (origin >= 0) & (destination >= 0) & np.isfinite(km),
        )
        for code, kind in enumerate(kinds.names):
            rows = np.flatnonzero(kinds.codes == code)
            found[rows] = speeds[kind].minutes(km[rows])
            if kind in matrices:
                rows = rows[has_zones[rows]]
                found[rows] = matrices[kind][origin[rows], destination[rows]]
        return np.where(np.isfinite(found), found, np.nan)

    return minutes
