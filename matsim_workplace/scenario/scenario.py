"""Load a scenario: its workers, workplaces and zones."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pyproj import CRS

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, KeyArray, pick
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.facilities import Facilities, read_facilities
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.geography.places import LazyNetwork, Locator
from matsim_workplace.geography.space import Space, apart_km, crs_of, in_degree_range
from matsim_workplace.geography.zone_files import (
    ZoneFile,
    check_coverage,
    has_points,
    read_zone_file,
    zones_from,
)
from matsim_workplace.geography.zones import Zones, quadtree_zones
from matsim_workplace.ids import keys_of
from matsim_workplace.jobs.false_places import (
    refuse_remote_jobs,
    without_placeholders,
    without_strays,
)
from matsim_workplace.jobs.job_changes import open_shares, with_added_jobs, with_external_zones
from matsim_workplace.jobs.job_tables import read_job_table, zone_columns
from matsim_workplace.jobs.jobs import IS_HOME, LAND_USE_ATTRIBUTES, JobFinder, Jobs
from matsim_workplace.jobs.sectors import Sector, find_sectors
from matsim_workplace.jobs.zone_jobs import spread_over_zones
from matsim_workplace.model.traits import Traits
from matsim_workplace.people.activity_types import ActivityKind
from matsim_workplace.people.new_days import DayMaker
from matsim_workplace.people.selection import report_subpopulations, selected
from matsim_workplace.people.traits import attributes_to_read, worker_traits
from matsim_workplace.people.visits import Visits
from matsim_workplace.people.workers import Status, Workers, read_workers, stayers_by_reason
from matsim_workplace.workflows.resolve import Sources

SAMPLE_ATTRIBUTE = "workplaceSampleShare"


@dataclass(frozen=True)
class Scenario:
    """Everything that the model needs but travel times. Points here are in metres.

    Attributes
    ----------
    home, home_zone, work, work_zone, status
        For each worker. `work` is the place in the input; NaN or -1 is none.
    site_points, site_zone
        For each workplace in `jobs`.
    open_share
        The share of each workplace's jobs that no one from outside holds.
    held
        For each worker, the workplace that they keep if they stay put.
    scales, extra_places
        By sector, where an earlier result has settled them: the places for each full-scale job,
        and each workplace's places beyond those.
    """

    population: Population
    facilities: Facilities | None
    locator: Locator
    activity: ActivityKind
    home_activity: ActivityKind
    space: Space
    sample: float
    workers: Workers
    traits: Traits
    jobs: Jobs
    zones: Zones
    home: FloatArray
    home_zone: IntArray
    work: FloatArray
    work_zone: IntArray
    site_points: FloatArray
    site_zone: IntArray
    status: IntArray
    visits: Visits
    open_share: FloatArray
    held: IntArray
    sectors: list[Sector]
    new_days: DayMaker | None = None
    scales: dict[str, float] = field(default_factory=dict)
    extra_places: dict[str, FloatArray] = field(default_factory=dict)

    @cached_property
    def site_keys(self) -> KeyArray:
        return keys_of(self.jobs.sites.ids)

    @cached_property
    def previous_km(self) -> FloatArray:
        return apart_km(self.home, self.work)

    def by_zone(self, values: FloatArray) -> FloatArray:
        """Add up a value of the workplaces, in an order that does not depend on the files'."""
        order = np.argsort(self.site_keys)
        order = order[self.site_zone[order] >= 0]
        return np.bincount(self.site_zone[order], values[order], len(self.zones))

    @cached_property
    def zone_jobs(self) -> dict[str, FloatArray]:
        """The zone columns ``jobs`` and ``jobs_<land use>``, at full scale."""
        return zone_columns({use: self.by_zone(jobs) for use, jobs in self.jobs.by_use.items()})


