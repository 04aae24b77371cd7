"""The report of `assign`, and of each step of `loop`."""

import numpy as np
import pandas as pd

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.errors import counted
from matsim_workplace.report.charts import bars, lines
from matsim_workplace.report.content import Chart, Figure, Report, Section, Table, number
from matsim_workplace.report.maps import Atlas
from matsim_workplace.report.prices import (
    ObservedTimes,
    commute_time_section,
    convergence_chart,
    saturation_section,
)
from matsim_workplace.report.validation import day_section, validation_section
from matsim_workplace.results.compare.groups import fifths
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.settings import Settings
from matsim_workplace.store.summary import AssignmentSummary, held_against

_MOST_ROWS, _MOST_LINES, _MOST_LABELS = 10, 30, 32
MAP_HINT = "To zoom, use the buttons, double-click, or hold Ctrl and scroll; drag to move."


def assignment_report(
    outcome: Outcome,
    summary: AssignmentSummary,
    observed: ObservedTimes,
    settings: Settings,
) -> Report:
    """Lead with the verdict, and follow with the paper's figures for this city."""
    zones, table = outcome.scenario.zones, outcome.zones
    values = {
        "zone": zones.ids,
        "residents": table["resident_workers"],
        "jobs": table["jobs"],
        "utility": _work_utility(outcome),
        "price": table["shadow_price"],
    }
    atlas = Atlas(
        zones.centres,
        None if zones.made_here else zones.shapes,
        table["resident_workers"] + table["assigned"],
        values | {"district": table["district"]},
    )
    saturation, datasets = saturation_section(outcome)
    fit, pairs = validation_section(outcome.validation, summary)
    sections = [
        _map_section(
            atlas,
            cells=zones.made_here or zones.shapes is None,
            sectors=bool(outcome.scenario.sectors[0].name),
        ),
        fit,
        commute_time_section(outcome, observed, settings.thread_count),
        *saturation,
        _flow_section(outcome, atlas),
        _distance_section(outcome),
        *day_section(summary),
        _settling_section(summary),
    ]
    rows = summary["verdict"]
    is_doubtful = summary["warnings"] or any(row["standing"] == "amber" for row in rows)
    title = "Workplace assignment" if settings.activity == "work" else "Assignment of places"
    return Report(
        title,
        _in_words(summary),
        "doubtful" if is_doubtful else "good",
        _figures(summary),
        sections,
        datasets | pairs | atlas.datasets,
        rows,
    )


def _work_utility(outcome: Outcome) -> FloatArray:
    """Return each zone's attraction, as the mean over the workers who can take a job there."""
    total, workers = np.zeros((2, len(outcome.scenario.zones)))
    for part in outcome.placement.market.parts:
        counts = part.utility.counts.sum(axis=0)
        total[part.is_open] += counts @ part.utility.attraction[:, part.is_open]
        workers[part.is_open] += counts.sum()
    return np.asarray(total / np.where(workers > 0, workers, np.nan))


def _in_words(summary: AssignmentSummary) -> str:
    """Say what the verdict's rows do not."""
    stayers = summary["workers"] - summary["assigned"]
    parts = [
        f"{counted(summary['assigned'], 'worker')} placed"
        + (f", and {stayers:,} left where they were." if stayers else ".")
    ]
    if not summary["converged"]:
        parts.append("The shadow prices did not converge.")
    if (loop := summary.get("loop")) and loop["rounds"]:
        parts.append(
            f"{loop['moved_share']:.1%} of the workers still moved after MATSim run "
            f"{len(loop['rounds'])}."
        )
    if warnings := summary["warnings"]:
        parts.append(
            f"Read the {counted(len(warnings), 'warning')} below before you use this result."
        )
    return " ".join(parts)


def _figures(summary: AssignmentSummary) -> list[Figure]:
    against, moved, km, minutes = held_against(summary)

    def with_before(label: str, before: float | None, after: float | None, unit: str) -> Figure:
        return Figure(
            label,
            f"{number(after, 1)} {unit}",
            "" if before is None else f"{number(before, 1)} in the {against}",
        )

    figures = [
        Figure(
            "Workers placed",
            number(summary["assigned"]),
            f"{moved:,} at another workplace than in the {against}",
        ),
        Figure(
            "Over capacity",
            number(summary["over_capacity"] + summary["stayers_over_capacity"]),
            f"{number(summary['excess_unpriced'])} expected without prices",
        ),
        with_before(
            "Mean commute, straight",
            km,
            summary["mean_distance_km"],
            "km",
        ),
        with_before(
            "Mean commute time",
            minutes,
            summary["mean_travel_time_min"],
            "min",
        ),
        Figure(
            "Workplaces", number(summary["workplaces"]), f"for {counted(summary['zones'], 'zone')}"
        ),
    ]
    if base := summary.get("base"):
        figures.append(Figure("Changed zone", number(base["changed_zone"]), "against the base"))
    if added := summary.get("added_jobs"):
        figures.append(
            Figure("Added jobs filled", number(added["assigned"]), f"of {added['capacity']:,}")
        )
    return figures


