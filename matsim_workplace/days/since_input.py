"""Hold the days of a loop's later round against the input's, and not against the last round's."""

from dataclasses import dataclass, replace

import numpy as np

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    apart_km,
    first_of_each,
    pick,
    stack,
    take,
)
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.planner import DayPlanner
from matsim_workplace.days.tally import DayTally
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.tours import find_work_days
from matsim_workplace.scenario.scenario import Scenario

_SAME_KM = 0.001


def worker_rows(persons: Persons, scenario: Scenario) -> IntArray:
    """Return each person's row among the scenario's workers, or -1."""
    return scenario.workers.index.find(keys_of(persons.ids))


def ends_s(persons: Persons, activities: IntArray) -> FloatArray:
    """Return what a shifted departure changes: each activity's end time, or else its duration."""
    end, *durations = (
        persons.stated_seconds(activities, n) for n in ("end_time", "max_dur", "dur")
    )
    return np.where(np.isnan(end), np.fmax(*durations), end)


@dataclass(frozen=True)
class DayTable:
    """A row for each activity of the workers' selected plans, and where each worker's rows are."""

    point: FloatArray
    mode: StringArray
    end_s: FloatArray
    first: IntArray
    size: IntArray

    @classmethod
    def read(cls, plans: PopulationSource, scenario: Scenario, threads: int) -> "DayTable":
        def read(persons: Persons) -> Columns:
            worker = worker_rows(persons, scenario)[persons.activity_person]
            rows = np.flatnonzero((worker >= 0) & persons.plan_selected[persons.activity_plan])
            points = plans.locator.locate(persons, rows, strict=False).points
            return {
                "worker": worker[rows],
                "point": scenario.space.metres(points, plans.locator.crs),
                "mode": persons.trip_modes(rows).text(),
                "end_s": ends_s(persons, rows),
            }

        columns, count = stack(list(plans.map(read, threads=threads))), len(scenario.workers)
        worker = columns.pop("worker")
        first = first_of_each(worker, np.arange(len(worker)), count)
        return cls(**columns, first=first, size=np.bincount(worker, minlength=count))

    def rows_of(self, days: MovedDays) -> IntArray:
        """Match activities by their turn, which MATSim keeps; -1 in a plan that gained or lost one."""
        turn = np.arange(len(days.day)) - np.searchsorted(days.day, days.day)
        is_alike = self.size[days.worker] == np.bincount(days.day)[days.day]
        return np.where(is_alike, self.first[days.worker] + turn, -1)

    def modes(self, rows: IntArray) -> Labels:
        return Labels.of(take(self.mode, rows))

    def as_input_of(self, days: MovedDays) -> MovedDays:
        """Return some days with these as their input."""
        row = self.rows_of(days)
        points = np.where(row[:, None] < 0, days.old, pick(self.point, row))
        return replace(days, input=points, input_modes=self.modes(row).otherwise(days.modes))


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

    A plan that has gained or lost an activity is left out of the means.
    """
    now, workers = DayTable.read(written, scenario, threads), scenario.workers
    zone = pick(scenario.workplaces.zone, workplace, -1)

    def count(persons: Persons, at_work: IntArray, who: IntArray) -> DayTally:
        days = MovedDays.of(persons, at_work, who, source, scenario.space)
        row = now.rows_of(days)
        days.move(np.arange(len(row)), pick(now.point, row))
        days.moved[:] = days.is_work | ((apart_km(days.old, days.new) > _SAME_KM) & ~days.is_home)
        later_s = np.nan_to_num(pick(now.end_s, row) - ends_s(persons, days.activities))
        zones = workers.work_zone[who], zone[who]
        return planner.count_changed(days, now.modes(row), later_s, zones)

    def compare(persons: Persons) -> DayTally:
        days = find_work_days(persons, source.work, source.locator)
        at_work = days.activities[days.at_workplace]
        who = worker_rows(persons, scenario)[persons.activity_person[at_work]]
        differs = workplace[who] != workers.workplace[who]
        others = count(persons, at_work[~differs], who[~differs])
        movers = count(persons, at_work[differs], who[differs])
        return DayTally.total([movers, DayTally(sums=others.sums)])

    since = DayTally.total(list(source.map(compare, threads=threads)))
    return replace(tally, counts=since.counts, sums=since.sums, movers=since.movers)
