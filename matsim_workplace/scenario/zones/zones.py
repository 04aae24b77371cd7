"""Zones, and the zone of a point. All coordinates here are in metres."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    begins_run,
    first_of_each,
    stable_order,
    strings,
)
from matsim_workplace.ids import keys_of
from matsim_workplace.model.zones import length_levels
from matsim_workplace.parallel import map_blocks

_NUDGE_M, _WIDEST_GAP_M = 1e-6, 3_000
FINEST_M = 128
_TOP_LEVEL = 19  # squares of 67,000 km
_Square = tuple[float, int, int, int, IntArray]  # rank, level, east, north, the cells within


class _Padded(Mapping[str, FloatArray]):
    def __init__(self, columns: Mapping[str, FloatArray], more: int) -> None:
        self._columns, self._more = columns, more

    def __getitem__(self, name: str) -> FloatArray:
        return np.append(self._columns[name], np.zeros(self._more))

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


@dataclass(frozen=True)
class Zones:
    """Zones in the order of their ids.

    Attributes
    ----------
    centres
        The points that zone-to-zone distances are taken between; NaN if the zones have no place.
    shapes
        Polygons, or None where a point belongs to the nearest centre.
    columns
        The numbers in the zones file.
    file_row
        Each zone's position in that file.
    made_here
        Whether they are squares, which hug the homes and workplaces and leave gaps. A point in a gap
        belongs to the nearest.
    external
        How many zones at the end lie outside the study area. No point belongs to those.
    """

    ids: StringArray
    centres: FloatArray
    shapes: Any = None
    columns: Mapping[str, FloatArray] = field(default_factory=dict)
    file: Path | None = None
    file_row: IntArray | None = None
    made_here: bool = False
    external: int = 0

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def keys(self) -> KeyArray:
        return keys_of(self.ids)

    @property
    def name(self) -> str:
        """What messages call the zones."""
        return self.file.name if self.file else "the zones made here (no --zones was given)"

    @cached_property
    def length_levels(self) -> ByteArray:
        """How far each zone is from each, as a position in `LEVEL_KM`."""
        return length_levels(self.centres)

    @cached_property
    def overlapped(self) -> BoolArray:
        """Tell which polygons have a smaller one reach into them, to which points there belong."""
        area, tree = shapely.area(self.shapes), shapely.STRtree(self.shapes)
        small, large = tree.query(shapely.point_on_surface(self.shapes), "within")
        smaller = (area[small] <= area[large]) & (small != large)
        return np.isin(np.arange(len(self)), large[smaller])

    def with_centres_inside(self) -> "Zones":
        """Move each centre that lies in a hole, a bay or a smaller zone to a point of its own zone."""
        centres, area = self.centres.copy(), shapely.area(self.shapes)
        tree = shapely.STRtree(self.shapes)
        for zone in np.flatnonzero(self.locate(centres) != np.arange(len(self))):
            others = tree.query(self.shapes[zone], "intersects")
            smaller = shapely.union_all(self.shapes[others[area[others] < area[zone]]])
            if not (own := self.shapes[zone].difference(smaller)).is_empty:
                centres[zone] = own.point_on_surface().coords[0][:2]
        return replace(self, centres=centres)

    def names(self, which: Any) -> list[str]:
        """Return the ids of the zones picked by a mask or by positions."""
        return list(self.ids.take(np.arange(len(self))[which]).to_pylist())

    def padded_columns(self, more: int) -> Mapping[str, FloatArray]:
        """Return the columns with zeros for some more zones."""
        return _Padded(self.columns, more)

    def locate(self, points: FloatArray, threads: int = 1) -> IntArray:
        """Return the zone of each point, or -1."""
        zone = np.full(len(points), -1, np.int32)
        known = np.flatnonzero(np.isfinite(points[:, 0] + points[:, 1]))
        if self.shapes is None:
            zone[known] = cKDTree(self.centres[: len(self) - self.external]).query(
                points[known], workers=threads
            )[1]
            return zone
        known = known[np.argsort(points[:, 0].take(known))]
        x, y = np.ascontiguousarray(points.take(known, axis=0).T)
        # A point on a border belongs to the zone on its north-east side, if there is one.
        found = self._containing(x + _NUDGE_M, y + _NUDGE_M, threads)
        if (missed := found < 0).any():
            found[missed] = self._containing(x[missed], y[missed], threads)
        if self.made_here and (missed := found < 0).any():
            tree = shapely.STRtree(self.shapes[: len(self) - self.external])
            point, near = tree.query_nearest(shapely.points(x[missed], y[missed]), _WIDEST_GAP_M)
            order = np.lexsort((near, point))
            found[missed] = first_of_each(point[order], near[order], int(missed.sum()))
        zone[known] = found
        return zone

    def _containing(self, x: FloatArray, y: FloatArray, threads: int) -> IntArray:
        """Locate points that are sorted by x. Where zones overlap, the smallest counts."""
        bounds = shapely.bounds(self.shapes)
        west, east = np.searchsorted(x, bounds[:, 0]), np.searchsorted(x, bounds[:, 2], "right")
        smallest_first = np.argsort(
            shapely.area(self.shapes[: len(self) - self.external]), kind="stable"
        )

        is_box = shapely.equals_exact(self.shapes, shapely.box(*bounds.T))

        def search(block: slice) -> IntArray:
            found = []
            for zone in smallest_first[block]:
                strip = y[west[zone] : east[zone]]
                near = west[zone] + np.flatnonzero(
                    (strip >= bounds[zone, 1]) & (strip <= bounds[zone, 3])
                )
                if not is_box[zone]:
                    shapely.prepare(self.shapes[zone])
                    near = near[shapely.intersects_xy(self.shapes[zone], x[near], y[near])]
                found.append(near)
            return np.stack(
                [np.concatenate(found), np.repeat(smallest_first[block], [*map(len, found)])]
            )

        point, zone = np.concatenate(map_blocks(search, len(smallest_first), 64, threads), axis=1)
        return first_of_each(point, zone, len(x))


def spread(
    points: FloatArray, zone: IntArray, weight: FloatArray | None, zones: Zones
) -> tuple[FloatArray, FloatArray]:
    """Return the mean of each zone's points, and their mean squared distance from it.

    A zone with no points has its centre, and no spread.
    """
    weight = np.ones(len(zone)) if weight is None else weight
    if len(inside := np.flatnonzero((zone >= 0) & (weight > 0))) < len(zone):
        points, zone, weight = points.take(inside, axis=0), zone[inside], weight[inside]
    zone = zone.astype(np.int64)
    east, north = (points - zones.centres.take(zone, axis=0)).T
    total = np.maximum(np.bincount(zone, weight, len(zones)), 1e-300)
    mean = np.column_stack(
        [np.bincount(zone, weight * axis, len(zones)) / total for axis in (east, north)]
    )
    squares = np.bincount(zone, weight * (east**2 + north**2), len(zones)) / total
    return zones.centres + mean, np.maximum(squares - (mean**2).sum(axis=1), 0.0)


def quadtree_zones(points: FloatArray, max_zones: int) -> Zones:
    """Cover points with at most `max_zones` squares, or four where they straddle an axis.

    The grid is fixed in absolute coordinates, so a square keeps its id from one scenario to the
    next. The square split next is the one with most points × side, since that is where distances
    between zone centres err most. A zone's centre is the mean of its points.
    """
    cells = np.floor(points / FINEST_M).astype(np.int64)
    low = cells.min(axis=0)
    code = (cells[:, 0] - low[0]) * (cells[:, 1].max() - low[1] + 1) + cells[:, 1] - low[1]
    order = stable_order(code)
    is_first, inverse = begins_run(code[order]), np.empty(len(code), np.int64)
    inverse[order] = np.cumsum(is_first) - 1
    cells, count = cells[order[is_first]], np.bincount(inverse)
    sums = np.column_stack([np.bincount(inverse, axis) for axis in points.T])

    def split(members: IntArray, level: int) -> list[_Square]:
        """Return the squares of a level that hold some cells, each shrunk to fit its own."""
        squares = cells.take(members, axis=0) >> level
        which, parts = (squares[:, 0] << 32) + squares[:, 1], []
        for square in np.unique(which):
            part = members[which == square]
            fit = int(np.bitwise_or.reduce((cells[part] ^ cells[part[0]]).ravel())).bit_length()
            east, north = (cells[part[0]] >> fit).tolist()
            parts.append((-float(count[part].sum()) * 2**fit * (fit > 0), fit, east, north, part))
        return parts

    waiting = split(np.arange(len(cells)), _TOP_LEVEL)
    done: list[_Square] = []
    heapq.heapify(waiting)
    while waiting:
        square = heapq.heappop(waiting)
        parts = split(square[4], square[1] - 1) if square[1] else []
        if parts and len(waiting) + len(done) + len(parts) <= max_zones:
            for part in parts:
                heapq.heappush(waiting, part)
        else:
            done.append(square)

    def name(level: int, east: int, north: int) -> str:
        side = FINEST_M << level
        return f"{side}mE{east * side}N{north * side}"

    done.sort(key=lambda square: name(*square[1:4]))
    side = np.array([FINEST_M << square[1] for square in done])
    west, south = (np.array([square[axis] for square in done]) * side for axis in (2, 3))
    centres = np.array([sums[square[4]].sum(axis=0) / count[square[4]].sum() for square in done])
    ids = strings(name(*square[1:4]) for square in done)
    return Zones(ids, centres, shapely.box(west, south, west + side, south + side), made_here=True)
