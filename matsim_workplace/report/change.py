"""The report of `compare`."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import Columns, IntArray, flags
from matsim_workplace.errors import counted
from matsim_workplace.report.assignment import MAP_HINT
from matsim_workplace.report.charts import bars
from matsim_workplace.report.content import Chart, Figure, Report, Section, Table, number, records
from matsim_workplace.report.maps import Atlas
from matsim_workplace.report.options import client_report, welfare_fields, zone_atlas
from matsim_workplace.results.compare.option import Option
from matsim_workplace.results.compare.tables import ChangeTables, ranked
from matsim_workplace.store.summary import ComparisonSummary

_GROUPINGS = {
    "distance": "commute in the base",
    "mode": "commute mode",
    "car": "car availability",
    "income": "monthly income",
}
_GAINS = {
    "money": ("Change in residents' welfare, in money", "Money", "At each worker's value of time."),
    "paid": ("Change in what residents pay", "Money", "For one trip to work. Blue zones pay more."),
}
_IN_MONEY = {"money": "resident_welfare_change_money", "paid": "resident_paid_change"}
_PAYMENTS = {"charges": "Tolls and parking", "fares": "Fares", "total": "Total"}
_MOST_ROWS, _MOST_GROUPS = 10, 20


def _fields(tables: ChangeTables) -> Columns:
    zones = tables.zones
    # The lowest price is pinned to zero, so all of them shift when that zone changes.
    price = zones["shadow_price_change"]
    known = price[np.isfinite(price)]
    values = {
        "expected": zones["expected_change"],
        "assigned": zones["assigned_change"],
        "movers": zones["residents_changed_zone"],
        "price": price - (np.median(known) if len(known) else 0),
    }
    values |= {name: zones[column] for name, column in _IN_MONEY.items() if column in zones}
    values |= {name: after - before for name, (before, after) in tables.reach.items()}
    return values


def _signed(value: float | None, noise: float | None = None, decimals: int = 2) -> str:
    text = number(value, decimals, signed=True)
    return text if noise is None else f"{text} ± {number(noise, decimals)}"


def _figures(summary: ComparisonSummary) -> list[Figure]:
    def mean(label: str, name: str, unit: str) -> Figure:
        values = cast(dict[str, Any], summary)
        before, after = (number(values[f"mean_{name}_{when}"], 2) for when in ("before", "after"))
        if (expected := values[f"expected_mean_{name}_change"]) is None:
            return Figure(label, f"{after} {unit}", f"{before} in the base")
        change = _signed(expected, values[f"mean_{name}_noise"])
        return Figure(label, f"{change} {unit}", f"expected; drawn from {before} to {after}")

    welfare, money = summary["mean_welfare_change_min"], summary["mean_welfare_change_money"]
    figures = [
        Figure(
            "Welfare",
            "left out"
            if welfare is None
            else f"{_signed(welfare, summary['mean_welfare_noise_min'])} min",
            ("" if money is None else f"{_signed(money)} in money, ")
            + f"each way, for each of {counted(summary['welfare_workers'], 'worker')}",
        ),
        mean("Mean commute, straight", "distance_km", "km"),
        mean("Mean commute time", "travel_time_min", "min"),
        Figure(
            "Changed zone",
            number(summary["changed_zone"]),
            f"in this draw; {number(summary['changed_facility'])} changed workplace",
        ),
    ]
    if revenue := summary["revenue"].get("total"):
        change = _signed(revenue["change"], revenue.get("noise"), 0)
        figures.insert(1, Figure("Revenue", change, "for one trip to work, at full scale"))
    return figures


def change_report(tables: ChangeTables, option: Option, summary: ComparisonSummary) -> Report:
    """Show the client's page, and then in detail what changes, who gains, and who pays."""
    atlas, scale, crs = zone_atlas(
        option.base, tables.zones, _fields(tables) | welfare_fields([option])
    )
    report = client_report([option], atlas, scale, crs, summary)
    sections = [
        *report.sections,
        _places(tables, atlas),
        _groups(tables, summary, atlas),
        _modes(tables, summary),
    ]
    if charts := _reach(summary, atlas):
        sections.append(
            Section(
                "Where the jobs within reach change",
                "Jobs at full scale, by travel time alone.",
                charts,
            )
        )
    return replace(report, figures=_figures(summary), sections=sections)


