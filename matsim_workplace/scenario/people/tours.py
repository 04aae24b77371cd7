"""Find the workers in a chunk of persons, their workplace, and the tours of their plans."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    begins_run,
    first_of_each,
    marked,
)
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.zones.places import Located, Locator
from matsim_workplace.scenario.zones.space import same_place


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


@dataclass(frozen=True)
class WorkDays:
    """The workers of a chunk.

    Attributes
    ----------
    person
        Each worker's position among the chunk's persons.
    activities, worker, located
        The work activities of the selected plans, the worker of each, and its place.
    at_workplace
        Which of those are at the worker's workplace: the place with most working time.
    main
        For each worker, the position in `activities` of the first one at the workplace.
    """

    person: IntArray
    activities: IntArray
    worker: IntArray
    located: Located
    at_workplace: BoolArray
    main: IntArray


def selected_activities(persons: Persons, kind: ActivityKind) -> IntArray:
    """Return the activities of a kind in the selected plans."""
    matching = kind.among(persons.types)[persons.activity_type]
    return np.flatnonzero(matching & persons.plan_selected[persons.activity_plan])


def find_work_days(
    persons: Persons, work: ActivityKind, locator: Locator, *, strict: bool = True
) -> WorkDays:
    """Find everyone whose selected plan has a work activity."""
    activities = selected_activities(persons, work)
    is_first = begins_run(owner := persons.activity_person[activities])
    person, main, worker = owner[is_first], np.flatnonzero(is_first), np.cumsum(is_first) - 1
    located = locator.locate(persons, activities, strict=strict)
    place = _places(located.points, worker, main)
    if (several := marked(worker[place != main[worker]], len(main))[worker]).any():
        start, end = persons.activity_times(persons.activity_plan[activities[several]])
        seconds = np.maximum(end - start, 0.0)[activities[several]]
        time_at = np.bincount(place[several], seconds, len(activities))[place]
        longest_first = np.lexsort((place, -time_at, worker))
        main[:] = first_of_each(worker[longest_first], place[longest_first], len(person))
    return WorkDays(person, activities, worker, located, place == main[worker], main)


def _places(points: FloatArray, worker: IntArray, first: IntArray) -> IntArray:
    """For each activity, return the worker's first activity at the same place."""
    place = np.arange(len(worker))
    pending, unplaced = np.flatnonzero(np.bincount(worker)[worker] > 1), np.isnan(points[:, 0])
    while len(pending):
        anchor = first[worker[pending]]
        same = same_place(points[pending], points[anchor]) | (unplaced[pending] & unplaced[anchor])
        same |= pending == anchor
        place[pending[same]] = anchor[same]
        pending = pending[~same]
        first = first_of_each(worker[pending], pending, len(first))
    return place
