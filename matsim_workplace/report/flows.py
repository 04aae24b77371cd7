"""The main flows, between areas that are few enough to tell apart on a map."""

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import Columns, IntArray
from matsim_workplace.report.content import Chart, Section, Table, number
from matsim_workplace.report.maps import Atlas
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.skims.study import Points, representatives

_DISTRICTS, _MOST_LINES, _MOST_ROWS = 16, 30, 10


def _largest(matrix: IntArray, most: int) -> tuple[IntArray, ...]:
    order = np.argsort(-matrix, axis=None, kind="stable")[: min(most, np.count_nonzero(matrix))]
    return np.unravel_index(order, matrix.shape)


class MapDistricts:
    """The user's zones if they are few, and else groups of zones, numbered by who works there."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, zones, table = outcome, outcome.scenario.zones, outcome.zones
        hub = district = np.arange(len(zones))
        is_fine = len(zones) > 2 * _DISTRICTS  # flows between small zones are all small
        if is_fine:
            weight = table["resident_workers"] + table["assigned"] + 1e-9
            points = Points(zones.centres, 0 * hub, weight, hub.astype(np.uint64))
            hub = representatives(points, _DISTRICTS).link.astype(np.int64)
            district = cKDTree(zones.centres[hub]).query(zones.centres)[1]
        self._is_numbered, self._names = is_fine or zones.made_here, zones.names(hub)
        if self._is_numbered:
            order = np.argsort(-np.bincount(district, table["assigned"], len(hub)), kind="stable")
            hub, district = hub[order], np.argsort(order)[district]
            self._names = [str(rank + 1) for rank in range(len(hub))]
        self._places, self._district = zones.centres[hub], district

    @property
    def of_zones(self) -> Columns:
        """Each zone's district, if there are districts."""
        return {"district": self._district + 1} if self._is_numbered else {}

    def section(self, atlas: Atlas) -> Section:
        """Map and list the largest flows."""
        home, work = self._outcome.scenario.workers.home_zone, self._outcome.ledger.now.zone
        known, names = (home >= 0) & (work >= 0), self._names
        cells = self._district[home[known]] * len(names) + self._district[work[known]]
        flows = np.bincount(cells, minlength=len(names) ** 2).reshape(len(names), -1)
        both_ways, total = np.triu(flows + flows.T, 1), max(flows.sum(), 1)
        first, second = _largest(both_ways, _MOST_LINES)
        pairs = {"first": first, "second": second, "workers": both_ways[first, second]}
        rows = [
            (names[a], names[b], number(flows[a, b]), f"{flows[a, b] / total:.1%}")
            for a, b in zip(*_largest(flows, _MOST_ROWS), strict=True)
        ]
        unit = "district" if self._is_numbered else "zone"
        text = f"{np.trace(flows) / total:.0%} of the workers work in the {unit} that they live in."
        if self._is_numbered:
            text = f"Zones are grouped into numbered districts; number 1 employs the most. {text}"
        spec = atlas.flows(self._places, names, pairs)
        header = (f"Home {unit}", f"Work {unit}", "Workers", "Share")
        return Section(
            "The main flows",
            text,
            [Chart("map-flows", f"The largest flows between {unit}s", spec)],
            [Table("From home to work", header, rows, labels=2)],
        )
