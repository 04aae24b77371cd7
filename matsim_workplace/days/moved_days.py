"""The selected plans of the workers who move, before and after."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    apart_km,
    begins_run,
    first_of_each,
    marked,
)
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.tours import Tours
from matsim_workplace.scenario.zones.space import Space

_DAY_S = 24 * 3600.0
_DAWN_S = 3 * 3600.0  # a tour that starts earlier belongs to the evening before
_ONE_DAY_S = 30 * 3600.0  # plans of one day commonly run until then
_FEWEST_ACTIVITIES = 4


def dates(
    persons: Persons, activities: IntArray, plan: IntArray, tour: IntArray
) -> tuple[IntArray, IntArray]:
    """Return the day on which each trip's tour starts, from 0, and how many days each plan lasts.

    `activities` are those of whole plans, `plan` numbers these, and `tour` is the position that
    each trip's tour starts from. A night shift that ends after 24:00 makes no second day.
    """
    size = np.bincount(plan)
    date, length = np.zeros(len(plan), np.int64), np.ones(len(size), np.int64)
    last_left = np.cumsum(size) - 2
    plans = np.flatnonzero(size >= _FEWEST_ACTIVITIES)
    plans = plans[~(persons.stated_seconds(activities[last_left[plans]], "end_time") <= _ONE_DAY_S)]
    if not len(plans):
        return date, length
    end_s = persons.activity_times(persons.activity_plan[activities[last_left[plans]]])[1]
    end_s = end_s[activities]
    plans = plans[end_s[last_left[plans]] > _ONE_DAY_S]
    rows = np.flatnonzero(marked(plans, len(size))[plan])
    first_s = end_s[last_left + 2 - size]
    dawn_s = np.where(first_s < _DAWN_S, 0, _DAWN_S)[plan[rows]]
    date[rows] = np.maximum((end_s[tour[rows]] - dawn_s) // _DAY_S, 0)
    # One tour may last several days, as with a night in a hotel.
    beyond_s = end_s[last_left[plans]] - first_s[plans] - _ONE_DAY_S
    length[plans] += np.maximum(np.ceil(beyond_s / _DAY_S), 0).astype(np.int64)
    np.maximum.at(length, plan[rows], date[rows] + 1)
    return date, length


@dataclass(frozen=True)
class MovedDays:
    """A row for each activity of those plans. Trip ``i`` leads to activity ``i``.

    Attributes
    ----------
    source, persons
        The population, and the chunk of it that the plans are in.
    activities
        The positions among the chunk's activities.
    day
        The number of the plan among these.
    worker
        The person's row among the scenario's workers.
    is_work
        Whether it is at the workplace, which a side job is not.
    moved, old, new
        Whether it has another place, and its point in metres before and after.
    modes
        That of each trip, before.
    input, input_modes
        The point, and the mode of the trip there, in the input. Only in a loop do these differ from
        what the plans say now.
    """

    source: PopulationSource
    persons: Persons
    activities: IntArray
    day: IntArray
    worker: IntArray
    is_home: BoolArray
    is_work: BoolArray
    tours: Tours
    moved: BoolArray
    old: FloatArray
    new: FloatArray
    input: FloatArray
    modes: Labels
    input_modes: Labels

    @classmethod
    def of(
        cls,
        persons: Persons,
        going: IntArray,
        worker: IntArray,
        source: PopulationSource,
        space: Space,
    ) -> "MovedDays":
        """Gather the plans of the work activities `going`, with nothing moved yet."""
        first = begins_run(plans := persons.activity_plan[going])
        activities = np.flatnonzero(marked(plans, len(persons.plan_rows))[persons.activity_plan])
        day = np.cumsum(begins_run(persons.activity_plan[activities])) - 1
        is_home = source.home.among(persons.types)[persons.activity_type[activities]]
        is_work = marked(going, len(persons.activity_plan))[activities]
        points = source.locator.locate(persons, activities, strict=False).points
        old = space.metres(points, source.locator.crs)
        tours, moved = Tours.of(day, is_home, is_work), np.zeros(len(day), bool)
        return cls(
            source,
            persons,
            activities,
            day,
            worker[first][day],
            is_home,
            is_work,
            tours,
            moved,
            old,
            old.copy(),
            old,
            modes := persons.trip_modes(activities),
            modes,
        )

    @cached_property
    def kinds(self) -> IntArray:
        """Each activity's position among the chunk's types."""
        return np.asarray(self.persons.activity_type[self.activities])

    def first_of_day(self, among: BoolArray) -> IntArray:
        """Return for each row the first of some rows in its plan, or -1."""
        rows = np.flatnonzero(among)
        return np.asarray(first_of_each(self.day[rows], rows, len(self.day))[self.day])

    def move(self, rows: IntArray, points: FloatArray) -> None:
        self.new[rows], self.moved[rows] = points, True
        vars(self).pop("new_km", None)

    def between(
        self, old: FloatArray, new: FloatArray, moved: BoolArray, modes: Labels
    ) -> "MovedDays":
        """Return the same plans, as a move between two other states."""
        days = replace(self, old=old, new=new, moved=moved, modes=modes)
        if old is self.old and new is self.new:
            vars(days).update(old_km=self.old_km, new_km=self.new_km)
        return days

    def first(self, among: BoolArray) -> IntArray:
        """Return the first of some rows in each plan that has any."""
        rows = np.flatnonzero(among)
        return rows[begins_run(self.day[rows])]

    @cached_property
    def _dates(self) -> tuple[IntArray, IntArray]:
        return dates(self.persons, self.activities, self.day, self.tours.tour)

    @property
    def length(self) -> IntArray:
        """The number of days that each plan lasts."""
        return self._dates[1]

    def first_each_date(self, among: BoolArray) -> IntArray:
        """Return the first of some rows on each day of each plan."""
        rows = np.flatnonzero(among)
        is_new = np.diff(self.day[rows], prepend=-1) | np.diff(self._dates[0][rows], prepend=-1)
        return np.asarray(rows[is_new != 0])

    def _km(self, points: FloatArray) -> FloatArray:
        km = np.full(len(points), np.nan)
        km[1:] = apart_km(points[1:], points[:-1])
        return np.where(self.tours.has_trip, km, np.nan)

    @cached_property
    def old_km(self) -> FloatArray:
        """The length of each trip before the move; NaN where there is none."""
        return self._km(self.old)

    @cached_property
    def new_km(self) -> FloatArray:
        """The same after the move."""
        return self._km(self.new)


def longest_of_each(groups: IntArray, km: FloatArray, size: int) -> IntArray:
    """Return the position of each group's longest trip, or -1. Of equal ones it is the first."""
    km, longest = np.nan_to_num(km).round(6), np.zeros(size)
    np.maximum.at(longest, groups, km)
    rows = np.flatnonzero(km == longest[groups])
    return first_of_each(groups[rows], rows, size)
