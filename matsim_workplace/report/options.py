"""The page that sets options against their base, for a reader who has never seen the tool."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import shapely
from pyproj import CRS

from matsim_workplace.arrays import Columns, FloatArray
from matsim_workplace.errors import counted
from matsim_workplace.formats.gis import read_layer
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.report.content import Chart, Report, Section, Table, number
from matsim_workplace.report.maps import Atlas
from matsim_workplace.report.scheme import SchemeReader
from matsim_workplace.results.compare.option import Option
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import Summary

_METRES_A_DEGREE, _MOST_DISTRICTS = 111_200, 15
_INKS = {
    "Tolled links": ("#c4001d", "red"),
    "New transit lines": ("#007a3d", "green"),
    "New roads": ("#000000", "black"),
    "New workplaces": ("#8a1c9e", "purple"),
}
_MODE_NAMES = {"pt": "transit", "walk": "foot"}
_SLIGHT_MIN = 0.005
_METHOD = (
    "Each worker chooses among all workplaces by travel time, cost and the number of jobs, and no "
    "workplace takes more workers than it has jobs. An option changes those times, costs or jobs, and the "
    "same workers choose again. A worker's benefit is the change in the value of their whole choice, "
    "expressed in minutes of their commute. It can rise while commutes get longer, since a better job is "
    "worth a longer trip."
)


def zone_atlas(base: Base, zones: Columns, values: Columns) -> tuple[Atlas, FloatArray, CRS | None]:
    """Return a base's zones with some values, the metres in a unit of its CRS, and that CRS."""
    layer, centres = (
        read_layer(base.zones_file, Dialect()),
        np.column_stack([zones["x"], zones["y"]]),
    )
    scale = np.ones(2)
    if layer.crs and layer.crs.is_geographic:
        scale = _METRES_A_DEGREE * np.array([np.cos(np.radians(centres[:, 1].mean())), 1])
    elif layer.crs:
        scale *= layer.crs.axis_info[0].unit_conversion_factor
    as_cells = base.summary["zones_made_here"] or (shapely.get_dimensions(layer.shapes) < 2).all()
    shapes = None if as_cells else shapely.transform(layer.shapes, lambda points: points * scale)
    weight = zones["resident_workers"] + zones["assigned_after"]
    return (
        Atlas(centres * scale, shapes, weight, {"zone": zones["zone_id"]} | values),
        scale,
        layer.crs,
    )


def _with_change(value: float, before: float) -> str:
    return (
        f"{number(value)} ({number(100 * (value / before - 1), 1, signed=True)}%)"
        if before
        else number(value)
    )


def _options_table(options: Sequence[Option]) -> Table:
    base, rows = options[0].before, []

    def add(label: str, first: str, cells: Iterable[str]) -> None:
        rows.append((label, first, *cells))

    for name, label in (
        ("commuters", "Commuters, persons a day"),
        ("commute_km", "Distance to work, km in all"),
        ("commute_hours", "Time to work, hours in all"),
    ):
        before = getattr(base, name)
        add(
            label,
            number(before),
            (_with_change(getattr(own.after, name), before) for own in options),
        )
    for mode in sorted(
        {mode for own in options for mode in own.after.shares | base.shares},
        key=lambda m: (-base.shares.get(m, 0), m),
    ):
        before, shares = (
            round(100 * base.shares.get(mode, 0), 1),
            [round(100 * own.after.shares.get(mode, 0), 1) for own in options],
        )
        cells = (
            f"{share:.1f} ({number(share - before, 1, signed=True)} points)" for share in shares
        )
        add(
            f"{'On' if mode == 'walk' else 'By'} {_MODE_NAMES.get(mode, mode)}, % of commuters",
            f"{before:.1f}",
            cells,
        )
    gains = (
        number(own.welfare[0], 2, signed=True)
        + (f" ± {own.noise_min:.2f}" if own.noise_min else "")
        for own in options
    )
    add("Benefit to the average worker, minutes a trip", "", gains)
    if any(np.isfinite(own.welfare[1]) for own in options):
        add(
            "Benefit to all workers, money a trip",
            "",
            (number(own.welfare[1], signed=True) for own in options),
        )
    if base.revenue or any(own.after.revenue for own in options):
        cells = (
            f"{number(own.after.revenue)} ({number(own.after.revenue - base.revenue, signed=True)})"
            for own in options
        )
        add("Tolls, parking and fares paid, money a trip", number(base.revenue), cells)
    return Table("", ("", f"{options[0].base.name} (base)", *(own.name for own in options)), rows)


