"""From full-scale jobs to whole free places for this population."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from matsim_workplace.arrays import FloatArray, IntArray, pick
from matsim_workplace.assignment.stayers import holding, seated, stayers
from matsim_workplace.choice.rounding import round_keyed
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.jobs.sectors import Sector
from matsim_workplace.people.workers import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.workflows.resolve import Sources

_FAR_MORE_JOBS = 2.5


@dataclass(frozen=True)
class Capacity:
    """For each workplace, its limit (infinite if it has none) and those who stay put there.

    Attributes
    ----------
    unsited
        Those of `stayers` who work at a point of their own in the workplace's zone.
    scale
        Places for each full-scale job.
    extra
        The places in `limit` that --keep-current added, so that all keep their workplace.
    """

    limit: FloatArray
    stayers: IntArray
    free: FloatArray
    zone_free: FloatArray
    scale: float
    extra: FloatArray
    unsited: IntArray

    @classmethod
    def total(cls, parts: Sequence["Capacity"]) -> "Capacity":
        """Add up the sectors' capacities."""
        sums: dict[str, Any] = {
            name: sum(vars(part)[name] for part in parts) for name in vars(parts[0])
        }
        sums["scale"] = min(part.scale for part in parts)
        return cls(**sums)


def _scale(scenario: Scenario, status: IntArray, sector: Sector, sources: Sources) -> float:
    if scenario.scales:
        return scenario.scales.get(sector.name, min(scenario.scales.values()))
    if not (ratio := sources.settings.jobs_per_worker):
        return scenario.sample
    sources.journal.assume(f"Capacities are scaled to {ratio:g} jobs per worker.")
    workers = ((status == Status.ASSIGNED) | (scenario.work_zone >= 0)).sum()
    inside, homes = scenario.site_zone >= 0, scenario.jobs.are_homes
    at_home = holding(scenario, status != Status.ASSIGNED)[inside & homes].sum()
    size = (scenario.jobs.size * scenario.open_share)[inside & ~homes].sum()
    return float(max(ratio * workers - at_home, 1) / size)


def _warn_of_far_more_jobs(scenario: Scenario, scale: float, sources: Sources) -> None:
    counted_in = scenario.jobs.limited & (scenario.site_zone >= 0)
    jobs, workers = (scenario.jobs.size * scenario.open_share)[counted_in].sum(), len(scenario.held)
    if jobs * scale > _FAR_MORE_JOBS * workers and not sources.settings.jobs_per_worker:
        hint = sources.config.get("qsim", "flowCapacityFactor") if sources.config else None
        sources.journal.warn(
            f"There are {jobs * scale / workers:,.1f} jobs per worker, so capacities hardly bind. "
            f"If the population is a sample, give its share: about --sample {workers / jobs:.2g}"
            + (f" (the config's flowCapacityFactor is {hint})." if hint else ".")
        )


def _beside_homes(
    scenario: Scenario, size: FloatArray, whole: FloatArray, sited: IntArray
) -> FloatArray:
    """Keep a sector's jobs in each zone, where more or fewer of its own work at home than was set aside."""
    spare = scenario.by_zone((whole - sited / scenario.sample) * scenario.jobs.are_homes)
    others = scenario.by_zone(size)
    factor = np.divide(others + spare, others, out=np.ones(len(others)), where=others > 0)
    factor[np.isclose(factor, 1)] = 1
    return np.asarray(size * pick(np.maximum(factor, 0), scenario.site_zone, 1.0))


