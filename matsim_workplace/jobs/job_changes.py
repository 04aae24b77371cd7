"""Changes to a scenario's jobs: new workplaces, external zones, and jobs held from outside."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, concat, flags, join, pick
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.tables.table import Table, match_ids, read_table
from matsim_workplace.geography.places import Locator
from matsim_workplace.geography.space import Space
from matsim_workplace.geography.zone_files import check_zone_count, table_points
from matsim_workplace.geography.zones import Zones
from matsim_workplace.jobs.job_tables import JobTable, read_job_table, sector_of, use_of
from matsim_workplace.jobs.jobs import Jobs
from matsim_workplace.jobs.sites import new_sites
from matsim_workplace.workflows.resolve import Sources

_GATE_M = 50  # half the side of the square that stands for an external zone
_REACH_M = 5_000  # a centroid's zone is taken to reach at least this far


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
    path: Path, jobs: Jobs, share: FloatArray, added: dict[str, FloatArray], sources: Sources
) -> Jobs:
    """Take as many jobs from residents as are added, in each sector. `share` is what they may hold."""

    def group(key: str) -> str:
        return sector_of(key) if sources.settings.match else ""

    by_use, others = dict(jobs.by_use), ~jobs.are_homes
    share = share * others
    for name in sorted({group(key) for key, size in added.items() if size.any()}):
        keys = [key for key in by_use if group(key) == name]
        new = sum(size.sum() for key, size in added.items() if group(key) == name)
        if new >= (before := sum(by_use[key] @ share for key in keys)):
            of_sector = f' of the sector "{name}"' if name else ""
            problem = f"its {new:,.0f} jobs{of_sector} would replace all {before:,.0f}"
            raise bad_input(path, problem, "Use --other-jobs keep.")
        by_use |= {key: by_use[key] * (1 - others * new / before) for key in keys}
    return replace(jobs, by_use=by_use)


def with_added_jobs(
    path: Path,
    jobs: Jobs,
    site_zone: IntArray,
    zones: Zones,
    space: Space,
    locator: Locator,
    sources: Sources,
    open_share: FloatArray | float = 1.0,
) -> tuple[Jobs, IntArray]:
    """Add the workplaces of --add-jobs, and return all workplaces' zones too."""
    table, journal = read_job_table(path, sources), sources.journal
    rows, ids = table.table, table.table.ids("facility_id")
    known = concat([jobs.sites.ids, *([locator.facilities.ids] if locator.facilities else [])])
    _refuse_taken(rows, "facility_id", match_ids(ids, known) >= 0, "a facility")
    first, points, by_use = _new_places(table, space)
    sites = space.metres(jobs.sites.points[site_zone >= 0])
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
    if sources.settings.other_jobs == "scale":
        before = jobs.size[site_zone >= 0].sum()
        jobs = _scaled_down(path, jobs, (site_zone >= 0) * open_share, by_use, sources)
        effect = f"the others are scaled down by {1 - jobs.size[site_zone >= 0].sum() / before:.1%}"
    elif sources.settings.jobs_per_worker and not sources.base:
        effect = "they count toward --jobs-per-worker, so the others' capacities shrink"
    journal.assume(
        f"{counted(added, 'job')} added at {counted(len(first), 'workplace')}; {effect}."
    )
    if not any(map(use_of, by_use)) and any(map(use_of, jobs.by_use)):
        journal.warn(f"{path.name} gives no land_use, so terms on land use do not count its jobs.")
    uses = sorted(set(map(use_of, jobs.by_use)) - {""})
    if uses and (unknown := sorted(set(map(use_of, by_use)) - {"", *uses})):
        journal.warn(
            f"{path.name} has the land use {listing(unknown)}, and the other jobs only "
            f"{listing(uses, 12)}. Check the spelling."
        )
    jobs = jobs.extended(new_sites(ids.take(first), points), by_use)
    return replace(jobs, added=np.arange(len(site_zone), len(jobs.sites))), np.append(
        site_zone, zone
    )


