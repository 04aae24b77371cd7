"""Find the workers in a chunk of persons, and the activities at their home and workplace."""

from dataclasses import dataclass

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
