"""Jobs by zone where there is no population: from a jobs table or from facilities."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.errors import bad_input
from matsim_workplace.geography.places import LazyNetwork, Locator
from matsim_workplace.geography.space import Space, crs_of
from matsim_workplace.geography.zone_files import check_coverage
from matsim_workplace.geography.zones import Zones
from matsim_workplace.jobs.job_tables import JobTable, zone_columns
from matsim_workplace.jobs.jobs import JobFinder, Jobs
from matsim_workplace.people.activity_types import ActivityKind
from matsim_workplace.people.workers import Workers
from matsim_workplace.scenario.scenario import scenario_facilities
from matsim_workplace.workflows.resolve import Sources


@dataclass(frozen=True)
class ZoneJobs:
    """The zone columns of jobs, each zone's limit, and any workplaces with their points and zones."""

    columns: dict[str, FloatArray]
    limits: FloatArray
    sites: tuple[FloatArray, IntArray, Jobs] | None = None


def jobs_without_plans(
    table: JobTable | None, zones: Zones, space: Space, network: LazyNetwork, sources: Sources
) -> ZoneJobs | None:
    """Return the jobs, or None if no file gives any."""
    if table and table.key != "facility_id":
        owner = table.table.look_up(table.key, zones.ids, "zone", zones.name, "Correct the ids.")
        columns = zone_columns(table.totals(owner, len(zones)))
        sources.journal.assume(
            f"Jobs: {columns['jobs'].sum():,.0f} by zone from {table.table.path.name}."
        )
        return ZoneJobs(columns, columns["jobs"])
    work = ActivityKind("work", sources.settings.work_types)
    facilities = scenario_facilities(work, sources)
    if facilities is None and table is None:
        return None
    if np.isnan(zones.centres).any():
        raise bad_input("--zones", "this is missing", "Give the zones that the workplaces lie in.")
    locator = Locator(
        space.crs,
        facilities,
        crs_of(facilities.file, "facilities", sources) if facilities else None,
        network,
    )
    jobs = JobFinder(Workers.nobody(), locator, 1.0, work.name, sources).find(table, space)
    points = space.metres(jobs.sites.points)
    zone = zones.locate(points, sources.threads)
    check_coverage(zones, points, zone, "workplaces")

    def by_zone(values: FloatArray) -> FloatArray:
        return np.bincount(zone[zone >= 0], values[zone >= 0], len(zones))

    limits = np.where(jobs.limited | bool(sources.settings.jobs_per_worker), jobs.size, np.inf)
    columns = zone_columns({use: by_zone(values) for use, values in jobs.by_use.items()})
    return ZoneJobs(columns, by_zone(limits), (points, zone, jobs))
