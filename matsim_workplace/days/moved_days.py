"""The selected plans of the workers who move, before and after."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, Strings, first_of_each
from matsim_workplace.days.dates import dates
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.geography.space import Space, apart_km
from matsim_workplace.people.source import PopulationSource
from matsim_workplace.people.tours import Tours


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
    modes: Strings
    input_modes: Strings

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
        plans, first = np.unique(persons.activity_plan[going], return_index=True)
        activities = np.flatnonzero(np.isin(persons.activity_plan, plans))
        day = np.searchsorted(plans, persons.activity_plan[activities])
        is_home = source.home.among(persons.types)[persons.activity_type[activities]]
        is_work = np.isin(activities, going)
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

    def first(self, among: BoolArray) -> IntArray:
        """Return the first of some rows in each plan that has any."""
        rows = np.flatnonzero(among)
        return rows[np.unique(self.day[rows], return_index=True)[1]]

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

    def km(self, points: FloatArray) -> FloatArray:
        """Return the length of each trip; NaN where there is none."""
        return np.where(self.tours.has_trip, apart_km(points, np.roll(points, 1, axis=0)), np.nan)
