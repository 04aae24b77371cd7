"""The island's roads, and its rail and bus lines."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.commands.example.island import CENTRE, Dice, Island, metres

_BLOCK_KM, _STATIONS_KM, _CORDON_KM = 1.5, 1.3, 3.0
_EXPRESSWAY_ROWS, _EXPRESSWAY_COLUMNS = (-4, -1, 4), (-5, 2, 7)
_RAIL = {
    "EastWest": ((-17, -3), (-10, 0), (-7, -3), (-2, -5), (3.5, -7), (10, -3), (13, 0), (17, 0)),
    "NorthSouth": ((-7, -3), (-6, 4), (-2, 8), (3, 7), (4, 2), (3, -2), (3.5, -7)),
    "NorthEast": ((-3, -8), (3.5, -7), (6, -2), (8, 1), (9, 5)),
    "Circle": ((-3, -8), (-2, -5), (-1, -2), (3, -2), (8, -2), (7, -5), (3.5, -7)),
}  # fmt: skip
_PLANNED = {"CrossIsland": ((-17, -3), (-13, -5), (-10, 0), (-6, 4), (4, 2), (9, 5), (17, 0))}


@dataclass(frozen=True)
class Roads:
    """A grid of one-way links, in pairs. `grid` holds each node's column and row."""

    nodes: FloatArray
    grid: IntArray
    ends: IntArray
    is_expressway: BoolArray

    @property
    def cordon(self) -> IntArray:
        """The links that enter the central business district."""
        is_inside = np.hypot(*(self.nodes - metres(CENTRE)).T) < 1000 * _CORDON_KM
        return np.flatnonzero(~is_inside[self.ends[:, 0]] & is_inside[self.ends[:, 1]])

    def nearest_link(self, points: FloatArray) -> IntArray:
        """Return a link near each point: the one that has it to the left, as traffic keeps left."""
        start, end = self.nodes[self.ends.T]
        beside = (start + end) / 2 + (end - start)[:, ::-1] * (-0.01, 0.01)
        return np.asarray(cKDTree(beside + 0.1234).query(points)[1])


@dataclass(frozen=True)
class Line:
    """A line that runs both ways, on links of its own."""

    name: str
    mode: str
    stops: FloatArray
    planned: bool = False

    @property
    def kmh(self) -> float:
        """The mean speed, with stops."""
        return 42.0 if self.mode == "rail" else 18.0

    @property
    def departures_s(self) -> IntArray:
        peak, other = (5, 12) if self.mode == "rail" else (12, 30)
        hours = {(5, 6): other, (6, 9): peak, (9, 16): other, (16, 19): peak, (19, 24): other}
        minutes = [np.arange(60 * start, 60 * end, step) for (start, end), step in hours.items()]
        return 60 * (np.concatenate(minutes) + int(self.stops.sum()) % peak)


def make_roads(island: Island, dice: Dice) -> Roads:
    """Lay a slightly bent grid over the land, with some rows and columns as expressways."""
    grid = np.mgrid[-15:16, -8:9].reshape(2, -1).T
    bends = 0.3 * (dice.uniform("junctions", grid.size).reshape(-1, 2) - 0.5)
    nodes = metres(_BLOCK_KM * (grid + bends))
    on_land = shapely.contains_xy(island.coast, nodes)
    grid, nodes = grid[on_land], nodes[on_land]
    pairs = np.array(sorted(cKDTree(grid).query_pairs(1.01)))
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(grid), len(grid)))
    part = csgraph.connected_components(graph, directed=False)[1]
    pairs = pairs[part[pairs[:, 0]] == np.bincount(part).argmax()]
    used, pairs = np.unique(pairs, return_inverse=True)
    grid, nodes, pairs = grid[used], nodes[used], pairs.reshape(-1, 2)
    ends = np.column_stack([pairs, pairs[:, ::-1]]).reshape(-1, 2)
    fast = np.isin(grid[ends, 1], _EXPRESSWAY_ROWS).all(axis=1)
    fast |= np.isin(grid[ends, 0], _EXPRESSWAY_COLUMNS).all(axis=1)
    return Roads(nodes, grid, ends, np.asarray(fast))


def make_lines(roads: Roads) -> list[Line]:
    """Return the rail lines, one only planned, and a bus on each row and column of roads."""
    lines = [
        Line(name, "rail", _stations(np.array(way)), planned=name in _PLANNED)
        for name, way in (_RAIL | _PLANNED).items()
    ]
    for axis, prefix in enumerate(("BusNS", "BusEW")):
        for number, position in enumerate(np.unique(roads.grid[:, axis]), 1):
            if len(stops := roads.nodes[roads.grid[:, axis] == position]) > 2:
                lines.append(Line(f"{prefix}{number}", "bus", stops))
    return lines


def _stations(way: FloatArray) -> FloatArray:
    stretches = [
        np.linspace(
            start, end, max(round(np.hypot(*(end - start)) / _STATIONS_KM), 1), endpoint=False
        )
        for start, end in pairwise(way)
    ]
    return metres(np.concatenate([*stretches, way[-1:]]))
