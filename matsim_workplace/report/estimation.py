"""The report of `estimate`: the paper's Tables 1 to 3, and the fit to the observed commutes."""

import numpy as np

from matsim_workplace.arrays import Columns
from matsim_workplace.errors import counted
from matsim_workplace.model.skim_kinds import skim_kind
from matsim_workplace.report.charts import against_line, intervals, lines
from matsim_workplace.report.content import Chart, Figure, Report, Section, Table, number, records
from matsim_workplace.store.summary import EstimateSummary, whose_value

_MOST_DOTS = 1500


def estimation_report(
    estimates: Columns, pairs: Columns, lengths: Columns, summary: EstimateSummary
) -> Report:
    """Lay out the tables that `estimate` writes."""
    priced, warnings = summary["with_prices"], summary["warnings"]
    verdict = (
        f"The fit converged: {counted(summary['coefficients'], 'coefficient')} from "
        f"{counted(summary['observations'], 'commute')}, over all "
        f"{counted(summary['alternatives'], 'zone')}"
        f"{', with shadow prices inside' if priced else ''}."
        + (
            f" Read the {counted(len(warnings), 'warning')} below before you use it."
            if warnings
            else ""
        )
    )
    length = summary["trip_length"]
    unit = skim_kind(length["variable"]).unit
    figures = [
        Figure(
            "ρ² without prices",
            number(summary["rho_squared"], 3),
            "0 is no better than equal shares",
        ),
        Figure("ρ² with prices", number(summary["rho_squared_priced"], 3), "capacities respected"),
        Figure(
            "Common part of commuters",
            number(summary["common_part_of_commuters"], 3),
            "1 is every flow matched",
        ),
        Figure(
            "Mean commute, modelled",
            f"{number(length['modelled'], 1)} {unit}",
            f"{number(length['observed'], 1)} observed",
        ),
    ]
    if holdout := summary.get("holdout"):
        figures.append(
            Figure(
                "ρ² on the holdout",
                number(holdout["rho_squared"], 3),
                counted(holdout["observations"], "commute"),
            )
        )
        zones = holdout.get("origins")
        figures.append(
            Figure(
                "Common part on the holdout",
                number(holdout["common_part_of_commuters"], 3),
                f"{counted(len(zones), 'home zone')} unseen" if zones else "unseen by the fit",
            )
        )
    if realism := summary.get("realism"):
        to_distance = realism["distance_elasticity"]
        figures.append(
            Figure(
                "Elasticity to travel time",
                number(realism["time_elasticity"], 2),
                "of the mean commute"
                + ("" if to_distance is None else f"; {number(to_distance, 2)} to distance"),
            )
        )
    some = np.argsort(-np.maximum(pairs["observed"], pairs["modelled"]), kind="stable")[:_MOST_DOTS]
    sections = [
        _coefficients(estimates, summary),
        *_values_of_time(summary),
        _fit(lengths, unit, len(some) < len(pairs["observed"])),
    ]
    datasets = {"pairs": records({name: values.take(some) for name, values in pairs.items()})}
    return Report(
        "Model estimate", verdict, "doubtful" if warnings else "good", figures, sections, datasets
    )


def _coefficients(estimates: Columns, summary: EstimateSummary) -> Section:
    rows, cells = records(estimates), []
    for row in rows:
        errors = [
            f"{row[name]:.4g}" if row[name] is not None else ""
            for name in ("std_err", "robust_std_err")
        ]
        tests = [
            "" if row[name] is None else number(row[name], digits)
            for name, digits in (("robust_t", 2), ("robust_p", 3))
        ]
        cells.append(
            (
                row["name"],
                "" if row["status"] == "estimated" else row["status"],
                f"{row['value']:.4g}",
                *errors,
                *tests,
            )
        )
    spans = [
        {
            "name": row["name"],
            "value": row["value"],
            "low": row["value"] - 1.96 * error,
            "high": row["value"] + 1.96 * error,
        }
        for row in rows
        if (error := row["robust_std_err"]) is not None
    ]
    fit = [
        ("Observations", number(summary["observations"])),
        ("Alternatives", number(summary["alternatives"])),
        ("Log likelihood, equal shares", number(summary["log_likelihood_null"], 1)),
        ("Log likelihood, without prices", number(summary["log_likelihood"], 1)),
        ("Log likelihood, with prices", number(summary["log_likelihood_priced"], 1)),
        ("ρ² without prices", number(summary["rho_squared"], 3)),
        ("ρ² with prices", number(summary["rho_squared_priced"], 3)),
        *(
            (f"Correlation of the logsum with {name}", number(value, 2))
            for name, value in summary.get("logsum_correlation", {}).items()
        ),
    ]
    chart = Chart(
        "coefficients",
        "Estimates with 95% intervals",
        intervals(spans, "Utility per unit of the variable"),
        "From the robust errors.",
    )
    header = ("Coefficient", "", "Value", "Std. error", "Robust error", "Robust t", "Robust p")
    return Section(
        "Coefficients",
        "An interval that crosses zero leaves the sign of an effect open. A held "
        "coefficient is one that these data cannot tell.",
        [chart] if spans else [],
        [Table("Fit", ("", ""), fit), Table("All coefficients", header, cells, labels=2)],
    )


def _values_of_time(summary: EstimateSummary) -> list[Section]:
    cells = [
        (
            whose_value(row),
            *(number(value, 2) for value in (row["value"], row["std_err"], row["robust_std_err"])),
        )
        for row in summary.get("value_of_time", [])
    ]
    text = (
        "The money that weighs as much as an hour of travel, in the currency of the costs. Curved "
        "terms are evaluated at the means of the observed commutes. The warnings explain any gap."
    )
    header = ("", "Money an hour", "Std. error", "Robust error")
    tables = [Table("By the delta method", header, cells)]
    return [Section("Value of time", text, tables=tables)] if cells else []


def _fit(lengths: Columns, unit: str, largest_only: bool) -> Section:
    shares = {
        name.capitalize(): lengths[name][:-1] / lengths[name].sum()
        for name in ("observed", "modelled")
    }
    middles, width = (lengths["from"] + lengths["below"])[:-1] / 2, lengths["below"][0]
    curve = lines(
        middles,
        shares,
        f"Commute ({unit})",
        f"Share of workers per {width:g} {unit}",
        y_format=".0%",
        reference="Observed",
    )
    dots = against_line("pairs", ("observed", "Observed workers"), ("modelled", "Modelled workers"))
    note = "Each dot is a pair of zones. On the line, the two agree."
    note += f" The {_MOST_DOTS:,} largest are shown." if largest_only else ""
    return Section(
        "Observed against modelled",
        "A small survey has only a few commutes for each pair of zones, so its dots "
        "scatter even under a perfect model.",
        [Chart("trip-lengths", "Trip lengths", curve), Chart("flows", "Flows", dots, note)],
    )
