"""Maps of zones, drawn flat from their own coordinates: no tiles, and no known CRS."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import Columns, FloatArray, IntArray, sums
from matsim_workplace.report.charts import BLUE, INK, ORANGE, key, label, quantity
from matsim_workplace.report.content import Records, Spec, records

_GRID = 20_000  # whole units across the first view
_MOST_VERTICES = 60_000
_SEAM, _LABEL_ROOM = 30, (3200, 750)
_HEIGHT, _MOST_BORDERS = 400, 200
_PALE = ("#e4e4e4", "#f3e3c3", "#d5e8d4", "#e6d9ec", "#f6d9d5", "#d3d3c4", "#dce9f2", "#f1f0c8")


def _cells(centres: FloatArray) -> Any:
    """Give each point the land that is nearest to it, up to a few times the gap to its neighbours."""
    # Points that coincide are parted a little, since each needs a cell.
    points = centres + 1e-3 * np.column_stack(
        [np.cos(np.arange(len(centres))), np.sin(np.arange(len(centres)))]
    ) * (1 + np.arange(len(centres))[:, None] / len(centres))
    if len(points) == 1:
        return shapely.buffer(shapely.points(points), 1000, quad_segs=4)
    gaps = cKDTree(points).query(points, [min(4, len(points))])[0][:, 0]
    discs = shapely.buffer(
        shapely.points(points), np.minimum(gaps, 4 * np.median(gaps)) + 1, quad_segs=4
    )
    frame = shapely.box(*shapely.total_bounds(discs))
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(points), extend_to=frame, ordered=True)
    )
    return shapely.intersection(shapely.make_valid(cells), discs)


def _simplified(shapes: Any) -> Any:
    tolerance = 1.0
    while (
        shapely.get_num_coordinates(simple := shapely.simplify(shapes, tolerance)).sum()
        > max(_MOST_VERTICES, 8 * len(shapes))
        and tolerance < _GRID / 10
    ):
        tolerance *= 2
    return simple


def _geometry(shape: Any) -> Spec:
    polygons = [part for part in shapely.get_parts(shape) if part.geom_type == "Polygon"]
    rings = [
        [
            shapely.get_coordinates(ring).round().astype(int).tolist()
            for ring in shapely.get_rings(part)
        ]
        for part in polygons
    ]
    return {"type": "MultiPolygon", "coordinates": rings}


def _labels(text: Any, east: FloatArray, north: FloatArray, size: int = 13) -> list[Spec]:
    return [
        {
            "data": {"values": records({"name": text, "x": east, "y": north})},
            "mark": {"type": "text", "clip": True, "fontWeight": "bold", "fontSize": size}
            | {"limit": 110, **ink},
            "encoding": {
                "longitude": quantity("x", ""),
                "latitude": quantity("y", ""),
                "text": label("name", "Name"),
            },
        }
        for ink in ({"stroke": "white", "strokeWidth": 4, "strokeJoin": "round"}, {"fill": INK})
    ]


class Atlas:
    """Some zones in metres, with values to map. The first view holds nearly all of their `weight`."""

    def __init__(
        self, centres: FloatArray, shapes: Any, weight: FloatArray, values: Columns
    ) -> None:
        shapes = _cells(centres) if shapes is None else shapes
        bounds, weight = (
            shapely.bounds(shapes),
            np.where(shapely.is_empty(shapes), 0.0, weight + 1e-9),
        )
        edges = zip(np.nan_to_num(bounds).T, (0.02, 0.02, 0.98, 0.98), strict=True)
        low, high = np.reshape(
            [np.quantile(edge, q, weights=weight, method="inverted_cdf") for edge, q in edges],
            (2, 2),
        )
        whole = np.reshape(shapely.total_bounds(shapes), (2, 2))
        if np.ptp(whole, axis=0).max() < 1.6 * (high - low).max():
            low, high = whole
        self._middle, self._unit_m = (low + high) / 2, max((high - low).max(), 1.0) / _GRID
        self._size = np.maximum((high - low) / self._unit_m, 1).round()
        self._values, self._points = values, self._placed(centres).round()
        self._shapes = _simplified(shapely.transform(shapes, self._placed))
        self._drawn: dict[str, Records] = {}

    def _placed(self, points: FloatArray) -> FloatArray:
        return np.asarray((points - self._middle) / self._unit_m)

    @property
    def datasets(self) -> dict[str, Records]:
        """The zones as rows, and as GeoJSON features with the same fields."""
        rows = records({**self._values, "east": self._points[:, 0], "north": self._points[:, 1]})
        features = [
            {"type": "Feature", "geometry": _geometry(shape), **row}
            for shape, row in zip(self._shapes, rows, strict=True)
        ]
        return {"zones": features, **self._drawn}

    def _strokes(self, name: str, lines: Iterable[FloatArray], **mark: Any) -> Spec:
        coordinates = [
            line.round().astype(int).tolist() for line in lines if np.isfinite(line).all()
        ]
        self._drawn[name] = [
            {"type": "Feature", "geometry": {"type": "MultiLineString", "coordinates": coordinates}}
        ]
        return {
            "data": {"name": name},
            "mark": {"type": "geoshape", "clip": True, "filled": False, **mark},
        }

    def lines(self, name: str, ends: FloatArray, colour: str, width: float) -> Spec:
        """Return a layer of straight lines, each a row of two points in metres."""
        return self._strokes(
            name, self._placed(ends), stroke=colour, strokeWidth=width, strokeCap="round"
        )

    def marks(self, points: FloatArray, colour: str) -> Spec:
        """Return a layer of some points in metres."""
        east, north = self._placed(points).round().T
        mark = {
            "type": "point",
            "shape": "diamond",
            "size": 220,
            "fill": colour,
            "stroke": "white",
            "opacity": 1,
            "clip": True,
        }
        return {
            "data": {"values": records({"x": east, "y": north})},
            "mark": mark,
            "encoding": {"longitude": quantity("x", ""), "latitude": quantity("y", "")},
        }

    def outlines(
        self, district: IntArray, names: Sequence[str], weight: FloatArray
    ) -> tuple[Spec, list[Spec]]:
        """Return the districts' borders, and the names of those with most `weight`."""
        shapes, used = (
            shapely.buffer(shapely.make_valid(self._shapes), _SEAM, quad_segs=1),
            np.unique(district[district >= 0]),
        )
        areas = np.array([shapely.union_all(shapes[district == number]) for number in used], object)
        areas = shapely.simplify(shapely.buffer(areas, -_SEAM, quad_segs=1), _SEAM / 2)
        rings = shapely.get_rings(shapely.get_parts(areas))
        borders = self._strokes(
            "districts",
            map(shapely.get_coordinates, rings),
            stroke="#222",
            strokeWidth=0.8,
            strokeDash=[3, 2],
        )
        heaviest = np.argsort(
            -sums(district[district >= 0], weight[district >= 0], len(names))[used], kind="stable"
        )
        shown: list[int] = []
        points = np.full((len(used), 2), np.nan)
        points[~shapely.is_empty(areas)] = shapely.get_coordinates(shapely.point_on_surface(areas))
        for number in heaviest[np.isfinite(points[heaviest, 0])]:
            # A name that would cover another is left out.
            if not (np.abs(points[shown] - points[number]) < _LABEL_ROOM).all(axis=1).any():
                shown.append(number)
        east, north = points[shown].round().T
        return borders, _labels([names[n] for n in used[shown]], east, north, 11)

    def _map(self, *layers: Spec) -> Spec:
        fit = f"min(width / {self._size[0]:g}, height / {self._size[1]:g}) * 0.96"
        metres_a_pixel = f"({self._unit_m:g} / max(zoom * {fit}, 1e-9))"
        km = f"toNumber(format(0.08 * {metres_a_pixel}, '.0e'))"  # a round number near 80 pixels
        corner = {"x": {"value": 6}, "y": {"value": {"expr": "height - 6"}}}
        bar = {
            "data": {"values": [{}]},
            "mark": {"type": "rule", "color": INK, "strokeWidth": 2},
            "encoding": corner | {"x2": {"value": {"expr": f"6 + 1000 * {km} / {metres_a_pixel}"}}},
        }
        length = {
            "data": {"values": [{}]},
            "mark": {"type": "text", "color": INK, "align": "left", "dy": -9},
            "encoding": corner | {"text": {"value": {"expr": f"format({km}, ',~r') + ' km'"}}},
        }
        return {
            "height": _HEIGHT,
            "params": [
                {"name": "zoom", "value": 1},
                {"name": "panX", "value": 0},
                {"name": "panY", "value": 0},
            ],
            "projection": {
                "type": "identity",
                "reflectY": True,
                "scale": {"expr": f"zoom * {fit}"},
                "translate": {"expr": "[width / 2 + panX, height / 2 + panY]"},
            },
            "layer": [*layers, bar, length],
        }

    def _land(self, **encoding: Any) -> Spec:
        mark: Spec = {"type": "geoshape", "clip": True, "fill": "#e4e4e4"}
        if len(self._shapes) <= _MOST_BORDERS:
            mark |= {"stroke": "white", "strokeWidth": 0.6}
        else:  # White would cover the small zones, and no outline would leave seams.
            mark |= {"stroke": mark["fill"], "strokeWidth": 0.5}
            if fill := encoding.get("fill"):
                mark["stroke"] = {"expr": f"scale('fill', datum.{fill['field']})"}
        return {
            "data": {"name": "zones"},
            "mark": mark,
            "encoding": {"tooltip": [label("zone", "Zone")], **encoding},
        }

    def shaded(
        self,
        field: str,
        title: str,
        *,
        diverging: bool = False,
        like: Sequence[str] = (),
        above: Sequence[Spec] = (),
    ) -> Spec:
        """Colour the zones by a level, such as a price. Grey has no value, and orange a loss.

        The scale also covers the fields that it is `like`, and the layers `above` lie on top.
        """
        known = np.concatenate([self._values[name] for name in like or [field]])
        known = known[np.isfinite(known)]
        low, high = np.quantile(known, [0.01, 0.99]).tolist() if len(known) else (0.0, 1.0)
        reach = max(-low, high, 1e-3)
        scale = (
            {"scheme": "blueorange", "reverse": True, "domain": [-reach, reach]}
            if diverging
            else {"scheme": "viridis", "domain": [low, max(high, low + 0.1)]}
        )
        colour = quantity(
            field, title, scale=scale | {"clamp": True}, legend=key(gradientLength=220)
        )
        shaded = self._land(
            fill=colour, tooltip=[label("zone", "Zone"), quantity(field, title, format=",.3~f")]
        )
        return self._map(
            self._land(),
            shaded | {"transform": [{"filter": {"field": field, "valid": True}}]},
            *above,
        )

    def circles(self, field: str, title: str) -> Spec:
        """Show a count by the area of a circle. A loss is orange."""
        values = np.nan_to_num(self._values[field])
        largest, area = (
            float(np.abs(values).max()) or 1.0,
            float(np.clip(20_000 / len(values) ** 0.6, 60, 900)),
        )
        size = quantity(
            "amount",
            title,
            scale={"domain": [0, largest], "range": [0, area]},
            legend=key(tickCount=3, format=",.0f", symbolFillColor=BLUE, tickMinStep=1),
        )
        dots = {
            "data": {"name": "zones"},
            "transform": [
                {"calculate": f"abs(datum.{field})", "as": "amount"},
                {"filter": "datum.amount > 0"},
            ],
            "mark": {"type": "circle", "clip": True, "opacity": 0.7},
            "encoding": {
                "longitude": quantity("east", ""),
                "latitude": quantity("north", ""),
                "size": size,
                "color": {
                    "condition": {"test": f"datum.{field} < 0", "value": ORANGE},
                    "value": BLUE,
                },
                "tooltip": [label("zone", "Zone"), quantity(field, title, format=",.0f")],
            },
        }
        return self._map(self._land(), dots)

    def flows(self, places: FloatArray, names: Sequence[str], pairs: Columns) -> Spec:
        """Label some places, and join each pair's ``first`` and ``second`` by its ``workers``.

        Zones are tinted by their ``district``, if they have one.
        """
        east, north = self._placed(places).round().T
        first, second, text = pairs["first"], pairs["second"], np.array(names, dtype=object)
        rows = {"origin": text[first], "destination": text[second], "workers": pairs["workers"]}
        ends = {"x": east[first], "y": north[first], "x2": east[second], "y2": north[second]}
        width = {"domain": [0, float(rows["workers"].max(initial=1))], "range": [0, 9]}
        lines = {
            "data": {"values": records(rows | ends)},
            "mark": {
                "type": "rule",
                "clip": True,
                "color": BLUE,
                "opacity": 0.55,
                "strokeCap": "round",
            },
            "encoding": {
                "longitude": quantity("x", ""),
                "latitude": quantity("y", ""),
                "longitude2": {"field": "x2"},
                "latitude2": {"field": "y2"},
                "strokeWidth": quantity(
                    "workers",
                    "Workers, both ways",
                    scale=width,
                    legend=key(tickCount=3, tickMinStep=1, symbolStrokeColor=BLUE),
                ),
                "tooltip": [
                    label("origin", "Between"),
                    label("destination", "and"),
                    quantity("workers", "Workers", format=","),
                ],
            },
        }
        land = self._land()
        if "district" in self._values:
            land = self._land(
                fill=label("district", None, scale={"range": _PALE}, legend=None),
                tooltip=[label("district", "District"), label("zone", "Zone")],
            )
        return self._map(land, lines, *_labels(text, east, north))
