"""How many jobs each place has, from the first of five sources that exists."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    factorize,
    no_strings,
    pick,
    present,
    take,
)
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.facilities import Facilities, read_facilities
from matsim_workplace.formats.tables.table import match_ids
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import as_numbers
from matsim_workplace.scenario.jobs.counted import CountedJobs
from matsim_workplace.scenario.jobs.job_tables import NO_USE, JobTable, split_by_use, with_sectors
from matsim_workplace.scenario.jobs.sites import (
    Sites,
    current_facilities,
    derived_sites,
    facility_sites,
    new_sites,
)
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import has_points, table_points
from matsim_workplace.settings import JobInputs

LAND_USE_ATTRIBUTES = ("land_use", "landUse", "landuse")
IS_ADDED = "IsAdded"  # after the activity's prefix, the attribute that marks added workplaces
IS_HOME = "IsHome"  # after the activity's prefix, the attribute that marks `Jobs.homes` in a result


JobSource = Literal["table", "attribute", "capacity", "plans", "flows", "unlimited"]


@dataclass(frozen=True)
class Jobs:
    """Jobs as the files give them, before there are zones. `Workplaces` explains the fields.

    Attributes
    ----------
    current
        For each worker, the site that the input plans give them, or -1.
    homes
        The sites that are just the homes of those who work there.
    kinds
        Where a target may give jobs to sites that have none: `by_use` for one job at each.
    """

    sites: Sites
    by_use: dict[str, FloatArray]
    limited: BoolArray
    source: JobSource
    current: IntArray
    homes: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    file: Path | None = None
    kinds: dict[str, FloatArray] = field(default_factory=dict)

    @property
    def size(self) -> FloatArray:
        return np.asarray(sum(self.by_use.values(), np.zeros(len(self.sites))))


def land_use_attribute(facilities: Facilities | None, named: str | None) -> str | None:
    """Return the facility attribute that holds land uses: the one named, or else a usual one."""
    known = facilities.attributes if facilities else {}
    usual = (name for name in LAND_USE_ATTRIBUTES if name in known)
    return named or next(usual, None)


def read_job_facilities(
    settings: JobInputs, journal: Journal, *, threads: int = 1
) -> Facilities | None:
    """Read the facilities, if any are given, with the attributes that may hold jobs."""
    work = ActivityKind.placed(settings)
    if settings.facilities is None:
        return None
    named = [name for name in (settings.jobs_attribute, settings.land_use_attribute) if name]
    with journal.step("Reading facilities", settings.facilities.stat().st_size, "B") as go:
        named += [work.prefix + name for name in (IS_HOME, IS_ADDED, "Zone")]
        names = list(dict.fromkeys([*named, *LAND_USE_ATTRIBUTES, *settings.match.values()]))
        facilities = read_facilities(
            settings.facilities, work.in_facilities, names, threads=threads, advance=go
        )
    offered = facilities.option_type.drop_null().unique().to_pylist()
    if similar := sorted(filter(work.resembles, offered)):
        journal.assume(
            "jobs.similar_types",
            f"{settings.facilities.name} offers {listing(similar)}, not counted as {work.name}. "
            "To use those places and their capacities, list the types in --work-types, with the "
            "plans' own.",
        )
    return facilities


class JobFinder:
    """Reads the jobs of a scenario from its facilities and plans, but for the facilities `left_out`.

    `counted` take the place of a count of the plans. The workers `is_copy` were added by --residents.
    """

    def __init__(
        self,
        workers: Workers,
        locator: Locator,
        sample: float,
        settings: JobInputs,
        journal: Journal,
        *,
        left_out: BoolArray | None = None,
        counted: CountedJobs | None = None,
        is_copy: BoolArray | bool = False,
    ) -> None:
        self._base = counted
        self._workers, self._locator, self._sample = workers, locator, sample
        self._settings, self._journal, self._facilities = settings, journal, locator.facilities
        self._prefix = ActivityKind.placed(settings).prefix
        offers = self._facilities.offers if self._facilities else np.zeros(0, bool)
        self._counted = np.ones(len(offers), bool) if left_out is None else ~left_out
        self._offers = offers & self._counted
        # The home of someone who is to be moved out of it says nothing of where the jobs are.
        self._holds_job = ~(workers.at_home & settings.move_home_workers | is_copy)

    def find(self, table: JobTable | None, space: Space) -> Jobs:
        """Return the jobs. Under a table by zone they are only weights, for `spread_over_zones`."""
        settings, by_facility = self._settings, table and table.key == "facility_id"
        jobs = self._from_table(table, space) if table and by_facility else self._from_files(table)
        return replace(jobs, file=settings.jobs or settings.facilities or settings.population)

    def _from_files(self, table: JobTable | None) -> Jobs:
        facilities, name = self._facilities, self._settings.jobs_attribute
        say = self._journal.assume if table is None else lambda code, text: None
        stands = table is None and not self._settings.target_flows  # else these are only weights
        if name:
            jobs = self._from_facilities(self._attribute(name), "attribute", table is None)
            say(
                "jobs.source", f'Jobs: {jobs.size.sum():,.0f} from the facility attribute "{name}".'
            )
        elif facilities and np.isfinite(facilities.capacity[self._counted]).any():
            jobs = self._from_facilities(facilities.capacity, "capacity", table is None)
            say(
                "jobs.source",
                f"Jobs: {jobs.size[jobs.limited].sum():,.0f} from the facilities' capacities.",
            )
        elif self._base:
            jobs = self._as_in_base(self._base)
            say(
                "jobs.source",
                f"Jobs: the base's {jobs.size.sum():,.0f} stay, whoever lives here now.",
            )
        elif jobs_or_none := self._from_plans():
            jobs = jobs_or_none
            if stands:
                say(
                    "jobs.source",
                    "Jobs: no capacities are given, so each workplace keeps its number of workers.",
                )
        else:
            sites, current = self._sites(self._offers, derive=False)
            if not len(sites) and stands:
                problem = "nothing says where the jobs are: no work activity has a place"
                raise bad_input(self._settings.population, problem, "Give --facilities or --jobs.")
            limited = np.zeros(len(sites), bool)
            jobs = Jobs(
                sites, self._by_use(sites, np.ones(len(sites))), limited, "unlimited", current
            )
            if stands:
                self._journal.warn(
                    "jobs.unlimited",
                    f"Jobs: nothing gives a number, so the {len(sites):,} work facilities are all "
                    "one size, and unlimited unless --jobs-per-worker is given.",
                )
        if facilities and (marks := facilities.attributes.get(self._prefix + IS_HOME)) is not None:
            marked = np.flatnonzero(present(take(marks, jobs.sites.facility)))
            jobs = replace(jobs, homes=np.union1d(jobs.homes, marked))
        return jobs

    def _sites(self, candidates: BoolArray, *, derive: bool) -> tuple[Sites, IntArray]:
        """Return some facilities and, with `derive`, every other place where someone works."""
        facility = current_facilities(self._workers, self._locator, candidates)
        placed = np.isfinite(self._workers.work[:, 0]) & self._holds_job
        wanted = candidates.copy()
        if derive:
            wanted[facility[(facility >= 0) & placed]] = True
        wanted &= self._counted
        rows = np.flatnonzero(wanted)
        sites = facility_sites(self._locator, rows)
        if self._facilities and (lost := np.isnan(sites.points[:, 0])).any():
            name = sites.ids.filter(lost)[0].as_py()
            raise bad_input(
                self._facilities.line_of(name),
                f'the workplace "{name}" has no x and y, and no link of a given network',
                "Give it coordinates, or give the network with --network.",
            )
        current = pick(np.where(wanted, np.cumsum(wanted) - 1, -1), facility, -1)
        loose = np.flatnonzero((facility < 0) & placed)
        if derive and len(loose):
            derived, site = derived_sites(self._workers, loose, self._prefix)
            current[loose], sites = len(sites) + site, sites + derived
            self._journal.assume(
                "jobs.derived",
                f"Workplaces: {len(derived):,} derived, one for each work location in the plans.",
            )
        return sites, current

    def _by_use(self, sites: Sites, jobs: FloatArray) -> dict[str, FloatArray]:
        known = self._facilities.attributes if self._facilities else {}
        name = land_use_attribute(self._facilities, self._settings.land_use_attribute)
        sector = next((s for s in self._settings.match.values() if s in known and s != name), None)
        if name is None and sector is None:
            return {NO_USE: jobs}
        uses = no_strings(len(sites))
        if name:
            uses = take(self._facility_attribute(name, "--land-use-attribute"), sites.facility)
            self._journal.assume("jobs.land_use", f'Land use is the facility attribute "{name}".')
        uses = with_sectors(uses, take(known[sector], sites.facility) if sector else None)
        return split_by_use(
            jobs, *factorize(uses), self._settings.facilities, matching=bool(self._settings.match)
        )

    def _facility_attribute(self, name: str, option: str) -> StringArray:
        if self._facilities and name in self._facilities.attributes:
            return self._facilities.attributes[name]
        known = self._facilities.attribute_names if self._facilities else []
        raise bad_input(
            self._settings.facilities or option,
            f'no facility has the attribute "{name}"; they have {listing(known, 20)}',
            f"{nearest(name, known)}Correct {option}, or give --facilities.",
        )

    def _attribute(self, name: str) -> FloatArray:
        values = self._facility_attribute(name, "--jobs-attribute")
        jobs = as_numbers(values, f'the attribute "{name}"', self._settings.facilities)
        if self._facilities and (wrong := (jobs < 0) | np.isinf(jobs)).any():
            facility = self._facilities.ids.filter(wrong)[0].as_py()
            where = self._facilities.line_of(facility)
            raise bad_input(where, f'"{name}" is negative or infinite', "Write 0 or more.")
        return jobs

    def _from_facilities(self, values: FloatArray, source: JobSource, warn: bool) -> Jobs:
        sites, current = self._sites(self._offers | (values > 0), derive=False)
        jobs = values[sites.facility]
        limited = np.isfinite(jobs)
        if not limited.all():
            jobs[~limited] = median = np.median(jobs[jobs > 0]) if (jobs > 0).any() else 1.0
            if warn:
                self._journal.warn(
                    "jobs.some_unlimited",
                    f"{counted((~limited).sum(), 'work facility', 'work facilities')} with no "
                    "number of jobs: unlimited, as in MATSim, "
                    f"and of the median size ({median:,.0f}).",
                )
        return Jobs(sites, self._by_use(sites, jobs), limited, source, current)

    def _from_plans(self) -> Jobs | None:
        placed = np.isfinite(self._workers.work[:, 0])
        if self._offers.any():
            placed = current_facilities(self._workers, self._locator, self._offers) >= 0
        if not (placed & self._holds_job).any():
            return None
        sites, current = self._sites(self._offers, derive=True)
        held = current[(current >= 0) & self._holds_job]
        jobs = np.bincount(held, minlength=len(sites)) / self._sample
        visited = np.bincount(current[(current >= 0) & ~self._workers.at_home], None, len(sites))
        homes = np.flatnonzero((visited == 0) & ~pick(self._offers, sites.facility, False))
        limited = np.ones(len(sites), bool)
        kinds = self._by_use(sites, np.ones(len(sites))) if self._settings.target_flows else {}
        return Jobs(sites, self._by_use(sites, jobs), limited, "plans", current, homes, kinds=kinds)

    def _as_in_base(self, base: CountedJobs) -> Jobs:
        workers, known, ids = self._workers, self._facilities, base.sites.ids
        facility = known.index.find(ids) if known else np.full(len(ids), -1)
        order = np.argsort(facility < 0, kind="stable")
        sites = facility_sites(self._locator, facility[facility >= 0])
        sites += base.sites.take(np.flatnonzero(facility < 0))
        own, index = current_facilities(workers, self._locator, self._offers), IdIndex(sites.ids)
        current = index.find(take(known.ids, own)) if known else np.full(len(workers), -1)
        current[own < 0] = -1
        if len(loose := np.flatnonzero((own < 0) & np.isfinite(workers.work[:, 0]))):
            derived, site = derived_sites(workers, loose, self._prefix)
            current[loose] = index.find(derived.ids)[site]
        by_use = {use: jobs[order] for use, jobs in base.by_use.items()}
        homes, limited = np.flatnonzero(base.is_home[order]), np.ones(len(sites), bool)
        return Jobs(sites, by_use, limited, "plans", current, homes)

    def _from_table(self, job_table: JobTable, space: Space) -> Jobs:
        table, candidates = job_table.table, self._offers.copy()
        if self._facilities:
            listed = table.find("facility_id", self._facilities.ids)
            candidates[listed[listed >= 0]] = True
        sites, current = self._sites(candidates, derive=self._locator.lacks_facilities)
        ids = table.ids("facility_id")
        if (new := match_ids(ids, sites.ids) < 0).any() and has_points(table):
            points, crs = table_points(table, new)
            if crs and space.crs is None:
                problem = "the jobs are in longitude and latitude, and the plans declare no CRS"
                raise bad_input(table.path, problem, "Say which CRS the plans are in with --crs.")
            points = space.native(space.metres(points, crs)) if crs else points
            first = np.flatnonzero(new)[np.unique(factorize(ids.filter(new))[0], True)[1]]
            sites += new_sites(ids.take(first), points[first])
        source = self._facilities.file.path.name if self._facilities else "the plans"
        remedy = "Correct the ids, add the columns x and y, or give jobs by zone_id."
        owner = table.look_up("facility_id", sites.ids, "facility", source, remedy)
        by_use = job_table.totals(owner, len(sites))
        if list(by_use) == [NO_USE]:
            by_use = self._by_use(sites, by_use[NO_USE])
        jobs = Jobs(sites, by_use, np.ones(len(sites), bool), "table", current)
        unlisted = len(sites) - len(np.unique(owner))
        self._journal.assume(
            "jobs.source",
            f"Jobs: {jobs.size.sum():,.0f} by facility from {table.path.name}"
            + (
                f"; the {counted(unlisted, 'workplace')} that it leaves out have none."
                if unlisted
                else "."
            ),
        )
        return jobs


def given_jobs(
    table: JobTable | None, facilities: Facilities | None, settings: JobInputs
) -> float | None:
    """Add up the jobs that a file states, if one does."""
    if table:
        return float(np.sum(list(table.by_use.values())))
    if facilities is None:
        return None
    jobs, name = facilities.capacity, settings.jobs_attribute
    if name in facilities.attributes:
        jobs = as_numbers(
            facilities.attributes[name], f'the attribute "{name}"', settings.facilities
        )
    return float(jobs[np.isfinite(jobs)].sum()) or None
