"""The second pass over the population: write it back with the new workplaces."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, ByteArray, IntArray, KeyArray, flags, pick, take
from matsim_workplace.days.day_changes import DayPlanner
from matsim_workplace.days.departures import TripMinutes
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.compression import write_gzip
from matsim_workplace.formats.matsim.plan_edits import edit_plans
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.geography.places import Locator
from matsim_workplace.geography.space import same_place
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.jobs.sites import Sites
from matsim_workplace.people.work_activities import WorkDays, find_work_days
from matsim_workplace.people.workers import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.workflows.resolve import Sources


@dataclass(frozen=True)
class Start:
    """Plans to edit in place of the scenario's own: a later state, with each worker at `site`."""

    population: Population
    locator: Locator
    site: IntArray


def _activity_keys(days: WorkDays, keys: KeyArray) -> KeyArray:
    """Name each work activity by its person and its turn in the day, which MATSim keeps."""
    counts = np.bincount(days.worker, minlength=len(keys))
    turn = np.arange(len(days.worker)) - (np.cumsum(counts) - counts)[days.worker]
    return salted(keys[days.worker] ^ (counts[days.worker] << 32 | turn).astype(np.uint64), 1)


def _side_jobs(scenario: Scenario, sources: Sources) -> KeyArray:
    """Return the sorted keys of the input's work activities that are not at the workplace."""

    def read(chunk: Chunk) -> KeyArray:
        persons = Persons(chunk)
        days = find_work_days(persons, scenario.activity, scenario.locator)
        return _activity_keys(days, keys_of(persons.ids.take(days.person)))[~days.at_workplace]

    if not scenario.workers.census.second_workplaces:
        return np.empty(0, np.uint64)
    return np.sort(np.concatenate(list(scenario.population.map(read, threads=sources.threads))))


def _going_on(
    persons: Persons,
    days: WorkDays,
    side_job: BoolArray,
    held: IntArray,
    sites: Sites,
) -> tuple[BoolArray, BoolArray]:
    """In later plans, tell which activities are the main job's, and who has it at the site `held`.

    The place with most time no longer tells: MATSim shifts the times, and an earlier round may have
    put the main job at the place of a side job.
    """

    def anyone(activities: BoolArray) -> BoolArray:
        return np.asarray(np.bincount(days.worker, activities, len(held)) > 0)

    held_by_activity = held[days.worker]
    there = same_place(days.located.points, pick(sites.points, held_by_activity))
    main = np.where(anyone(there)[days.worker], there, days.at_workplace)
    main = np.where(anyone(side_job)[days.worker], ~side_job, main)
    named = persons.chunk.strings(persons.activity_rows[days.activities], "facility")
    next_door = flags(pc.not_equal(named, take(sites.ids, held_by_activity)))
    return main, anyone(main & there & ~next_door)


def write_plans(
    path: Path,
    scenario: Scenario,
    site: IntArray,
    minutes: TripMinutes,
    sources: Sources,
    start: Start | None = None,
) -> DayPlanner:
    """Write the population with each worker at their `site`. Whoever has it already is copied.

    Returns what kept count of the other changes to their days.
    """
    population, locator = (
        (start.population, start.locator) if start else (scenario.population, scenario.locator)
    )
    workers, sites = (
        scenario.workers,
        scenario.jobs.sites.projected(scenario.locator.crs, locator.crs),
    )
    drop_routes, never_given = sources.settings.drop_routes, 0
    if scenario.new_days:  # a work activity with no place would stop MATSim
        never_given = scenario.new_days.leave_out(workers.keys[site < 0])
    side_jobs = _side_jobs(scenario, sources) if start else np.empty(0, np.uint64)
    planner = DayPlanner(scenario, locator, minutes, sources)
    old_zone = pick(scenario.site_zone, start.site, -1) if start else scenario.work_zone
    tallies: list[tuple[int, int, int]] = []

    def edit(chunk: Chunk) -> ByteArray:
        persons = Persons(chunk)
        days = find_work_days(persons, scenario.activity, locator)
        keys = keys_of(persons.ids.take(days.person))
        worker = np.minimum(np.searchsorted(workers.keys, keys), len(workers) - 1)
        known = workers.keys[worker] == keys
        if start is None:
            main, stays = days.at_workplace, site[worker] == scenario.jobs.current[worker]
        else:
            names, held = _activity_keys(days, keys), start.site[worker]
            side_job = np.searchsorted(side_jobs, names) < np.searchsorted(
                side_jobs, names, "right"
            )
            main, found = _going_on(persons, days, side_job, held, sites)
            stays = (site[worker] == held) & (found | (scenario.status[worker] != Status.ASSIGNED))
            # An earlier round, or MATSim, may have changed their mode.
            rows = np.flatnonzero(main & (known & stays)[days.worker])
            rows = rows[np.unique(days.worker[rows], return_index=True)[1]]
            trips = days.activities[rows], persons.trip_after[days.activities[rows]]
            planner.note_modes(
                worker[days.worker[rows]], pc.coalesce(*map(persons.trip_modes, trips))
            )
        going = main & (known & ~stays)[days.worker]
        moved = np.unique(days.worker[going])
        who = worker[days.worker[going]]
        moves = planner.moves(persons, days.activities[going], who, site[who], old_zone[who], sites)

        unreadable = (persons.trip_legs > 1) & persons.trip_lacks_routing_mode
        left = np.setdiff1d(persons.plan_person[persons.trip_plan[unreadable]], days.person[moved])
        tallies.append((int(known.sum()), len(known), len(left)))
        return edit_plans(population, persons, moves, drop_routes=drop_routes)

    with sources.journal.step("Writing plans", population.path.stat().st_size, "B") as advance:
        write_gzip(path, population.edited(edit, threads=sources.threads, advance=advance))
    known, found, left = np.sum(tallies, axis=0)
    if not known == found >= len(workers) - never_given:
        problem = f"its {found:,} workers are not the {len(workers):,} that were read at the start"
        raise bad_input(
            population.path, problem, "Keep the persons the same, and run the command again."
        )
    if left and not drop_routes:
        sources.journal.warn(
            f"The plans of {counted(left, 'unmoved person')} have trips of several legs with no "
            "routingMode, which MATSim 12 and later refuse. --drop-routes makes the file run."
        )
    return planner