def _in_words(option: Option) -> str:
    minutes, everyone = option.welfare[0], option.gains["all"][1]
    if np.isnan(minutes):
        change = option.after.commute_km / max(option.before.commute_km, 1e-9) - 1
        return (
            f"With “{option.name}”, commuters travel {abs(change):.1%} "
            f"{'more' if change > 0 else 'fewer'} km in all."
        )
    if option.noise_min and abs(minutes) <= option.noise_min:
        return (
            f"With “{option.name}”, the change in welfare lies within the noise of the simulation."
        )
    if abs(minutes) < _SLIGHT_MIN:
        return f"With “{option.name}”, the average worker is as well off as before."
    winners, losers = (everyone[name][0] / everyone["workers"][0] for name in ("winners", "losers"))
    return (
        f"With “{option.name}”, the average worker {'gains' if minutes > 0 else 'loses'} the equivalent "
        f"of {abs(minutes):.2g} minutes a trip; {winners:.0%} gain and {losers:.0%} lose."
    )


def _gains_table(options: Sequence[Option], by: str, title: str, label: str) -> Table:
    """Show the largest groups. One whose figure rests on only some of its workers says so."""
    names, first = options[0].gains[by]
    shown = np.sort(np.argsort(-first["workers"], kind="stable")[:_MOST_DISTRICTS])
    scale, rows = 1 / options[0].base.summary["sample"], []
    for group in shown[first["workers"][shown] > 0]:
        cells = []
        for option in options:
            own_names, table = option.gains.get(by, ((), {}))
            if names[group] not in own_names or not (
                size := table["welfare_workers"][at := own_names.index(names[group])]
            ):
                cells.append("–")
                continue
            text = f"{number(table['welfare_change_min'][at], 2, signed=True)} min; "
            text += f"{table['winners'][at] / size:.0%} gain, {table['losers'][at] / size:.0%} lose"
            cells.append(
                text
                + f" (known for {size / table['workers'][at]:.0%})"
                * bool(size < 0.95 * table["workers"][at])
            )
        rows.append((names[group], number(scale * first["workers"][group]), *cells))
    if np.count_nonzero(first["workers"]) > len(rows):
        title += f": the {len(rows)} largest"
    return Table(title, (label, "Workers", *(own.name for own in options)), rows, wide=True)


def _reach_table(options: Sequence[Option]) -> Table:
    rows = []
    for name, jobs in options[0].reach.items():
        mode, minutes, _ = name.split("_")
        cells = (
            _with_change(own.reach[name]["after"], jobs["before"]) if name in own.reach else "–"
            for own in options
        )
        rows.append(
            (f"{minutes} minutes by {_MODE_NAMES.get(mode, mode)}", number(jobs["before"]), *cells)
        )
    return Table(
        "Jobs within reach of the average home",
        ("Within", "Base", *(own.name for own in options)),
        rows,
        wide=True,
    )


def welfare_fields(options: Sequence[Option]) -> Columns:
    """Return what colours each option's map: the gain, or else the change in jobs filled."""
    return {
        f"option{n}": own.zones[
            "resident_welfare_change_min" if np.isfinite(own.welfare[0]) else "assigned_change"
        ].astype(float)
        for n, own in enumerate(options)
    }


