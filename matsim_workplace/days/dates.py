"""Which day of a plan a trip is on, where a plan lasts several."""

import numpy as np

from matsim_workplace.arrays import IntArray, marked
from matsim_workplace.formats.matsim.population import Persons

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
