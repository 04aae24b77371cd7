"""Zones from polygons or from a table of centroids."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.errors import InputError, bad_input, counted, listing
from matsim_workplace.formats.crs import WGS84, in_degree_range, named_crs
from matsim_workplace.formats.gis import Layer, is_gis_file, read_layer, wkt_layer
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table, column_name
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zones import Zones, quadtree_zones
from matsim_workplace.settings import ZonesAndJobs
from matsim_workplace.vocabulary import PARKING_COLUMNS, spellings

MAX_ZONES = 20_000
_ID_COLUMNS = ("zone_id", "zone", "zoneid", "taz", "taz_id", "maz", "maz_id", "id")
_DEGREE_COLUMNS = (("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"))
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


@dataclass(frozen=True)
class WrittenZones:
    """What a result says of the zones file that it wrote."""

    external: int
    made_here: bool


@dataclass(frozen=True)
class ZoneFile:
    """A zones file as it stands, in its own CRS (None if that is the plans').

    Attributes
    ----------
    id_column
        As the user names it, if they do.
    written
        Where a result wrote the file.
    """

    table: Table
    shapes: Any
    crs: CRS | None
    id_column: str | None
    written: WrittenZones | None

    @property
    def is_made_here(self) -> bool:
        return bool(self.written and self.written.made_here)

    def id_name(self, journal: Journal) -> str:
        """Return the column with the ids."""
        return self.id_column or _id_column(self.table, journal)


def has_points(table: Table) -> bool:
    """Tell whether a table has coordinates."""
    return "x" in table or any(lon in table for lon, _ in _DEGREE_COLUMNS)


def table_points(table: Table, needed: BoolArray | None = None) -> tuple[FloatArray, CRS | None]:
    """Return a table's ``x, y``, or its ``lon, lat`` with their CRS.

    Rows that are not `needed` may leave them empty.
    """

    def read(*names: str) -> FloatArray:
        points = np.column_stack([table.numbers(name, empty=np.nan) for name in names])
        lacking = np.asarray(np.isnan(points).any(axis=1))
        if (lacking := lacking if needed is None else lacking & needed).any():
            raise table.error(lacking, f"{' or '.join(names)} has no value", "Fill it in.")
        return points

    for lon, lat in _DEGREE_COLUMNS:
        if lon in table and lat in table and "x" not in table:
            points = read(lon, lat)
            if (wrong := np.asarray((np.abs(points) > (180, 90)).any(axis=1))).any():
                point = f"{lon} {table.first(lon, wrong)}, {lat} {table.first(lat, wrong)}"
                problem = f"{point} is off the globe"
                raise table.error(wrong, problem, "Swap the two, or call projected ones x and y.")
            return points, WGS84
    points = read("x", "y")
    if (wrong := np.isinf(points[:, 0]) | np.isinf(points[:, 1])).any():
        raise table.error(wrong, "x or y is infinite", "Give the coordinates.")
    return points, None


def check_zone_count(count: int, where: object) -> None:
    """Refuse more zones than matrices between them can be held for."""
    if count > MAX_ZONES:
        raise bad_input(where, f"more than {MAX_ZONES:,} zones", "Merge some.")


def _read_shapes(
    path: Path, settings: ZonesAndJobs, tables: TableReader, *, is_own: bool
) -> Layer | Table:
    """Read a GIS file or a table with shapes, or else a table of centroids."""
    if is_gis_file(path):
        dialect = tables.dialect_of(path)
        own = {
            ours: name
            for ours, name in dialect.columns.items()
            if not ours.endswith("_id") or ours == "zone_id"
        }
        dialect = replace(dialect, columns=own, rows={} if is_own else dialect.rows)
        layer = read_layer(path, dialect, None if is_own else settings.zones_layer)
        tables.note(path, layer.table.header)
        return layer
    if settings.zones_layer:
        raise bad_input(path, "a table has no layers", "Leave out --zones-layer.")
    places = ("x", "y", *sum(_DEGREE_COLUMNS, ()), "geometry", "wkt")
    table = tables.read(path, [settings.zone_id or "zone_id", *_ID_COLUMNS, *places])
    return table if has_points(table) else wkt_layer(table) or table


def read_zone_file(
    settings: ZonesAndJobs,
    tables: TableReader,
    journal: Journal,
    written: WrittenZones | None = None,
) -> ZoneFile | None:
    """Read polygons or points, if any are given."""
    if (path := settings.zones) is None:
        return None
    layer = _read_shapes(path, settings, tables, is_own=bool(written))
    if isinstance(layer, Layer):
        table, shapes, crs = layer.table, layer.shapes, layer.crs
        # A base's external zones are added again from their own file.
        if written:
            inner = np.arange(len(shapes)) < len(shapes) - written.external
            table.keep(inner)
            shapes = shapes[inner]
        kinds = np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))
        if not len(shapes):
            raise bad_input(path, "the file holds no zones", "Check that this is the right file.")
        if (
            not (kinds == shapely.GeometryType.POINT).all()
            and (odd := ~np.isin(kinds, _POLYGONS)).any()
        ):
            raise table.error(odd, "this zone is not a polygon", "Give it one, or remove it.")
        if crs and crs.is_geographic and not in_degree_range(shapely.get_coordinates(shapes)).all():
            journal.assume(
                "zones.not_degrees", f"{path.name} is not in degrees, so it is in the plans' CRS."
            )
            crs = None
    else:
        table = layer
        points, crs = table_points(table)
        shapes = shapely.points(points)
    check_zone_count(len(shapes), path)
    crs = named_crs(settings.zones_crs, "--zones-crs") or crs
    return ZoneFile(table, shapes, crs, settings.zone_id, written)


def _id_column(table: Table, journal: Journal) -> str:
    if "zone_id" in table:
        return "zone_id"
    places = {"x", "y", *sum(_DEGREE_COLUMNS, ())}
    usual = [name for name in _ID_COLUMNS if name in table]
    others = [name for name in table.names if name not in places]
    distinct = [name for name in others if not len(IdIndex(table.cells(name)).repeats())]
    words = [name for name in distinct if not table.is_numeric(name)]
    names = (
        [name for name in usual if name in distinct][:1]
        or usual[:1]
        or (others if len(others) == 1 else words)
    )
    if len(names) != 1:
        problem = f"it is not clear which of the columns {listing(table.names, 12)} holds the ids"
        raise bad_input(table.path, problem, "Name it with --zone-id.")
    journal.assume(
        "zones.id_column", f'The zone ids are the column "{names[0]}" of {table.path.name}.'
    )
    return names[0]


def zones_from(file: ZoneFile, space: Space, journal: Journal) -> Zones:
    """Project the zones of a file."""
    table, path = file.table, file.table.path
    if file.crs and file.crs.is_geographic and space.crs is None:
        problem = "the zones are in longitude and latitude, and the plans declare no CRS"
        raise bad_input(path, problem, "Say which CRS the plans are in with --crs.")
    id_column = file.id_name(journal)
    polygons = shapely.get_type_id(file.shapes[0]) in _POLYGONS
    merge = "Merge the parts of each zone into one feature, or name the ids with --zone-id."
    ids = table.ids(id_column, unique=True, remedy=merge if polygons else "")
    shapes = shapely.transform(file.shapes, lambda points: space.metres(points, file.crs))
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise misplaced(path, "the zones cannot be projected to the plans' CRS")
    if polygons and (broken := ~shapely.is_valid(shapes)).any():
        journal.assume(
            "zones.repaired", f"{path.name}: {counted(broken.sum(), 'invalid polygon')} repaired."
        )
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
        collapsed = ~np.isin(shapely.get_type_id(shapes), _POLYGONS)
        shapes[collapsed] = shapely.buffer(shapes[collapsed], 0.01)
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    columns = _Numbers(table, id_column)
    if polygons and "x" in columns and "y" in columns:
        stated = space.metres(np.column_stack([columns["x"], columns["y"]]), file.crs)
        inside = shapely.dwithin(shapes, shapely.points(np.nan_to_num(stated, posinf=0)), 0.01)
        centres[inside] = stated[inside]
    order = pc.sort_indices(ids).to_numpy()
    journal.assume(
        "zones.source",
        f"Zones: {counted(len(ids), 'polygon' if polygons else 'centroid')} from {path.name}"
        + ("." if polygons else "; a point belongs to the nearest."),
    )
    columns.order, written = order, file.written
    zones = Zones(
        ids.take(order),
        centres[order],
        shapes[order] if polygons else None,
        columns,
        path,
        None
        if written
        else order,  # a result lists its zones by id, whatever the order of the skims
        file.is_made_here,
    )
    sound = zones.with_centres_inside() if polygons else zones
    if (moved := (sound.centres != zones.centres).any(axis=1)).any():
        journal.assume(
            "zones.centre_moved",
            f"The middle of the zones {listing(zones.names(moved))} lies outside them, so a point "
            "inside is their centre. The columns x and y can name a better one.",
        )
    return sound


class _Numbers(Mapping[str, FloatArray]):
    """A table's numeric columns, each read when asked for, so that an unused one cannot fail."""

    def __init__(self, table: Table, id_column: str) -> None:
        self._table, prices = table, spellings(PARKING_COLUMNS, table.names)
        self._names = [
            n
            for n in table.names
            if n != column_name(id_column) and (table.is_numeric(n) or n in prices)
        ]
        self.order: IntArray = np.arange(len(table))

    def __getitem__(self, name: str) -> FloatArray:
        if name not in self:
            raise KeyError(name)
        return np.asarray(self._table.numbers(name, empty=np.nan)[self.order])

    def __contains__(self, name: object) -> bool:
        return column_name(str(name)) in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def misplaced(path: Path, problem: str) -> InputError:
    """Word an error about a file that lies elsewhere than the plans."""
    remedy = "Check its CRS (--zones-crs) and the plans' (--crs), and that x and y are not swapped."
    return bad_input(path, problem, remedy)


def check_coverage(zones: Zones, points: FloatArray, zone: IntArray, what: str) -> None:
    """Refuse zones that lie elsewhere than the points that they are meant to hold."""
    known = np.isfinite(points[:, 0])
    if zones.file is None or not known.any():
        return
    middle, centre = np.median(points[known], axis=0), np.median(zones.centres, axis=0)
    centre, middle = np.round(centre).tolist(), np.round(middle).tolist()
    gap = f"the zones lie around {centre} and the {what} around {middle}"
    if zones.shapes is not None and (zone < 0).all():
        raise misplaced(zones.file, f"none of the {what} is in a zone: {gap}")
    if zones.shapes is None:
        to_centre = np.hypot(*(points[known] - zones.centres[zone[known]]).T)
        spacing = cKDTree(zones.centres).query(zones.centres, 2)[0][:, 1]
        extent = max(np.ptp(points[known], axis=0).max(), 1000.0)
        if (
            np.median(to_centre) > min(max(3 * spacing.max(), 1000.0), 2 * extent)
            and len(zones) > 1
        ):
            raise misplaced(zones.file, f"most {what} are far from every centroid: {gap}")


def own_zones(
    homes: FloatArray,
    workplaces: FloatArray,
    most: int,
    journal: Journal,
    what: str = "homes and workplaces",
) -> Zones:
    """Make zones where none are given."""
    points = np.concatenate([homes, workplaces[np.lexsort(workplaces.T)]])
    zones = quadtree_zones(points[np.isfinite(points[:, 0])], most)
    sides = np.sqrt([shape.area for shape in zones.shapes]) / 1000
    journal.assume(
        "zones.source",
        f"Zones: none are given, so {counted(len(zones), 'square')} cover the {what} "
        f"(median side {np.median(sides):.2g} km).",
    )
    return zones
