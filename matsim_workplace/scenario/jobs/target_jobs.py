"""Jobs from a target's flows, where no file says how many there are."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, normalised, pick
from matsim_workplace.errors import counted
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.commutes import ObservedCommutes
from matsim_workplace.scenario.jobs.job_tables import NO_USE, sector_of
from matsim_workplace.scenario.jobs.jobs import Jobs
from matsim_workplace.scenario.jobs.sites import SiteMaker
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.jobs.zone_jobs import spread_totals
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zones import Zones


def with_target_jobs(
    workplaces: Workplaces,
    target: ObservedCommutes,
    home_zone: IntArray,
    given: Jobs,
    commutes: BoolArray,
    zones: Zones,
    space: Space,
    maker: SiteMaker,
    sample: float,
    journal: Journal,
) -> Workplaces:
    """Give each district as many jobs as the target's shares send there from this population.

    Within a district they follow the workplaces that there are, or are even over its zones. Workers who
    are not among those that `commutes` keep the jobs that they hold, and so do external zones.
    """
    districts, size = target.areas, len(zones)
    residents = districts.total(np.bincount(home_zone[commutes], minlength=size))
    shares = normalised(target.workers)
    has_row, overall = shares.any(axis=1), target.workers.sum(axis=0) / target.workers.sum()
    arrivals = residents @ shares + residents[~has_row].sum() * overall

    weights = workplaces.size * ~workplaces.is_home
    if 2 * weights.max(initial=0) > weights.sum() and workplaces.source == "plans":
        # One point with most of the plans' workers is a placeholder, if the target says otherwise.
        largest = weights.argmax()
        there = pick(arrivals, pick(districts.of_zone, workplaces.zone[[largest]], -1), 0.0)[0]
        if 2 * there < weights[largest] * sample:
            factor = np.where(np.arange(len(weights)) == largest, 0.0, 1.0)
            workplaces = replace(
                workplaces, by_use={use: jobs * factor for use, jobs in workplaces.by_use.items()}
            )
            weights = weights * factor
    by_zone = workplaces.by_zone(weights)
    by_zone = np.where(districts.total(by_zone)[districts.of_zone] > 0, by_zone, 1.0)
    jobs = arrivals[districts.of_zone] * by_zone / districts.total(by_zone)[districts.of_zone]
    held = pick(workplaces.zone, given.current[~commutes], -1)
    jobs = (jobs + np.bincount(held[held >= 0], minlength=size)) / sample
    outside = slice(size - zones.external, size)
    jobs[outside] = workplaces.zone_jobs["jobs"][outside]
    spread = spread_totals({NO_USE: jobs}, workplaces, zones, space, maker, journal)
    journal.assume(
        "jobs.source",
        f"Jobs: nothing else gives their number, so each district has as many as {target.path.name} "
        f"sends there, {jobs.sum():,.0f} in all.",
    )
    return replace(spread, by_use=_of_own_kind(spread, given), source="flows")


def _of_own_kind(spread: Workplaces, given: Jobs) -> dict[str, FloatArray]:
    """Give the jobs of facilities where nobody worked those facilities' land use and sector."""
    by_use = {key: jobs.copy() for key, jobs in spread.by_use.items()}
    empty = np.flatnonzero(given.size == 0)
    for key, jobs in by_use.items() if given.kinds else ():
        jobs[empty] = spread.size[empty] * given.kinds[key][empty] if key in given.kinds else 0.0
    return by_use


def in_all_sectors(workplaces: Workplaces, journal: Journal) -> Workplaces:
    """Share a target's jobs that have no sector among the sectors, so that someone can take them."""
    by_use, is_open = dict(workplaces.by_use), (workplaces.zone >= 0) & ~workplaces.is_home
    totals = {key: jobs @ is_open for key, jobs in by_use.items() if sector_of(key)}
    unsorted = [key for key in by_use if key not in totals]
    loose = sum((by_use[key] * is_open for key in unsorted), np.zeros(len(workplaces)))
    if not (loose.any() and (total := sum(totals.values()))):
        return workplaces
    by_use |= {key: by_use[key] * ~is_open for key in unsorted}
    by_use |= {key: by_use[key] + loose * own / total for key, own in totals.items()}
    journal.assume(
        "jobs.sectors_shared",
        f"{counted(loose.sum(), 'job')} of the target at workplaces with no sector: "
        "shared among the sectors as the other jobs are.",
    )
    return replace(workplaces, by_use=by_use)
