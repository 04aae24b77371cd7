"""What a longer or shorter commute does to the clock: late arrivals, and earlier departures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, Strings, runs
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.formats.matsim.plan_edits import Retiming
from matsim_workplace.formats.matsim.times import format_times

# The minutes of trips, from their modes, their zones at both ends (-1 if not known) and their km.
TripMinutes = Callable[[Strings, IntArray, IntArray, FloatArray], FloatArray]

_LATE_S = 600
_DURATIONS = ("max_dur", "dur")


@dataclass(frozen=True)
class CommuteTimes:
    """Each day's first trip to work, and how long it takes before and after the move."""

    days: MovedDays
    trips: IntArray
    before_s: FloatArray
    after_s: FloatArray

    def _stated(self, rows: IntArray, name: str) -> FloatArray:
        return self.days.persons.stated_seconds(self.days.activities[rows], name)

    def late(self, shift_s: FloatArray) -> tuple[int, int]:
        """Count who is late before and after. Work is due at its start time, or the old arrival."""
        due_s, leaves_s = self._stated(self.trips, "start_time"), np.full(len(self.trips), np.nan)
        stated = np.isfinite(due_s)
        leaves_s[stated] = self._stated(self.trips[stated] - 1, "end_time")
        # Some plans start work the moment that they leave home, which says nothing of when it is due.
        late_s = np.nan_to_num(leaves_s + self.before_s - due_s) * (due_s != leaves_s)
        later_s = late_s + self.after_s - self.before_s + shift_s
        plan = self.days.day[self.trips]
        return len(np.unique(plan[late_s > _LATE_S])), len(np.unique(plan[later_s > _LATE_S]))

    def shifts(self, is_fixed: BoolArray) -> FloatArray:
        """Return how much later each must leave home to arrive as before, within the day's order.

        Nothing shifts where an activity that `is_fixed`, such as a job, lies on the way.
        """
        activities, home = self.days.activities, self.days.tours.tour[self.trips]
        times = self.days.persons.activity_times(self.days.persons.activity_plan[activities[home]])
        start_s, end_s = (values[activities] for values in times)
        # Nobody leaves home before they are there, or sets out for work after its end.
        earliest = np.minimum(start_s[home] - end_s[home], 0)
        latest = np.maximum(end_s[self.trips] - end_s[self.trips - 1], 0)
        timed = np.isfinite([self._stated(home, name) for name in ("end_time", *_DURATIONS)])
        shift_s = np.trunc(np.clip((self.before_s - self.after_s).round(), earliest, latest))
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
            seconds = self._stated(some, name) + shift_s[commute[some]]
            stated = np.isfinite(seconds)
            times = format_times(np.maximum(seconds[stated], 0))
            found.append(Retiming(days.activities[some[stated]], name, times))
        return found
