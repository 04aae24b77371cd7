"""The few figures and assumptions that close a run, on the terminal and in a notebook."""

from collections.abc import Sequence
from typing import Any

from matsim_workplace.journal import Note
from matsim_workplace.report.content import number
from matsim_workplace.store.summary import AssignmentSummary, held_against

# The assumptions that most affect a result, by the beginning of their codes.
_WEIGHTY = (
    "study.differences", "study.residents", "study.telework", "study.modes", "model.name", "model.prior",
    "model.groups", "workers.sample", "workers.whole_population", "jobs.source", "jobs.added", "times.source",
)  # fmt: skip
_MOST = 7

_OPTION_ROWS = {
    "workers": ("Workers", 0),
    "commuters": ("Commuters", 0),
    "commute_km": ("Distance to work, km", 0),
    "commute_hours": ("Time to work, hours", 0),
    "welfare_change_min": ("Benefit to the average worker, minutes", 2),
    "welfare_change_money": ("Benefit to all workers, money", 0),
    "revenue": ("Revenue, money", 0),
}


def weighty(notes: Sequence[Note]) -> list[Note]:
    """Return those assumptions. On a base, they are of the change."""
    assumed = [own for own in notes if own["level"] == "assumption"]
    codes = [
        code
        for code in _WEIGHTY
        if code.startswith(("study", "jobs.added"))
        or all(own["code"] != "study.base" for own in assumed)
    ]
    return [own for code in codes for own in assumed if own["code"].startswith(code)][:_MOST]


def assignment_rows(
    summary: AssignmentSummary,
) -> tuple[tuple[str, str, str], list[tuple[str, str, str]]]:
    """Return a header, and the main figures beside those of the input or the base."""
    against, moved, km, minutes = held_against(summary)
    rows = [
        ("Workers", "", number(summary["workers"])),
        ("  placed", "", number(summary["assigned"])),
        (f"  at another workplace than in the {against}", "", number(moved)),
    ]
    counts = {
        "  in another zone than in the base": summary["base"]["changed_zone"]
        if "base" in summary
        else None,
        "  by another mode than in the input": summary.get("switched_mode"),
        "  at home on the simulated day": summary.get("teleworking"),
        "  over capacity": summary["over_capacity"],
    }
    rows += [(label, "", number(count)) for label, count in counts.items() if count is not None]
    rows += [
        ("Mean commute, km", number(km, 2), number(summary["mean_distance_km"], 2)),
        ("Mean commute, minutes", number(minutes, 2), number(summary["mean_travel_time_min"], 2)),
    ]
    if day := summary.get("whole_day"):
        old, new = day["before"], day["after"]
        # A base that has no record of its days leaves the input's to compare with.
        note = "" if day["against"] == against else f", against the {day['against']}"
        rows.append(
            (f"Daily km of a worker{note}", number(old["daily_km"], 2), number(new["daily_km"], 2))
        )
        if "car" in old["km_by_mode"] | new["km_by_mode"]:
            rows.append(
                (
                    "  by car",
                    number(old["km_by_mode"].get("car", 0), 2),
                    number(new["km_by_mode"].get("car", 0), 2),
                )
            )
        rows.append(
            ("Likely late for work", number(old["late_arrivals"]), number(new["late_arrivals"]))
        )
    if realism := summary.get("realism"):
        rows.append(
            ("Elasticity of the commute to travel time", "", number(realism["time_elasticity"], 2))
        )
    if added := summary.get("added_jobs"):
        rows.append(("Added jobs filled", "", f"{added['assigned']:,} of {added['capacity']:,}"))
    return ("", against.capitalize(), "Result"), rows


def option_rows(options: Any) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Return a header, and the figures of options.csv with a column for each result."""
    options = options.set_index("result")
    rows = []
    for name in options:
        values = options[name].astype(float)
        if name in _OPTION_ROWS:
            label, digits = _OPTION_ROWS[name]
        else:
            label, digits, values = f"By {name.removeprefix('share_')}, %", 1, 100 * values
        rows.append((label, *(number(own, digits) for own in values)))
    return ("Whole city", *options.index), rows
