"""Places that cannot be true: jobs in another CRS, placeholders and failed geocodes."""

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, pick
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.zones.space import apart_km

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
                f"{same.sum():,} workers share one work location with few or no jobs, "
                "so it is taken for a placeholder."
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
            f"The plans of {counted(len(strays), 'worker')} have work over {_REMOTE_KM} km from "
            "all jobs, so those commutes are taken to be unknown."
        )
        work = work.copy()
        work[strays] = np.nan
    return work
