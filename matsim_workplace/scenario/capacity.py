"""From full-scale jobs to whole free places for this population."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from matsim_workplace.arrays import FloatArray, IntArray, pick
from matsim_workplace.choice.rounding import round_keyed
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.scenario.status import Status

_FAR_MORE_JOBS = 2.5


@dataclass(frozen=True)
class Capacity:
    """For each workplace, its limit (infinite if it has none) and those who stay put there.

    Attributes
    ----------
    scale
        Places for each full-scale job.
    """

    limit: FloatArray
    stayers: IntArray
    free: FloatArray
    zone_free: FloatArray
    scale: float


def capacities(scenario: Scenario, status: IntArray, sources: Sources) -> Capacity:
    """Scale jobs to the sample, round them, and take off the places of those who stay put."""
    settings, journal, jobs = sources.settings, sources.journal, scenario.jobs
    inside = scenario.site_zone >= 0
    held = jobs.current[(status != Status.ASSIGNED) & (jobs.current >= 0)]
    stayers = np.bincount(held, minlength=len(jobs.sites))
    movers = int((status == Status.ASSIGNED).sum())
    size, scale = np.where(inside, jobs.size, 0.0), scenario.sample
    where = settings.jobs or settings.facilities or settings.population
    if not size.any():
        raise bad_input(where, "there are no jobs in any zone", "Check the jobs, and their CRS.")
    if settings.jobs_per_worker:
        workers = movers + int(((status != Status.ASSIGNED) & (scenario.work_zone >= 0)).sum())
        scale = settings.jobs_per_worker * workers / size.sum()
        journal.assume(f"Capacities are scaled to {settings.jobs_per_worker:g} jobs per worker.")
    else:
        size[inside & ~jobs.limited] = np.inf
    zone_keys = pick(scenario.zones.keys, scenario.site_zone, 0)

    def at(scale: float) -> Capacity:
        limit = round_keyed(size * scale, scenario.site_keys, zone_keys, seed=settings.seed)
        free = np.maximum(limit - stayers, 0.0)
        zone_free = np.bincount(scenario.site_zone[inside], free[inside], len(scenario.zones))
        return Capacity(limit, stayers, free, zone_free, scale)

    capacity = at(scale)
    if (places := capacity.free.sum()) < movers:
        shortage = f"{counted(movers, 'worker')} need a job, and {places:,.0f} are free"
        if settings.strict:
            remedy = "Add jobs, correct --sample, or leave out --strict to scale all capacities up."
            raise bad_input(where, shortage, remedy)

        def spare(scale: float) -> float:
            return float(np.maximum(size * scale - stayers, 0).sum() - movers)

        enough = (len(status) + 1) / size.sum()
        raised = (
            scale if spare(scale) >= 0 else brentq(spare, scale, enough, xtol=1e-15, rtol=1e-14)
        )
        step = 0.25 / size.sum()
        while (capacity := at(raised)).free.sum() < movers:
            raised, step = raised + step, step * 1.5
        journal.warn(f"{shortage}, so all capacities are scaled up by {raised / scale:.4g}.")
    elif movers * _FAR_MORE_JOBS < places < np.inf and not settings.jobs_per_worker:
        hint = sources.config.get("qsim", "flowCapacityFactor") if sources.config else None
        journal.warn(
            f"There are {places / movers:,.1f} free jobs per worker, so capacities hardly bind. "
            f"If the population is a sample, give its share: about --sample "
            f"{len(status) / size.sum():.2g}"
            + (f" (the config's flowCapacityFactor is {hint})." if hint else ".")
        )
    if excess := np.maximum(stayers - capacity.limit, 0)[inside].sum():
        journal.warn(f"Workers who stay put exceed their workplaces' capacities by {excess:,.0f}.")
    return capacity