def _maps(
    options: Sequence[Option], atlas: Atlas, scale: FloatArray, crs: CRS | None
) -> list[Chart]:
    reader, first, charts = SchemeReader(crs), options[0], []
    borders, names = atlas.outlines(
        first.districts[0], first.districts[1].to_pylist(), first.zones["resident_workers"]
    )
    roads = reader.roads(first.base)
    ground = [atlas.lines("roads", roads * scale, "#8a8a8a", 1.6)] if len(roads) else []
    for n, option in enumerate(options):
        scheme, has_welfare = (
            reader.scheme(option.base, option.result),
            np.isfinite(option.welfare[0]),
        )
        layers = [
            atlas.lines(f"scheme{n}-{k}", ends * scale, _INKS[name][0], 3.5)
            for k, (name, ends) in enumerate(scheme.lines.items())
        ]
        layers += [
            atlas.marks(points * scale, _INKS[name][0]) for name, points in scheme.points.items()
        ]
        like = [
            f"option{k}"
            for k, own in enumerate(options)
            if np.isfinite(own.welfare[0]) == has_welfare
        ]
        unit = (
            "Gain of residents, minutes a trip"
            if has_welfare
            else "Change in agents who work there"
        )
        legend = ["Blue areas gain, and orange ones lose."]
        legend += [f"{name} are {_INKS[name][1]}." for name in (*scheme.lines, *scheme.points)] + [
            "Main roads are grey."
        ] * len(ground)
        spec = atlas.shaded(
            f"option{n}", unit, diverging=True, like=like, above=[*ground, borders, *layers, *names]
        )
        charts.append(
            Chart(
                f"map-option-{n + 1}" if len(options) > 1 else "map-welfare",
                option.name,
                spec,
                " ".join(legend),
            )
        )
    return charts


def client_report(
    options: Sequence[Option], atlas: Atlas, scale: FloatArray, crs: CRS | None, summary: Summary
) -> Report:
    """Return the options' table, the winners and losers, the jobs within reach, and the maps."""
    text = (
        "The figures are for the whole city and one trip to work, with the change from the base in "
        "brackets. Distances are straight lines. The benefit counts time, money and the choice of jobs, "
        "and not what a scheme costs or what its revenue pays for."
    )
    sections = [
        Section(
            "The options" if len(options) > 1 else "The whole city",
            text,
            tables=[replace(_options_table(options), wide=True)],
        )
    ]
    if any(np.isfinite(own.welfare[0]) for own in options):
        tables = [_gains_table(options, "district", "By home district", "District")]
        if "income" in options[0].gains:
            tables.append(_gains_table(options, "income", "By monthly income", "Income"))
        text = (
            "Each cell has the group's mean gain, in minutes a trip, and the "
            "shares who are better and worse off."
        )
        sections.append(Section("Winners and losers", text, tables=tables))
    if options[0].reach:
        sections.append(
            Section("Jobs within reach", "By travel time alone.", tables=[_reach_table(options)])
        )
    sections.append(
        Section(
            "Maps",
            "Dashed lines are the borders of the districts. All maps of gains share one scale.",
            _maps(options, atlas, scale, crs),
        )
    )
    words = list(map(_in_words, options))
    if warnings := summary["warnings"]:
        words.append(
            f"Read the {counted(len(warnings), 'warning')} at the end before you use this."
        )
    names = options[0].name if len(options) == 1 else counted(len(options), "option")
    return Report(
        f"{names} against {options[0].base.name}",
        " ".join(words),
        "doubtful" if warnings else "good",
        [],
        sections,
        atlas.datasets,
        method=_METHOD,
    )


def options_report(options: Sequence[Option], summary: Summary) -> Report:
    """Return the page of several options."""
    return client_report(
        options, *zone_atlas(options[0].base, options[0].zones, welfare_fields(options)), summary
    )
