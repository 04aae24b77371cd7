"""Car times between zones, on the car links of a network.

Points join the network as activities do in MATSim: a trip starts at the end of its first link, and runs
through its last. Which of a road's two directions that is decides much of the time in a queue.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, group_starts, pick, runs
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, ordered_map
from matsim_workplace.skims.routing.paths import (
    Charges,
    Ends,
    Layers,
    add_priced_routes,
    add_road_times,
)
from matsim_workplace.skims.routing.turns import Graph
from matsim_workplace.skims.study import AT_JUNCTION, Points

# Roads that are cut off from the main network serve only points that are this much nearer to them.
_ISLAND_M = 500.0
_JUNCTION_M = 25.0


@dataclass(frozen=True)
class Snapped:
    """Points with the link that each is on; or with -1 and the junction that it is at."""

    points: Points
    link: IntArray
    junction: IntArray
    gap_m: FloatArray

    def ends(self, node_of_link: IntArray, rows: IntArray, first_zone: int = 0) -> Ends:
        """Return some of the points as the search takes them."""
        points, link = self.points.take(rows), self.link[rows]
        node = np.where(link < 0, self.junction[rows], node_of_link[link])
        return points.xy, points.zone - first_zone, points.weight, self.gap_m[rows], link, node


class Roads:
    """The links that cars can use, sorted by the node that they leave.

    Attributes
    ----------
    bans
        The banned turns that cars could otherwise make.
    """

    def __init__(self, network: Network, nodes: FloatArray, seconds: FloatArray) -> None:
        usable = np.flatnonzero(network.allows("car") & np.isfinite(seconds))
        ends = np.stack([network.from_node[usable], network.to_node[usable]])
        # Nodes that are near each other lie together in memory, which speeds the search.
        used = np.unique(ends)
        used = used[np.lexsort((nodes[used, 0], nodes[used, 1] // 1000))]
        number = np.zeros(len(nodes), np.int64)
        number[used] = np.arange(len(used))
        order = np.argsort(number[ends[0]], kind="stable")
        self.nodes, (self.tail, self.head) = nodes[used], number[ends[:, order]]
        self.seconds = seconds[usable[order]].astype(np.float32)
        self._index, self._of_network = network.link_index, np.full(len(seconds), -1)
        self._in_network = usable[order]
        self._of_network[self._in_network] = np.arange(len(order))
        self._by_id = (
            pc.sort_indices(network.link_ids.take(usable[order])).to_numpy().astype(np.int64)
        )
        turns = (tuple(self._of_network[list(turn)].tolist()) for turn in network.banned_turns)
        self.bans = {turn for turn in turns if self._is_way(turn)}
        self._graph = Graph.of(self.tail, self.head, len(self.nodes), self.bans)

    def _is_way(self, links: tuple[int, ...]) -> bool:
        return min(links) >= 0 and all(self.head[a] == self.tail[b] for a, b in pairwise(links))

    def __len__(self) -> int:
        return len(self.tail)

    def _foot(self, points: FloatArray, link: IntArray) -> FloatArray:
        """Return the nearest point on each link."""
        start, end = self.nodes[self.tail[link]], self.nodes[self.head[link]]
        share = ((points - start) * (end - start)).sum(axis=1) / np.maximum(
            ((end - start) ** 2).sum(axis=1), 1e-30
        )
        within = start + np.maximum(share, 0)[:, None] * (end - start)
        return np.asarray(np.where(share[:, None] < 1, within, end))

    def _nearest(
        self, allowed: BoolArray, points: FloatArray
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """Return the nearest node, the nearest of its links and the gap. Ties go as in MATSim."""
        links = self._by_id[allowed[self._by_id]]
        node_of = np.column_stack([self.tail[links], self.head[links]]).ravel()
        order = np.argsort(node_of, kind="stable")
        first = group_starts(node_of[order], len(self.nodes))
        nodes = np.flatnonzero(np.diff(first))
        places, earliest = np.unique(self.nodes[nodes], axis=0, return_index=True)
        node = nodes[earliest[cKDTree(places).query(points)[1]]]
        position, point = runs(first[node], np.diff(first)[node])
        link = links[order[position] // 2]
        gap_m = np.sqrt(((self._foot(points[point], link) - points[point]) ** 2).sum(axis=1))
        best = np.lexsort((gap_m, point))[group_starts(point, len(points))[:-1]]
        return node, link[best], gap_m[best]

    def snap(self, points: Points) -> Snapped:
        """Put points on the link that they name, or else the nearest that can be reached and left."""
        xy, (part, largest) = points.xy, self._graph.circuits()
        circuit, main = part >= 0, part == largest
        node, link, gap_m = self._nearest(main if main.any() else ~main, xy)
        if (circuit & ~main).any():
            other = self._nearest(circuit & ~main, xy)
            nearer = other[2] + _ISLAND_M < gap_m
            node[nearer], link[nearer], gap_m[nearer] = (values[nearer] for values in other)
        named = pick(self._of_network, self._index.find_keys(points.link), -1)
        is_named = (named >= 0) & (part[named] == part[link]) & circuit[named]
        link[is_named] = named[is_named]
        foot = self._foot(xy, link)
        at_junction = (np.hypot(*(foot - self.nodes[node]).T) < _JUNCTION_M) & ~is_named
        at_junction |= points.link == AT_JUNCTION
        gap_m = np.hypot(*(np.where(at_junction[:, None], self.nodes[node], foot) - xy).T)
        return Snapped(points, np.where(at_junction, -1, link), node, gap_m)

    def _lay_out(
        self, origins: Snapped, destinations: Snapped
    ) -> tuple[IntArray, IntArray, IntArray, Ends, Snapped]:
        """Return each node's first edge, each edge's head and link, and both ends in terms of edges."""
        xy, zone, share, gap_m, link, node = destinations.ends(
            self.tail, np.arange(len(destinations.link))
        )
        graph, node = self._graph.with_goals(link, node)
        edges = np.argsort(graph.tail, kind="stable")
        edge_of = np.argsort(edges)
        return (
            group_starts(graph.tail[edges], len(graph.junction)).astype(np.uint32),
            graph.head[edges],
            graph.link[edges],
            (xy, zone, share, gap_m, pick(edge_of, link, -1), node),
            replace(origins, link=pick(edge_of, origins.link, -1)),
        )

    def minutes(
        self,
        origins: Snapped,
        destinations: Snapped,
        zones: int,
        off_road_s_m: float,
        *,
        threads: int = 1,
        advance: Advance = ignore,
    ) -> FloatArray:
        """Return the weighted mean between two zones' connected points; infinity if none are."""
        first_edge, ahead, link, stops, origins = self._lay_out(origins, destinations)
        head, seconds = ahead.astype(np.uint32), pick(self.seconds, link, 0.0)
        minutes = np.full((zones, zones), np.inf, np.float32)

        def fill(rows: slice, points: IntArray) -> None:
            total_s, weight = np.zeros((2, rows.stop - rows.start, zones))
            starts = origins.ends(ahead, points, rows.start)
            add_road_times(first_edge, head, seconds, starts, stops, off_road_s_m, total_s, weight)
            np.divide(total_s, 60 * weight, out=minutes[rows], where=weight > 0)

        _by_blocks(fill, origins, ahead, zones, threads, advance)
        return minutes

    def priced(
        self,
        origins: Snapped,
        destinations: Snapped,
        zones: int,
        off_road: tuple[float, float],
        charges: Charges,
        *,
        threads: int = 1,
        advance: Advance = ignore,
    ) -> FloatArray:
        """As `minutes`, on the routes that are best with their money: minutes, km and toll.

        `off_road` are the seconds, and the metres driven, for a metre between a point and its road.
        """
        # A trip from a junction starts within a tolled area if every road to there is tolled.
        toll, at_junction = charges.toll[self._in_network], np.full(len(self.nodes), np.inf)
        with np.errstate(invalid="ignore"):
            np.minimum.at(at_junction, self.head, toll)
        start_toll = np.where(origins.link < 0, at_junction[origins.junction], toll[origins.link])
        is_within = np.isfinite(start_toll)
        start_toll = np.where(is_within & (charges.kind == "area"), start_toll, 0)

        first_edge, ahead, link, stops, origins = self._lay_out(origins, destinations)
        seconds, link = pick(self.seconds, link, 0.0), pick(self._in_network, link, -1)
        layers = Layers.of(first_edge, ahead, seconds, link, charges)
        graph, found = astuple(layers), np.full((3, zones, zones), np.inf, np.float32)

        def fill(rows: slice, points: IntArray) -> None:
            totals = np.zeros((rows.stop - rows.start, zones, 4))
            ends = origins.ends(ahead, points, rows.start)
            starts = *ends[:5], ends[5] + layers.twins[0] * is_within[points]
            add_priced_routes(graph, starts, start_toll[points], stops, off_road, totals)
            *sums, weight = np.moveaxis(totals, 2, 0)
            for matrix, total, unit in zip(found, sums, (60, 1000, 1), strict=True):
                np.divide(total, unit * weight, out=matrix[rows], where=weight > 0)

        _by_blocks(fill, origins, ahead, zones, threads, advance)
        return found


def _by_blocks(
    fill: Callable[[slice, IntArray], None],
    origins: Snapped,
    head: IntArray,
    zones: int,
    threads: int,
    advance: Advance,
) -> None:
    """Call `fill` with each few zones and their points. Those from one node follow each other."""
    first = origins.points.starts(zones)
    order = np.lexsort((origins.ends(head, np.arange(len(origins.link)))[-1], origins.points.zone))

    def block(rows: slice) -> int:
        fill(rows, order[first[rows.start] : first[rows.stop]])
        return int(rows.stop - rows.start)

    for done in ordered_map(block, blocks(zones, 8), threads):
        advance(done)
