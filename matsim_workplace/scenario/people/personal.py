"""What may tell a worker's commute beforehand: their attributes, and the rest of their day."""

from collections.abc import Callable

import numpy as np

from matsim_workplace.arrays import FloatArray, StringArray, as_text, marked, sums, take
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.place_attributes import is_personal
from matsim_workplace.scenario.people.tours import Tours, WorkDays
from matsim_workplace.scenario.zones.places import Locator

WORK_HOURS, OTHER_KM = "working_day_hours", "other_trips_km"
NameTest = Callable[[str], bool]
_KM_A_DEGREE = 111.2
_STEP, _STEPS, _FULL_DAY_H = 0.5, 200, 7


def is_candidate(name: str) -> bool:
    """Tell whether groups may be found by something."""
    return name in (WORK_HOURS, OTHER_KM) or is_personal(name)


def _in_steps(values: FloatArray) -> StringArray:
    steps = np.where(np.isnan(values), -1, np.clip(np.rint(values / _STEP), 0, _STEPS - 1))
    return take(as_text(np.arange(_STEPS) * _STEP), steps.astype(np.int64))


def _work_hours(persons: Persons, days: WorkDays) -> FloatArray:
    """Return the hours at work, or NaN where the plan does not tell.

    Where it does not say when work starts, the hours include the commute. They then tell only a short
    day from a full one.
    """
    rows = persons.activity_rows[days.activities]
    start_s, end_s = (read_times(persons.chunk, rows, name) for name in ("start_time", "end_time"))
    seconds = end_s - start_s
    for name in ("max_dur", "dur"):
        lacking = np.flatnonzero(np.isnan(end_s) & np.isnan(seconds))
        seconds[lacking] = read_times(persons.chunk, rows[lacking], name)
    untimed = np.flatnonzero(np.isnan(seconds))
    left_s = read_times(
        persons.chunk, persons.activity_rows[days.activities[untimed] - 1], "end_time"
    )
    has_trip = persons.trip_legs[days.activities[untimed]] > 0
    seconds[untimed] = np.where(has_trip, end_s[untimed] - left_s, np.nan)
    hours = sums(days.worker, np.maximum(seconds, 0), len(days.person)) / 3600
    return np.asarray(
        np.where(marked(days.worker[untimed], len(hours)), np.minimum(hours, _FULL_DAY_H), hours)
    )


def _other_km(persons: Persons, days: WorkDays, home: ActivityKind, locator: Locator) -> FloatArray:
    """Return the straight km of the tours from home that have no work in them."""
    plans = marked(persons.activity_plan[days.activities], len(persons.plan_rows))
    plans &= (
        np.bincount(persons.activity_plan, minlength=len(plans)) > 3
    )  # or there is no other tour
    rows = np.flatnonzero(plans[persons.activity_plan])
    is_work = marked(days.activities, len(persons.activity_plan))[rows]
    is_home = home.among(persons.types)[persons.activity_type[rows]]
    tours = Tours.of(persons.activity_plan[rows], is_home, is_work)
    trips = rows[tours.has_trip & ~marked(tours.tour[is_work], len(rows))[tours.tour]]
    start, end = (locator.locate(persons, own, strict=False).points for own in (trips - 1, trips))
    way = (end - start) / 1000
    if locator.crs and locator.crs.is_geographic:
        way *= 1000 * _KM_A_DEGREE
        way[:, 0] *= np.cos(np.radians(start[:, 1]))
    km = np.nan_to_num(np.hypot(*way.T))
    return sums(persons.activity_person[trips], km, len(persons))[days.person]


def personal_values(
    persons: Persons,
    days: WorkDays,
    names: list[str],
    wanted: NameTest,
    home: ActivityKind,
    locator: Locator,
) -> dict[str, StringArray]:
    """Return what is wanted of the workers' attributes, which have these `names`, and of their days."""
    found = persons.attributes(days.person, filter(wanted, names))[0]
    if wanted(WORK_HOURS):
        found[WORK_HOURS] = _in_steps(_work_hours(persons, days))
    if wanted(OTHER_KM):
        found[OTHER_KM] = _in_steps(_other_km(persons, days, home, locator))
    return found
