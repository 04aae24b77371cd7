"""Put a scenario together: its zones, workplaces and workers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS

from matsim_workplace.arrays import FloatArray, marked, pick
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import in_degree_range
from matsim_workplace.formats.matsim.roster import Households
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, selected
from matsim_workplace.model.groups import commute_classes
from matsim_workplace.model.model import COMMUTE_CLASS, ClassRule
from matsim_workplace.scenario import notes
from matsim_workplace.scenario.jobs.counted import CountedJobs, fingerprint
from matsim_workplace.scenario.jobs.in_commuters import with_in_commuters
from matsim_workplace.scenario.jobs.job_changes import (
    relisted,
    with_added_jobs,
    with_external_zones,
    with_relisted,
    without_gates,
    without_stray_externals,
)
from matsim_workplace.scenario.jobs.job_tables import JobTable, read_job_table
from matsim_workplace.scenario.jobs.jobs import JobFinder, given_jobs
from matsim_workplace.scenario.jobs.opening import Opening
from matsim_workplace.scenario.jobs.sectors import Sector, find_sectors
from matsim_workplace.scenario.jobs.sites import SiteMaker
from matsim_workplace.scenario.jobs.target_jobs import in_all_sectors, with_target_jobs
from matsim_workplace.scenario.jobs.workplaces import (
    Workplaces,
    misplaced_ends,
    refuse_remote_jobs,
    without_placeholders,
    without_strays,
)
from matsim_workplace.scenario.jobs.zone_jobs import on_zones, spread_over_zones
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.status import Status, ZonedWorkers, not_residents, statuses
from matsim_workplace.scenario.people.visits import Visits
from matsim_workplace.scenario.people.worker_table import WorkerTable
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.scenario.sample import (
    Sign,
    check_jobs_a_worker,
    sample_share,
    signs_of_sample,
)
from matsim_workplace.scenario.targets import TargetTables, read_targets
from matsim_workplace.scenario.zones.district_files import districts_for_ids
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import (
    WrittenZones,
    ZoneFile,
    check_coverage,
    has_points,
    own_zones,
    read_zone_file,
    zones_from,
)
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import JobInputs
from matsim_workplace.store.points import PointLog
from matsim_workplace.vocabulary import attribute_spellings


@dataclass(frozen=True)
class Scenario:
    """Everything that a model needs but travel times. It holds no open file.

    Attributes
    ----------
    sectors
        ClassRule of workers with jobs of their own. Without matching, one sector holds everyone.
    sample
        The population's share of the real one.
    opening
        The workplaces' opening times, if any have them.
    counted
        The jobs that rest on a count of the workers, for later runs to hold.
    """

    space: Space
    zones: Zones
    workers: ZonedWorkers
    workplaces: Workplaces
    sectors: list[Sector]
    sample: float
    opening: Opening | None = None
    counted: CountedJobs | None = None

    @property
    def zone_counts(self) -> tuple[FloatArray, FloatArray]:
        """The workers who live in each zone, and its jobs."""
        homes = self.workers.home_zone[self.workers.home_zone >= 0]
        workers = np.bincount(homes, minlength=len(self.zones)).astype(np.float64)
        return workers, self.workplaces.zone_jobs["jobs"]

    def with_traits(self, **values: Any) -> "Scenario":
        """Return the same, with some of the workers' traits added or replaced. None takes one away."""
        values = {
            name: own
            for name, own in (self.workers.traits.values | values).items()
            if own is not None
        }
        return replace(
            self, workers=replace(self.workers, traits=replace(self.workers.traits, values=values))
        )

    def personal(self, names: Iterable[str] | None = None) -> Traits:
        """Return what groups can rest on, or just some of it in the given spellings."""
        traits = self.workers.traits
        values = {"car_available": traits.values["car_available"]} | self.workers.personal
        if names is not None:
            values = {ours: values[own] for ours, own in attribute_spellings(names, values).items()}
        return replace(traits, values=values)

    def with_classes(self, groups: ClassRule) -> "Scenario":
        """Give each worker the class that a model's rule says."""
        known = self.personal(effect.attribute for effect in groups.effect)
        return self.with_traits(**{COMMUTE_CLASS: commute_classes(groups, known)})


