"""Vega-Lite specifications. Users' text goes into their data only, never into a field or a formula.

Categories take the colours of Okabe and Ito, and quantities viridis or blue to orange, which those with
any common colour blindness can tell apart.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from matsim_workplace.arrays import FloatArray, NumberArray
from matsim_workplace.report.content import Records, Spec, records

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#8c8c8c", "#222222"
_SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00")
_DASHES = ([1, 0], [6, 3], [2, 2], [8, 3, 2, 3], [4, 4])
CONFIG = {
    "font": "system-ui, Helvetica, Arial, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "gridColor": "#e9e9e9",
        "tickCount": 5,
    },
    "legend": {
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "titleLimit": 280,
    },
}


def quantity(field: str, title: str, **more: object) -> Spec:
    """Encode a number."""
    return {"field": field, "type": "quantitative", "title": title, **more}


def label(field: str, title: str | None, **more: object) -> Spec:
    """Encode a category, in the order of the data."""
    return {"field": field, "type": "nominal", "title": title, **more}


def key(**options: object) -> Spec:
    """Describe a legend. It names its own place, since SimWrapper replaces a chart's config."""
    return {"orient": "bottom", **options}


def lines(
    x: NumberArray,
    series: Mapping[str, FloatArray],
    x_title: str,
    y_title: str,
    *,
    y_format: str = ",",
    log: bool = False,
    reference: str | None = None,
    whole_x: bool = False,
) -> Spec:
    """Draw a line for each series, told apart by dashes too. The `reference` one is black and bold."""
    rows = [
        row
        for name, y in series.items()
        for row in records({"x": x[: len(y)], "y": y, "series": [name] * len(y)})
    ]
    others = [name for name in series if name != reference]
    colours = dict(zip(others[::-1], _SERIES, strict=False)) | (
        {reference: INK} if reference else {}
    )
    dashes = dict(zip(others[::-1], _DASHES, strict=False)) | (
        {reference: _DASHES[0]} if reference else {}
    )
    legend = (
        key(columns=2, symbolType="stroke", symbolSize=400, symbolOpacity=1)
        if len(series) > 1
        else None
    )

    def by_series(values: Mapping[str, object]) -> Spec:
        return label(
            "series",
            None,
            scale={"domain": list(series), "range": [values[name] for name in series]},
            legend=legend,
        )

    x_axis: Spec = {"format": "d"} if whole_x else {}
    if whole_x and len(x) < 12:
        x_axis["values"] = x.tolist()
    y_scale = {"type": "log"} if log else {}
    position = {
        "x": quantity("x", x_title, axis=x_axis, scale={"zero": False, "nice": False}),
        "y": quantity("y", y_title, axis={"format": y_format}, scale=y_scale),
    }
    tips = [
        label("series", "Series"),
        quantity("x", x_title),
        quantity("y", y_title, format=y_format if y_format != ".0%" else ".1%"),
    ]
    dot = {"type": "circle", "size": 30 if len(x) < 15 else 90, "opacity": 1 if len(x) < 15 else 0}
    return {
        "data": {"values": rows},
        "height": 270 + 15 * len(series),
        "layer": [
            {
                "mark": {"type": "line", "strokeWidth": 2},
                "encoding": position
                | {"color": by_series(colours), "strokeDash": by_series(dashes)},
            },
            {
                "mark": dot,
                "encoding": position | {"color": by_series(colours), "tooltip": tips},
            },
        ],
    }


def bars(
    groups: Sequence[str], series: Mapping[str, FloatArray], title: str, workers: FloatArray
) -> Spec:
    """Draw one or two bars for each group, such as before and after."""
    rows = [
        row
        for name, values in series.items()
        for row in records(
            {"group": groups, "series": [name] * len(groups), "value": values, "workers": workers}
        )
    ]
    colours = {"domain": list(series), "range": [GREY, BLUE][-len(series) :]}
    return {
        "data": {"values": rows},
        "height": 60 + 14 * (len(series) + 1) * len(groups) + 25 * (len(series) > 1),
        "mark": "bar",
        "encoding": {
            "y": label("group", None, sort=None, axis={"labelLimit": 130}),
            "yOffset": label("series", None, sort=None),
            "x": quantity("value", title),
            "color": label(
                "series", None, scale=colours, legend=key() if len(series) > 1 else None
            ),
            "tooltip": [
                label("group", "Group"),
                label("series", "Series"),
                quantity("value", title, format=",.2f"),
                quantity("workers", "Workers", format=","),
            ],
        },
    }


