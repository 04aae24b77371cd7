"""From full-scale jobs to whole free places for this population."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.choice.rounding import round_keyed
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.sectors import Sector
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
    extra
        The places in `limit` that --keep-current added, so that all keep their workplace.
    """

    limit: FloatArray
    stayers: IntArray
    free: FloatArray
    zone_free: FloatArray
    scale: float
    extra: FloatArray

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
    return float(
        ratio * workers / (scenario.jobs.size * scenario.open_share)[scenario.site_zone >= 0].sum()
    )


def _holding(scenario: Scenario, who: BoolArray) -> IntArray:
    return np.bincount(scenario.held[who & (scenario.held >= 0)], minlength=len(scenario.site_zone))


def _stayers(scenario: Scenario, status: IntArray, sector: Sector, scale: float) -> IntArray:
    """Count those who stay put in a sector's jobs.

    Whoever has no sector, or works where theirs has no jobs, fills a job of the others there, in
    proportion to the room that each has left.
    """
    stays = status != Status.ASSIGNED
    everyone = _holding(scenario, stays)
    if not sector.name:
        return everyone
    own = [_holding(scenario, stays & one.members) * (one.size > 0) for one in scenario.sectors]
    number = [one.name for one in scenario.sectors].index(sector.name)
    if not (strays := everyone - sum(own)).any():
        return np.asarray(own[number])
    places = np.array([one.size * scenario.open_share * scale for one in scenario.sectors])
    room = np.maximum(places - own, 0) + 1e-6 * places + 1e-12
    upto = np.rint(strays * room.cumsum(axis=0) / room.sum(axis=0)).astype(np.int64)
    return np.asarray(own[number] + np.diff(upto, axis=0, prepend=0)[number])


def capacities(
    scenario: Scenario, status: IntArray, sources: Sources, sector: Sector | None = None
) -> Capacity:
    """Scale jobs to the sample, round them, and take off the places of those who stay put."""
    settings, journal, jobs = sources.settings, sources.journal, scenario.jobs
    sector = sector or Sector("", np.ones(len(status), bool), jobs.size)
    inside, moving = scenario.site_zone >= 0, (status == Status.ASSIGNED) & sector.members
    holders, movers = _holding(scenario, moving), int(moving.sum())
    size = np.where(inside, sector.size * scenario.open_share, 0.0)
    where = settings.jobs or settings.facilities or settings.population
    of_sector = f' of the sector "{sector.name}"' if sector.name else ""
    if not size.any():
        raise bad_input(
            where, f"there are no jobs{of_sector} in any zone", "Check the jobs, and their CRS."
        )
    scale = _scale(scenario, status, sector, sources)
    # All sectors must share out the same stayers, so they do so at one scale.
    stayers = _stayers(scenario, status, sector, min(scenario.scales.values(), default=scale))
    if not settings.jobs_per_worker:
        size[(size > 0) & ~jobs.limited] = np.inf
    zone_keys = pick(scenario.zones.keys, scenario.site_zone, 0)
    kept = np.where((size > 0) & (holders > 0) & settings.keep_current, stayers + holders, 0)
    inherited = scenario.extra_places.get(sector.name, 0.0) * (size > 0)

    def at(scale: float) -> Capacity:
        limit = round_keyed(size * scale, scenario.site_keys, zone_keys, seed=settings.seed)
        extra = np.maximum(kept - limit, 0.0) + inherited
        free = np.maximum(limit + extra - stayers, 0.0)
        zone_free = np.bincount(scenario.site_zone[inside], free[inside], len(scenario.zones))
        return Capacity(limit + extra, stayers, free, zone_free, scale, extra)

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
            return float(np.maximum(size * scale + inherited - stayers, 0).sum() - movers)

        enough = (len(status) + 1) / size.sum()
        raised = scale
        if spare(scale) < 0:
            raised = brentq(spare, scale, enough, xtol=1e-15, rtol=1e-14)
        step = 0.25 / size.sum()
        while (capacity := at(raised)).free.sum() < movers:
            raised, step = raised + step, step * 1.5
        journal.warn(f"{shortage}, so all capacities are scaled up by {raised / scale:.4g}.")
    elif movers * _FAR_MORE_JOBS < places < np.inf and not (
        settings.jobs_per_worker or sector.name or settings.only
    ):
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
