"""From full-scale jobs to whole free places for this population."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from matsim_workplace.arrays import FloatArray, IntArray, count_by, pick, sums
from matsim_workplace.assignment.stayers import (
    Preassignment,
    among_sectors,
    loose_zones,
    seated,
    without_overflow,
)
from matsim_workplace.choice.rounding import round_keyed
from matsim_workplace.scenario.jobs.sectors import Sector
from matsim_workplace.scenario.jobs.workplaces import Workplaces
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


def _spare_at_homes(scenario: Scenario, sector: Sector, sited: IntArray) -> FloatArray:
    """Return by zone the jobs that were set aside for a sector's homes, less those who work there."""
    workplaces = scenario.workplaces
    if workplaces.source in ("plans", "flows"):  # which count each home's own workers
        return np.zeros(len(scenario.zones))
    return workplaces.by_zone((sector.size - sited / scenario.sample) * workplaces.is_home)


def _beside_homes(workplaces: Workplaces, size: FloatArray, spare: FloatArray) -> FloatArray:
    """Keep a sector's jobs in each zone, whatever its homes have to `spare`. Added jobs come on top."""
    others = workplaces.by_zone(size * ~workplaces.is_added)
    factor = np.divide(others + spare, others, out=np.ones(len(others)), where=others > 0)
    factor[np.isclose(factor, 1)] = 1
    zone = np.where(workplaces.is_added, -1, workplaces.zone)
    return np.asarray(size * pick(np.maximum(factor, 0), zone, 1.0))


def _first_scales(
    scenario: Scenario,
    preassigned: Preassignment,
    sectors: Sequence[Sector],
    jobs_per_worker: float | None,
) -> list[float]:
    """Return each sector's places for a full-scale job, before any shortage."""
    if preassigned.scales:
        lowest = min(preassigned.scales.values())
        return [preassigned.scales.get(sector.name, lowest) for sector in sectors]
    if not jobs_per_worker:
        return [scenario.sample] * len(sectors)
    workplaces = scenario.workplaces
    workers = (preassigned.moving | (scenario.workers.work_zone >= 0)).sum()
    inside, homes = workplaces.zone >= 0, workplaces.is_home
    at_home = count_by(preassigned.held[~preassigned.moving], len(workplaces))[inside & homes].sum()
    size = (sum(sector.size for sector in sectors) * workplaces.open_share)[inside & ~homes].sum()
    return [float(max(jobs_per_worker * workers - at_home, 1) / max(size, 1e-300))] * len(sectors)


@dataclass(frozen=True)
class _Demand:
    """What one sector's capacities rest on, whatever their scale.

    Attributes
    ----------
    size
        The jobs that residents can choose; infinite where they are no limit.
    holders, members, loose_members
        Its movers by the workplace that the input gives them, its stayers by their workplace, and
        those who have none by their zone.
    """

    size: FloatArray
    movers: int
    holders: IntArray
    members: IntArray
    loose_members: IntArray
    inherited: FloatArray | float


