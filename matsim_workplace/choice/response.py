"""How the mean distance of all choices responds to a change in the utilities."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.choice.demand import Demand


@dataclass(frozen=True)
class Reached:
    """Some choosers, and the sums of their expected distances and of the squares of those."""

    choosers: float
    total: float
    squares: float

    def __add__(self, other: "Reached") -> "Reached":
        return Reached(
            self.choosers + other.choosers, self.total + other.total, self.squares + other.squares
        )

    @property
    def mean(self) -> float:
        return self.total / self.choosers

    @property
    def variation(self) -> float:
        """The standard deviation of the distances over their mean."""
        return float(np.sqrt(max(self.squares / self.choosers / self.mean**2 - 1, 0.0)))


def reached(demand: Demand, prices: FloatArray, origin: IntArray, distance: FloatArray) -> Reached:
    """Add up the expected distances at some prices. `origin` is each row's row of `distance`."""

    def moments(rows: slice, flows: FloatArray) -> FloatArray:
        lengths = distance[origin[rows]]
        choosers, flows = flows.sum(), flows * lengths
        return np.array([choosers, flows.sum(), np.vdot(flows, lengths)])

    return Reached(*np.sum(demand.map_flows(prices, moments), axis=0).tolist())
