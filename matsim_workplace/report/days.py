"""The whole day of all workers, before and after."""

from matsim_workplace.errors import counted
from matsim_workplace.report.content import Section, Table, number
from matsim_workplace.store.summary import AssignmentSummary

_MOST_MODES = 10


def day_section(summary: AssignmentSummary) -> list[Section]:
    """Return the section, if any day is known both before and after."""
    if not (day := summary.get("whole_day")):
        return []
    old, new, changes = day["before"], day["after"], summary["day"]
    header = "", f"In the {day['against']}", "After"
    since = "" if day["against"] == "input" else ", against the input"
    rows = [
        (label, number(before, digits), number(after, digits))
        for label, before, after, digits in (
            ("Km a day", old["daily_km"], new["daily_km"], 2),
            ("Commute, km", old["commute_km"], new["commute_km"], 2),
            ("Detour for stops, km", old["detour_km"], new["detour_km"], 2),
            ("Tours from work, km", old["work_tour_km"], new["work_tour_km"], 2),
            ("Workers likely over 10 minutes late", old["late_arrivals"], new["late_arrivals"], 0),
        )
    ]
    rows += [
        (label + since, "", number(count))
        for label, count in (
            ("Stops moved", changes["stops_moved"]),
            ("Tours that changed mode", changes["tours_changed_mode"]),
            ("Departures shifted", changes["departures_shifted"]),
        )
    ]
    km, trips = [old["km_by_mode"], new["km_by_mode"]], [old["trips_by_mode"], new["trips_by_mode"]]
    modes = sorted({*trips[0], *trips[1]}, key=lambda m: (-sum(t.get(m, 0) for t in trips), m))
    by_mode = [
        (f"{mode}, {unit}", *(number(side.get(mode, 0), 2) for side in sides))
        for unit, sides in (("km", km), ("trips", trips))
        for mode in modes[:_MOST_MODES]
    ]
    return [
        Section(
            "The whole day",
            f"Means over {counted(day['workers'], 'worker')}, moved or not, in straight lines.",
            tables=[Table("A worker's day", header, rows), Table("By mode", header, by_mode)],
        )
    ]
