"""Hold the days of a loop's later round against the input's, and not against the last round's."""

from collections import Counter
from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    first_of_each,
    pick,
    stack,
    take,
)
from matsim_workplace.days.day_changes import DayPlanner
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.tally import DayTally
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.geography.space import apart_km
from matsim_workplace.ids import keys_of
from matsim_workplace.people.source import PopulationSource
from matsim_workplace.people.work_activities import find_work_days
from matsim_workplace.scenario.scenario import Scenario

_SAME_KM = 0.001


def _worker_rows(persons: Persons, scenario: Scenario) -> IntArray:
    keys, known = keys_of(persons.ids), scenario.workers.keys
    row = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[row] == keys, row, -1)


def _ends_s(persons: Persons, activities: IntArray) -> FloatArray:
    """Return what a shifted departure changes: each activity's end time, or else its duration."""
    end, *durations = (
        persons.stated_seconds(activities, n) for n in ("end_time", "max_dur", "dur")
    )
    return np.where(np.isnan(end), np.fmax(*durations), end)


def _activities(plans: PopulationSource, scenario: Scenario, threads: int) -> Columns:
    """Return a row for each activity of the workers' selected plans, in order."""

    def read(persons: Persons) -> Columns:
        worker = _worker_rows(persons, scenario)[persons.activity_person]
        rows = np.flatnonzero((worker >= 0) & persons.plan_selected[persons.activity_plan])
        points = plans.locator.locate(persons, rows, strict=False).points
        return {
            "worker": worker[rows],
            "point": scenario.space.metres(points, plans.locator.crs),
            "mode": persons.trip_modes(rows),
            "end_s": _ends_s(persons, rows),
        }

    return stack(list(plans.map(read, threads=threads)))


def since_input(
    tally: DayTally,
    source: PopulationSource,
    written: PopulationSource,
    scenario: Scenario,
    workplace: IntArray,
    planner: DayPlanner,
    *,
    threads: int = 1,
) -> DayTally:
    """Return a round's tally with the counts of all whose `workplace` is not that of `source`.

    Activities are matched by their turn in the plan, which MATSim keeps. A plan that has gained or
    lost one is left out of the means.
    """
    now, workers = _activities(written, scenario, threads), scenario.workers
    first = first_of_each(now["worker"], np.arange(len(now["worker"])), len(workers))
    size = np.bincount(now["worker"], minlength=len(workers))
    zone = pick(scenario.workplaces.zone, workplace, -1)

    def count(persons: Persons, at_work: IntArray, who: IntArray) -> Counter[str]:
        days = MovedDays.of(persons, at_work, who, source, scenario.space)
        turn = np.arange(len(days.day)) - np.searchsorted(days.day, days.day)
        is_alike = size[days.worker] == np.bincount(days.day)[days.day]
        row = np.where(is_alike, first[days.worker] + turn, -1)
        days.new[:] = pick(now["point"], row)
        is_elsewhere = apart_km(days.old, days.new) > _SAME_KM
        days.moved[:] = days.is_work | (is_elsewhere & (days.tours.anchor >= 0))
        later_s = np.nan_to_num(pick(now["end_s"], row) - _ends_s(persons, days.activities))
        zones = workers.work_zone[who], zone[who]
        return planner.count_changed(days, take(now["mode"], row), later_s, zones)

    def compare(persons: Persons) -> Counter[str]:
        days = find_work_days(persons, source.work, source.locator)
        at_work = days.activities[days.at_workplace]
        who = _worker_rows(persons, scenario)[persons.activity_person[at_work]]
        differs = workplace[who] != workers.workplace[who]
        others = count(persons, at_work[~differs], who[~differs])
        totals = Counter({name: n for name, n in others.items() if name.startswith("all_")})
        return count(persons, at_work[differs], who[differs]) + totals

    return replace(tally, counts=sum(source.map(compare, threads=threads), Counter()))
