"""Counts of what changed in the moved workers' days. They add up alike in any order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    apart_km,
    begins_run,
)
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.store.summary import DayFigures, DayTotals

Sums = Counter[tuple[str, str]]  # by a key of `DayTotals`, and the mode or ""


def has_every_length(days: MovedDays, km: FloatArray) -> BoolArray:
    """Tell which plans have a length for every trip."""
    return np.asarray(np.bincount(days.day, days.tours.has_trip & np.isnan(km)) == 0)


def add_up(
    days: MovedDays, points: FloatArray, km: FloatArray, modes: Labels, plans: BoolArray
) -> Sums:
    """Add up some of the plans, with their activities at `points` and trips of `km`."""
    tours, rows = days.tours, plans[days.day]
    metres = np.nan_to_num(1000 * km).round().astype(np.int64)
    nested, on_way = rows & (tours.anchor >= 0), rows & (tours.way >= 0)
    ends = np.flatnonzero(on_way & (days.is_home | days.is_work))
    commute_m = int(
        (1000 * apart_km(points.take(ends, axis=0), points.take(tours.way[ends], axis=0)))
        .round()
        .sum()
    )
    plain = {
        "workers": plans.sum(),
        "days": days.length[plans].sum(),
        "day_m": metres @ rows,
        "work_tours": begins_run(tours.anchor[nested & ~days.is_work]).sum(),
        "work_tour_m": metres @ nested,
        "commute_m": commute_m,
        "way_m": metres @ on_way,
    }
    sums = Counter({(name, ""): int(value) for name, value in plain.items()})
    codes, names = (modes.codes + 1) * rows, modes.names
    for name, weights in (("m_by_mode", metres), ("trips_by_mode", None)):
        totals = np.bincount(codes, weights, len(names) + 1)[1:].astype(np.int64).tolist()
        sums.update({(name, mode): total for mode, total in zip(names, totals, strict=True)})
    return sums


def as_totals(sums: Sums) -> DayTotals:
    """Return sums as a summary stores them."""

    def by_mode(name: str) -> dict[str, int]:
        return {mode: total for (key, mode), total in sorted(sums.items()) if key == name and total}

    return {
        "days": sums["days", ""],
        "day_m": sums["day_m", ""],
        "work_tours": sums["work_tours", ""],
        "work_tour_m": sums["work_tour_m", ""],
        "late_arrivals": sums["late_arrivals", ""],
        "workers": sums["workers", ""],
        "commute_m": sums["commute_m", ""],
        "detour_m": max(sums["way_m", ""] - sums["commute_m", ""], 0),
        "m_by_mode": by_mode("m_by_mode"),
        "trips_by_mode": by_mode("trips_by_mode"),
    }


@dataclass(frozen=True)
class DaySums:
    """Sums over some workers.

    Attributes
    ----------
    before, after
        Over the plans whose every place is known both times.
    written
        Over those whose every place is known now.
    """

    before: Sums = field(default_factory=Counter)
    after: Sums = field(default_factory=Counter)
    written: Sums = field(default_factory=Counter)

    @classmethod
    def of(cls, days: MovedDays, modes: Labels, late: tuple[int, int]) -> "DaySums":
        """`modes` are the new ones. `late` counts the late arrivals before and after."""
        now = has_every_length(days, days.new_km)
        both = now & has_every_length(days, days.old_km)
        after = add_up(days, days.new, days.new_km, modes, both)
        is_same = modes is days.modes and not days.moved.any()
        before = after.copy() if is_same else add_up(days, days.old, days.old_km, days.modes, both)
        written = (
            after.copy() if (both == now).all() else add_up(days, days.new, days.new_km, modes, now)
        )
        for sums, count in zip((before, after, written), (*late, late[1]), strict=True):
            sums["late_arrivals", ""] = count
        return cls(before, after, written)

    def __add__(self, other: "DaySums") -> "DaySums":
        return DaySums(
            self.before + other.before, self.after + other.after, self.written + other.written
        )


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

    def commute_modes(self, workers: Workers, switched: StringArray | None = None) -> StringArray:
        """Return each worker's mode to work after the changes. A `switched` one outranks the input's."""
        names = sorted({name for _, modes in self.commutes for name in modes.names})
        codes = np.full(len(workers), -1, np.int32)
        for who, modes in self.commutes:
            codes[who] = modes.positions(names)
        return pc.coalesce(
            Labels(codes, tuple(names)).text(),
            *([] if switched is None else [switched]),
            workers.mode,
        )

    def figures(self) -> DayFigures:
        """Return the counts, and the means over the moved workers."""
        before, after = as_totals(self.movers.before), as_totals(self.movers.after)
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
