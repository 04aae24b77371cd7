"""The second pass over the population: write it back with the new workplaces."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    IntArray,
    KeyArray,
    Labels,
    begins_run,
    flags,
    marked,
    pick,
    take,
)
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.planner import DayPlanner
from matsim_workplace.days.since_input import DayTable
from matsim_workplace.days.tally import DayTally
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.plan_edits import Moves
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.sites import Sites
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.tours import WorkDays, find_work_days
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.space import same_place


@dataclass(frozen=True)
class Start:
    """Plans to edit in place of the input's: a later state of them, as after a MATSim run.

    Attributes
    ----------
    workplace, was_placed
        Where each worker works in them, and whether the model put them there.
    """

    source: PopulationSource
    workplace: IntArray
    was_placed: BoolArray


def _activity_keys(days: WorkDays, keys: KeyArray) -> KeyArray:
    """Name each work activity by its person and its turn in the day, which MATSim keeps."""
    counts = np.bincount(days.worker, minlength=len(keys))
    turn = np.arange(len(days.worker)) - (np.cumsum(counts) - counts)[days.worker]
    return salted(keys[days.worker] ^ (counts[days.worker] << 32 | turn).astype(np.uint64), 1)


def _side_jobs(source: PopulationSource, threads: int) -> KeyArray:
    """Return the sorted keys of the input's work activities that are not at the workplace."""

    def read(persons: Persons) -> KeyArray:
        days = find_work_days(persons, source.work, source.locator)
        return _activity_keys(days, keys_of(persons.ids.take(days.person)))[~days.at_workplace]

    return np.sort(np.concatenate(list(source.map(read, threads=threads))))


def _going_on(
    persons: Persons,
    days: WorkDays,
    side_job: BoolArray,
    held: IntArray,
    sites: Sites,
) -> tuple[BoolArray, BoolArray]:
    """In later plans, tell which activities are the main job's, and who has it at the workplace `held`.

    The place with most time no longer tells: MATSim shifts the times, and an earlier round may have
    put the main job at the place of a side job.
    """

    def anyone(activities: BoolArray) -> BoolArray:
        return np.asarray(np.bincount(days.worker, activities, len(held)) > 0)

    held_by_activity = held[days.worker]
    there = same_place(days.located.points, pick(sites.points, held_by_activity))
    main = np.where(anyone(there)[days.worker], there, days.at_workplace)
    main = np.where(anyone(side_job)[days.worker], ~side_job, main)
    named = persons.stated(days.activities, "facility")
    next_door = flags(pc.not_equal(named, take(sites.ids, held_by_activity)))
    return main, anyone(main & there & ~next_door)


def _kept_modes(persons: Persons, days: WorkDays, kept: BoolArray, worker: IntArray) -> DayTally:
    """Note the modes of those who stay, since an earlier round or MATSim may have changed them."""
    rows = np.flatnonzero(kept)
    rows = rows[begins_run(days.worker[rows])]
    trips = days.activities[rows], persons.trip_after[days.activities[rows]]
    modes = Labels.otherwise(*map(persons.trip_modes, trips))
    return DayTally(commutes=((worker[days.worker[rows]], modes),))


def write_plans(
    path: Path,
    source: PopulationSource,
    scenario: Scenario,
    workplace: IntArray,
    planner: DayPlanner,
    journal: Journal,
    *,
    start: Start | None = None,
    drop_routes: bool = False,
    threads: int = 1,
) -> DayTally:
    """Write the population with each worker at their `workplace`. Whoever has it already is copied."""
    plans, workers, workplaces = (
        start.source if start else source,
        scenario.workers,
        scenario.workplaces,
    )
    sites = workplaces.sites.projected(source.locator.crs, plans.locator.crs)
    # A new work activity that gets no location would stop MATSim.
    never_given = source.leave_out(workers.keys[workplace < 0], journal)
    never_given += int(planner.at_home.sum()) if start else 0
    has_side_jobs = start and workers.census.second_workplaces
    side_jobs = _side_jobs(source, threads) if has_side_jobs else np.empty(0, np.uint64)
    old_zone = pick(workplaces.zone, start.workplace, -1) if start else workers.work_zone
    input_days = DayTable.read(source, scenario, threads) if start else None
    index, locations = workers.index, sites.locations(plans.file)

    def edit(persons: Persons) -> tuple[Moves, DayTally]:
        days = find_work_days(persons, plans.work, plans.locator)
        keys = keys_of(persons.ids.take(days.person))
        worker = index.find(keys)
        known, kept = worker >= 0, DayTally()
        if start is None:
            main, stays = days.at_workplace, workplace[worker] == workers.workplace[worker]
        else:
            names, held = _activity_keys(days, keys), start.workplace[worker]
            side_job = np.searchsorted(side_jobs, names) < np.searchsorted(
                side_jobs, names, "right"
            )
            main, found = _going_on(persons, days, side_job, held, sites)
            stays = (workplace[worker] == held) & (found | ~start.was_placed[worker])
            kept = _kept_modes(
                persons,
                days,
                main & (known & stays & ~planner.switches[worker])[days.worker],
                worker,
            )
        is_in = planner.at_home[worker]
        going = main & (known & (~stays | is_in | planner.switches[worker]))[days.worker]
        who = worker[days.worker[going]]
        moved = MovedDays.of(persons, days.activities[going], who, plans, scenario.space)
        moved = input_days.as_input_of(moved) if input_days else moved
        moves, changes = planner.plan_days(moved, workplace[who], old_zone[who], locations)

        if start is None and (still := main & ~going).any():
            who = worker[days.worker[still]]
            rest = MovedDays.of(persons, days.activities[still], who, plans, scenario.space)
            kept = planner.count_unchanged(rest, old_zone[who])

        unreadable = persons.trip_is_misread & (not drop_routes)
        owners = persons.plan_person[persons.trip_plan[unreadable]]
        left = marked(owners, len(persons)) & ~marked(days.person[days.worker[going]], len(persons))
        counts = Counter(
            known=int(known.sum()),
            found=len(known),
            lack_routing_mode=int(left.sum()),
            rewritten=int((marked(days.worker[going], len(known)) & ~stays).sum()),
        )
        if home_days := plans.days_at_home(persons, workers.census.types):
            moves, counts["home_days"] = replace(moves, home_days=home_days), len(home_days.persons)
        counts["planless"] = int(persons.planless.sum()) - counts["home_days"]
        return moves, DayTally.total([kept, changes, DayTally(counts)])

    with journal.step("Writing plans", plans.path.stat().st_size, "B") as advance:
        parts = plans.write(path, edit, drop_routes=drop_routes, threads=threads, advance=advance)
    tally = DayTally.total(parts)
    if not tally.counts["known"] == (found := tally.counts["found"]) >= len(workers) - never_given:
        problem = f"its {found:,} workers are not the {len(workers):,} that were read at the start"
        raise bad_input(
            plans.path, problem, "Keep the persons the same, and run the command again."
        )
    return tally
