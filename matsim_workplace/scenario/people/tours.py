"""How the trips of a plan form tours, and ways between home and work."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, IntArray, begins_run, marked


@dataclass(frozen=True)
class Tours:
    """For each activity of some whole plans, in order. Trip ``i`` leads to activity ``i``.

    Attributes
    ----------
    has_trip
        False at the first activity of a plan.
    tour
        The position of the home, or first activity, that the trip's home-based tour starts from.
    anchor
        For a trip of a work-based tour, the position of the work activity that it starts from; else -1.
    way
        For a trip on the way between home and work, in either direction, the position of the one of
        these that the way starts from; else -1.
    """

    has_trip: BoolArray
    tour: IntArray
    anchor: IntArray
    way: IntArray

    @classmethod
    def of(cls, plan: IntArray, is_home: BoolArray, is_work: BoolArray) -> "Tours":
        position, first = np.arange(len(plan)), begins_run(plan)
        last = np.roll(first, -1)

        def latest_before(marked: BoolArray) -> IntArray:
            return np.where(
                first,
                position,
                np.roll(np.maximum.accumulate(np.where(marked | first, position, 0)), 1),
            )

        before = latest_before(is_home | is_work)
        after = np.minimum.accumulate(
            np.where(is_home | is_work | last, position, len(plan))[::-1]
        )[::-1]
        anchor = np.where(~first & is_work[before] & is_work[after], before, -1)
        is_commute = (is_home[before] & is_work[after]) | (is_work[before] & is_home[after])
        return cls(
            ~first, latest_before(is_home), anchor, np.where(~first & is_commute, before, -1)
        )

    @cached_property
    def group(self) -> IntArray:
        """A number for each trip's tour. A work-based tour is apart from the one that it lies in."""
        return np.where(self.anchor < 0, self.tour, len(self.tour) + self.anchor)

    @cached_property
    def arrival(self) -> IntArray:
        """For a trip of a work-based tour, the trip that brought the person to work."""
        return np.maximum.accumulate(np.where(self.anchor < 0, np.arange(len(self.anchor)), 0))

    def whole(self, trips: BoolArray) -> BoolArray:
        """Widen some trips to their tours."""
        return marked(self.group[trips], 2 * len(self.tour))[self.group] & self.has_trip
