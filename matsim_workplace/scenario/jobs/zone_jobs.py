"""Jobs that are given by zone, spread over each zone's workplaces."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, sums
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.tables.table import Dialect, Table
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.job_tables import (
    NO_USE,
    JobTable,
    sector_of,
    use_of,
    zone_columns,
)
from matsim_workplace.scenario.jobs.sites import SiteMaker
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.zones.districts import (
    Districts,
    level_of,
    may_be_misspelt,
    zone_of_parts,
)
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.spread import how_spread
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
    """Warn of the rows that have no owner, and refuse them if their ids may be misspelt."""
    if (outside := owner < 0).any():
        table, total = jobs.table, np.sum(list(jobs.by_use.values()), axis=0)
        ids = table.ids(jobs.key).filter(outside).unique().to_pylist()
        unlisted = size - len(np.unique(owner[~outside]))
        if may_be_misspelt(len(ids), total[outside].sum() / max(total.sum(), 1), unlisted, size):
            problem = f"{listing(ids)} with {total[outside].sum():,.0f} jobs are not in {source}"
            remedy = f"Write the ids alike. If the {unlisted:,} with no row have no jobs, list them with 0."
            raise table.error(outside, problem, remedy)
        journal.warn(
            "jobs.rows_outside",
            f"{table.path.name}: {counted(outside.sum(), 'row')} from line "
            f"{table.lines[outside][0]:,} on, with {total[outside].sum():,.0f} of "
            f"{counted(total.sum(), 'job')}, left out as not in {source}: {listing(ids)}.",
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
        "jobs.by_district",
        f"{jobs.table.path.name}: its ids are districts, whose jobs are shared among their zones "
        f"{basis}.",
    )
    return _table(jobs, zones, zone, np.ones(len(zone), int), by_use)


def _table(
    jobs: JobTable, zones: Zones, zone: IntArray, lines: IntArray, by_use: dict[str, FloatArray]
) -> JobTable:
    table = Table(jobs.table.path, [jobs.key], [zones.ids.take(zone)], lines, Dialect())
    return JobTable(table, jobs.key, by_use)


def _zone_of_rows(table: JobTable, zones: Zones) -> IntArray:
    remedy = "Correct the ids, or give the zones that belong to them with --zones."
    return table.table.look_up(table.key, zones.ids, "zone", zones.name, remedy)


def jobs_of_zones(table: JobTable, zones: Zones, journal: Journal) -> dict[str, FloatArray]:
    """Return the zone columns of a table by zone, for a run that needs no workplaces."""
    columns = zone_columns(table.totals(_zone_of_rows(table, zones), len(zones)))
    journal.assume(
        "jobs.source", f"Jobs: {columns['jobs'].sum():,.0f} by zone from {table.table.path.name}."
    )
    return columns


def spread_over_zones(
    table: JobTable,
    weights: Workplaces,
    zones: Zones,
    space: Space,
    maker: SiteMaker,
    journal: Journal,
) -> Workplaces:
    """Give the workplaces the jobs of a table by zone."""
    owner = _zone_of_rows(table, zones)
    by_zone = table.totals(owner, len(zones))
    basis = {"plans": "their present workers", "unlimited": "equal shares"}.get(
        weights.source, "their size"
    )
    journal.assume(
        "jobs.source",
        f"Jobs: {np.sum(list(by_zone.values())):,.0f} by zone from {table.table.path.name}, "
        f"spread over each zone's workplaces by {basis}.",
    )
    if unlisted := len(zones) - len(np.unique(owner)):
        journal.assume(
            "jobs.unlisted_zones",
            f"{table.table.path.name} leaves out {counted(unlisted, 'zone')}, with no jobs then.",
        )
    return spread_totals(by_zone, weights, zones, space, maker, journal)


def spread_totals(
    by_zone: dict[str, FloatArray],
    weights: Workplaces,
    zones: Zones,
    space: Space,
    maker: SiteMaker,
    journal: Journal,
) -> Workplaces:
    """Share each zone's jobs among its workplaces by their size.

    Jobs of a land use or sector go to the workplaces of it, where the zone has any. A zone with
    jobs and no workplace gets new ones. Homes keep the jobs of those who work there, and no more.
    """
    total = np.sum(list(by_zone.values()), axis=0)
    zone = weights.zone
    homes = np.flatnonzero(weights.is_home & (zone >= 0))
    at_home = np.bincount(zone[homes], weights.size[homes], len(zones))
    elsewhere = np.isin(np.arange(len(zones)), zone[~weights.is_home])
    bare = np.flatnonzero((total > at_home) & ~elsewhere)
    added, added_zone = maker.in_zones(zones, bare, total, space)
    weights = weights.extended(added, {NO_USE: np.ones(len(added))}, added_zone, space)
    zone = weights.zone
    inside, slot = (zone >= 0) & ~weights.is_home, np.maximum(zone, 0)
    whole = np.maximum(np.maximum(total, at_home), 1e-300)

    def shares(*choices: FloatArray) -> FloatArray:
        """Share by the first weights that the zone has any of."""
        share, settled = np.zeros(len(zone)), ~inside
        for weight in choices:
            totals = np.bincount(slot, weight * inside, len(zones))[slot]
            now = ~settled & (totals > 0)
            share[now], settled = weight[now] / totals[now], settled | now
        share *= 1 - (at_home / whole)[slot]
        share[homes] = weights.size[homes] / whole[zone[homes]]
        return share

    size, none = weights.size, np.zeros(len(zone))

    of_sector: dict[str, FloatArray] = {}
    of_use: dict[str, FloatArray] = {}
    for key, jobs in weights.by_use.items():
        for totals, names in ((of_sector, {sector_of(key)}), (of_use, {key, use_of(key)})):
            totals |= {name: totals.get(name, none) + jobs for name in names if name}
    by_use: dict[str, FloatArray] = {
        use: jobs[slot]
        * shares(of_use.get(use, none), of_sector.get(sector_of(use), none), size, none + 1)
        for use, jobs in by_zone.items()
    }
    if list(by_use) == [NO_USE]:  # the workplaces keep their own land uses
        scale = np.divide(by_use[NO_USE], size, out=none.copy(), where=size > 0)
        rest = np.where(size > 0, 0.0, by_use[NO_USE])
        by_use = {use: jobs * scale for use, jobs in weights.by_use.items()}
        by_use[NO_USE] = by_use.get(NO_USE, 0) + rest
    if len(bare):
        journal.assume(
            "jobs.new_points",
            f"Workplaces: {counted(len(added), 'new point')} in {counted(len(bare), 'zone')} "
            f"with jobs but no workplace; {how_spread(added.link)}.",
        )
    return replace(weights, by_use=by_use, limited=np.ones(len(zone), bool), source="table")
