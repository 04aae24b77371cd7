"""All workplaces of a scenario, each with its jobs and its zone."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    NumberArray,
    StringArray,
    apart_km,
    pick,
    sums,
)
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.job_tables import zone_columns
from matsim_workplace.scenario.jobs.jobs import Jobs, JobSource
from matsim_workplace.scenario.jobs.sites import Sites
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zones import Zones

_REMOTE_KM = 300
_APART_KM, _APART_TIMES, _MOST_APART = 30, 10, 0.08


@dataclass(frozen=True)
class Workplaces:
    """A row for each workplace.

    Attributes
    ----------
    sites
        Their ids, and what an activity there must say.
    points_m, zone
        Where they are. The zone is -1 outside all of the `zone_count` zones.
    by_use
        Full-scale jobs by land use. Their sum is the workplace's size in the utility.
    limited
        Whether that size is also a limit.
    open_share
        The share of the jobs that no one from outside holds.
    is_home
        Whether it is just the home of those who work there, and takes nobody else.
    is_added
        Whether it comes from the table of added jobs.
    source, file
        The kind of input that gave the jobs, and the file to name in errors about them.
    """

    sites: Sites
    points_m: FloatArray
    zone: IntArray
    zone_count: int
    by_use: dict[str, FloatArray]
    limited: BoolArray
    open_share: FloatArray
    is_home: BoolArray
    is_added: BoolArray
    source: JobSource
    file: Path | None

    @classmethod
    def of(cls, jobs: Jobs, zones: Zones, space: Space, *, threads: int = 1) -> "Workplaces":
        """Find the zone of each site with jobs."""
        points, size = space.metres(jobs.sites.points), len(jobs.sites)
        return cls(
            sites=jobs.sites,
            points_m=points,
            zone=zones.locate(points, threads),
            zone_count=len(zones),
            by_use=jobs.by_use,
            limited=jobs.limited,
            open_share=np.ones(size),
            is_home=np.isin(np.arange(size), jobs.homes),
            is_added=np.zeros(size, bool),
            source=jobs.source,
            file=jobs.file,
        )

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def ids(self) -> StringArray:
        return self.sites.ids

    @cached_property
    def keys(self) -> KeyArray:
        return keys_of(self.sites.ids)

    @cached_property
    def size(self) -> FloatArray:
        """Each workplace's full-scale jobs."""
        return np.asarray(sum(self.by_use.values(), np.zeros(len(self))))

    @cached_property
    def _zoned(self) -> IntArray:
        order = np.argsort(self.keys)
        return order[self.zone[order] >= 0]

    def by_zone(self, values: NumberArray) -> FloatArray:
        """Add up a value of the workplaces, in an order that does not depend on the files'."""
        return sums(self.zone[self._zoned], values[self._zoned], self.zone_count)

    @cached_property
    def zone_jobs(self) -> dict[str, FloatArray]:
        """The zone columns ``jobs`` and ``jobs_<land use>``, at full scale."""
        return zone_columns({use: self.by_zone(jobs) for use, jobs in self.by_use.items()})

    def extended(
        self,
        sites: Sites,
        by_use: dict[str, FloatArray],
        zone: IntArray,
        space: Space,
        *,
        added: bool = False,
    ) -> "Workplaces":
        """Return these and some more, which are limited and wholly open to residents."""
        old, new = np.zeros(len(self)), np.zeros(len(sites))
        return replace(
            self,
            sites=self.sites + sites,
            points_m=np.concatenate([self.points_m, space.metres(sites.points)]),
            zone=np.append(self.zone, zone),
            zone_count=max(self.zone_count, int(zone.max(initial=-1)) + 1),
            by_use={
                use: np.append(self.by_use.get(use, old), by_use.get(use, new))
                for use in sorted({*self.by_use, *by_use})
            },
            limited=np.append(self.limited, np.ones(len(sites), bool)),
            open_share=np.append(self.open_share, new + 1),
            is_home=np.append(self.is_home, np.zeros(len(sites), bool)),
            is_added=np.append(self.is_added, np.full(len(sites), added)),
        )


