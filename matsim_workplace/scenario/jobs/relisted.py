"""Workplaces that an earlier run added to the facilities, and that this run's tables list again.

The tables count, so that a result is valid input to the command that wrote it, and no job counts twice.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Strings,
    first_of_each,
    flags,
    join,
    pick,
    present,
    take,
)
from matsim_workplace.errors import listing
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.tables.table import match_ids
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.job_tables import JobTable
from matsim_workplace.scenario.jobs.jobs import IS_ADDED
from matsim_workplace.scenario.jobs.sites import Sites, facility_sites, new_sites
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import Space, apart_km
from matsim_workplace.scenario.zones.zone_files import table_points
from matsim_workplace.scenario.zones.zones import Zones

EXTERNAL = "external_"  # before a zone's id, the id of its one workplace


def _listed(table: JobTable, ids: Strings, locator: Locator, space: Space) -> IntArray:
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
    """Tell which facilities are an earlier run's copy of a row of these tables."""
    is_external = external_facilities(facilities := locator.facilities, prefix)
    found = np.zeros(len(is_external), bool)
    if external and is_external.any():
        rows = _listed(external, join(EXTERNAL, external.table.ids(external.key)), locator, space)
        found[rows] = is_external[rows]
    if added and facilities and (marks := facilities.attributes.get(prefix + IS_ADDED)) is not None:
        rows = _listed(added, added.table.ids("facility_id"), locator, space)
        found[rows] = present(marks)[rows]
    return found


def sites_for(ids: Strings, points: FloatArray, locator: Locator, again: BoolArray) -> Sites:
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
        f"The facilities {listing(workplaces.ids.filter(stray).to_pylist())} stand for an earlier run's "
        "external zones, and lie in none of this run's. To keep them, give the same --external-zones."
    )
    return replace(workplaces, zone=np.where(stray, -1, workplaces.zone))
