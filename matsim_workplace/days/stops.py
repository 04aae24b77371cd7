"""Places for the stops of work-based tours: the facilities, and wherever the plans already go."""

import threading
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    factorize,
)
from matsim_workplace.geography.places import Locator
from matsim_workplace.geography.space import Space
from matsim_workplace.ids import keys_of
from matsim_workplace.jobs.sites import Sites, facility_sites, new_sites
from matsim_workplace.people.visits import Visits, family

_TURNS = np.exp(2j * np.pi * np.arange(6) / 6)
_NEIGHBOURS = 3
_SHAPE = 0.1  # a metre off the tour's old shape counts as this much of one off its length


@dataclass(frozen=True)
class _Places:
    sites: Sites
    metres: FloatArray
    tree: cKDTree


class Stops:
    """Finds a new place for a stop."""

    def __init__(self, visits: Visits, locator: Locator, space: Space) -> None:
        self._visits, self._locator, self._space = visits.table(), locator, space
        self._places: dict[str, _Places | None] = {}
        self._lock, self.crs = threading.Lock(), locator.crs

    def _gather(self, name: str) -> _Places | None:
        visits, facilities = self._visits, self._locator.facilities
        codes, names = factorize(visits["family"])
        mine = np.array([other == name for other in names], bool)[codes]
        rows, loose = (
            visits["row"][mine & (visits["row"] >= 0)],
            np.flatnonzero(mine & (visits["row"] < 0)),
        )
        if facilities:
            codes, names = factorize(facilities.option_type)
            rows = np.append(
                rows,
                facilities.option_owner[np.array([family(n) == name for n in names], bool)[codes]],
            )
        named = (visits[column].take(loose) for column in ("facility", "z", "link"))
        sites = facility_sites(self._locator, np.unique(rows)) + new_sites(
            next(named), visits["point"][loose], *named
        )
        # One place for each point, the same in any order of the files.
        order = np.lexsort(
            (keys_of(sites.z), keys_of(sites.link), keys_of(sites.ids), sites.facility < 0)
        )
        order = order[np.isfinite(self._space.metres(sites.points[order])).all(axis=1)]
        sites = sites.take(order[np.unique(sites.points[order], axis=0, return_index=True)[1]])
        metres = self._space.metres(sites.points)
        return _Places(sites, metres, cKDTree(metres)) if len(sites) else None

    def near(
        self, name: str, centre: FloatArray, offset: FloatArray, old: FloatArray
    ) -> tuple[IntArray, Sites, FloatArray]:
        """Find places of a family about as far from each `centre` as `offset` is long, best that way.

        Returns which stops do better than at their `old` point, their places, and those in metres.
        """
        with self._lock:
            if name not in self._places:
                self._places[name] = self._gather(name)
        if (places := self._places[name]) is None:
            return (
                np.empty(0, np.int64),
                facility_sites(self._locator, np.empty(0, np.int64)),
                np.empty((0, 2)),
            )
        way, middle = offset @ (1, 1j), centre @ (1, 1j)
        aims = middle[:, None] + way[:, None] * _TURNS
        ranks = list(range(1, min(_NEIGHBOURS, len(places.metres)) + 1))
        found = places.tree.query(np.stack([aims.real, aims.imag], -1), ranks)[1].reshape(
            len(way), -1
        )
        there = np.column_stack([old @ (1, 1j), places.metres[found] @ (1, 1j)]) - middle[:, None]
        cost = np.abs(np.abs(there) - np.abs(way)[:, None]) + _SHAPE * np.abs(there - way[:, None])
        best = cost.round(3).argmin(axis=1)
        better = np.flatnonzero(best > 0)
        chosen = found[better, best[better] - 1]
        return better, places.sites.take(chosen), places.metres[chosen]
