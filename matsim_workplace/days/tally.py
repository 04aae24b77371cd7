"""Counts of what changed in the moved workers' days. They add up alike in any order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import IntArray, Strings, concat, take
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.people.workers import Workers
from matsim_workplace.store.summary import DayFigures


@dataclass(frozen=True)
class DayTally:
    """What changed in some chunks of plans.

    Attributes
    ----------
    modes
        Those that MATSim will have to route.
    commutes
        Some workers' rows, each with the mode of their commute in the written plans.
    """

    counts: Counter[str] = field(default_factory=Counter)
    modes: frozenset[str] = frozenset()
    commutes: tuple[tuple[IntArray, Strings], ...] = ()

    @classmethod
    def total(cls, parts: Sequence["DayTally"]) -> "DayTally":
        return cls(
            sum((part.counts for part in parts), Counter()),
            frozenset().union(*(part.modes for part in parts)),
            tuple(commute for part in parts for commute in part.commutes),
        )

    def commute_modes(self, workers: Workers) -> Strings:
        """Return each worker's mode to work after the changes."""
        row = np.full(len(workers), -1)
        who = np.concatenate([np.empty(0, np.int64), *(part[0] for part in self.commutes)])
        row[who] = np.arange(len(who))
        return pc.coalesce(take(concat(part[1] for part in self.commutes), row), workers.mode)

    def figures(self) -> DayFigures:
        """Return the counts and means over the moved workers."""
        counts = self.counts

        def mean_km(total: str, count: str) -> float | None:
            return round(counts[total] / counts[count] / 1000, 4) if counts[count] else None

        return {
            "stops_moved": counts["stops_moved"],
            "tours_changed_mode": counts["tours_changed_mode"],
            "trips_over_limit": counts["trips_over_limit"],
            "departures_shifted": counts["departures_shifted"],
            "previous_daily_km": mean_km("day_m_before", "days"),
            "daily_km": mean_km("day_m_after", "days"),
            "previous_work_tour_km": mean_km("tour_m_before", "tours"),
            "work_tour_km": mean_km("tour_m_after", "tours"),
            "previous_late_arrivals": counts["late_before"],
            "late_arrivals": counts["late_after"],
        }


def distances(days: MovedDays) -> Counter[str]:
    """Count the days whose every place is known, their work-based tours, and the metres of both."""
    tours, lengths = days.tours, {"before": days.km(days.old), "after": days.km(days.new)}
    unknown = tours.has_trip & np.isnan(lengths["before"] + lengths["after"])
    known = np.bincount(days.day, unknown)[days.day] == 0
    nested = known & (tours.anchor >= 0)
    tally = Counter(
        days=int((known & ~tours.has_trip).sum()),
        tours=len(np.unique(tours.anchor[nested & ~days.is_work])),
    )
    for when, km in lengths.items():
        metres = np.nan_to_num(1000 * km).round().astype(np.int64)  # add up alike in any order
        tally[f"day_m_{when}"] = int(metres[known].sum())
        tally[f"tour_m_{when}"] = int(metres[nested].sum())
    return tally
