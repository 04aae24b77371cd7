"""Add up what changed in the moved workers' days, and say it."""

from collections import Counter
from typing import Any

import numpy as np

from matsim_workplace.errors import counted
from matsim_workplace.scenario.moved_days import MovedDays
from matsim_workplace.scenario.sources import Sources

_COUNTS = ("stops_moved", "tours_changed_mode", "trips_over_limit", "departures_shifted")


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


def day_figures(tally: Counter[str], sources: Sources) -> dict[str, Any]:
    """Say what was changed, and return the counts and means over the moved workers."""
    _report(tally, sources)

    def mean_km(total: str, count: str) -> float | None:
        return round(tally[total] / tally[count] / 1000, 4) if tally[count] else None

    return {
        **{name: tally[name] for name in _COUNTS},
        "previous_daily_km": mean_km("day_m_before", "days"),
        "daily_km": mean_km("day_m_after", "days"),
        "previous_work_tour_km": mean_km("tour_m_before", "tours"),
        "work_tour_km": mean_km("tour_m_after", "tours"),
        "previous_late_arrivals": tally["late_before"],
        "late_arrivals": tally["late_after"],
    }


def _report(tally: Counter[str], sources: Sources) -> None:
    settings, journal = sources.settings, sources.journal
    stops, tours, trips, departures = (tally[name] for name in _COUNTS)
    limits = (
        f"a walk over {settings.walk_limit_km:g} km or a bike ride over "
        f"{settings.bike_limit_km:g} km"
    )
    if stops:
        before, after = (tally[f"tour_m_{when}"] for when in ("before", "after"))
        longer = f" Such places are few, so those tours grow {after / max(before, 1):.1f}-fold."
        journal.assume(
            f"{counted(stops, 'stop')} on tours from {settings.activity} moved with it."
            + (longer if after > 1.25 * before > 0 else "")
        )
    if tours:
        journal.assume(f"{counted(tours, 'tour')} changed mode, so as to avoid {limits}.")
    if trips:
        reason = (
            "the workers use no other mode that is open to them"
            if settings.change_modes
            else "--no-change-modes is given"
        )
        journal.warn(f"{counted(trips, 'trip')} became {limits}, since {reason}.")
    if departures:
        journal.assume(f"{counted(departures, 'departure')} shifted by the change in travel time.")
    if not settings.shift_departures and (late := tally["late_after"] - tally["late_before"]) > 0:
        journal.assume(
            f"Departures stay as they were, so {late:,} more are likely to be late; see "
            "--shift-departures."
        )