def load_scenario(sources: Sources, traits: Iterable[str]) -> Scenario:
    """Read the files. `traits` are the person attributes that the model's conditions name."""
    settings, journal, threads = sources.settings, sources.journal, sources.threads
    if settings.population is None:
        remedy = "Give --population, or a SCENARIO: a workplace.toml, a MATSim config or a folder."
        raise bad_input("--population", "no population is named", remedy)
    population = Population(settings.population)
    # Small files come first, so that a fault in one does not wait for the population.
    zone_file = read_zone_file(settings.zones, sources) if settings.zones else None
    table = read_job_table(settings.jobs, sources) if settings.jobs else None
    work, home = (
        ActivityKind(settings.activity, settings.work_types),
        ActivityKind("home", settings.home_types),
    )
    facilities = scenario_facilities(work, sources)
    facility_crs = crs_of(facilities.file, "facilities", sources) if facilities else None
    crs = crs_of(population, "plans", sources)
    if crs is None and facility_crs is not None:
        journal.assume(
            f"The plans declare no CRS, so they are in the facilities': {facility_crs.name}."
        )
    locator = Locator(crs or facility_crs, facilities, facility_crs, LazyNetwork(sources))
    traits, visits = {*traits, *settings.only, *settings.match}, Visits(locator, work, home)
    population.rewrite = days = (
        DayMaker(population, work, home, sources)
        if settings.employed or settings.work_day_model
        else None
    )
    names = attributes_to_read(traits, settings)
    try:
        workers = read_workers(population, work, home, locator, names, sources, visits)
    finally:
        if days and days.is_done:  # also where nobody works, since it may know why
            days.report()
    if sources.base:
        sources.base.check_workers(workers.ids, population.path)
    space = Space.fitting(
        workers.home, locator.crs or _crs_of_zones(zone_file, workers), population.path, sources
    )
    sample = sample_share(population, facilities, sources)

    with journal.step("Finding workplaces and zones"):
        finder = JobFinder(workers, locator, sample, work.name, sources)
        jobs = finder.find(table, space)
        home_points, site_points = space.metres(workers.home), space.metres(jobs.sites.points)
        if zone_file:
            zones = zones_from(zone_file, space, sources)
        else:
            zones = own_zones(home_points, site_points[jobs.size > 0], sources)
        home_zone, site_zone = (
            zones.locate(home_points, threads),
            zones.locate(site_points, threads),
        )
        check_coverage(zones, home_points, home_zone, "homes")
        if table and table.key != "facility_id":
            jobs, site_zone = spread_over_zones(
                table, jobs, site_zone, zones, space, finder.prefix, sources
            )
            site_points = space.metres(jobs.sites.points)
        placed_by = (
            settings.jobs
            if table and has_points(table.table)
            else settings.facilities or settings.jobs
        )
        refuse_remote_jobs(home_points, site_points[jobs.size > 0], placed_by or population.path)
        if settings.external_zones:
            jobs, site_zone, zones = with_external_zones(
                settings.external_zones, jobs, site_zone, zones, space, sources
            )
        open_share = open_shares(jobs, site_zone, zones, sources)
        if settings.add_jobs:
            jobs, site_zone = with_added_jobs(
                settings.add_jobs, jobs, site_zone, zones, space, locator, sources, open_share
            )
            open_share = np.append(open_share, np.ones(len(jobs.added)))
        site_points = np.concatenate(
            [site_points, space.metres(jobs.sites.points[len(site_points) :])]
        )
        work_points = without_placeholders(space.metres(workers.work), jobs, sources)
        work_points = without_strays(work_points, site_points[jobs.size > 0], jobs, sources)
        work_zone = pick(site_zone, jobs.current, -1)
        work_zone[jobs.current < 0] = zones.locate(work_points[jobs.current < 0], threads)

    if (outside := (site_zone < 0) & (jobs.size > 0)).any():
        journal.warn(
            f"{counted(outside.sum(), 'workplace')} with "
            f"{counted(jobs.size[outside].sum(), 'job')} outside all zones cannot be chosen."
        )
    known = worker_traits(workers, traits, sources)
    status = _statuses(workers, jobs, home_zone, work_zone, selected(known, settings.only), sources)
    if "subpopulation" not in traits:
        report_subpopulations(workers, status == Status.ASSIGNED, journal)
    return Scenario(
        population=population,
        facilities=facilities,
        locator=locator,
        activity=work,
        home_activity=home,
        space=space,
        sample=sample,
        workers=workers,
        traits=known,
        jobs=jobs,
        zones=zones,
        home=home_points,
        home_zone=home_zone,
        work=work_points,
        work_zone=work_zone,
        site_points=site_points,
        site_zone=site_zone,
        status=status,
        visits=visits,
        open_share=open_share,
        held=jobs.current,
        sectors=find_sectors(jobs, site_zone, known, status == Status.ASSIGNED, sources),
        new_days=days,
    )


