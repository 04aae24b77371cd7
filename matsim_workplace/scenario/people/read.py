"""The stage that reads the people."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    factorize,
    no_strings,
    or_empty,
    pick,
    positions,
    stack,
    strings,
    sums,
    take,
)
from matsim_workplace.formats.matsim.households import read_object_attributes
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, as_numbers
from matsim_workplace.scenario.people.personal import NameTest
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.traits import attributes_to_read, check_incomes, worker_traits
from matsim_workplace.scenario.people.visits import Visits
from matsim_workplace.scenario.people.worker_table import StoredWorkers, WorkerTable
from matsim_workplace.scenario.people.workers import Workers, read_workers, report_workers
from matsim_workplace.settings import PersonInputs


def _stored(
    stored: StoredWorkers,
    names: Sequence[str],
    source: PopulationSource,
    journal: Journal,
    threads: int,
) -> WorkerTable | None:
    if not source.is_as_in_file:
        return None
    with journal.step("Reading the base's workers"):
        found = WorkerTable.of_stored(stored, names, source, threads)
    if isinstance(found, str):
        journal.tell(
            f"{source.path.name} is read in full, and not taken from {stored.name}: {found}."
        )
        return None
    return found


def read_people(
    source: PopulationSource,
    settings: PersonInputs,
    journal: Journal,
    *,
    needed: Collection[str] = (),
    income_limits: Sequence[float] = (),
    personal: NameTest | None = None,
    stored: StoredWorkers | None = None,
    threads: int = 1,
) -> tuple[Workers, Traits, Visits, WorkerTable | None]:
    """Make the first pass over the population.

    Parameters
    ----------
    needed
        The person attributes that the model and the settings name.
    income_limits
        Where the model's bands of income end, to notice incomes in another unit.
    personal
        Tells the names of what groups are found by or rest on.
    stored
        A base's table of workers, which may spare the pass. Nobody's stops are known then.

    Returns
    -------
    The workers, what a model may know of them, where all persons stop during the day, and the table
    for a result to keep.
    """
    names = attributes_to_read(needed, settings)
    try:
        if table := _stored(stored, names, source, journal, threads) if stored else None:
            workers, visits = table.workers, Visits(source.locator)
        else:
            workers, visits = read_workers(
                source, names, journal, personal=personal, threads=threads
            )
            table = WorkerTable.of(workers, names, source) if source.is_as_in_file else None
        report_workers(workers, source, journal)
    finally:
        if source.new_days and source.new_days.is_done:  # also where nobody works: it may know why
            source.new_days.report()
    # The other files know a copy by the id of its original.
    as_filed = (
        replace(workers, ids=source.growth.originals(workers.ids)) if source.growth else workers
    )
    traits = worker_traits(as_filed, needed, settings, journal, threads=threads)
    if personal and settings.person_attributes:
        ids, found = read_object_attributes(settings.person_attributes, personal, threads=threads)
        row = IdIndex(ids).find(as_filed.ids)
        more = {name: take(values, row) for name, values in found.items()}
        workers = replace(workers, personal=workers.personal | more)
    if "income" in needed:
        check_incomes(traits.income, source.path, income_limits, settings, journal)
    return workers, traits, visits, table


def mean_incomes(source: PopulationSource, workers: Workers, *, threads: int = 1) -> FloatArray:
    """Return for each worker the mean income of all persons in their subpopulation, as MATSim takes it."""

    def read(persons: Persons) -> Columns:
        found = persons.attributes(np.arange(len(persons)), ["income", "subpopulation"])[0]
        income, group = (
            found.get(n, no_strings(len(persons))) for n in ("income", "subpopulation")
        )
        return {"income": as_numbers(income, "income", source.path), "group": or_empty(group)}

    everyone = stack(list(source.file.map_persons(read, threads=threads)))
    has = everyone["income"] > 0
    codes, names = factorize(everyone["group"].filter(has))
    means = sums(codes, everyone["income"][has], len(names)) / np.bincount(
        codes, minlength=len(names)
    )
    own = or_empty(workers.attributes.get("subpopulation", no_strings(len(workers))))
    return np.asarray(pick(means, positions(own, strings(names))))
