"""What cars pay on the links of a network, in each part of the window."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.tolls import Tolls
from matsim_workplace.skims.routing.priced import Charges

MOST_TOLL_PERIODS = 12
DAILY_SHARE = 0.5  # of what is paid by the day, one trip to work bears this much


@dataclass(frozen=True)
class RoadPrices:
    """The money that routes weigh. With no value of time, they are the fastest."""

    tolls: Tolls | None = None
    per_km: float = 0.0
    value_of_time: float | None = None

    @property
    def steers(self) -> bool:
        """Whether a route may be another than the fastest."""
        return bool(self.value_of_time and (self.tolls or self.per_km))

    def edges_s(self, start_s: float, end_s: float) -> FloatArray:
        """Cut a span of time where a toll changes, or evenly if that is very often."""
        if self.tolls is None:
            return np.array([start_s, end_s])
        times = np.unique(np.append(self.tolls.start_s, self.tolls.end_s))
        edges, last = [start_s], self.tolls.at(start_s)
        for time in times[(times > start_s) & (times < end_s)]:
            if not np.array_equal(last, last := self.tolls.at(time), equal_nan=True):
                edges.append(time)
            if len(edges) > MOST_TOLL_PERIODS:
                return np.linspace(start_s, end_s, MOST_TOLL_PERIODS + 1)
        return np.array([*edges, end_s])

    def charges(self, network: Network, time_s: float) -> Charges:
        toll, kind = np.full(len(network.length_m), np.nan), "link"
        if self.tolls:
            toll[self.tolls.links_in(network)] = self.tolls.at(time_s)
            toll *= {"distance": network.length_m, "area": DAILY_SHARE}.get(self.tolls.kind, 1.0)
            if self.tolls.kind != "distance" and np.isfinite(toll).any():
                kind = self.tolls.kind
        seconds_a_unit = 3600 / self.value_of_time if self.value_of_time else 0.0
        return Charges(kind, toll, network.length_m, self.per_km / 1000, seconds_a_unit)
