"""The graph that cars are routed on: the links, with more nodes where turns are banned.

A car that has driven the start of a banned sequence is at a copy of its junction, which lacks the link
that would complete it. So a plain search obeys the bans, and a network without any is left as it is.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from matsim_workplace.arrays import IntArray, first_of_each, group_starts

Turn = tuple[int, ...]


@dataclass(frozen=True)
class Graph:
    """Edges between nodes. The first edges are the links, and the first nodes the junctions.

    Attributes
    ----------
    tail, head, link
        For each edge, its nodes and the link that it drives, or -1.
    junction
        For each node, the junction that it is or copies.
    """

    tail: IntArray
    head: IntArray
    link: IntArray
    junction: IntArray

    @classmethod
    def of(cls, tail: IntArray, head: IntArray, junctions: int, bans: Collection[Turn]) -> "Graph":
        """Build the graph of links that are sorted by their tails."""
        if not bans:
            return cls(tail, head, np.arange(len(tail)), np.arange(junctions))
        banned, begun = set(bans), sorted({ban[:n] for ban in bans for n in range(1, len(ban))})
        node_of = {driven: junctions + n for n, driven in enumerate(begun)}
        first, ahead, edges = group_starts(tail, junctions), head.copy(), []
        for driven, node in node_of.items():
            if len(driven) == 1:
                ahead[driven[0]] = node
            at = head[driven[-1]]
            for link in range(first[at], first[at + 1]):
                endings = [(*driven[n:], link) for n in range(len(driven) + 1)]
                if banned.isdisjoint(endings):
                    to = next((node_of[end] for end in endings if end in node_of), head[link])
                    edges.append((node, to, link))
        tails, heads, links = np.array(edges, np.int64).reshape(-1, 3).T
        return cls(
            np.append(tail, tails),
            np.append(ahead, heads),
            np.append(np.arange(len(tail)), links),
            np.append(np.arange(junctions), head[[driven[-1] for driven in begun]]),
        )

    def circuits(self) -> tuple[IntArray, int]:
        """Number the parts in which cars can both reach and leave every link.

        Return each link's part, or -1, and the largest part.
        """
        size = len(self.junction)
        graph = sparse.csr_array((np.ones(len(self.tail)), (self.tail, self.head)), (size, size))
        part = csgraph.connected_components(graph, connection="strong")[1]
        nodes, own = np.bincount(part), part[self.tail]
        inside = (own == part[self.head]) & (nodes[own] > 1)
        of_link, main = np.full(self.link.max() + 1, -1), int(nodes.argmax())
        of_link[self.link[inside]] = own[inside]
        of_link[self.link[inside & (own == main)]] = main
        return of_link, main

    def with_goals(self, link: IntArray, node: IntArray) -> tuple["Graph", IntArray]:
        """Return a graph with one node to search for each goal, and those nodes.

        A goal is the start of a link, or the junction `node` where the link is -1. If its junction
        has copies, it gets a node of its own, which each copy that serves it leads to in no time.
        """
        size, links = len(self.junction), self.link.max() + 1
        copied = np.bincount(self.junction)[node] > 1
        if not copied.any():
            return self, node
        goals, goal = np.unique(np.where(link < 0, links + node, link)[copied], return_inverse=True)
        serves = np.append(self.link, links + self.junction)
        wanted = np.isin(serves, goals)
        graph = Graph(
            np.append(self.tail, np.append(self.tail, np.arange(size))[wanted]),
            np.append(self.head, size + np.searchsorted(goals, serves[wanted])),
            np.append(self.link, np.full(wanted.sum(), -1)),
            np.append(
                self.junction, node[copied][first_of_each(goal, np.arange(len(goal)), len(goals))]
            ),
        )
        node = node.copy()
        node[copied] = size + goal
        return graph, node
