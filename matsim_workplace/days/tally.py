"""Counts of what changed in the moved workers' days. They add up alike in any order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, Strings, concat, take
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.people.workers import Workers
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
    """

    counts: Counter[str] = field(default_factory=Counter)
    modes: frozenset[str] = frozenset()
    commutes: tuple[tuple[IntArray, Strings], ...] = ()
    unlimited: Counter[str] = field(default_factory=Counter)
    attributes: frozenset[tuple[str, bool]] = frozenset()

    @classmethod
    def total(cls, parts: Sequence["DayTally"]) -> "DayTally":
        return cls(
            sum((part.counts for part in parts), Counter()),
            frozenset().union(*(part.modes for part in parts)),
            tuple(commute for part in parts for commute in part.commutes),
            sum((part.unlimited for part in parts), Counter()),
            frozenset().union(*(part.attributes for part in parts)),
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
            return _mean_km(counts[total], counts[count])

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

    def totals(self) -> DayTotals:
        """Return the sums over all workers' written plans."""
        counts = self.counts
        return {
            "days": counts["all_days"],
            "day_m": counts["all_day_m"],
            "work_tours": counts["all_tours"],
            "work_tour_m": counts["all_tour_m"],
            "late_arrivals": counts["all_late"],
        }

    def figures_against(self, base: DayTotals) -> DayFigures:
        """Return the figures with the means and the late arrivals of all workers, here and in a base."""
        figures, own = self.figures(), self.totals()
        figures["previous_daily_km"], figures["daily_km"] = (
            _mean_km(totals["day_m"], totals["days"]) for totals in (base, own)
        )
        figures["previous_work_tour_km"], figures["work_tour_km"] = (
            _mean_km(totals["work_tour_m"], totals["work_tours"]) for totals in (base, own)
        )
        figures["previous_late_arrivals"] = base["late_arrivals"]
        figures["late_arrivals"] = own["late_arrivals"]
        return figures


def _mean_km(metres: int, count: int) -> float | None:
    return round(metres / count / 1000, 4) if count else None


def _whole(days: MovedDays, km: FloatArray) -> BoolArray:
    """Tell which plans have a length for every trip."""
    return np.asarray(np.bincount(days.day, days.tours.has_trip & np.isnan(km)) == 0)


def _sums(days: MovedDays, km: FloatArray, plans: BoolArray) -> tuple[int, int, int, int]:
    """Return the days of some plans, their metres, their work-based tours and those metres."""
    anchor, rows = days.tours.anchor, plans[days.day]
    metres = np.nan_to_num(1000 * km).round().astype(np.int64)  # add up alike in any order
    nested = rows & (anchor >= 0)
    tours = len(np.unique(anchor[nested & ~days.is_work]))
    return int(days.length[plans].sum()), int(metres[rows].sum()), tours, int(metres[nested].sum())


def written_distances(days: MovedDays, km: FloatArray) -> Counter[str]:
    """Add up the plans whose every trip has a length in `km`, towards the totals of all workers."""
    names = "all_days", "all_day_m", "all_tours", "all_tour_m"
    tally = Counter(dict(zip(names, _sums(days, km, _whole(days, km)), strict=True)))
    return tally + Counter(several_days=int((days.length > 1).sum()))


def distances(days: MovedDays) -> Counter[str]:
    """Count the days whose every place is known, their work-based tours, and the metres of both."""
    before, after = days.km(days.old), days.km(days.new)
    known, tally = _whole(days, before + after), written_distances(days, after)
    for when, km in (("before", before), ("after", after)):
        names = "days", f"day_m_{when}", "tours", f"tour_m_{when}"
        for name, value in zip(names, _sums(days, km, known), strict=True):
            tally[name] = value
    return tally
