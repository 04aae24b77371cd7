"""Counts of what changed in the moved workers' days. They add up alike in any order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import IntArray, Strings
from matsim_workplace.days.sums import DaySums, as_totals
from matsim_workplace.labels import Labels
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.store.summary import DayFigures, DayTotals


@dataclass(frozen=True)
class DayTally:
    """What changed in some chunks of plans.

    Attributes
    ----------
    modes
        Those that MATSim will have to route.
    commutes
        Some workers' rows, each with the mode of their commute in the written plans.
    unlimited
        By mode, the long trips that may be slow, and that no limit covers.
    attributes
        The moved activities' attributes, each with whether it was removed.
    sums, movers
        Over the days of all workers, and of those who moved.
    """

    counts: Counter[str] = field(default_factory=Counter)
    modes: frozenset[str] = frozenset()
    commutes: tuple[tuple[IntArray, Labels], ...] = ()
    unlimited: Counter[str] = field(default_factory=Counter)
    attributes: frozenset[tuple[str, bool]] = frozenset()
    sums: DaySums = field(default_factory=DaySums)
    movers: DaySums = field(default_factory=DaySums)

    @classmethod
    def total(cls, parts: Sequence["DayTally"]) -> "DayTally":
        return cls(
            sum((part.counts for part in parts), Counter()),
            frozenset().union(*(part.modes for part in parts)),
            tuple(commute for part in parts for commute in part.commutes),
            sum((part.unlimited for part in parts), Counter()),
            frozenset().union(*(part.attributes for part in parts)),
            sum((part.sums for part in parts), DaySums()),
            sum((part.movers for part in parts), DaySums()),
        )

    def commute_modes(self, workers: Workers) -> Strings:
        """Return each worker's mode to work after the changes."""
        names = sorted({name for _, modes in self.commutes for name in modes.names})
        codes = np.full(len(workers), -1, np.int32)
        for who, modes in self.commutes:
            codes[who] = modes.positions(names)
        return pc.coalesce(Labels(codes, tuple(names)).text(), workers.mode)

    def figures(self, base: DayTotals | None = None) -> DayFigures:
        """Return the counts, and the means over the moved workers, or over all here and in a base."""
        before, after = as_totals(self.movers.before), as_totals(self.movers.after)
        if base:
            before, after = base, self.totals()
        return {
            "stops_moved": self.counts["stops_moved"],
            "tours_changed_mode": self.counts["tours_changed_mode"],
            "trips_over_limit": self.counts["trips_over_limit"],
            "departures_shifted": self.counts["departures_shifted"],
            "previous_daily_km": _mean_km(before["day_m"], before["days"]),
            "daily_km": _mean_km(after["day_m"], after["days"]),
            "previous_work_tour_km": _mean_km(before["work_tour_m"], before["work_tours"]),
            "work_tour_km": _mean_km(after["work_tour_m"], after["work_tours"]),
            "previous_late_arrivals": before["late_arrivals"],
            "late_arrivals": after["late_arrivals"],
        }

    def totals(self) -> DayTotals:
        """Return the sums over all workers' written plans."""
        return as_totals(self.sums.written)


def _mean_km(metres: int, count: int) -> float | None:
    return round(metres / count / 1000, 4) if count else None
