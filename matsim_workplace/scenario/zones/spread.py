"""Points within zones: along the streets, else inside the polygon, else around the centroid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    along_groups,
    group_starts,
    no_strings,
    runs,
    take,
)
from matsim_workplace.choice.draws import uniform
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zones import Zones

_PIECE_M, _MOST_PIECES = 100.0, 200  # of one link
_MOTORWAY_M_S = 25.0
_LONE_ZONE_M = 500.0
_MOST_TRIES = 300


@dataclass(frozen=True)
class _Streets:
    """Pieces of links, by zone. `upto_m` is the length of all pieces before each."""

    start: FloatArray
    end: FloatArray
    link: IntArray
    upto_m: FloatArray
    first: IntArray
    link_ids: StringArray


class Spreader:
    """Finds points within zones. A point depends on its own key, and on no file's order."""

    def __init__(
        self, zones: Zones, space: Space, network: LazyNetwork, *, threads: int = 1
    ) -> None:
        self._zones, self._space, self._network, self._threads = zones, space, network, threads

    @cached_property
    def _neighbour_m(self) -> FloatArray:
        centres = self._zones.centres
        inner = centres[: len(centres) - self._zones.external]
        nearest = cKDTree(inner).query(centres, [2])[0][:, 0]
        return np.where(np.isfinite(nearest), nearest, 2 * _LONE_ZONE_M)

    @cached_property
    def _streets(self) -> _Streets | None:
        if (loaded := self._network.get()) is None:
            return None
        network, zones, nodes = (
            loaded[0],
            self._zones,
            self._space.metres(loaded[0].node_points, loaded[1]),
        )
        links = np.flatnonzero(network.allows("car"))
        links = links[np.argsort(keys_of(network.link_ids.take(links)))]
        start = nodes[network.from_node[links]]
        way = nodes[network.to_node[links]] - start
        length_m = np.nan_to_num(np.hypot(*way.T), posinf=0)
        pieces = np.minimum(np.ceil(length_m / _PIECE_M), _MOST_PIECES).astype(np.int64)
        step, own = runs(0 * pieces, pieces)
        start, way = (
            start[own] + way[own] * (step / pieces[own])[:, None],
            way[own] / pieces[own, None],
        )
        zone = zones.locate(middle := start + way / 2, self._threads)
        usable = zone >= 0
        if zones.shapes is None:  # a centroid at the edge is the nearest to all that lies beyond
            usable &= np.hypot(*(middle - zones.centres[zone]).T) <= self._neighbour_m[zone]
        is_street = network.freespeed_m_s[links[own]] < _MOTORWAY_M_S
        usable &= is_street | ~np.isin(zone, zone[usable & is_street])
        rows = np.flatnonzero(usable)
        rows = rows[np.argsort(zone[rows], kind="stable")]
        upto_m = np.append(0, np.cumsum(np.hypot(*way[rows].T)))
        first = group_starts(zone[rows], len(zones))
        return _Streets(
            start[rows], (start + way)[rows], links[own[rows]], upto_m, first, network.link_ids
        )

    def points(
        self, zone: IntArray, share: FloatArray, keys: KeyArray
    ) -> tuple[FloatArray, StringArray]:
        """Return a point in metres in each of some zones, and its link if it is on one.

        `share`, from 0 to below 1, is how far along its zone's streets each lies.
        """
        found, link, ids = np.full((len(zone), 2), np.nan), np.full(len(zone), -1), no_strings(0)
        if streets := self._streets:
            rows = np.flatnonzero(np.diff(streets.first)[zone] > 0)
            piece, mark_m = along_groups(streets.upto_m, streets.first, zone[rows], share[rows])
            part = (mark_m - streets.upto_m[piece]) / np.maximum(
                np.diff(streets.upto_m)[piece], 1e-9
            )
            start, way = streets.start[piece], streets.end[piece] - streets.start[piece]
            points = (start + part[:, None] * way).round(1)
            # A piece may cross a border, and then only its middle is sure to be in the zone.
            is_astray = self._zones.locate(points, self._threads) != zone[rows]
            points[is_astray] = (start + way / 2)[is_astray]
            found[rows], link[rows], ids = points, streets.link[piece], streets.link_ids
        rest = np.flatnonzero(link < 0)
        found[rest] = self._in_area(zone[rest], keys[rest])
        return found, take(ids, link)

    def _in_area(self, zone: IntArray, keys: KeyArray) -> FloatArray:
        zones, found = self._zones, self._zones.centres[zone]
        if zones.shapes is None:
            radius = 0.49 * self._neighbour_m[zone] * np.sqrt(uniform(salted(keys, 1)))
            angle = 2 * np.pi * uniform(salted(keys, 2))
            return np.asarray(
                found + (radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])).round(1)
            )
        shapely.prepare(zones.shapes)
        bounds, left = shapely.bounds(zones.shapes).reshape(-1, 2, 2), np.arange(len(zone))
        for turn in range(_MOST_TRIES):
            if not len(left):
                break
            low, high = bounds[zone[left], 0], bounds[zone[left], 1]
            shares = np.column_stack([uniform(salted(keys[left], 2 * turn + n)) for n in (1, 2)])
            trials = (low + shares * (high - low)).round(1)
            fits = shapely.contains_xy(zones.shapes[zone[left]], trials)
            if len(doubted := np.flatnonzero(fits & zones.overlapped[zone[left]])):
                fits[doubted] = zones.locate(trials[doubted]) == zone[left[doubted]]
            found[left[fits]], left = trials[fits], left[~fits]
        return found


def how_spread(links: StringArray) -> str:
    """Say where some made-up points lie, by their links."""
    anywhere = "anywhere in the zone, without regard to roads or water"
    if links.null_count in (0, len(links)):
        return f"they lie {anywhere if links.null_count else 'along the streets'}"
    return f"they lie along the streets, but {links.null_count:,} of them {anywhere}"
