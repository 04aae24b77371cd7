"""The stage that reads the people."""

from collections.abc import Collection, Sequence

from matsim_workplace.journal import Journal
from matsim_workplace.model.traits import Traits
from matsim_workplace.people.source import PopulationSource
from matsim_workplace.people.traits import attributes_to_read, check_incomes, worker_traits
from matsim_workplace.people.visits import Visits
from matsim_workplace.people.workers import Workers, read_workers
from matsim_workplace.settings import PersonInputs


def read_people(
    source: PopulationSource,
    settings: PersonInputs,
    journal: Journal,
    *,
    needed: Collection[str] = (),
    income_limits: Sequence[float] = (),
    threads: int = 1,
) -> tuple[Workers, Traits, Visits]:
    """Make the first pass over the population.

    Parameters
    ----------
    needed
        The person attributes that the model and the settings name.
    income_limits
        Where the model's bands of income end, to notice incomes in another unit.

    Returns
    -------
    The workers, what a model may know of them, and where all persons stop during the day.
    """
    try:
        workers, visits = read_workers(
            source, attributes_to_read(needed, settings), journal, threads=threads
        )
    finally:
        if source.new_days and source.new_days.is_done:  # also where nobody works: it may know why
            source.new_days.report()
    traits = worker_traits(workers, needed, settings, journal, threads=threads)
    if "income" in needed:
        check_incomes(traits.income, source.path, income_limits, settings.income_factor, journal)
    return workers, traits, visits
