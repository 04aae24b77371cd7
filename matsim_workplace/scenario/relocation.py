"""The second pass over the population: write it back with the new workplaces."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import BoolArray, ByteArray, IntArray, pick
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.compression import write_gzip
from matsim_workplace.formats.plan_edits import Moves, edit_plans
from matsim_workplace.formats.population import Persons, Population
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.days import WorkDays, find_work_days
from matsim_workplace.scenario.places import Locator
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.sites import Sites
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.scenario.space import same_place
from matsim_workplace.scenario.status import Status


@dataclass(frozen=True)
class Start:
    """Plans to edit in place of the scenario's own: a later state, with each worker at `site`."""

    population: Population
    locator: Locator
    site: IntArray


def _going(
    days: WorkDays,
    worker: IntArray,
    site: IntArray,
    scenario: Scenario,
    start: Start | None,
    sites: Sites,
) -> BoolArray:
    """Tell which work activities must move."""
    if start is None:
        return np.asarray(days.at_workplace & (site != scenario.jobs.current[worker])[days.worker])
    # MATSim shifts the day's times, so the place with most time may no longer be the workplace.
    held = start.site[worker]
    there = same_place(days.located.points, pick(sites.points, held)[days.worker])
    found = np.bincount(days.worker, there, len(worker)) > 0
    stays = (site == held) & (found | (scenario.status[worker] != Status.ASSIGNED))
    return np.asarray(np.where(found[days.worker], there, days.at_workplace) & ~stays[days.worker])


def write_plans(
    path: Path, scenario: Scenario, site: IntArray, sources: Sources, start: Start | None = None
) -> None:
    """Write the population with each worker at their `site`. Whoever has it already is copied."""
    population, locator = (
        (start.population, start.locator) if start else (scenario.population, scenario.locator)
    )
    workers, sites = (
        scenario.workers,
        scenario.jobs.sites.projected(scenario.locator.crs, locator.crs),
    )
    drop_routes = sources.settings.drop_routes
    tallies: list[tuple[int, int, int]] = []

    def edit(chunk: Chunk) -> ByteArray:
        persons = Persons(chunk)
        days = find_work_days(persons, scenario.activity, locator)
        keys = keys_of(persons.ids.take(days.person))
        worker = np.minimum(np.searchsorted(workers.keys, keys), len(workers) - 1)
        known = workers.keys[worker] == keys
        going = _going(days, worker, site[worker], scenario, start, sites) & known[days.worker]
        moved = np.unique(days.worker[going])
        new = sites.take(site[worker[days.worker[going]]])
        moves = Moves(days.activities[going], new.ids, new.link, new.x, new.y, new.z)

        unreadable = (persons.trip_legs > 1) & persons.trip_lacks_routing_mode
        left = np.setdiff1d(persons.plan_person[persons.trip_plan[unreadable]], days.person[moved])
        tallies.append((int(known.sum()), len(known), len(left)))
        return edit_plans(population, persons, moves, drop_routes=drop_routes)

    with sources.journal.step("Writing plans", population.path.stat().st_size, "B") as advance:
        write_gzip(path, population.edited(edit, threads=sources.threads, advance=advance))
    known, found, left = np.sum(tallies, axis=0)
    if not known == found == len(workers):
        problem = f"its {found:,} workers are not the {len(workers):,} that were read at the start"
        raise bad_input(
            population.path, problem, "Keep the persons the same, and run the command again."
        )
    if left and not drop_routes:
        sources.journal.warn(
            f"The plans of {counted(left, 'unmoved person')} have trips of several legs with no "
            "routingMode, which MATSim 12 and later refuse. --drop-routes makes the file run."
        )
