"""The second pass over the population: write it back with the new workplaces."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import ByteArray, IntArray
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.compression import write_gzip
from matsim_workplace.formats.plan_edits import Moves, edit_plans
from matsim_workplace.formats.population import Persons
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.days import find_work_days
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.sources import Sources


def write_plans(path: Path, scenario: Scenario, site: IntArray, sources: Sources) -> None:
    """Write the population with each worker at their `site`. Whoever has it already is copied."""
    population, workers, sites = scenario.population, scenario.workers, scenario.jobs.sites
    drop_routes = sources.settings.drop_routes
    tallies: list[tuple[int, int]] = []

    def edit(chunk: Chunk) -> ByteArray:
        persons = Persons(chunk)
        days = find_work_days(persons, scenario.activity, scenario.locator)
        keys = keys_of(persons.ids.take(days.person))
        worker = np.minimum(np.searchsorted(workers.keys, keys), len(workers) - 1)
        moved = site[worker] != scenario.jobs.current[worker]
        going = days.at_workplace & moved[days.worker]
        new = sites.take(site[worker[days.worker[going]]])
        moves = Moves(days.activities[going], new.ids, new.link, new.x, new.y, new.z)

        unreadable = (persons.trip_legs > 1) & persons.trip_lacks_routing_mode
        left = np.setdiff1d(persons.plan_person[persons.trip_plan[unreadable]], days.person[moved])
        tallies.append((int((workers.keys[worker] == keys).sum()), len(left)))
        return edit_plans(population, persons, moves, drop_routes=drop_routes)

    with sources.journal.step("Writing plans", population.path.stat().st_size, "B") as advance:
        write_gzip(path, population.edited(edit, threads=sources.threads, advance=advance))
    found, left = np.sum(tallies, axis=0)
    if found != len(workers):
        raise bad_input(
            population.path, "the file changed during the run", "Run the command again."
        )
    if left and not drop_routes:
        sources.journal.warn(
            f"The plans of {counted(left, 'unmoved person')} have trips of several legs with no "
            "routingMode, which MATSim 12 and later refuse. --drop-routes makes the file run."
        )