def with_external_zones(
    path: Path, jobs: Jobs, site_zone: IntArray, zones: Zones, space: Space, sources: Sources
) -> tuple[Jobs, IntArray, Zones]:
    """Add a zone with one workplace for each place outside that residents commute to."""
    table = read_job_table(path, sources)
    rows, ids = table.table, table.table.ids(table.key)
    _refuse_taken(rows, table.key, match_ids(ids, zones.ids) >= 0, "a zone")
    first, points, by_use = _new_places(table, space)
    check_zone_count(len(zones) + len(first), path)
    order = pc.sort_indices(ids.take(first)).to_numpy()
    points, by_use = points[order], {use: size[order] for use, size in by_use.items()}
    ids, centres = ids.take(first[order]), space.metres(points)
    sites = new_sites(join("external_", ids), points)
    _refuse_taken(
        rows,
        table.key,
        match_ids(join("external_", rows.ids(table.key)), jobs.sites.ids) >= 0,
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
    sources.journal.assume(
        f"{counted(len(first), 'external zone')} with {counted(total, 'job')} for residents."
    )
    return (
        jobs.extended(sites, by_use),
        np.append(site_zone, len(zones) + np.arange(len(first))),
        extended,
    )


def refuse_in_commuters(counted_from: str, sources: Sources) -> None:
    """Refuse a number of people from outside, where the jobs are a count of the workers given."""
    settings = sources.settings
    if settings.in_commuters or settings.in_commuter_share:
        problem = f"the jobs are counted from {counted_from}, so they hold no other people"
        raise bad_input(
            settings.in_commuters or "--in-commuter-share", problem, "Give all jobs with --jobs."
        )


def outside_shares(jobs: FloatArray, zones: Zones, sources: Sources) -> FloatArray:
    """Return the share of each zone's jobs that people from outside hold."""
    settings = sources.settings
    share = np.full(len(zones), settings.in_commuter_share)
    share[len(zones) - zones.external :] = 0.0
    if settings.in_commuters:
        table = read_table(settings.in_commuters, ("zone_id", "workers"), sources.dialect)
        table.ids("zone_id", unique=True)
        zone = table.look_up("zone_id", zones.ids, "zone", zones.name, "Correct the ids.")
        if (wrong := (held := table.amounts("workers")) > (total := jobs[zone]) + 1e-6).any():
            problem = (
                f'the zone "{table.first("zone_id", wrong)}" has only {total[wrong][0]:,.0f} jobs'
            )
            raise table.error(
                wrong, problem, "Give full-scale workers from outside, up to the zone's jobs."
            )
        share[zone] = np.minimum(held / np.maximum(total, 1e-300), 1.0)
    sources.journal.assume(
        f"People from outside hold {counted(float(jobs @ share), 'job')}, which still attract."
    )
    return share


def open_shares(jobs: Jobs, site_zone: IntArray, zones: Zones, sources: Sources) -> FloatArray:
    """Return the share of each workplace's jobs that is not held by people from outside."""
    if not (sources.settings.in_commuters or sources.settings.in_commuter_share):
        return np.ones(len(site_zone))
    if jobs.source == "plans":
        refuse_in_commuters("the plans", sources)
    total = np.bincount(site_zone[site_zone >= 0], jobs.size[site_zone >= 0], len(zones))
    return left_by_outsiders(total * outside_shares(total, zones, sources), jobs, site_zone)


def left_by_outsiders(held: FloatArray, jobs: Jobs, site_zone: IntArray) -> FloatArray:
    """Return the share of each workplace that is left, once so many jobs of each zone are held."""
    zone = np.where(jobs.are_homes, -1, site_zone)
    total = np.bincount(zone[zone >= 0], jobs.size[zone >= 0], len(held))
    return np.asarray(1 - pick(np.minimum(held / np.maximum(total, 1e-300), 1), zone, 0.0))