@dataclass(frozen=True)
class JobFiles:
    """The tables of zones and jobs. Being small, they are read before the population."""

    zones: ZoneFile | None
    jobs: JobTable | None
    external: JobTable | None
    added: JobTable | None

    @classmethod
    def read(
        cls,
        settings: JobInputs,
        tables: TableReader,
        journal: Journal,
        written: WrittenZones | None = None,
    ) -> "JobFiles":
        zones = read_zone_file(settings, tables, journal, written)
        jobs, external, added = (
            read_job_table(path, settings, tables, journal) if path else None
            for path in (settings.jobs, settings.external_zones, settings.add_jobs)
        )
        return cls(
            without_gates(zones, external) if zones and external else zones, jobs, external, added
        )


def stated_sample(
    source: PopulationSource, files: JobFiles, workers: int, settings: JobInputs, journal: Journal
) -> tuple[Sequence[Sign], float | None]:
    """Return what hints at the sample share, and the share if anything settles it."""
    signs = signs_of_sample(source.path, source.locator.network.crs_finder.config)
    if settings.sample:
        return signs, settings.sample
    given = (
        None if settings.jobs_per_worker else given_jobs(files.jobs, source.facilities, settings)
    )
    ratio = given and given / max(workers, 1)
    return signs, sample_share(source.file, source.facilities, signs, ratio, journal)