def _counts(title: str, columns: Columns, labels: dict[str, str], *, rank: bool = True) -> Table:
    """Show the expected changes in some counts beside the drawn ones."""
    expected, drawn = columns["expected_change"], columns["change"]
    top: IntArray = np.arange(len(drawn))
    if rank:
        top = ranked(expected, drawn)[:_MOST_ROWS]
        top = top[np.abs(np.where(np.isnan(expected), drawn, expected))[top] >= 0.05]
    rows = [
        (
            *(row[name] or "–" for name in labels),
            number(row["before"]),
            _signed(row["expected_change"], row.get("expected_change_noise"), 1),
            number(row["change"], signed=True),
            number(row["change_std_err"], 1),
        )
        for row in records({name: values.take(top) for name, values in columns.items()})
    ]
    header = (*labels.values(), "In the base", "Expected change", "Drawn", "Std. error")
    return Table(title, header, rows, labels=len(labels))


def _places(tables: ChangeTables, atlas: Atlas) -> Section:
    maps = [
        Chart(
            "map-expected",
            "Expected change in workers at work",
            atlas.circles("expected", "Workers"),
            "Blue zones gain, and orange ones lose.",
        ),
        Chart(
            "map-workers",
            "Drawn change in workers at work",
            atlas.circles("assigned", "Workers"),
            "As in the plans. Another seed gives another draw.",
        ),
        Chart(
            "map-movers",
            "Homes of those who changed zone",
            atlas.circles("movers", "Workers"),
            "By the zone of their home.",
        ),
        Chart(
            "map-prices",
            "Change in shadow price",
            atlas.shaded("price", "Utility", diverging=True),
            "Against the median zone's change. In blue zones, new jobs would now fill better.",
        ),
    ]
    zones, ends = tables.zones, {"origin": "Home", "destination": "Work"}
    zones = zones | {"before": zones["assigned_before"], "change": zones["assigned_change"]}
    counts = [
        _counts("Zones that change most", zones, {"zone_id": "Zone"}),
        _counts("Flows that change most", tables.flows, ends),
    ]
    if "districts" in tables.names:
        counts += [
            _counts("Flows between districts that change most", tables.districts, ends),
            _counts(
                "Commutes by distance", tables.distances, {"group": "Between zones"}, rank=False
            ),
        ]
    text = f"A drawn change mostly lies within two standard errors of the expected one. {MAP_HINT}"
    shown = maps[int(np.isnan(zones["expected_change"]).all()) :]
    return Section("Where it changes", text, shown, [table for table in counts if table.rows])