class _Places:
    """The capacities of all sectors, as a function of their scales alone.

    A run on a base has the base's scales, and so finds the very same places.
    """

    def __init__(
        self,
        scenario: Scenario,
        preassigned: Preassignment,
        sectors: Sequence[Sector],
        *,
        all_limited: bool,
        seed: int,
    ) -> None:
        workplaces, workers = scenario.workplaces, scenario.workers
        self._scenario, self._seed = scenario, seed
        self._inside, self._zone_keys = (
            workplaces.zone >= 0,
            pick(scenario.zones.keys, workplaces.zone, 0),
        )
        self._choosable = self._inside & ~workplaces.is_home
        held, loose = (
            np.where(preassigned.moving, -1, preassigned.held),
            loose_zones(scenario, preassigned),
        )
        self._sited, self._loose = (
            count_by(held, len(workplaces)),
            count_by(loose, len(scenario.zones)),
        )
        # A home, or a workplace outside the zones, has room for everyone of a sector that it has jobs of.
        self._elsewhere = [(sector.size > 0) * float(len(workers)) for sector in sectors]
        members = [count_by(held[sector.members], len(workplaces)) for sector in sectors]
        at_homes = among_sectors(
            self._sited * workplaces.is_home,
            [m * workplaces.is_home for m in members],
            self._elsewhere,
        )
        self.demands = []
        for sector, own, at_home in zip(sectors, members, at_homes, strict=True):
            size = np.where(self._choosable, sector.size * workplaces.open_share, 0.0)
            if not size.any():
                raise NoJobsError(sector.name)
            if workplaces.is_home.any():
                spare = _spare_at_homes(scenario, sector, at_home)
                size = _beside_homes(workplaces, size, spare)
            size[(size > 0) & ~(workplaces.limited | all_limited)] = np.inf
            movers = sector.members[preassigned.moving[sector.members]]
            self.demands.append(
                _Demand(
                    size,
                    len(movers),
                    count_by(workers.workplace[movers], len(workplaces)),
                    own,
                    count_by(loose[sector.members], len(scenario.zones)),
                    preassigned.extra_places.get(sector.name, 0.0),
                )
            )

    def _rounded(self, demand: _Demand, scale: float) -> FloatArray:
        keys = self._scenario.workplaces.keys
        return round_keyed(demand.size * scale, keys, self._zone_keys, seed=self._seed)

    def _stayers(self, limits: Sequence[FloatArray]) -> tuple[list[IntArray], list[IntArray]]:
        """Count the stayers in each sector's jobs: by workplace, and by zone those who have none."""
        scenario, demands = self._scenario, self.demands
        places = [
            np.where(self._choosable, np.minimum(limit, len(scenario.workers)), elsewhere)
            for limit, elsewhere in zip(limits, self._elsewhere, strict=True)
        ]
        sited = among_sectors(self._sited, [demand.members for demand in demands], places)
        seats = self._choosable & ~scenario.workplaces.is_added
        room = [
            scenario.workplaces.by_zone(np.maximum(own - taken, 0) * seats)
            for own, taken in zip(places, sited, strict=True)
        ]
        has_seats = [
            scenario.workplaces.by_zone(1.0 * seats * (demand.size > 0)) > 0 for demand in demands
        ]
        members = [demand.loose_members for demand in demands]
        return sited, among_sectors(self._loose, members, room, has_seats)

    def at(self, scales: Sequence[float], *, keep_current: bool) -> list[Capacity]:
        """Round each sector's jobs, and seat the stayers in them."""
        scenario, workplaces, demands = self._scenario, self._scenario.workplaces, self.demands
        limits = list(map(self._rounded, demands, scales))
        sited, loose = self._stayers(limits)
        is_kept = keep_current & (sum(demand.holders * (demand.size > 0) for demand in demands) > 0)
        has_jobs = self._choosable & (workplaces.size * workplaces.open_share > 0)
        unsited, extra = [], []
        for n, demand in enumerate(demands):
            limit = np.where(self._inside & workplaces.is_home, sited[n], limits[n])
            unsited.append(
                seated(scenario, loose[n], limit - sited[n], demand.holders, demand.size)
            )
            needed = is_kept * (sited[n] + unsited[n] + demand.holders * (demand.size > 0))
            extra.append(np.maximum(needed - limit, 0.0) + demand.inherited * has_jobs)
            limits[n] = limit + extra[n]
        stayers = without_overflow(limits, [a + b for a, b in zip(sited, unsited, strict=True)])
        found = []
        for n, demand in enumerate(demands):
            free = np.where(demand.size > 0, np.maximum(limits[n] - stayers[n], 0.0), 0.0)
            zone_free = sums(workplaces.zone[self._inside], free[self._inside], len(scenario.zones))
            found.append(
                Capacity(
                    limits[n],
                    stayers[n],
                    free,
                    zone_free,
                    scales[n],
                    extra[n],
                    unsited[n],
                )
            )
        return found

    def enough(self, demand: _Demand, capacity: Capacity) -> float:
        """Return the scale at which a sector's jobs, not rounded, would just take its movers."""
        workplaces, sited = self._scenario.workplaces, capacity.stayers - capacity.unsited
        loose = workplaces.by_zone(capacity.unsited)

        def spare(scale: float) -> float:
            room = np.maximum(demand.size * scale + capacity.extra - sited, 0) * (demand.size > 0)
            by_zone = sums(workplaces.zone[self._inside], room[self._inside], len(loose))
            return float(np.maximum(by_zone - loose, 0).sum() - demand.movers)

        if spare(capacity.scale) >= 0:
            return capacity.scale
        most = (len(self._scenario.workers) + 1) / demand.size.sum()
        return float(brentq(spare, capacity.scale, most, xtol=1e-15, rtol=1e-14))


def capacities(
    scenario: Scenario,
    preassigned: Preassignment,
    sectors: Sequence[Sector],
    *,
    jobs_per_worker: float | None = None,
    keep_current: bool = False,
    seed: int = 0,
) -> dict[str, Capacity]:
    """Scale each sector's jobs to the sample, round them, and take off the places of the stayers.

    A sector with too few places for its movers has its scale raised until they fit.

    Parameters
    ----------
    jobs_per_worker
        Scale to this ratio instead, which makes every size a limit.
    keep_current
        Raise no scale, but add the places that it takes for everyone to keep their workplace.

    Raises
    ------
    NoJobsError
        If no zone has a job of some sector.
    """
    places = _Places(scenario, preassigned, sectors, all_limited=bool(jobs_per_worker), seed=seed)
    scales = _first_scales(scenario, preassigned, sectors, jobs_per_worker)
    first = found = places.at(scales, keep_current=keep_current)
    steps: dict[int, float] = {}
    while not keep_current and (
        short := [n for n, own in enumerate(found) if own.free.sum() < places.demands[n].movers]
    ):
        for n in short:
            if n in steps:  # rounding, or stayers of other sectors, took more than was allowed for
                scales[n], steps[n] = scales[n] + steps[n], steps[n] * 1.5
            else:
                demand = places.demands[n]
                scales[n], steps[n] = places.enough(demand, found[n]), 0.25 / demand.size.sum()
        found = places.at(scales, keep_current=False)
    for n in steps:
        shortage = Shortage(
            places.demands[n].movers, float(first[n].free.sum()), scales[n] / first[n].scale
        )
        found[n] = replace(found[n], shortage=shortage)
    return {sector.name: own for sector, own in zip(sectors, found, strict=True)}
