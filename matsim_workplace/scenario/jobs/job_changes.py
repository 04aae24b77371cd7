"""Changes to a scenario's jobs: new workplaces, and external zones."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    apart_km,
    concat,
    first_of_each,
    flags,
    join,
    pick,
    present,
    take,
)
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.tables.table import Table, match_ids
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.job_tables import JobTable, sector_of, use_of
from matsim_workplace.scenario.jobs.jobs import IS_ADDED
from matsim_workplace.scenario.jobs.sites import Sites, facility_sites, new_sites
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import ZoneFile, check_zone_count, table_points
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import Studies
from matsim_workplace.store.summary import ZONE_SHAPES

EXTERNAL = "external_"  # before a zone's id, the id of its one workplace

_GATE_M = 50  # half the side of the square that stands for an external zone
_REACH_M = 5_000  # a centroid's zone is taken to reach at least this far


def _listed(table: JobTable, ids: StringArray, locator: Locator, space: Space) -> IntArray:
    """Return the facilities that have a row's id, and lie at its point."""
    assert locator.facilities is not None
    points, crs = table_points(table.table)
    row = match_ids(ids, locator.facilities.ids)
    there = space.metres(pick(locator.facility_points, row))
    return row[apart_km(space.metres(points, crs), there) < 0.001]


def external_facilities(facilities: Facilities | None, prefix: str) -> BoolArray:
    """Tell which facilities an earlier run wrote for its external zones."""
    if not facilities or f"{prefix}Zone" not in facilities.attributes:
        return np.zeros(len(facilities.ids) if facilities else 0, bool)
    return flags(pc.equal(facilities.ids, join(EXTERNAL, facilities.attributes[f"{prefix}Zone"])))


def relisted(
    external: JobTable | None, added: JobTable | None, locator: Locator, space: Space, prefix: str
) -> BoolArray:
    """Tell which facilities are an earlier run's copy of a row of these tables.

    The tables count, so that a result is valid input to the command that wrote it, and no job counts twice.
    """
    is_external = external_facilities(facilities := locator.facilities, prefix)
    found = np.zeros(len(is_external), bool)
    if external and is_external.any():
        rows = _listed(external, join(EXTERNAL, external.table.ids(external.key)), locator, space)
        found[rows] = is_external[rows]
    if added and facilities and (marks := facilities.attributes.get(prefix + IS_ADDED)) is not None:
        rows = _listed(added, added.table.ids("facility_id"), locator, space)
        found[rows] = present(marks)[rows]
    return found


def sites_for(ids: StringArray, points: FloatArray, locator: Locator, again: BoolArray) -> Sites:
    """Make sites for a table's workplaces. Those that are listed `again` are their facilities."""
    sites = new_sites(ids, points)
    if not (locator.facilities and again.any()):
        return sites
    row = match_ids(ids, locator.facilities.ids)
    is_old = pick(again, row, False)
    both = sites + facility_sites(locator, row[is_old])
    return both.take(np.where(is_old, len(ids) + np.cumsum(is_old) - 1, np.arange(len(ids))))


def with_relisted(
    current: IntArray, facility: IntArray, workplaces: Workplaces, again: BoolArray
) -> IntArray:
    """Return each worker's workplace, with that of those whose facility is listed `again`."""
    if not again.any():
        return current
    rows = np.flatnonzero(pick(again, workplaces.sites.facility, False))
    workplace = first_of_each(workplaces.sites.facility[rows], rows, len(again))
    return np.where(pick(again, facility, False), pick(workplace, facility, -1), current)


def without_stray_externals(
    workplaces: Workplaces, zones: Zones, locator: Locator, prefix: str, journal: Journal
) -> Workplaces:
    """Keep the workplace of an earlier run's external zone out of whichever centroid's zone is nearest."""
    was_external = pick(
        external_facilities(locator.facilities, prefix), workplaces.sites.facility, False
    )
    own = flags(pc.equal(workplaces.ids, join(EXTERNAL, take(zones.ids, workplaces.zone))))
    if zones.made_here or not (stray := was_external & ~own).any():
        return workplaces
    journal.warn(
        "jobs.stray_externals",
        f"The facilities {listing(workplaces.ids.filter(stray).to_pylist())} stand for an earlier run's "
        "external zones, and lie in none of this run's. To keep them, give the same --external-zones.",
    )
    return replace(workplaces, zone=np.where(stray, -1, workplaces.zone))


