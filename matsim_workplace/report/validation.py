"""The result beside what is observed: commute lengths, flows between districts, and the realism test."""

import numpy as np

from matsim_workplace.errors import counted
from matsim_workplace.fitting.references import FlowReference, LengthReference
from matsim_workplace.fitting.validation import Held, Validation
from matsim_workplace.report.charts import against_line, lines
from matsim_workplace.report.content import Chart, Records, Section, Table, number, records
from matsim_workplace.store.summary import AssignmentSummary

_MOST_ROWS, _MOST_DOTS = 10, 4000


def _source(against: str) -> str:
    return "the input plans" if against == "input" else against


def _lengths(own: LengthReference, held: Held, position: int, against: str) -> Chart:
    shares = {
        name: np.append(0, np.cumsum(counts)[:-1]) / max(counts.sum(), 1e-300)
        for name, counts in (
            ("Target", held.target),
            ("Expected", held.expected),
            ("Assigned", held.assigned),
        )
    }
    spec = lines(
        own.from_km,
        shares,
        "Commute, straight (km)",
        "Share of workers within",
        y_format=".0%",
        reference="Target",
    )
    title = "Commute lengths" + (f": {own.group.label}" if own.group.when else "")
    return Chart(
        f"fit-lengths-{position}",
        title,
        spec,
        f"{counted(held.assigned.sum(), 'worker')}, against {_source(against)}.",
    )


def _flows(wanted: FlowReference, held: Held) -> tuple[Chart, Table, Records]:
    size = np.maximum(held.target, held.assigned)
    order = np.argsort(-size, axis=None, kind="stable")[: min(_MOST_DOTS, np.count_nonzero(size))]
    (home, work), names = np.unravel_index(order, size.shape), wanted.districts.names
    counts = {name: values[home, work] for name, values in vars(held).items()}
    pairs = records({"origin": names.take(home), "destination": names.take(work), **counts})
    spec = against_line("fit-pairs", ("target", "Target workers"), ("assigned", "Assigned workers"))
    chart = Chart(
        "fit-flows",
        "Flows between districts",
        spec,
        "Each dot is a pair of districts. On the line, the two agree.",
    )
    rows = [
        (pair["origin"], pair["destination"], *(number(pair[name]) for name in counts))
        for pair in pairs[:_MOST_ROWS]
    ]
    header = "Home", "Work", "Target", "Expected", "Assigned"
    return chart, Table("The largest flows between districts", header, rows, labels=2), pairs


def validation_section(
    validation: Validation, summary: AssignmentSummary
) -> tuple[Section, dict[str, Records]]:
    """Show the target beside the result; return the data too."""
    known, fit, charts, tables, rows, datasets = (
        validation.references,
        summary["fit"],
        [],
        [],
        [],
        {},
    )
    if lengths := fit.get("lengths"):
        pairs = enumerate(zip(known.lengths, validation.lengths, strict=True))
        charts = [
            _lengths(own, held, n, lengths["against"])
            for n, (own, held) in pairs
            if len(own.from_km) > 1
        ]
        label = f"Largest gap in commute lengths (Kolmogorov-Smirnov), against {_source(lengths['against'])}"
        rows.append(
            (
                label,
                number(lengths["ks_distance"], 3),
                f"up to {number(lengths['ks_distance_by_chance'], 3)}",
            )
        )
    if (flows := fit.get("flows")) and known.flows and validation.flows:
        chart, table, datasets["fit-pairs"] = _flows(known.flows, validation.flows)
        charts, tables = [*charts, chart], [table]
        label = (
            f"Common part of the flows between {counted(flows['districts'], 'district')}, "
            f"against {_source(flows['against'])}"
        )
        rows += [
            (label, number(flows["common_part"], 3), number(flows["common_part_by_chance"], 3)),
            (
                "Pairs of districts with GEH under 5, at full scale",
                f"{flows['geh_share']:.1%}",
                f"{flows['geh_share_by_chance']:.1%}",
            ),
        ]
    realism = summary["realism"]
    rows.append(
        ("Elasticity of the mean commute to travel time", number(realism["time_elasticity"], 2), "")
    )
    if realism["distance_elasticity"] is not None:
        rows.append(
            (
                "Elasticity of the mean commute to distance",
                number(realism["distance_elasticity"], 2),
                "",
            )
        )
    text = (
        "Even a perfect model misses its target by chance, since each worker is drawn. The elasticity is "
        "the response when every trip takes 20% longer; censuses give -0.06 to -0.7."
        + (" fit.csv has all counts." if charts else "")
    )
    figures = Table("Validation", ("", "Result", "By chance alone"), rows)
    return Section("How true it is to the city", text, charts, [figures, *tables]), datasets
