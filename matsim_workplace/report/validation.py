"""The result beside what is observed: commute lengths, flows between districts, and whole days."""

from typing import cast

import numpy as np

from matsim_workplace.errors import counted
from matsim_workplace.fitting.references import GROUP_MEANS, FlowReference, LengthReference
from matsim_workplace.fitting.validation import Counts, Validation
from matsim_workplace.report.charts import against_line, lines
from matsim_workplace.report.content import Chart, Records, Section, Table, number, records
from matsim_workplace.store.summary import AssignmentSummary

_MOST_ROWS, _MOST_DOTS = 10, 4000

_MOST_MODES = 10


def _source(against: str) -> str:
    return "the input plans" if against == "input" else against


def _lengths(own: LengthReference, held: Counts, position: int, against: str) -> Chart:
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


def _flows(wanted: FlowReference, held: Counts) -> tuple[Chart, Table, Records]:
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
    for other, held in zip(known.further, validation.further, strict=True):
        if other.kind == GROUP_MEANS:
            means = zip(other.names, held.target, held.expected, held.assigned, strict=True)
            cells = [(name, *(number(km, 2) for km in own)) for name, *own in means]
            header = "Group", "Input", "Expected", "Assigned"
            tables.append(Table("Mean commute of the groups that differ, km", header, cells))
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
    for name, label in (
        ("car_km_cost_elasticity", "car km to the cost of driving"),
        ("transit_fare_elasticity", "transit trips to the fare"),
    ):
        if name in realism:
            rows.append(
                (f"Elasticity of {label}", number(cast(dict[str, float], realism)[name], 2), "")
            )
    text = (
        "Even a perfect model misses its target by chance, since each worker is drawn. The elasticity is "
        "the response when every trip takes 20% longer; censuses give -0.06 to -0.7."
        + (" fit.csv has all counts." if charts else "")
    )
    figures = Table("Validation", ("", "Result", "By chance alone"), rows)
    return Section("How true it is to the city", text, charts, [figures, *tables]), datasets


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