def _new_places(
    table: JobTable, space: Space
) -> tuple[IntArray, FloatArray, dict[str, FloatArray]]:
    """Return the first row of each id, its point in the plans' CRS, and its jobs."""
    rows = table.table
    if (odd := flags(pc.match_substring_regex(rows.ids(table.key), r"[\x00-\x1f]"))).any():
        raise rows.error(odd, "the id holds a line break or a control character", "Remove it.")
    points, crs = table_points(rows)
    if crs and space.crs is None:
        problem = "the points are in longitude and latitude, and the plans declare no CRS"
        raise bad_input(rows.path, problem, "Say which CRS the plans are in with --crs.")
    first, owner = np.unique(rows.ids(table.key).dictionary_encode().indices, True, True)[1:]
    if (apart := (points != points[first][owner]).any(axis=1)).any():
        raise rows.error(
            apart, f'"{rows.first(table.key, apart)}" is at two places', "Give each its own id."
        )
    points = space.native(space.metres(points, crs)) if crs else points
    return first, points[first], table.totals(owner, len(first))


def _is_taken(
    ids: StringArray, workplaces: Workplaces, locator: Locator, again: BoolArray
) -> BoolArray:
    others = [locator.facilities.ids.filter(~again)] if locator.facilities else []
    return np.asarray(match_ids(ids, concat([workplaces.ids, *others])) >= 0)


def without_gates(file: ZoneFile, external: JobTable) -> ZoneFile:
    """Take out of a result's zones.gpkg the external zones that a table lists again."""
    if file.table.path.name != ZONE_SHAPES or "shadow_price" not in file.table:
        return file
    inner = match_ids(file.table.ids("zone_id"), external.table.ids(external.key)) < 0
    file.table.keep(inner)
    return replace(file, shapes=file.shapes[inner])


def _refuse_taken(table: Table, key: str, taken: BoolArray, what: str) -> None:
    if taken.any():
        remedy = "Choose a new id. If an earlier run added it, start from that run's own inputs."
        raise table.error(taken, f'"{table.first(key, taken)}" is already {what}', remedy)


def _zones_of_added(points: FloatArray, sites: FloatArray, zones: Zones) -> IntArray:
    """Locate points. Among centroids, one is outside if it is far from all of them and all jobs."""
    zone = zones.locate(points)
    if zones.shapes is None:
        centres = zones.centres[: len(zones) - zones.external]
        spacing = cKDTree(centres).query(centres, 2)[0][:, 1].max() if len(centres) > 1 else 0.0
        gap = cKDTree(np.concatenate([centres, sites])).query(points)[0]
        zone[gap > max(2 * spacing, _REACH_M)] = -1
    return zone


def _scaled_down(
    path: Path, workplaces: Workplaces, added: dict[str, FloatArray], *, by_sector: bool
) -> Workplaces:
    """Take as many jobs from residents as are added, in each sector."""

    def group(key: str) -> str:
        return sector_of(key) if by_sector else ""

    by_use, others = dict(workplaces.by_use), ~workplaces.is_home
    share = (workplaces.zone >= 0) * workplaces.open_share * others
    for name in sorted({group(key) for key, size in added.items() if size.any()}):
        keys = [key for key in by_use if group(key) == name]
        new = sum(size.sum() for key, size in added.items() if group(key) == name)
        if new >= (before := sum(by_use[key] @ share for key in keys)):
            of_sector = f' of the sector "{name}"' if name else ""
            problem = f"its {new:,.0f} jobs{of_sector} would replace all {before:,.0f}"
            raise bad_input(path, problem, "Use --other-jobs keep.")
        by_use |= {key: by_use[key] * (1 - others * new / before) for key in keys}
    return replace(workplaces, by_use=by_use)


