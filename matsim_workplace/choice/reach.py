"""What unreachable pairs do to a market: separate regions, and regions with too few places."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.choice.logit import Utility
from matsim_workplace.parallel import blocks

_BLOCK_ROWS = 256


class InfeasibleError(Exception):
    """Some choosers can reach only destinations that together have too few places."""

    def __init__(self, destinations: IntArray, choosers: float, places: float) -> None:
        super().__init__(f"{choosers:g} choosers can reach only {places:g} places")
        self.destinations, self.choosers, self.places = destinations, choosers, places


@dataclass(frozen=True)
class Reach:
    """The distinct sets of open destinations that choosers reach, and the choosers of each."""

    patterns: BoolArray
    choosers: FloatArray

    @classmethod
    def of(cls, utility: Utility, is_open: BoolArray) -> "Reach":
        choosers: dict[bytes, float] = {}
        counts, mask = utility.counts.sum(axis=1), np.packbits(is_open)
        for rows in blocks(len(counts), _BLOCK_ROWS):
            reached = np.packbits(utility.travel[rows] > -np.inf, axis=1) & mask
            starts = np.flatnonzero(np.append(True, (reached[1:] != reached[:-1]).any(axis=1)))
            for start, count in zip(starts, np.add.reduceat(counts[rows], starts), strict=True):
                if count:
                    pattern = reached[start].tobytes()
                    choosers[pattern] = choosers.get(pattern, 0.0) + count
        packed = np.frombuffer(b"".join(choosers), np.uint8).reshape(-1, (len(is_open) + 7) // 8)
        patterns = np.unpackbits(packed, axis=1, count=len(is_open)).view(bool)
        return cls(patterns, np.array(list(choosers.values())))

    def regions(self) -> IntArray:
        """Label the destinations that compete for choosers, directly or through others."""
        label = np.arange(self.patterns.shape[1])
        for pattern in self.patterns:
            if len(joined := np.unique(label[pattern])) > 1:
                label[np.isin(label, joined)] = joined[0]
        return np.unique(label, return_inverse=True)[1]

    def check(self, capacity: FloatArray) -> None:
        """Raise `InfeasibleError` unless all choosers fit, by a maximum flow."""
        total = self.choosers.sum()
        limits = np.minimum(capacity, total)
        whole = not (np.append(limits, self.choosers) % 1).any()
        scale = 1 if whole else 2**29 / total
        supply = np.floor(self.choosers * scale).astype(np.int32)
        room = np.ceil(limits * scale).astype(np.int32)
        links = sparse.csr_array(self.patterns).astype(np.int32) * np.int32(supply.sum() + 1)
        sizes = 1, len(supply), len(room), 1
        grid = [[sparse.csr_array((i, j), dtype=np.int32) for j in sizes] for i in sizes]
        grid[0][1], grid[1][2] = sparse.csr_array(supply[None]), links
        grid[2][3] = sparse.csr_array(room[:, None])
        graph = sparse.csr_array(sparse.block_array(grid))
        result = csgraph.maximum_flow(graph, 0, graph.shape[0] - 1)
        if result.flow_value < supply.sum():
            side = csgraph.breadth_first_order((graph - result.flow) > 0, 0)[0] - 1
            crowded = np.sort(side[side >= len(supply)]) - len(supply)
            stuck = self.choosers[side[(side >= 0) & (side < len(supply))]].sum()
            raise InfeasibleError(crowded, stuck, capacity[crowded].sum())