def _map_section(atlas: Atlas, *, cells: bool, sectors: bool) -> Section:
    drawn = "Each zone is drawn as the land nearest to its centre. " if cells else ""
    return Section(
        "Where people live, and where jobs are wanted",
        drawn + MAP_HINT,
        [
            Chart(
                "map-residents",
                "Resident workers",
                atlas.circles("residents", "Workers"),
                "By the zone of their home.",
            ),
            Chart(
                "map-jobs",
                "Jobs",
                atlas.circles("jobs", "Jobs"),
                "At full scale, also on a sample.",
            ),
            Chart(
                "map-utility",
                "Work utility",
                atlas.shaded("utility", "Utility"),
                "How much a zone's jobs attract, apart from the way there. Grey zones have "
                "no free job.",
            ),
            Chart(
                "map-prices",
                "Shadow price: where more jobs would be filled",
                atlas.shaded("price", "Shadow price (utility)"),
                "New jobs fill best where it is highest. Only differences count: 0.7 more halves "
                "a zone's appeal, to keep it within its jobs."
                + (" This is a mean over the sectors; sectors.csv has each one's." * sectors),
            ),
        ],
    )


def _distance_section(outcome: Outcome) -> Section:
    scenario, who = outcome.scenario, outcome.ledger.placed
    km = pd.DataFrame(
        {
            "Input plans": scenario.workers.commute_km[who],
            "Assigned": outcome.placement.distance_km[who],
        }
    )
    incomes = fifths(scenario.workers.traits.income[who])
    groupings = {
        "mode": (
            "By the input's commute mode",
            scenario.workers.mode.filter(who).fill_null("unknown").dictionary_encode().to_pandas(),
        ),
        "car": (
            "By car availability",
            pd.Categorical.from_codes(
                scenario.workers.traits.car_available[who].astype(int), ["no car", "car"]
            ),
        ),
        "income": (
            "By monthly income",
            incomes and pd.Categorical.from_codes(incomes.code, incomes.names),
        ),
    }
    charts = []
    for name, (title, labels) in groupings.items():
        if labels is not None:
            groups = km.groupby(labels, observed=True)
            sizes = (
                groups.size().sort_index(key=lambda names: names.astype(str)).nlargest(_MOST_ROWS)
                if name == "mode"
                else groups.size()
            )
            means = groups.mean().loc[sizes.index].dropna(axis=1, how="all")
            series = {column: means[column].to_numpy() for column in means}
            charts.append(
                Chart(
                    f"distance-{name}",
                    title,
                    bars(
                        list(map(str, sizes.index)), series, "Mean commute (km)", sizes.to_numpy()
                    ),
                )
            )
    return Section(
        "Who commutes how far",
        "Straight-line distances of the placed workers, before and after.",
        charts,
    )


def _settling_section(summary: AssignmentSummary) -> Section:
    charts = [convergence_chart(summary["imbalance_by_pass"])] if summary["iterations"] else []
    tables = []
    if (loop := summary.get("loop")) and (rounds := loop["rounds"]):
        moved = [*(row["moved_share"] for row in rounds[1:]), loop["moved_share"]]
        series = {
            "Change in commute times": np.array([row["skim_change"] for row in rounds]),
            "Workers who then moved": np.array(moved),
        }
        spec = lines(
            np.arange(1, len(rounds) + 1),
            series,
            "MATSim run",
            "Share",
            y_format=".0%",
            whole_x=True,
        )
        charts.append(
            Chart(
                "rounds",
                "The loop",
                spec,
                "Workplaces agree with the traffic once a run moves hardly anyone.",
            )
        )
        rows = [
            (
                str(r["round"]),
                f"{r['moved_share']:.1%}",
                f"{r['skim_change']:.1%}",
                number(r["mean_travel_time_min"], 1),
            )
            for r in rounds
        ]
        tables.append(
            Table(
                "Rounds", ("Round", "Workers moved", "Change in times", "Mean commute (min)"), rows
            )
        )
    passes = counted(summary["iterations"], "pass", "passes")
    return Section(
        "How it settled",
        f"The shadow prices {'converged' if summary['converged'] else 'had not converged'} "
        f"after {passes}.",
        charts,
        tables,
    )


def _largest(matrix: FloatArray, most: int) -> tuple[IntArray, ...]:
    order = np.argsort(-matrix, axis=None, kind="stable")[: min(most, np.count_nonzero(matrix))]
    return np.unravel_index(order, matrix.shape)


def _flow_section(outcome: Outcome, atlas: Atlas) -> Section:
    """Map and list the largest flows between the districts."""
    districts, table = outcome.districts, outcome.zones
    flows = districts.flows(outcome.scenario.workers.home_zone, outcome.ledger.now.zone)
    both_ways, total, names = (
        np.triu(flows + flows.T, 1),
        max(flows.sum(), 1),
        districts.names.to_pylist(),
    )
    first, second = _largest(both_ways, _MOST_LINES)
    shown = np.arange(len(names)) if len(names) <= _MOST_LABELS else np.union1d(first, second)
    ends = {"first": np.searchsorted(shown, first), "second": np.searchsorted(shown, second)}
    middles = districts.middles(
        outcome.scenario.zones.centres, table["resident_workers"] + table["assigned"]
    )
    spec = atlas.flows(
        middles[shown], [names[n] for n in shown], ends | {"workers": both_ways[first, second]}
    )
    rows = [
        (names[a], names[b], number(flows[a, b]), f"{flows[a, b] / total:.1%}")
        for a, b in zip(*_largest(flows, _MOST_ROWS), strict=True)
    ]
    return Section(
        "The main flows",
        f"{np.trace(flows) / total:.0%} of the workers work in the district that they live in.",
        [Chart("map-flows", "The largest flows between districts", spec)],
        [
            Table(
                "From home to work",
                ("Home district", "Work district", "Workers", "Share"),
                rows,
                labels=2,
            )
        ],
    )
