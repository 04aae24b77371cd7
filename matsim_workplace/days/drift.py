"""Hold the days of all workers against the input's or the base's, and find what has drifted, and why."""

from collections.abc import Iterator

from matsim_workplace.days.tally import DaySums, as_totals
from matsim_workplace.settings import Days
from matsim_workplace.store.summary import DayDrift, DayMeasures, DayTotals, WholeDayFigures
from matsim_workplace.vocabulary import is_slow

_DRIFT = 0.1
_SLIGHT = 0.01  # of all km, trips or workers: a smaller change is no drift, whatever it is part of


def _measures(totals: DayTotals) -> DayMeasures:
    def km(metres: int) -> float:
        return round(metres / totals["days"] / 1000, 4)

    return {
        "daily_km": km(totals["day_m"]),
        "commute_km": km(totals["commute_m"]),
        "detour_km": km(totals["detour_m"]),
        "work_tour_km": km(totals["work_tour_m"]),
        "km_by_mode": {mode: km(metres) for mode, metres in totals["m_by_mode"].items()},
        "trips_by_mode": {mode: km(1000 * n) for mode, n in totals["trips_by_mode"].items()},
        "late_arrivals": totals["late_arrivals"],
    }


def _has_drifted(before: float, after: float, whole: float) -> bool:
    return abs(after - before) > max(_DRIFT * before, _SLIGHT * whole)


def _parts(day: DayMeasures) -> dict[str, float]:
    parts = {
        "commutes": day["commute_km"],
        "detours": day["detour_km"],
        "tours from work": day["work_tour_km"],
    }
    return parts | {"other trips": day["daily_km"] - sum(parts.values())}


def _cause(part: str, grew: bool, settings: Days) -> str:
    if part == "commutes":
        return f"the workplaces lie {'farther from' if grew else 'nearer to'} home"
    if part == "other trips":
        return "a day that begins or ends away from home does so at its old place"
    stops = "stops on the way" if part == "detours" else "the stops of tours from work"
    if not settings.move_stops:
        return f"{stops} stay behind, since --no-move-stops is given"
    return f"{stops} are fixed, as schools are, or their places are too few to keep the distances"


def _drifts(
    before: DayMeasures, after: DayMeasures, workers: int, settings: Days, *, after_runs: bool
) -> Iterator[DayDrift]:
    def drift(figure: str, old: float, new: float, cause: str) -> DayDrift:
        return {"figure": figure, "before": old, "after": new, "cause": cause}

    parts, all_km = (_parts(before), _parts(after)), before["daily_km"]

    def main_part(grew: bool) -> str:
        return (max if grew else min)(parts[0], key=lambda name: parts[1][name] - parts[0][name])

    if _has_drifted(all_km, km := after["daily_km"], all_km):
        yield drift("daily km", all_km, km, _cause(main_part(km > all_km), km > all_km, settings))
    for name in ("detours", "tours from work"):
        if _has_drifted(old := parts[0][name], new := parts[1][name], all_km):
            yield drift(f"km of {name}", old, new, _cause(name, new > old, settings))

    switched = "modes changed with the distances" + (", or in MATSim" if after_runs else "")
    for mode in sorted({*before["trips_by_mode"], *after["trips_by_mode"]}):
        old, new = (day["km_by_mode"].get(mode, 0.0) for day in (before, after))
        trips = [day["trips_by_mode"].get(mode, 0.0) for day in (before, after)]
        if _has_drifted(old, new, all_km):
            # The change in the number of trips explains at least half of it.
            is_switch = not trips[0] or (trips[1] / trips[0] - 1) * old / (new - old) >= 0.5
            is_switch |= (
                is_slow(mode) and new < old and trips[1] < (1 - _DRIFT) * trips[0]
            )  # the longest
            cause = _cause(part := main_part(new > old), new > old, settings)
            if part == "commutes" or abs(parts[1][part] - parts[0][part]) < abs(new - old) / 2:
                cause = f"its users' workplaces lie {'farther off' if new > old else 'nearer'}"
            yield drift(f"km by {mode}", old, new, switched if is_switch else cause)
        if _has_drifted(trips[0], trips[1], sum(before["trips_by_mode"].values())):
            yield drift(f"trips by {mode}", trips[0], trips[1], switched)

    late = before["late_arrivals"], after["late_arrivals"]
    if late[1] > late[0] and _has_drifted(*late, workers):
        cause = (
            "they cannot leave early enough, or have a school or a counted job on the way"
            if settings.shift_departures
            else "departures stay as they were; see --shift-departures"
        )
        yield drift("late arrivals", *late, cause)


def whole_day(
    sums: DaySums, base: DayTotals | None, settings: Days, *, after_runs: bool
) -> WholeDayFigures | None:
    """Return the figures, if any day is known twice."""
    old, new = (
        (base, as_totals(sums.written)) if base else map(as_totals, (sums.before, sums.after))
    )
    if not (old["days"] and new["days"]):
        return None
    before, after = _measures(old), _measures(new)
    return {
        "against": "base" if base else "input",
        "workers": new["workers"],
        "before": before,
        "after": after,
        "drifts": list(_drifts(before, after, new["workers"], settings, after_runs=after_runs)),
    }
