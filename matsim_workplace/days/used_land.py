"""The land that a scenario shows to be used: near its activities, facilities and streets."""

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import FloatArray, runs
from matsim_workplace.days.detours import Points, as_metres, as_points
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.scenario.zones.space import Space

_REACH_M = 200.0
_LONGEST_STREET_M = 2000.0  # a longer link may be a ferry or a tunnel, so only its ends count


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