def scatter(
    dataset: str, x: Spec, y: Spec, tips: Sequence[Spec], level: float | None = None
) -> Spec:
    """Draw a dot for each row of a dataset, with a line at a `level` of y."""
    dots = {
        "data": {"name": dataset},
        "mark": {"type": "circle", "size": 22, "opacity": 0.55, "color": BLUE},
        "encoding": {"x": x, "y": y, "tooltip": list(tips)},
    }
    return {"height": 220, "layer": [dots, *([] if level is None else [_rule(level)])]}


def _rule(level: float) -> Spec:
    return {
        "data": {"values": [{}]},
        "mark": {"type": "rule", "color": INK, "strokeDash": [4, 3]},
        "encoding": {"y": {"datum": level}},
    }


def heat_map(
    x: FloatArray,
    y: FloatArray,
    x_edges: FloatArray,
    y_edges: FloatArray,
    axes: tuple[Spec, Spec],
    what: str,
    level: float,
) -> Spec:
    """Count points in cells. The colours run to the number of points, so that panels compare."""
    counts = np.histogram2d(x, y, (x_edges, y_edges))[0]
    across, up = np.nonzero(counts)
    cells = {
        "x": x_edges[across],
        "x2": x_edges[across + 1],
        "y": y_edges[up],
        "y2": y_edges[up + 1],
        "count": counts[across, up],
    }
    x_axis, y_axis = axes
    scale = {"scheme": "viridis", "type": "log", "domain": [1, max(len(x) // 3, 2)], "clamp": True}
    tips = [
        quantity("count", what),
        *(
            quantity(f"{axis}{end}", f"{spec['title']}, {word}", format=".3~f")
            for axis, spec in (("x", x_axis), ("y", y_axis))
            for end, word in (("", "from"), ("2", "to"))
        ),
    ]
    encoding = {
        "x": x_axis | {"field": "x"},
        "x2": {"field": "x2"},
        "y": y_axis | {"field": "y"},
        "y2": {"field": "y2"},
        "color": quantity("count", what, scale=scale, legend=key(gradientLength=130)),
        "tooltip": tips,
    }
    return {
        "height": 270,
        "layer": [
            {"data": {"values": records(cells)}, "mark": "rect", "encoding": encoding},
            _rule(level),
        ],
    }


def intervals(rows: Records, title: str) -> Spec:
    """Draw each row's value with its interval from low to high, against zero."""
    name = label("name", None, sort=None, axis={"labelLimit": 150, "grid": True})
    tips = [
        label("name", "Coefficient"),
        *(quantity(end, end.capitalize(), format=".4~g") for end in ("value", "low", "high")),
    ]
    return {
        "data": {"values": rows},
        "height": 60 + 18 * len(rows),
        "layer": [
            {"mark": {"type": "rule", "color": GREY}, "encoding": {"x": {"datum": 0}}},
            {
                "mark": {"type": "rule", "color": BLUE, "strokeWidth": 2},
                "encoding": {"y": name, "x": quantity("low", title), "x2": {"field": "high"}},
            },
            {
                "mark": {"type": "circle", "color": BLUE, "size": 50, "opacity": 1},
                "encoding": {"y": name, "x": quantity("value", title), "tooltip": tips},
            },
        ],
    }


def against_line(dataset: str, along: tuple[str, str], up: tuple[str, str]) -> Spec:
    """Draw a dot for each pair of a dataset, and the line on which two of its counts agree.

    Each count is given by its field and its title.
    """
    x, y = (quantity(*count, scale={"type": "sqrt"}) for count in (along, up))
    tips = [label("origin", "From"), label("destination", "To")]
    dots = scatter(
        dataset, x, y, [*tips, *(quantity(*count, format=",.1f") for count in (along, up))]
    )
    line = {"type": "line", "color": INK, "strokeDash": [4, 3], "strokeWidth": 1}
    encoding = {"x": x, "y": y | {"field": along[0]}}
    dots["layer"].append({"data": {"name": dataset}, "mark": line, "encoding": encoding})
    return dots
