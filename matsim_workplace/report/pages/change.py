"""The report of `compare`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc
import shapely

from matsim_workplace.arrays import flags
from matsim_workplace.errors import counted
from matsim_workplace.formats.gis import read_layer
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.report.charts import bars
from matsim_workplace.report.content import Chart, Figure, Report, Section, Table, number, records
from matsim_workplace.report.maps import Atlas
from matsim_workplace.report.pages.assignment import MAP_HINT
from matsim_workplace.results.comparison import Comparison
from matsim_workplace.store.summary import ComparisonSummary

_GROUPINGS = {
    "distance": "commute in the base",
    "mode": "commute mode",
    "car": "car availability",
    "income": "monthly income",
}
_METRES_A_DEGREE, _MOST_ROWS = 111_200, 10


def _atlas(comparison: Comparison) -> Atlas:
    zones, result = comparison.zones, comparison.base.result
    layer, centres = (
        read_layer(result.zones_file, Dialect()),
        np.column_stack([zones["x"], zones["y"]]),
    )
    scale = np.ones(2)
    if layer.crs and layer.crs.is_geographic:
        scale = _METRES_A_DEGREE * np.array([np.cos(np.radians(centres[:, 1].mean())), 1])
    elif layer.crs:
        scale *= layer.crs.axis_info[0].unit_conversion_factor
    as_cells = result.summary["zones_made_here"] or (shapely.get_dimensions(layer.shapes) < 2).all()
    # The lowest price is pinned to zero, so all of them shift when that zone changes.
    price = zones["shadow_price_change"]
    known = price[np.isfinite(price)]
    values = {
        "zone": zones["zone_id"],
        "assigned": zones["assigned_change"],
        "movers": zones["residents_changed_zone"],
        "price": price - (np.median(known) if len(known) else 0),
        "welfare": zones["resident_welfare_change_min"],
    }
    shapes = None if as_cells else shapely.transform(layer.shapes, lambda points: points * scale)
    return Atlas(
        centres * scale, shapes, zones["resident_workers"] + zones["assigned_after"], values
    )


def change_report(comparison: Comparison, summary: ComparisonSummary) -> Report:
    """Show who moved, where to, and who gained."""
    atlas, warnings, welfare = (
        _atlas(comparison),
        summary["warnings"],
        summary["mean_welfare_change_min"],
    )
    verdict = (
        f"{summary['changed_zone']:,} of {counted(summary['workers'], 'worker')} work in "
        "another zone."
    )
    if welfare:
        verdict += (
            f" On average, workers {'gain' if welfare > 0 else 'lose'} what {abs(welfare):.2g} "
            "minutes of their commute are worth."
        )
    if warnings:
        verdict += f" Read the {counted(len(warnings), 'warning')} below before you use this."

    def changed(label: str, before: float | None, after: float | None, unit: str) -> Figure:
        return Figure(label, f"{number(after, 2)} {unit}", f"{number(before, 2)} in the base")

    figures = [
        Figure(
            "Changed zone",
            number(summary["changed_zone"]),
            f"{summary['changed_zone'] / summary['workers']:.1%} of the workers",
        ),
        Figure("Changed workplace", number(summary["changed_facility"]), "also within a zone"),
        changed(
            "Mean commute, straight",
            summary["mean_distance_km_before"],
            summary["mean_distance_km_after"],
            "km",
        ),
        changed(
            "Mean commute time",
            summary["mean_travel_time_min_before"],
            summary["mean_travel_time_min_after"],
            "min",
        ),
        Figure(
            "Welfare",
            "left out" if welfare is None else f"{number(welfare, 2, signed=True)} min",
            f"each way, for each of {counted(summary['welfare_workers'], 'worker')}",
        ),
    ]
    maps = [
        Chart(
            "map-workers",
            "Change in workers at work",
            atlas.circles("assigned", "Workers"),
            "Blue zones gain, and orange ones lose.",
        ),
        Chart(
            "map-movers",
            "Homes of those who changed zone",
            atlas.circles("movers", "Workers"),
            "By the zone of their home.",
        ),
        Chart(
            "map-welfare",
            "Change in residents' welfare",
            atlas.shaded("welfare", "Minutes", diverging=True),
            "Blue zones gain, and grey ones have no workers.",
        ),
        Chart(
            "map-prices",
            "Change in shadow price",
            atlas.shaded("price", "Utility", diverging=True),
            "Against the median zone's change. In blue zones, new jobs would now fill better.",
        ),
    ]
    sections = [
        Section("Where it changed", MAP_HINT, maps, _largest(comparison)),
        _groups(comparison),
    ]
    title = f"{summary['other']} against {summary['base']}"
    return Report(
        title, verdict, "doubtful" if warnings else "good", figures, sections, atlas.datasets
    )


def _largest(comparison: Comparison) -> list[Table]:
    tables = []
    for title, columns, labels, keys in (
        (
            "Zones that changed most",
            comparison.zones,
            {"zone_id": "Zone"},
            ("assigned_before", "assigned_after", "assigned_change"),
        ),
        (
            "Flows that changed most",
            comparison.flows,
            {"origin": "Home", "destination": "Work"},
            ("before", "after", "change"),
        ),
    ):
        change = np.abs(columns[keys[2]])
        top = np.argsort(-change, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(change))]
        rows = [
            (
                *(row[name] for name in labels),
                number(row[keys[1]]),
                number(row[keys[2]], signed=True),
            )
            for row in records({name: columns[name].take(top) for name in (*labels, *keys)})
        ]
        if rows:
            tables.append(
                Table(title, (*labels.values(), "Workers", "Change"), rows, labels=len(labels))
            )
    return tables


def _groups(comparison: Comparison) -> Section:
    groups, charts = comparison.groups, []
    for name, title in _GROUPINGS.items():
        if (mine := flags(pc.equal(groups["by"], name))).any():
            series = {"Welfare": groups["welfare_change_min"][mine]}
            spec = bars(
                groups["group"].filter(mine).to_pylist(),
                series,
                "Change in welfare (minutes)",
                groups["workers"][mine],
            )
            charts.append(Chart(f"welfare-{name}", f"By {title}", spec))

    def change(row: Mapping[str, Any], key: str) -> str:
        before, after = row[f"{key}_before"], row[f"{key}_after"]
        return number(None if before is None or after is None else after - before, 2, signed=True)

    rows = [
        (
            row["by"],
            row["group"],
            number(row["workers"]),
            number(row["changed_zone"]),
            change(row, "distance_km"),
            change(row, "travel_time_min"),
            number(row["welfare_change_min"], 2, signed=True),
        )
        for row in records(groups)
    ]
    header = (
        "By",
        "Group",
        "Workers",
        "Changed zone",
        "Commute (km)",
        "Commute (min)",
        "Welfare (min)",
    )
    modes = [
        (row["mode"], number(row["before"]), number(row["after"]))
        for row in records(comparison.modes)
    ]
    return Section(
        "Who gains",
        "Welfare is the value of a worker's whole choice of jobs, in minutes of their "
        "commute. It can rise while commutes get longer, since a better job is worth a longer trip.",
        charts,
        [
            Table("The change by group", header, rows, labels=2),
            Table("Modes in the plans", ("Mode", "Base", "Scenario"), modes),
        ],
    )