def capacities(
    scenario: Scenario, status: IntArray, sources: Sources, sector: Sector | None = None
) -> Capacity:
    """Scale jobs to the sample, round them, and take off the places of those who stay put."""
    settings, journal, jobs = sources.settings, sources.journal, scenario.jobs
    sector = sector or Sector("", np.ones(len(status), bool), jobs.size)
    inside, moving = scenario.site_zone >= 0, (status == Status.ASSIGNED) & sector.members
    holders, movers = holding(scenario, moving, in_plans=True), int(moving.sum())
    size = np.where(inside & ~jobs.are_homes, sector.size * scenario.open_share, 0.0)
    where = settings.jobs or settings.facilities or settings.population
    of_sector = f' of the sector "{sector.name}"' if sector.name else ""
    if not size.any():
        raise bad_input(
            where, f"there are no jobs{of_sector} in any zone", "Check the jobs, and their CRS."
        )
    scale = _scale(scenario, status, sector, sources)
    # All sectors must share out the same stayers, so they do so at one scale.
    common = min(scenario.scales.values(), default=scale)
    zone_keys = pick(scenario.zones.keys, scenario.site_zone, 0)

    def rounded(places: FloatArray) -> FloatArray:
        return round_keyed(places, scenario.site_keys, zone_keys, seed=settings.seed)

    def places_of(one: Sector) -> FloatArray:
        places = np.where(inside & ~jobs.are_homes, one.size * scenario.open_share * common, 0.0)
        endless = jobs.are_homes | ~(jobs.limited | bool(settings.jobs_per_worker)) | ~inside
        return np.where(endless & (one.size > 0), len(status), rounded(places * ~endless))

    sited, loose = stayers(scenario, status, sector, places_of)
    if len(jobs.homes):
        size = _beside_homes(scenario, size, sector.size, sited)
    if not settings.jobs_per_worker:
        size[(size > 0) & ~jobs.limited] = np.inf
    keeping = (size > 0) & (holders > 0) & settings.keep_current
    inherited = scenario.extra_places.get(sector.name, 0.0) * (size > 0)

    def at(scale: float) -> Capacity:
        limit = np.where(inside & jobs.are_homes, sited, rounded(size * scale))
        unsited = seated(scenario, loose, limit - sited, holders, size)
        extra = np.maximum(keeping * (sited + unsited + holders) - limit, 0.0) + inherited
        free = np.maximum(limit + extra - sited - unsited, 0.0)
        zone_free = np.bincount(scenario.site_zone[inside], free[inside], len(scenario.zones))
        return Capacity(limit + extra, sited + unsited, free, zone_free, scale, extra, unsited)

    capacity = at(scale)
    if settings.keep_current and (added := capacity.extra.sum()):
        problem = (
            f"the present workers{of_sector} exceed their workplaces' capacities by {added:,.0f}"
        )
        if settings.strict:
            raise bad_input(where, problem, "Add jobs, or leave out --strict to add those places.")
        journal.warn(f"Since {problem}, those places are added, here and in runs on this base.")
    if (places := capacity.free.sum()) < movers and not settings.keep_current:
        shortage = f"{counted(movers, 'worker')}{of_sector} need a job, and {places:,.0f} are free"
        if settings.strict:
            remedy = "Add jobs, correct --sample, or leave out --strict to scale all capacities up."
            raise bad_input(where, shortage, remedy)

        def spare(scale: float) -> float:
            room = np.maximum(size * scale + inherited - sited, 0)[inside]
            by_zone = np.bincount(scenario.site_zone[inside], room, len(loose))
            return float(np.maximum(by_zone - loose, 0).sum() - movers)

        enough = (len(status) + 1) / size.sum()
        raised = scale
        if spare(scale) < 0:
            raised = brentq(spare, scale, enough, xtol=1e-15, rtol=1e-14)
        step = 0.25 / size.sum()
        while (capacity := at(raised)).free.sum() < movers:
            raised, step = raised + step, step * 1.5
        journal.warn(f"{shortage}, so all capacities are scaled up by {raised / scale:.4g}.")
    _warn_of_far_more_jobs(scenario, common, sources)
    if capacity.unsited.any():
        journal.assume(
            "Those who stay put at a point that is no workplace fill a job of that point's zone."
        )
    if excess := np.maximum(capacity.stayers - capacity.limit, 0)[inside].sum():
        journal.warn(f"Workers who stay put exceed their workplaces' capacities by {excess:,.0f}.")
    return capacity
