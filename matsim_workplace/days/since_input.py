"""Hold the days of a loop's later round against the input's, and not against the last round's."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import (
    IntArray,
    pick,
)
from matsim_workplace.days.day_changes import DayPlanner
from matsim_workplace.days.day_table import DayTable, ends_s, worker_rows
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.tally import DayTally
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.work_activities import find_work_days
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.space import apart_km

_SAME_KM = 0.001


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
