"""The selected plans of the workers who move, before and after."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.days.dates import dates
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.geography.space import Space, apart_km
from matsim_workplace.people.source import PopulationSource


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
    """

    has_trip: BoolArray
    tour: IntArray
    anchor: IntArray

    @classmethod
    def of(cls, plan: IntArray, is_home: BoolArray, is_work: BoolArray) -> "Tours":
        position, first = np.arange(len(plan)), np.diff(plan, prepend=-1) != 0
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
        return cls(~first, latest_before(is_home), anchor)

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
        return np.isin(self.group, self.group[trips]) & self.has_trip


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
        )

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