def with_added_jobs(
    workplaces: Workplaces,
    table: JobTable,
    zones: Zones,
    space: Space,
    locator: Locator,
    again: BoolArray,
    settings: Studies,
    journal: Journal,
    *,
    is_scaled_to_workers: bool,
) -> Workplaces:
    """Add the workplaces of --add-jobs. `again` are the facilities that it may list again."""
    path, inside = table.table.path, workplaces.zone >= 0
    rows, ids = table.table, table.table.ids("facility_id")
    _refuse_taken(rows, "facility_id", _is_taken(ids, workplaces, locator, again), "a facility")
    first, points, by_use = _new_places(table, space)
    sites = workplaces.points_m[inside]
    if ((zone := _zones_of_added(space.metres(points), sites, zones)) < 0).any():
        outside = np.isin(np.arange(len(rows)), first[zone < 0])
        problem = (
            f'the added workplace "{rows.first("facility_id", outside)}" lies outside all zones'
        )
        raise rows.error(
            outside,
            problem,
            "Give x and y in the plans' CRS and not swapped, or zones that cover it.",
        )
    added = sum(size.sum() for size in by_use.values())
    effect = "the others stay, so vacancies open elsewhere (see --other-jobs)"
    if settings.other_jobs == "scale":
        before = workplaces.size[inside].sum()
        workplaces = _scaled_down(path, workplaces, by_use, by_sector=bool(settings.match))
        effect = f"the others are scaled down by {1 - workplaces.size[inside].sum() / before:.1%}"
    elif is_scaled_to_workers:
        effect = "they count toward --jobs-per-worker, so the others' capacities shrink"
    journal.assume(
        "jobs.added",
        f"{counted(added, 'job')} added at {counted(len(first), 'workplace')}; {effect}.",
    )
    if not any(map(use_of, by_use)) and any(map(use_of, workplaces.by_use)):
        journal.warn(
            "jobs.added_without_use",
            f"{path.name} gives no land_use, so terms on land use do not count its jobs.",
        )
    uses = sorted(set(map(use_of, workplaces.by_use)) - {""})
    if uses and (unknown := sorted(set(map(use_of, by_use)) - {"", *uses})):
        journal.warn(
            "jobs.added_unknown_use",
            f"{path.name} has the land use {listing(unknown)}, and the other jobs only "
            f"{listing(uses, 12)}. Check the spelling.",
        )
    return workplaces.extended(
        sites_for(ids.take(first), points, locator, again), by_use, zone, space, added=True
    )


def with_external_zones(
    workplaces: Workplaces,
    table: JobTable,
    zones: Zones,
    space: Space,
    locator: Locator,
    again: BoolArray,
    journal: Journal,
) -> tuple[Workplaces, Zones]:
    """Add a zone with one workplace for each place outside that residents commute to."""
    rows, ids = table.table, table.table.ids(table.key)
    _refuse_taken(rows, table.key, match_ids(ids, zones.ids) >= 0, "a zone")
    first, points, by_use = _new_places(table, space)
    check_zone_count(len(zones) + len(first), rows.path)
    order = pc.sort_indices(ids.take(first)).to_numpy()
    points, by_use = points[order], {use: size[order] for use, size in by_use.items()}
    ids, centres = ids.take(first[order]), space.metres(points)
    sites = sites_for(join(EXTERNAL, ids), points, locator, again)
    _refuse_taken(
        rows,
        table.key,
        _is_taken(join(EXTERNAL, rows.ids(table.key)), workplaces, locator, again),
        "a facility",
    )
    gates = shapely.box(*(centres - _GATE_M).T, *(centres + _GATE_M).T)
    extended = replace(
        zones,
        ids=concat([zones.ids, ids]),
        centres=np.concatenate([zones.centres, centres]),
        shapes=None if zones.shapes is None else np.append(zones.shapes, gates),
        columns=zones.padded_columns(len(first)),
        file_row=None,
        external=len(first),
    )
    total = sum(size.sum() for size in by_use.values())
    journal.assume(
        "jobs.external",
        f"{counted(len(first), 'external zone')} with {counted(total, 'job')} for residents.",
    )
    return workplaces.extended(sites, by_use, len(zones) + np.arange(len(first)), space), extended
