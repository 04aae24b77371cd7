"""Workplaces for zones that have jobs and nothing to put them on."""

import numpy as np
import shapely

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    Strings,
    as_text,
    join,
    no_strings,
    runs,
    strings,
    where,
)
from matsim_workplace.choice.draws import uniform
from matsim_workplace.ids import IdIndex, salted
from matsim_workplace.scenario.jobs.sites import Sites, new_sites
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.spread import Spreader
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.store.points import MadePoints, PointLog

_JOBS_A_POINT, _FEWEST_POINTS, _MOST_POINTS = 20, 10, 200


def still_there(links: Strings, network: LazyNetwork) -> Strings:
    """Drop those of a base's links that the scenario's network lacks. MATSim then finds the nearest."""
    if links.null_count == len(links) or (loaded := network.get()) is None:
        return links
    return where(loaded[0].link_index.find(links) < 0, None, links)


class SiteMaker:
    """Makes workplaces within zones, or takes those that the base made."""

    def __init__(
        self, network: LazyNetwork, log: PointLog, prefix: str, *, threads: int = 1
    ) -> None:
        self._network, self._log, self._prefix, self._threads = network, log, prefix, threads

    def in_zones(
        self, zones: Zones, which: IntArray, jobs: FloatArray, space: Space, *, kind: str = "work"
    ) -> tuple[Sites, IntArray]:
        """Return places in some zones, more for more `jobs`, and their zones, in rising order."""
        if self._log.is_on_first_release:
            sites, zone = _as_in_first_release(zones, which, jobs, space, self._prefix)
        else:
            sites, zone = self._held(zones, which, kind)
            more, others = self._spread(zones, np.setdiff1d(which, zone), jobs, space)
            order = np.argsort(zone := np.append(zone, others), kind="stable")
            sites, zone = (sites + more).take(order), zone[order]
        self._log.add(kind, MadePoints(zones.keys[zone], sites.points, sites.link, sites.ids))
        return sites, zone

    def _held(self, zones: Zones, which: IntArray, kind: str) -> tuple[Sites, IntArray]:
        if not len(which) or (held := self._log.of_base(kind)) is None:
            return new_sites(no_strings(0), np.empty((0, 2))), which[:0]
        zone = IdIndex(zones.ids).find_keys(held.keys)
        rows = np.flatnonzero(np.isin(zone, which))
        links = still_there(held.link.take(rows), self._network)
        return new_sites(held.facility.take(rows), held.points[rows], link=links), zone[rows]

    def _spread(
        self, zones: Zones, which: IntArray, jobs: FloatArray, space: Space
    ) -> tuple[Sites, IntArray]:
        if not len(which):
            return new_sites(no_strings(0), np.empty((0, 2))), which
        count = np.clip(np.ceil(jobs[which] / _JOBS_A_POINT), _FEWEST_POINTS, _MOST_POINTS)
        count = np.minimum(count, np.ceil(jobs[which])).astype(np.int64)
        number, own = runs(0 * count, count)
        zone, keys = which[own], zones.keys[which[own]]
        share = (number + uniform(keys)) / count[own]  # evenly spaced, so that no link gets many
        spreader = Spreader(zones, space, self._network, threads=self._threads)
        points, link = spreader.points(zone, share, salted(keys ^ number.astype(np.uint64), 3))
        ids = join(f"{self._prefix}_", zones.ids.take(zone), "_", as_text(number + 1))
        return new_sites(ids, space.native(points), link=link), zone


def _as_in_first_release(
    zones: Zones, which: IntArray, jobs: FloatArray, space: Space, prefix: str
) -> tuple[Sites, IntArray]:
    """Return the places that a base from release 0.1.0 had, and their zones."""
    points: list[FloatArray] = [np.empty((0, 2))]
    ids, owner = [], []
    # Multiples of the plastic number's inverse powers cover a square evenly at every length.
    pattern = (0.5 + np.outer(np.arange(1000), [0.7548776662, 0.5698402910])) % 1
    for zone, name in zip(which, zones.names(which), strict=True):
        chosen = zones.centres[zone : zone + 1]
        if zones.shapes is not None:
            shape = zones.shapes[zone]
            low, high = np.reshape(shape.bounds, (2, 2))
            trials = np.round(low + pattern * (high - low), 1)
            trials = trials[shapely.contains_xy(shape, trials)]
            if zones.overlapped[zone]:
                trials = trials[zones.locate(trials) == zone]
            wanted = min(int(np.ceil(jobs[zone] / 100)), 25)
            chosen = trials[:wanted] if len(trials) else chosen
        ids += [f"{prefix}_{name}_{number + 1}" for number in range(len(chosen))]
        owner += [zone] * len(chosen)
        points.append(chosen)
    return new_sites(strings(ids), space.native(np.concatenate(points))), np.array(owner, np.int32)
