"""The selected plans of the workers who move, before and after."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.formats.population import Persons
from matsim_workplace.scenario.places import Locator
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.space import apart_km
from matsim_workplace.scenario.tours import Tours


@dataclass(frozen=True)
class MovedDays:
    """A row for each activity of those plans. Trip ``i`` leads to activity ``i``.

    Attributes
    ----------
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
        scenario: Scenario,
        locator: Locator,
    ) -> "MovedDays":
        """Gather the plans of the work activities `going`, with nothing moved yet."""
        plans, first = np.unique(persons.activity_plan[going], return_index=True)
        activities = np.flatnonzero(np.isin(persons.activity_plan, plans))
        day = np.searchsorted(plans, persons.activity_plan[activities])
        is_home = scenario.home_activity.among(persons.types)[persons.activity_type[activities]]
        is_work = np.isin(activities, going)
        points = locator.locate(persons, activities, strict=False).points
        old = scenario.space.metres(points, locator.crs)
        tours, moved = Tours.of(day, is_home, is_work), np.zeros(len(day), bool)
        return cls(
            activities, day, worker[first][day], is_home, is_work, tours, moved, old, old.copy()
        )

    def move(self, rows: IntArray, points: FloatArray) -> None:
        self.new[rows], self.moved[rows] = points, True

    def first(self, among: BoolArray) -> IntArray:
        """Return the first of some rows in each day that has any."""
        rows = np.flatnonzero(among)
        return rows[np.unique(self.day[rows], return_index=True)[1]]

    def km(self, points: FloatArray) -> FloatArray:
        """Return the length of each trip; NaN where there is none."""
        return np.where(self.tours.has_trip, apart_km(points, np.roll(points, 1, axis=0)), np.nan)
