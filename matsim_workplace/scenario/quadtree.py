"""Zones for a scenario that has none: squares, small where homes and workplaces are dense."""

import heapq

import numpy as np
import shapely

from matsim_workplace.arrays import FloatArray, IntArray, strings
from matsim_workplace.scenario.zones import Zones

FINEST_M = 128
_TOP_LEVEL = 19  # squares of 67,000 km

_Square = tuple[float, int, int, int, IntArray]  # rank, level, east, north, the cells within


def quadtree_zones(points: FloatArray, max_zones: int) -> Zones:
    """Cover points with at most `max_zones` squares, or four where they straddle an axis.

    The grid is fixed in absolute coordinates, so a square keeps its id from one scenario to the
    next. The square split next is the one with most points × side, since that is where distances
    between zone centres err most. A zone's centre is the mean of its points.
    """
    cells = np.floor(points / FINEST_M).astype(np.int64)
    low = cells.min(axis=0)
    code = (cells[:, 0] - low[0]) * (cells[:, 1].max() - low[1] + 1) + cells[:, 1] - low[1]
    _, first, inverse, count = np.unique(code, True, True, True)
    cells = cells[first]
    sums = np.column_stack([np.bincount(inverse, axis) for axis in points.T])

    def split(members: IntArray, level: int) -> list[_Square]:
        """Return the squares of a level that hold some cells, each shrunk to fit its own."""
        squares, which = np.unique(cells[members] >> level, axis=0, return_inverse=True)
        parts = []
        for number in range(len(squares)):
            part = members[which.ravel() == number]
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