def _groups(tables: ChangeTables, summary: ComparisonSummary, atlas: Atlas) -> Section:
    charts = [
        Chart(f"map-{name}", title, atlas.shaded(name, unit, diverging=True), note)
        for name, (title, unit, note) in _GAINS.items()
        if _IN_MONEY[name] in tables.zones
    ]
    groups, shown = tables.groups, []
    for position, name in enumerate(tables.comparison.groupings):
        mine = np.flatnonzero(flags(pc.equal(groups["by"], name)))
        mine = np.sort(mine[np.argsort(-groups["workers"][mine], kind="stable")[:_MOST_GROUPS]])
        shown += mine.tolist()
        if name != "all":
            spec = bars(
                groups["group"].take(mine).to_pylist(),
                {"Welfare": groups["welfare_change_min"][mine]},
                "Change in welfare (minutes)",
                groups["workers"][mine],
            )
            # The name becomes a file's, so a user's attribute goes by its position.
            key = name if name in _GROUPINGS else f"by-{position}"
            charts.append(Chart(f"welfare-{key}", f"By {_GROUPINGS.get(name, name)}", spec))
    rows = records({name: values.take(np.array(shown, int)) for name, values in groups.items()})
    in_money = {"welfare_change_money": "In money", "paid_change": "Pays more"}
    in_money = {name: label for name, label in in_money.items() if name in groups}
    gains = [
        (
            row["by"],
            row["group"],
            *(number(row[name]) for name in ("workers", "winners", "losers")),
            _signed(row["welfare_change_min"], row.get("welfare_noise_min")),
            *(_signed(row[name]) for name in in_money),
        )
        for row in rows
    ]

    def drawn(row: dict[str, Any], key: str) -> str:
        before, after = row[f"{key}_before"], row[f"{key}_after"]
        return _signed(None if before is None or after is None else after - before)

    commutes = [
        (
            row["by"],
            row["group"],
            _signed(row["expected_distance_km_change"], row.get("distance_km_noise")),
            drawn(row, "distance_km"),
            number(row["distance_km_change_std_err"], 2),
            _signed(row["expected_travel_time_min_change"], row.get("travel_time_min_noise")),
            drawn(row, "travel_time_min"),
            number(row["changed_zone"]),
        )
        for row in rows
    ]
    header = ("By", "Group", "Workers", "Winners", "Losers", "Welfare (min)", *in_money.values())
    lengths = ("Expected km", "Drawn km", "Std. error", "Expected min", "Drawn min", "Changed zone")
    text = (
        "Welfare is the value of a worker's whole choice of jobs, in minutes of their commute. It "
        "can rise while commutes get longer, since a better job is worth a longer trip."
    )
    if summary["mean_welfare_noise_min"] is not None:
        text += " After ± stands the noise of the simulation, at 95%."
    if len(shown) < len(groups["by"]):
        text += " Only the largest groups are shown; groups.csv has all."
    return Section(
        "Who gains",
        text,
        charts,
        [
            Table("Winners and losers, in agents", header, gains, labels=2),
            Table("The change in commutes", ("By", "Group", *lengths), commutes, labels=2),
        ],
    )


def _modes(tables: ChangeTables, summary: ComparisonSummary) -> Section:
    shares = [
        (name, f"{own['before']:.1%}", f"{own['after']:.1%}")
        for name, own in summary["expected_mode_shares"].items()
    ]
    revenue = [
        (
            _PAYMENTS[name],
            number(own["before"]),
            number(own["after"]),
            _signed(own["change"], own.get("noise"), 0),
        )
        for name, own in summary["revenue"].items()
    ]
    plans = [
        (row["mode"], number(row["before"]), number(row["after"]))
        for row in records(tables.modes)
        if row["before"] or row["after"]
    ]
    sides = ("Base", "Scenario")
    found = [
        Table("Revenue for one trip to work, at full scale", ("From", *sides, "Change"), revenue),
        Table("Expected mode shares", ("Mode", *sides), shares),
        Table("Modes in the plans", ("Mode", *sides), plans),
    ]
    text = "Revenue is at full scale. The modes in the plans are counts of agents."
    return Section(
        "Modes and revenue" if revenue else "Modes",
        text,
        tables=[table for table in found if table.rows],
    )


def _reach(summary: ComparisonSummary, atlas: Atlas) -> list[Chart]:
    charts = []
    for name, jobs in summary["jobs_within_reach"].items():
        mode, minutes, _ = name.split("_")
        if jobs["after"] != jobs["before"]:
            title = f"Change in jobs within {minutes} minutes by {'car' if mode == 'car' else 'transit'}"
            charts.append(
                Chart(f"map-{mode}-{minutes}", title, atlas.shaded(name, "Jobs", diverging=True))
            )
    return charts
