"""Sectors: groups of workers who take only the jobs of their own."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    as_text,
    factorize,
    group_starts,
    pick,
)
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits
from matsim_workplace.scenario.jobs.job_tables import MAX_SECTORS, sector_name, sector_of
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.settings import JobInputs


@dataclass(frozen=True)
class Sector:
    """Some workers' rows, and each workplace's full-scale jobs for them. With no name, it is everyone."""

    name: str
    members: IntArray
    size: FloatArray

    @classmethod
    def everyone(cls, workers: int, workplaces: Workplaces) -> "Sector":
        return cls("", np.arange(workers, dtype=np.int32), workplaces.size)


def find_sectors(
    workplaces: Workplaces, traits: Traits, placed: BoolArray, settings: JobInputs, journal: Journal
) -> list[Sector]:
    """Split workers and jobs as --match says. `placed` are the workers who need a job."""
    if not settings.match:
        return [Sector.everyone(traits.size, workplaces)]
    ((attribute, column),) = settings.match.items()
    sizes: dict[str, FloatArray] = {}
    for key, size in workplaces.by_use.items():
        sizes[sector_of(key)] = sizes.get(sector_of(key), 0) + size
    with_jobs = sorted(
        name for name, size in sizes.items() if name and size[workplaces.zone >= 0].any()
    )
    where = settings.jobs or settings.facilities or "--match"
    if not with_jobs:
        remedy = (
            f'Give --jobs with the column "{column}" or a column for each sector, or facilities '
            "with that attribute."
        )
        raise bad_input(where, "no job has a sector", remedy)
    values = traits.values[attribute]
    codes, labels = factorize(as_text(values) if isinstance(values, np.ndarray) else values)
    if (count := len(set(map(sector_name, labels)))) > MAX_SECTORS:
        problem = f'"{attribute}" has {count:,} values, more than {MAX_SECTORS:,} sectors'
        raise bad_input(traits.source, problem, "Group them, or correct --match.")
    number = {name: n for n, name in enumerate(sorted({*map(sector_name, labels), *with_jobs}))}
    own = pick(np.array([number[sector_name(label)] for label in labels], np.int64), codes, -1)
    if lacking := int((placed & (own < 0)).sum()):
        problem = f'{counted(lacking, "worker")} with no value for "{attribute}"'
        raise bad_input(
            traits.source, problem, "Give each a sector, or leave them out with --only."
        )
    needing = np.bincount(own[placed], minlength=len(number))
    for name in sorted(set(number) - set(with_jobs)):
        if count := int(needing[number[name]]):
            problem = (
                f'the sector "{name}" has {counted(count, "worker")} and no jobs; those with '
                f"jobs are {listing(with_jobs, 12)}"
            )
            raise bad_input(
                where, problem, f"{nearest(name, with_jobs)}Add jobs, or correct the name."
            )
    order = np.argsort(own, kind="stable").astype(np.int32)
    members = np.split(order, group_starts(own[order], len(number)))[1:]
    sectors = [Sector(name, members[number[name]], sizes[name]) for name in with_jobs]
    if unsorted := sizes.get("", np.zeros(1)).sum():
        journal.warn(
            "jobs.no_sector", f"{counted(unsorted, 'job')} with no sector can be taken by nobody."
        )
    if idle := [sector.name for sector in sectors if not len(sector.members)]:
        journal.warn(
            "jobs.idle_sector",
            f'No worker has the "{attribute}" {listing(idle, 12)}, so those jobs stay empty.',
        )
    journal.assume(
        "jobs.sectors", f'Workers take only jobs of their "{attribute}": {listing(with_jobs, 12)}.'
    )
    return sectors
