"""From full-scale jobs to whole free places for this population."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from matsim_workplace.arrays import FloatArray, IntArray, pick, sums
from matsim_workplace.assignment.earlier import Standing
from matsim_workplace.assignment.stayers import holding, seated, stayers
from matsim_workplace.choice.rounding import round_keyed
from matsim_workplace.jobs.sectors import Sector
from matsim_workplace.scenario.scenario import Scenario


class NoJobsError(Exception):
    """No zone has a job of a sector. The argument is its name."""


@dataclass(frozen=True)
class Shortage:
    """More workers needed a job than were free, so all capacities were raised by a factor."""

    movers: int
    free: float
    raised_by: float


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
        The places in `limit` that were added to a kept base, so that all keep their workplace.
    """

    limit: FloatArray
    stayers: IntArray
    free: FloatArray
    zone_free: FloatArray
    scale: float
    extra: FloatArray
    unsited: IntArray
    shortage: Shortage | None = None

    @classmethod
    def total(cls, parts: Sequence["Capacity"]) -> "Capacity":
        """Add up the sectors' capacities."""
        arrays = "limit", "stayers", "free", "zone_free", "extra", "unsited"
        totals: dict[str, Any] = {
            name: sum(getattr(part, name) for part in parts) for name in arrays
        }
        return cls(**totals, scale=min(part.scale for part in parts))


def _scale(
    scenario: Scenario, standing: Standing, sector: Sector, jobs_per_worker: float | None
) -> float:
    if standing.scales:
        return standing.scales.get(sector.name, min(standing.scales.values()))
    if not jobs_per_worker:
        return scenario.sample
    workplaces = scenario.workplaces
    workers = (standing.moving | (scenario.workers.work_zone >= 0)).sum()
    inside, homes = workplaces.zone >= 0, workplaces.is_home
    at_home = holding(standing.held, ~standing.moving, len(workplaces))[inside & homes].sum()
    size = (workplaces.size * workplaces.open_share)[inside & ~homes].sum()
    return float(max(jobs_per_worker * workers - at_home, 1) / size)


def _beside_homes(
    scenario: Scenario, size: FloatArray, whole: FloatArray, sited: IntArray
) -> FloatArray:
    """Keep a sector's jobs in each zone, where more or fewer of its own work at home than was set aside."""
    spare = scenario.workplaces.by_zone(
        (whole - sited / scenario.sample) * scenario.workplaces.is_home
    )
    others = scenario.workplaces.by_zone(size)
    factor = np.divide(others + spare, others, out=np.ones(len(others)), where=others > 0)
    factor[np.isclose(factor, 1)] = 1
    return np.asarray(size * pick(np.maximum(factor, 0), scenario.workplaces.zone, 1.0))


def capacities(
    scenario: Scenario,
    standing: Standing,
    sector: Sector,
    *,
    jobs_per_worker: float | None = None,
    keep_current: bool = False,
    seed: int = 0,
) -> Capacity:
    """Scale a sector's jobs to the sample, round them, and take off the places of those who stay put.

    Parameters
    ----------
    jobs_per_worker
        Scale to this ratio instead, which makes every size a limit.
    keep_current
        Add the places that it takes for everyone to keep their workplace.

    Raises
    ------
    NoJobsError
        If no zone has a job of the sector.
    """
    workplaces, workers = scenario.workplaces, len(scenario.workers)
    inside, moving = workplaces.zone >= 0, standing.moving & sector.members
    holders, movers = (
        holding(scenario.workers.workplace, moving, len(workplaces)),
        int(moving.sum()),
    )
    choosable = inside & ~workplaces.is_home
    size = np.where(choosable, sector.size * workplaces.open_share, 0.0)
    if not size.any():
        raise NoJobsError(sector.name)
    scale = _scale(scenario, standing, sector, jobs_per_worker)
    # All sectors must share out the same stayers, so they do so at one scale.
    common = min(standing.scales.values(), default=scale)
    zone_keys = pick(scenario.zones.keys, workplaces.zone, 0)

    def rounded(places: FloatArray) -> FloatArray:
        return round_keyed(places, workplaces.keys, zone_keys, seed=seed)

    def places_of(one: Sector) -> FloatArray:
        places = np.where(choosable, one.size * workplaces.open_share * common, 0.0)
        endless = ~choosable | ~(workplaces.limited | bool(jobs_per_worker))
        return np.where(endless & (one.size > 0), workers, rounded(places * ~endless))

    sited, loose = stayers(scenario, standing, sector, places_of)
    if workplaces.is_home.any():
        size = _beside_homes(scenario, size, sector.size, sited)
    if not jobs_per_worker:
        size[(size > 0) & ~workplaces.limited] = np.inf
    keeping = (size > 0) & (holders > 0) & keep_current
    inherited = standing.extra_places.get(sector.name, 0.0) * (size > 0)

    def at(scale: float) -> Capacity:
        limit = np.where(inside & workplaces.is_home, sited, rounded(size * scale))
        unsited = seated(scenario, loose, limit - sited, holders, size)
        extra = np.maximum(keeping * (sited + unsited + holders) - limit, 0.0) + inherited
        free = np.maximum(limit + extra - sited - unsited, 0.0)
        zone_free = sums(workplaces.zone[inside], free[inside], len(scenario.zones))
        return Capacity(limit + extra, sited + unsited, free, zone_free, scale, extra, unsited)

    def spare(scale: float) -> float:
        room = np.maximum(size * scale + inherited - sited, 0)[inside]
        by_zone = sums(workplaces.zone[inside], room, len(loose))
        return float(np.maximum(by_zone - loose, 0).sum() - movers)

    capacity = at(scale)
    if (places := float(capacity.free.sum())) >= movers or keep_current:
        return capacity
    raised = scale
    if spare(scale) < 0:
        raised = brentq(spare, scale, (workers + 1) / size.sum(), xtol=1e-15, rtol=1e-14)
    step = 0.25 / size.sum()
    while (capacity := at(raised)).free.sum() < movers:
        raised, step = raised + step, step * 1.5
    return replace(capacity, shortage=Shortage(movers, places, raised / scale))