def _least_km(points: FloatArray, workplaces: FloatArray) -> FloatArray:
    """Return the way to the box around all workplaces, than which none is nearer."""
    return apart_km(points, np.clip(points, workplaces.min(axis=0), workplaces.max(axis=0)))


def refuse_remote_jobs(homes: FloatArray, workplaces: FloatArray, where: object) -> None:
    """Refuse workplaces so far from the homes that they must be in another CRS."""
    homes, workplaces = (points[np.isfinite(points).all(axis=1)] for points in (homes, workplaces))
    if not len(homes) or not len(workplaces):
        return
    km = np.median(_least_km(homes, workplaces))
    if km > _REMOTE_KM:
        raise bad_input(
            where,
            f"most homes are {km:,.0f} km or more from every workplace",
            "Declare each file's CRS, and check that x and y are not swapped.",
        )


def without_placeholders(
    work: FloatArray, current: IntArray, workplaces: Workplaces, journal: Journal
) -> FloatArray:
    """Forget a work location that most workers share although it has few or none of the jobs."""
    derived = pick(workplaces.sites.facility, current, -1) < 0
    minor = derived & (4 * pick(workplaces.size, current, 0.0) < workplaces.size.sum())
    loose = ((current < 0) | minor) & np.isfinite(work[:, 0])
    if 2 * loose.sum() > len(work) > 10:
        same = loose & (work == np.median(work[loose], axis=0)).all(axis=1)
        if 2 * same.sum() > len(work):
            journal.assume(
                "jobs.placeholder",
                f"{same.sum():,} workers share one work location with few or no jobs, "
                "so it is taken for a placeholder.",
            )
            return np.where(same[:, None], np.nan, work)
    return work


def without_strays(
    work: FloatArray, current: IntArray, workplaces: Workplaces, journal: Journal
) -> FloatArray:
    """Forget work locations far beyond all jobs, such as the (0, 0) of a failed geocode."""
    points = workplaces.points_m[workplaces.size > 0]
    if not len(points) or not len(loose := np.flatnonzero(current < 0)):
        return work
    if len(strays := loose[_least_km(work[loose], points) > _REMOTE_KM]):
        journal.warn(
            "jobs.stray_workplaces",
            f"The plans of {counted(len(strays), 'worker')} have work over {_REMOTE_KM} km from "
            "all jobs, so those commutes are taken to be unknown.",
        )
        work = work.copy()
        work[strays] = np.nan
    return work


def misplaced_ends(
    homes: FloatArray, sites: FloatArray, current: IntArray, journal: Journal
) -> tuple[BoolArray, BoolArray]:
    """Find the few homes that lie far from all workplaces, and the reverse, as failed geocodes do."""
    km = apart_km(homes, pick(sites, current))
    far_home, far_site = np.zeros(len(homes), bool), np.zeros(len(sites), bool)
    if not (known := np.isfinite(km)).any():
        return far_home, far_site
    limit_km = max(_APART_KM, _APART_TIMES * float(np.quantile(km[known], 0.9)))
    if 0 < len(long := np.flatnonzero(km > limit_km)) <= _MOST_APART * known.sum():
        usual = km <= limit_km
        tree = cKDTree(np.concatenate([homes[usual], sites[np.unique(current[usual])]]))
        far_home[long] = tree.query(homes[long])[0] > 1000 * limit_km
        far_site[current[long]] = tree.query(sites[current[long]])[0] > 1000 * limit_km
        if count := (far_home | pick(far_site, current, False)).sum():
            journal.warn(
                "jobs.misplaced",
                f"{counted(count, 'worker lives or works', 'workers live or work')} over {limit_km:,.0f} km "
                "from all others. They stay put, and the fit leaves them out. Check their coordinates.",
            )
    return far_home, far_site
