"""Places that cannot be true: jobs in another CRS, placeholders and failed geocodes."""

import numpy as np

from matsim_workplace.arrays import FloatArray, pick
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.geography.space import apart_km
from matsim_workplace.jobs.jobs import Jobs
from matsim_workplace.workflows.resolve import Sources

_REMOTE_KM = 300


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


def without_placeholders(work: FloatArray, jobs: Jobs, sources: Sources) -> FloatArray:
    """Forget a work location that most workers share although it has few or none of the jobs."""
    derived = pick(jobs.sites.facility, jobs.current, -1) < 0
    minor = derived & (4 * pick(jobs.size, jobs.current, 0.0) < jobs.size.sum())
    loose = ((jobs.current < 0) | minor) & np.isfinite(work[:, 0])
    if 2 * loose.sum() > len(work) > 10:
        same = loose & (work == np.median(work[loose], axis=0)).all(axis=1)
        if 2 * same.sum() > len(work):
            sources.journal.assume(
                f"{same.sum():,} workers share one work location with few or no jobs, "
                "so it is taken for a placeholder."
            )
            return np.where(same[:, None], np.nan, work)
    return work


def without_strays(
    work: FloatArray, workplaces: FloatArray, jobs: Jobs, sources: Sources
) -> FloatArray:
    """Forget work locations far beyond all jobs, such as the (0, 0) of a failed geocode."""
    if not len(workplaces) or not len(loose := np.flatnonzero(jobs.current < 0)):
        return work
    if len(strays := loose[_least_km(work[loose], workplaces) > _REMOTE_KM]):
        sources.journal.warn(
            f"The plans of {counted(len(strays), 'worker')} have work over {_REMOTE_KM} km from "
            "all jobs, so those commutes are taken to be unknown."
        )
        work = work.copy()
        work[strays] = np.nan
    return work
