"""Places for stops: the facilities, wherever the plans already go, and other land in use."""

import threading
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, factorize, no_strings, runs
from matsim_workplace.days.detours import Points, Wanted, as_metres, as_points
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.jobs.sites import Sites, facility_sites, new_sites
from matsim_workplace.scenario.people.visits import Visits, family
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.places import LazyNetwork, Locator
from matsim_workplace.scenario.zones.space import Space

_REACH_M = 200.0
_LONGEST_STREET_M = 2000.0  # a longer link may be a ferry or a tunnel, so only its ends count

SIDE_JOBS = "side job"  # stands in for a family of activity types
_NEIGHBOURS = 3
_OTHER_RADII = (0.25, 0.5, 2.0, 4.0)
_MOST_WORKERS = 100_000  # whose homes and workplaces show the land in use
_SAME_M = 1.0


def street_points(network: LazyNetwork, space: Space) -> FloatArray:
    """Return points along the links that are open to cars, in metres."""
    if (loaded := network.get()) is None:
        return np.empty((0, 2))
    links, nodes = loaded[0], space.metres(loaded[0].node_points, loaded[1])
    start, end = (nodes[node[links.allows("car")]] for node in (links.from_node, links.to_node))
    length_m = np.hypot(*(end - start).T)
    pieces = np.where(length_m <= _LONGEST_STREET_M, length_m // _REACH_M + 1, 1).astype(np.int64)
    step, link = runs(0 * pieces, pieces + 1)
    return np.asarray(start[link] + (end - start)[link] * (step / pieces[link])[:, None])


class UsedLand:
    """All within 200 m of some points."""

    def __init__(self, metres: FloatArray) -> None:
        self._points = np.unique(as_points(metres[np.isfinite(metres).all(axis=1)].round()))
        self._tree = cKDTree(as_metres(self._points))

    def nearest(self, points: Points) -> Points:
        """Return each point itself if it is on used land, and else the closest that is."""
        apart_m, found = self._tree.query(as_metres(points))
        used = self._points[found]
        return np.asarray(used + (points - used) * (_REACH_M / np.maximum(apart_m, _REACH_M)))


@dataclass(frozen=True)
class _Places:
    sites: Sites
    points: Points
    tree: cKDTree

    def around(self, aims: Points) -> IntArray:
        """Return the places nearest to each row of points."""
        ranks = list(range(1, min(_NEIGHBOURS, len(self.points)) + 1))
        return np.asarray(self.tree.query(as_metres(aims), ranks)[1].reshape(len(aims), -1))


@dataclass(frozen=True)
class Found:
    """The stops that move, by their position among those asked for, and their new places."""

    stops: IntArray
    sites: Sites
    points: Points


class Stops:
    """Finds a new place for a stop."""

    def __init__(self, visits: Visits, locator: Locator, scenario: Scenario) -> None:
        self._visits, self._locator, self._scenario = visits.table(), locator, scenario
        self._places: dict[str, _Places | None] = {}
        self._land: UsedLand | None = None
        self._lock, self.crs = threading.Lock(), locator.crs

    def counted_jobs(self) -> FloatArray:
        """Return the points, in metres, of the workplaces whose jobs the user has counted."""
        return self._scenario.workplaces.points_m[self._is_counted()]

    def _is_counted(self) -> BoolArray:
        workplaces = self._scenario.workplaces
        return workplaces.is_added | (workplaces.limited & (workplaces.source != "plans"))

    def _of_family(self, name: str) -> Sites:
        visits, facilities = self._visits, self._locator.facilities
        codes, names = factorize(visits["family"])
        mine = np.array([other == name for other in names], bool)[codes]
        rows = visits["row"][mine & (visits["row"] >= 0)]
        loose = np.flatnonzero(mine & (visits["row"] < 0))
        if facilities:
            codes, names = factorize(facilities.option_type)
            offered = np.array([family(other) == name for other in names], bool)[codes]
            rows = np.append(rows, facilities.option_owner[offered])
        named = (visits[column].take(loose) for column in ("facility", "z", "link"))
        return facility_sites(self._locator, np.unique(rows)) + new_sites(
            next(named), visits["point"][loose], *named
        )

    def _gather(self, name: str) -> _Places | None:
        space, workplaces = self._scenario.space, self._scenario.workplaces
        if name == SIDE_JOBS:
            is_open = ~(self._is_counted() | workplaces.is_home) & (workplaces.size > 0)
            sites = workplaces.sites.take(np.flatnonzero(is_open))
        else:
            sites = self._of_family(name)
        # One place for each point, the same in any order of the files.
        order = np.lexsort(
            (keys_of(sites.z), keys_of(sites.link), keys_of(sites.ids), sites.facility < 0)
        )
        order = order[np.isfinite(space.metres(sites.points[order])).all(axis=1)]
        sites = sites.take(order[np.unique(sites.points[order], axis=0, return_index=True)[1]])
        metres = space.metres(sites.points)
        return _Places(sites, as_points(metres), cKDTree(metres)) if len(sites) else None

    def _of(self, name: str) -> _Places | None:
        with self._lock:
            if name not in self._places:
                self._places[name] = self._gather(name)
            return self._places[name]

    def _used_land(self) -> UsedLand:
        with self._lock:
            if self._land is None:
                space, workers = self._scenario.space, self._scenario.workers
                points = [
                    space.metres(self._visits["point"]),
                    space.metres(self._locator.facility_points),
                    street_points(self._locator.network, space),
                    workers.home_m[:_MOST_WORKERS],
                    workers.work_m[:_MOST_WORKERS],
                ]
                self._land = UsedLand(np.concatenate(points))
            return self._land

    def on_the_way(
        self, name: str, wanted: Wanted, old: Points, *, is_loose: BoolArray, avoid: Points
    ) -> Found:
        """Find the places of a family that are most as `wanted`, where they beat the `old` point.

        A stop that `is_loose` needs no known place, and takes other used land if none is near.
        None goes to its point in `avoid`.
        """
        places, point = self._of(name), old.copy()
        place, miss = np.full(len(old), -1), wanted.miss_m(old[:, None])[:, 0]

        def consider(rows: IntArray, points: Points, ids: IntArray, handicap: FloatArray) -> None:
            own = wanted.take(rows).miss_m(points) + handicap[:, None]
            own[np.abs(points - avoid[rows, None]) < _SAME_M] = np.inf
            best = own.argmin(axis=1)
            better = np.flatnonzero(own[np.arange(len(rows)), best] < miss[rows])
            for kept, found in ((miss, own), (point, points), (place, ids)):
                kept[rows[better]] = found[better, best[better]]

        rows, tolerance = np.arange(len(old)), wanted.tolerance_m
        for radii in ((1.0,), _OTHER_RADII):
            if places and len(rows):
                near = places.around(wanted.take(rows).aims(radii))
                consider(rows, places.points[near], near, 0 * miss[rows])
                rows = rows[miss[rows] > tolerance[rows]]
        if len(rows := np.flatnonzero(is_loose & (miss > tolerance))):
            land = self._used_land().nearest(wanted.take(rows).aims((1.0, *_OTHER_RADII)))
            consider(rows, land.round(1), np.full(land.shape, -1), tolerance[rows] / 2)

        known, new = np.flatnonzero(place >= 0), np.flatnonzero((place < 0) & (point != old))
        sites = new_sites(no_strings(len(new)), self._scenario.space.native(as_metres(point[new])))
        stops = np.append(new, known)
        return Found(
            stops, sites + places.sites.take(place[known]) if places else sites, point[stops]
        )
