"""Jobs that are published for other areas than the zones: more of them, finer or coarser ones."""

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, sums
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.tables.table import Dialect, Table
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.job_tables import JobTable
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.zone_ids import level_of, zone_of_parts
from matsim_workplace.scenario.zones.zones import Zones


def on_zones(
    jobs: JobTable,
    zones: Zones,
    districts: Districts | None,
    journal: Journal,
    *,
    weight: FloatArray | None = None,
) -> JobTable:
    """Return a table by zone that has only the zones' own ids.

    A district's jobs are shared among its zones by `weight`, or equally where it has none.
    """
    table, key = jobs.table, jobs.key
    level = level_of(table, key, zones, districts)
    if districts and level == "districts":
        owner = _inside(
            jobs, table.find(key, districts.names), districts.source, len(districts), journal
        )
        if table.count_known(key, zones.ids) == len(districts):
            journal.corrected("jobs by district, whose ids are also those of zones")
        return _shared(jobs, owner, zones, districts, weight, journal)
    by_parts = districts and level == "parts"
    zone = (
        zone_of_parts(table, key, districts)
        if districts and by_parts
        else table.find(key, zones.ids)
    )
    if not by_parts and (zone >= 0).all():
        return jobs
    if (zone < 0).all():
        remedy = "Correct the ids, or say with --districts how they relate to the zones."
        table.look_up(key, zones.ids, "zone", zones.name, remedy)
    rows = _inside(jobs, zone, zones.name, len(zones), journal) >= 0
    by_use = {use: counts[rows] for use, counts in jobs.by_use.items()}
    return _table(jobs, zones, zone[rows], table.lines[rows], by_use)


def _inside(jobs: JobTable, owner: IntArray, source: str, size: int, journal: Journal) -> IntArray:
    """Warn of the rows that have no owner."""
    if (outside := owner < 0).any():
        table, total = jobs.table, np.sum(list(jobs.by_use.values()), axis=0)
        ids = table.ids(jobs.key).filter(outside).unique().to_pylist()
        unlisted = size - len(np.unique(owner[~outside]))
        journal.warn(
            f"{table.path.name}: {counted(outside.sum(), 'row')} from line "
            f"{table.lines[outside][0]:,} on, with {total[outside].sum():,.0f} of "
            f"{counted(total.sum(), 'job')}, left out as not in {source}: {listing(ids)}."
            + f" It has no row for {unlisted:,} of the ids there, so check that they are written alike."
            * bool(unlisted)
        )
    return owner


def _shared(
    jobs: JobTable,
    owner: IntArray,
    zones: Zones,
    districts: Districts,
    weight: FloatArray | None,
    journal: Journal,
) -> JobTable:
    district, inside = districts.of_zone, owner >= 0
    basis = "equally" if weight is None else "by the size of their workplaces, or else equally"
    weight = np.ones(len(zones)) if weight is None else weight
    weight = np.where(districts.total(weight)[district] > 0, weight, 1.0)
    share = weight / districts.total(weight)[district]
    zone = np.flatnonzero(np.isin(district, owner[inside]))
    by_use: dict[str, FloatArray] = {
        use: (sums(owner[inside], counts[inside], len(districts))[district] * share)[zone]
        for use, counts in jobs.by_use.items()
    }
    journal.assume(
        f"{jobs.table.path.name}: its ids are districts, whose jobs are shared among their zones "
        f"{basis}."
    )
    return _table(jobs, zones, zone, np.ones(len(zone), int), by_use)


def _table(
    jobs: JobTable, zones: Zones, zone: IntArray, lines: IntArray, by_use: dict[str, FloatArray]
) -> JobTable:
    table = Table(jobs.table.path, [jobs.key], [zones.ids.take(zone)], lines, Dialect())
    return JobTable(table, jobs.key, by_use)