def _crs_of_zones(zone_file: ZoneFile | None, workers: Workers) -> CRS | None:
    """Return the projected CRS that plans which declare none must share with the zones."""
    if zone_file and zone_file.crs and zone_file.crs.is_projected:
        homes = workers.home[np.isfinite(workers.home[:, 0])]
        return None if in_degree_range(homes).all() else zone_file.crs
    return None


def scenario_facilities(work: ActivityKind, sources: Sources) -> Facilities | None:
    """Read the facilities, if any are given, with the attributes that may hold jobs."""
    settings = sources.settings
    if settings.facilities is None:
        return None
    named = [name for name in (settings.jobs_attribute, settings.land_use_attribute) if name]
    with sources.journal.step("Reading facilities", settings.facilities.stat().st_size, "B") as go:
        named.append(work.prefix + IS_HOME)
        names = list(dict.fromkeys([*named, *LAND_USE_ATTRIBUTES, *settings.match.values()]))
        facilities = read_facilities(
            settings.facilities, work.in_facilities, names, threads=sources.threads, advance=go
        )
    offered = facilities.option_type.drop_null().unique().to_pylist()
    if similar := sorted(filter(work.resembles, offered)):
        sources.journal.warn(
            f"{settings.facilities.name} offers {listing(similar)}, not counted as {work.name}. "
            "To use those places and their capacities, list the types in --work-types, with the "
            "plans' own."
        )
    return facilities


def sample_share(population: Population, facilities: Facilities | None, sources: Sources) -> float:
    """Return the population's share of the real one: as given, as a file records it, or 1."""
    if sources.settings.sample:
        return sources.settings.sample
    records = [
        (population, "scale"),
        *([(facilities.file, SAMPLE_ATTRIBUTE)] if facilities else []),
    ]
    for file, name in records:
        if text := file.properties().get(name):
            try:
                share = float(text)
            except ValueError:
                share = 0.0
            if not 0 < share <= 1:
                problem = f'the attribute {name} is "{text}", which is not a share up to 1'
                raise bad_input(file.path, problem, "Give the population's share with --sample.")
            sources.journal.assume(f"The sample share is {share:g}, as {file.path.name} records.")
            return share
    sources.journal.assume("The population is taken to be the whole one; see --sample.")
    return 1.0


def own_zones(
    homes: FloatArray, workplaces: FloatArray, sources: Sources, what: str = "homes and workplaces"
) -> Zones:
    """Make zones where none are given."""
    points = np.concatenate([homes, workplaces[np.lexsort(workplaces.T)]])
    zones = quadtree_zones(points[np.isfinite(points[:, 0])], sources.settings.max_zones)
    sides = np.sqrt([shape.area for shape in zones.shapes]) / 1000
    sources.journal.assume(
        f"Zones: none are given, so {counted(len(zones), 'square')} cover the {what} "
        f"(median side {np.median(sides):.2g} km)."
    )
    return zones


def _statuses(
    workers: Workers,
    jobs: Jobs,
    home_zone: IntArray,
    work_zone: IntArray,
    wanted: BoolArray,
    sources: Sources,
) -> IntArray:
    status = np.where(wanted, Status.ASSIGNED, Status.NOT_SELECTED).astype(np.int8)
    if jobs.source == "plans":  # their job is not among those to share out
        status[(work_zone < 0) & (jobs.current >= 0)] = Status.WORK_OUTSIDE_ZONES
    if not sources.settings.move_home_workers:
        status[workers.at_home] = Status.WORKS_AT_HOME
    status[home_zone < 0] = Status.HOME_OUTSIDE_ZONES
    status[np.isnan(workers.home[:, 0])] = Status.NO_HOME
    reasons = stayers_by_reason(status)
    text = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    hint = " To place those who work at home too, give --move-home-workers."
    hint = hint if 5 * reasons.get("works_at_home", 0) > len(workers) else ""
    if (status != Status.ASSIGNED).all():
        remedy = (
            "Check the zones and the plans."
            + ("" if wanted.any() else " Nobody meets --only.")
            + hint
        )
        raise bad_input(sources.settings.population, f"no worker can be placed: {text}", remedy)
    if reasons:
        many = 5 * (sum(reasons.values()) - reasons.get("not_selected", 0)) > len(workers)
        say = sources.journal.warn if many else sources.journal.assume
        say(f"Workers who stay put and fill the job they hold: {text}.{hint}")
    return status
