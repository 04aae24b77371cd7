"""The tables that close a command."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from rich import box
from rich.table import Table
from rich.text import Text

from matsim_workplace.cli.terminal import ClosingJournal, console, print_hanging, printable
from matsim_workplace.commands.result import Result
from matsim_workplace.errors import counted, listing
from matsim_workplace.report.headline import assignment_rows, option_rows
from matsim_workplace.store.summary import (
    CONFIG,
    PAGE,
    AssignmentSummary,
    ComparisonSummary,
    EstimateSummary,
    RoundFigures,
    whose_value,
)

if TYPE_CHECKING:
    from matsim_workplace.commands.check.command import Checked

_MARKS = {
    "green": ("green", "green"),
    "amber": ("AMBER", "bold black on yellow"),
    "unjudged": ("unjudged", "dim"),
}
_MOST_GROUPS = 12
_NARROW = 70  # columns, under which a row's figure goes below its name


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """Print a table with labels on the left and figures on the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, name in enumerate(header):
        table.add_column(printable(name), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console().print(table, soft_wrap=False)


def figure(value: float | None, decimals: int = 0) -> str:
    """Write a number for a table."""
    return "-" if value is None or math.isnan(value) else f"{value:,.{decimals}f}"


def print_written(result: Result) -> None:
    """Say where the result is, and recall the warnings and the amber rows, which may have scrolled away."""
    warnings = result.warnings
    rest = (
        f", with {counted(len(warnings), 'warning')} (above, and in summary.json)"
        if warnings
        else ""
    )
    screen, rows = console(), cast(AssignmentSummary, result.summary).get("verdict", [])
    if amber := [row["name"].lower() for row in rows if row["standing"] == "amber"]:
        screen.print(Text.assemble(_MARKS["amber"], f" in the verdict above: {', '.join(amber)}."))
    screen.print(printable(f"Written to {result.folder}{rest}."))


def print_outcome(summary: AssignmentSummary, journal: ClosingJournal) -> None:
    """Print the verdict, the main figures, the warnings and the assumptions. A report has most of those."""
    if not journal.quiet and (rows := summary.get("verdict")):
        screen = console()
        marks = max(len(_MARKS[row["standing"]][0]) for row in rows) + 2
        names = max(len(row["name"]) for row in rows) + 2
        screen.print(Text("Verdict", "bold"))
        for row in rows:
            word, style = _MARKS[row["standing"]]
            label = Text.assemble((word, style), " " * (marks - len(word)), (row["name"], "bold"))
            if screen.is_terminal and screen.width < _NARROW:
                screen.print(label)
                label = Text(" " * marks)
            else:
                label.pad_right(marks + names - len(label))
            print_hanging(screen, label, row["figure"])
    if not journal.quiet:
        print_table(*assignment_rows(summary))
    journal.print_notes(again=not journal.quiet, rest_in=PAGE if PAGE in summary["files"] else None)


def print_comparison(result: Result) -> None:
    """Print the zones that are expected to change most, the revenue, and the change by group."""
    print_table(*option_rows(result.table("options")))
    if "options" in result.summary:
        return
    summary, zones = cast(ComparisonSummary, result.summary), result.table("zones")
    size = zones["expected_change"].fillna(zones["assigned_change"]).abs()
    top = zones.loc[size[size >= 0.05].sort_values(ascending=False, kind="stable").index[:5]]
    if len(top):
        columns = {"expected_change": 1, "assigned_change": 0, "change_std_err": 1}
        print_table(
            ("Zone", "Expected change in workers", "Drawn", "Std. error"),
            (
                (row["zone_id"], *(figure(row[name], places) for name, places in columns.items()))
                for row in top.to_dict("records")
            ),
        )
    if summary["revenue"]:
        print_table(
            ("Revenue, one trip to work", "Base", "Scenario", "Change"),
            (
                (name.capitalize(), *map(figure, (own["before"], own["after"], own["change"])))
                for name, own in summary["revenue"].items()
            ),
        )
    groups = result.table("groups").groupby("by", sort=False).head(_MOST_GROUPS)
    groups["drawn"] = groups["distance_km_after"] - groups["distance_km_before"]
    labels = {
        "workers": ("Workers", 0),
        "expected_distance_km_change": ("Expected km", 2),
        "drawn": ("Drawn km", 2),
        "welfare_change_min": ("Welfare, min", 2),
        "welfare_noise_min": ("Noise", 2),
        "welfare_change_money": ("Money", 2),
    }
    shown = {name: own for name, own in labels.items() if name in groups}
    rows = (
        (
            "All" if row["by"] == "all" else f"{row['by']}: {row['group']}",
            *(figure(row[name], places) for name, (_, places) in shown.items()),
        )
        for row in groups.to_dict("records")
    )
    print_table(("Change for", *(label for label, _ in shown.values())), rows)


def print_rounds(rounds: Iterable[RoundFigures]) -> None:
    """Print the rows of loop.csv."""
    rows = (
        (
            str(r["round"]),
            f"{r['moved_share']:.1%}",
            f"{r['skim_change']:.1%}",
            figure(r["mean_travel_time_min"], 2),
        )
        for r in rounds
    )
    print_table(("Round", "Workers moved", "Change in times", "Mean commute, minutes"), rows)


def print_next_run(folder: Path) -> None:
    """Say what the user must run for a loop to go on."""
    what = (
        folder / CONFIG if (folder / CONFIG).exists() else f"the plans and facilities in {folder}"
    )
    text = (
        f"Next, run MATSim on {what}, with its output in {folder / 'matsim'}.\n"
        "When it has ended, give this command again."
    )
    console().print(printable(text))


def print_estimate(rows: Iterable[Mapping[str, Any]], summary: EstimateSummary) -> None:
    """Print the coefficients and the fit, as the paper's Tables 1 to 3 do."""

    def cells(row: Mapping[str, Any]) -> list[str]:
        if math.isnan(row["std_err"]):
            return [row["name"], f"{row['value']:.4g}", row["status"], "", "", ""]
        values = (f"{row[name]:.4g}" for name in ("value", "std_err", "robust_std_err"))
        return [row["name"], *values, figure(row["robust_t"], 2), figure(row["robust_p"], 3)]

    print_table(
        ("", "Value", "Std. error", "Robust error", "Robust t", "Robust p"), map(cells, rows)
    )
    if values := summary.get("value_of_time"):
        print_table(
            ("Value of time", "Money an hour", "Std. error", "Robust error"),
            (
                (
                    whose_value(row),
                    *(
                        figure(number, 2)
                        for number in (row["value"], row["std_err"], row["robust_std_err"])
                    ),
                )
                for row in values
            ),
        )
    length = summary["trip_length"]
    figures = [
        ("Observations", summary["observations"], 0),
        ("Alternatives", summary["alternatives"], 0),
        ("Log likelihood, null", summary["log_likelihood_null"], 1),
        ("  without prices", summary["log_likelihood"], 1),
        ("  with prices", summary["log_likelihood_priced"], 1),
        ("Rho squared, without prices", summary["rho_squared"], 3),
        ("  with prices", summary["rho_squared_priced"], 3),
        *(
            [("  on the holdout", summary["holdout"]["rho_squared"], 3)]
            if "holdout" in summary
            else []
        ),
        ("Common part of commuters", summary["common_part_of_commuters"], 3),
        *(
            [("  on the holdout", summary["holdout"]["common_part_of_commuters"], 3)]
            if "holdout" in summary
            else []
        ),
        (f"Mean {length['variable']}, observed", length["observed"], 2),
        ("  modelled", length["modelled"], 2),
    ]
    if realism := summary.get("realism"):
        figures.append(("Elasticity of that to travel time", realism["time_elasticity"], 2))
        if realism["distance_elasticity"] is not None:
            figures.append(("  to distance", realism["distance_elasticity"], 2))
    correlations = summary.get("logsum_correlation", {}).items()
    figures += [
        (f"Correlation of the logsum with {name}", value, 2) for name, value in correlations
    ]
    print_table(("", "Fit"), ((label, figure(value, digits)) for label, value, digits in figures))


def print_findings(checked: "Checked", *, quiet: bool) -> None:
    """Print each kind of fault with its count, examples and remedy, and then the verdict."""
    for word, findings in (
        ("Warning, as in the input", checked.warnings),
        ("Fault", checked.faults),
    ):
        for found in findings:
            text = (
                f"{word} ({found.kind}): {found.count:,} {found.problem}, such as "
                f"{listing(found.examples)}."
            )
            if found.untouched is not None:
                text += f"\n  {found.untouched:,} of them concern nobody who was moved."
            console().print(printable(f"{text}\n  {found.remedy}"))
    if checked.summed and not quiet:
        console().print(f"All {checked.summed:,} files of the bundle match their checksums.")
    if checked.unchecked and not quiet:
        console().print(f"Not checked against any {' or '.join(checked.unchecked)}.")
    if not checked.passed:
        console().print(f"Failed: {counted(len(checked.faults), 'kind')} of fault.")
    elif not quiet and (checked.persons or not checked.summed):
        console().print(f"Passed: no fault in the plans of {counted(checked.persons, 'person')}.")