def load_scenario(
    source: PopulationSource,
    workers: Workers,
    traits: Traits,
    files: JobFiles,
    settings: JobInputs,
    tables: TableReader,
    maker: SiteMaker,
    journal: Journal,
    *,
    is_scaled_to_workers: bool = False,
    counted: CountedJobs | None = None,
    threads: int = 1,
) -> tuple[Scenario, TargetTables]:
    """Find the jobs and the zones, and each worker's part in them. Read the targets too.

    Parameters
    ----------
    is_scaled_to_workers
        Whether capacities will follow the number of workers, so that added jobs shrink the others.
    counted
        The jobs that were counted in the base, which stay if the workers are others now.
    """
    crs = source.locator.crs or _crs_of_zones(files.zones, workers)
    space = Space.fitting(workers.home, crs, source.path, journal)
    signs, stated = stated_sample(source, files, len(workers), settings, journal)
    sample = stated or 1.0
    with journal.step("Finding workplaces and zones"):
        locator, prefix = source.locator, source.work.prefix
        again = relisted(files.external, files.added, locator, space, prefix)
        is_copy = (
            source.growth.is_copy(workers.ids) if source.growth else np.zeros(len(workers), bool)
        )
        if counted and counted.workers == fingerprint(workers):
            counted = None
        jobs = JobFinder(
            workers,
            locator,
            sample,
            settings,
            journal,
            left_out=again,
            counted=counted,
            is_copy=is_copy,
        ).find(files.jobs, space)
        if jobs.source != "plans":
            counted = None
        elif source.growth and not (counted or files.jobs):
            problem = "the jobs are counted from the workers, and would change with them"
            raise bad_input("--residents", problem, "Make a base without it first, or give --jobs.")
        home_m = space.metres(workers.home)
        site_m = space.metres(jobs.sites.points)
        far_home, far_site = np.zeros(len(home_m), bool), np.zeros(len(site_m), bool)
        if jobs.source == "plans" and (files.zones is None or files.zones.is_made_here):
            far_home, far_site = misplaced_ends(home_m, site_m, jobs.current, journal)
        if files.zones:
            zones = zones_from(files.zones, space, journal)
        else:
            points = site_m[(jobs.size > 0) & ~far_site]
            zones = own_zones(home_m[~far_home], points, settings.max_zones, journal)
        home_zone = zones.locate(home_m, threads)
        check_coverage(zones, home_m, home_zone, "homes")
        workplaces = Workplaces.of(jobs, zones, space, threads=threads)
        home_zone[far_home], workplaces.zone[far_site] = -1, -1
        workplaces = without_stray_externals(workplaces, zones, locator, prefix, journal)
        if files.jobs and files.jobs.key != "facility_id":
            districts = districts_for_ids(settings, files.zones, zones, space, tables)
            weight = workplaces.by_zone(workplaces.size * ~workplaces.is_home)
            by_zone = on_zones(files.jobs, zones, districts, journal, weight=weight)
            workplaces = spread_over_zones(by_zone, workplaces, zones, space, maker, journal)
        by_table = files.jobs and has_points(files.jobs.table)
        where = settings.jobs if by_table else settings.facilities or settings.jobs or source.path
        refuse_remote_jobs(home_m, workplaces.points_m[workplaces.size > 0], where)
        if files.external:
            workplaces, zones = with_external_zones(
                workplaces, files.external, zones, space, locator, again, journal
            )
        targets = read_targets(settings, files.zones, zones, space, tables, journal)
        if counted and counted.from_flows and workplaces.source == "plans":
            workplaces = replace(workplaces, source="flows")
        elif targets.flows and workplaces.source in ("plans", "unlimited"):
            commutes = (home_zone >= 0) & (~workers.at_home | settings.move_home_workers)
            workplaces = with_target_jobs(
                workplaces,
                targets.flows,
                home_zone,
                jobs,
                commutes,
                zones,
                space,
                maker,
                sample,
                journal,
            )
            if settings.match:
                workplaces = in_all_sectors(workplaces, journal)
        if not counted and jobs.source == "plans":
            own = workplaces if (from_flows := workplaces.source == "flows") else jobs
            is_home = marked(jobs.homes, len(own.sites))
            counted = CountedJobs(own.sites, own.by_use, is_home, from_flows, fingerprint(workers))
        workplaces = with_in_commuters(workplaces, zones, settings, tables, journal)
        if files.added:
            workplaces = with_added_jobs(
                workplaces,
                files.added,
                zones,
                space,
                locator,
                again,
                settings,
                journal,
                is_scaled_to_workers=is_scaled_to_workers,
            )

        current = with_relisted(jobs.current, workers.facility, workplaces, again)
        work_m = without_placeholders(space.metres(workers.work), current, workplaces, journal)
        work_m = without_strays(work_m, current, workplaces, journal)
        work_zone = pick(workplaces.zone, current, -1)
        work_zone[current < 0] = zones.locate(work_m[current < 0], threads)
    notes.outside_zones(workplaces, journal)
    if not settings.jobs_per_worker:
        check_jobs_a_worker(workplaces, len(workers), stated, signs, journal)

    wanted = selected(traits, settings.only)
    status = statuses(
        workers,
        home_zone,
        wanted=wanted,
        # Where jobs are counted from the plans, theirs is not among those to share out.
        works_outside=(work_zone < 0) & (current >= 0) & (workplaces.source == "plans"),
        no_resident=not_residents(workers) & ("subpopulation" not in settings.only),
        move_home_workers=settings.move_home_workers,
    )
    # A copy's day has a place for work, but that is no commute that anyone was seen to make.
    is_copy &= status == Status.ASSIGNED
    work_m, work_zone[is_copy] = (
        np.where(is_copy[:, None], np.nan, work_m) if is_copy.any() else work_m,
        -1,
    )
    notes.stayers(status, wanted, source.path, journal)
    if "subpopulation" not in traits.values:
        notes.subpopulations(workers, status == Status.ASSIGNED, journal)
    zoned = ZonedWorkers(
        **vars(workers),
        home_m=home_m,
        home_zone=home_zone,
        work_m=work_m,
        work_zone=work_zone,
        workplace=current,
        traits=traits,
        status=status,
    )
    sectors = find_sectors(workplaces, traits, status == Status.ASSIGNED, settings, journal)
    opening = Opening.of(source.facilities, workplaces.sites, zoned, source.locator.network)
    return Scenario(space, zones, zoned, workplaces, sectors, sample, opening, counted), targets


def _crs_of_zones(zone_file: ZoneFile | None, workers: Workers) -> CRS | None:
    """Return the projected CRS that plans which declare none must share with the zones."""
    if zone_file and zone_file.crs and zone_file.crs.is_projected:
        homes = workers.home[np.isfinite(workers.home[:, 0])]
        return None if in_degree_range(homes).all() else zone_file.crs
    return None


@dataclass(frozen=True)
class Loaded:
    """A scenario, with what it takes to write its plans back, and the reader of its tables."""

    source: PopulationSource
    scenario: Scenario
    visits: Visits
    targets: TargetTables
    points: PointLog
    households: Households | None
    worker_table: WorkerTable | None
    tables: TableReader
