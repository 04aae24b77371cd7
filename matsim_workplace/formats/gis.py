"""GeoJSON, shapefiles and GeoPackages.

GDAL picks a driver by content, and some of its formats name a web address that it then fetches. So it
is handed only what it reads from the file itself.
"""

import io
import re
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pyproj import CRS

from matsim_workplace.arrays import Columns, flags
from matsim_workplace.errors import InputError, bad_input, listing
from matsim_workplace.formats.compression import read_bytes, reading, too_large
from matsim_workplace.formats.crs import parse_crs
from matsim_workplace.formats.tables.row_steps import keep_chosen
from matsim_workplace.formats.tables.table import Dialect, Table
from matsim_workplace.formats.tables.table_files import MAX_TABLE_BYTES, tables_among, typed_grid
from matsim_workplace.formats.text import decode_text

LAYER_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".fgb")
_BINARY = (b"SQLite format 3\0", b"\0\0\x27\x0a", b"fgb\x03")
_LINKED_CRS = re.compile(r'"crs"\s*:\s*\{[^}]{0,2000}?"(?:href|url)"\s*:', re.IGNORECASE)
_WKT = r"(?i)^(SRID=\d+;)?(MULTI)?(POLYGON|POINT)\s*[ZM]*\s*\("
_CLOCK = "OGR_CURRENT_DATE"
GIS_SUFFIXES = (*LAYER_SUFFIXES, ".zip")


@dataclass(frozen=True)
class Layer:
    """Features: their fields as a table of text, their shapes, and the CRS if it is stated."""

    table: Table
    shapes: Any
    crs: CRS | None


def is_gis_file(path: Path) -> bool:
    """Tell a file of shapes from a table. A zip file may hold either."""
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            suffixes = {PurePosixPath(name).suffix.lower() for name in archive.namelist()}
            has_shapes = suffixes & set(LAYER_SUFFIXES) - {".json"}
            return bool(has_shapes) or not tables_among(archive.namelist())
    return path.suffix.lower() in GIS_SUFFIXES


def _which_layer(path: Path, names: Sequence[object], chosen: str | None) -> InputError:
    problem = f"the layers of shapes are {listing(names)}"
    if chosen:
        return bad_input(path, f'{problem}, and not "{chosen}"', "Correct --zones-layer.")
    remedy = 'Name that of the zones with --zones-layer, or call the right one "zones".'
    return bad_input(path, problem, remedy)


def read_layer(path: Path, dialect: Dialect, chosen: str | None = None) -> Layer:
    """Read a file's `chosen` layer, or else its only one, or the one called "zones"."""
    import pyogrio.raw

    try:
        with gdal_source(path, chosen) as source, warnings.catch_warnings(action="ignore"):
            names = [name for name, kind in pyogrio.list_layers(source) if kind]
            named = [name for name in names if name.lower() == (chosen or "zones").lower()]
            # A zip file's member has been chosen by its name already.
            may_differ = not chosen or path.suffix.lower() == ".zip"
            if not named and not (len(names) == 1 and may_differ):
                raise _which_layer(path, names, chosen)
            layer = (named or names)[0]
            meta, _, geometry, fields = pyogrio.raw.read(source, layer=layer, force_2d=True)
        shapes = shapely.from_wkb(geometry, on_invalid="fix")
    except (RuntimeError, UnicodeError, shapely.errors.GEOSException) as error:
        problem = f"cannot be read as a GIS file ({str(error).splitlines()[0][:200].rstrip('.')})"
        raise bad_input(path, problem, "Save it as GeoJSON or GeoPackage.") from None
    columns = [
        (name, pa.array(values, from_pandas=True))
        for name, values in zip(meta["fields"], fields, strict=True)
    ]
    grid = typed_grid(columns, len(shapes))
    table = Table(
        path, grid.header, grid.columns, grid.lines, dialect, row_word="feature", typed=grid.typed
    )
    shapes = shapes[keep_chosen(table)]
    crs = parse_crs(meta["crs"])
    return Layer(table, shapes, crs if crs and (crs.is_projected or crs.is_geographic) else None)


def wkt_layer(table: Table) -> Layer | None:
    """Read the shapes of a table that has them as well-known text. Degrees are taken as WGS 84."""
    columns = [
        n for n in table.names if flags(pc.match_substring_regex(table.texts(n)[:20], _WKT)).any()
    ]
    if not columns:
        return None
    name = max(columns, key=lambda name: "POLYGON" in table.texts(name)[0].as_py().upper())
    texts = pc.replace_substring_regex(table.cells(name), r"(?i)^SRID=\d+;", "")
    with warnings.catch_warnings(action="ignore"):
        shapes = shapely.from_wkt(texts.to_numpy(zero_copy_only=False), on_invalid="ignore")
    if (broken := shapely.is_missing(shapes)).any():
        remedy = "Export the zones again: a spreadsheet cuts long cells short."
        raise table.error(broken, f'"{name}" is no shape in well-known text', remedy)
    stated = re.match(r"(?i)SRID=(\d+);", table.cells(name)[0].as_py())
    crs = parse_crs(f"EPSG:{stated[1]}") if stated else None
    if not crs and (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
        table.dialect.journal.assume(
            "files.shapes_in_degrees",
            f"{table.path.name}: the shapes are in longitude and latitude.",
        )
        crs = parse_crs("EPSG:4326")
    for column in columns:
        table.drop(column)
    return Layer(table, shapely.force_2d(shapes), crs)


def write_geopackage(path: Path, shapes: Any, columns: Columns, crs: CRS | None) -> None:
    """Write shapes and their columns as the layer "zones"."""
    import pyogrio.raw

    fields = [
        np.where(np.isinf(values), np.nan, values).astype(values.dtype)
        if isinstance(values, np.ndarray)
        else values.to_numpy(zero_copy_only=False)
        for values in columns.values()
    ]
    points = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all()
    content = io.BytesIO()  # GDAL does not tell of a disk that fills up while it closes a file
    stamp = pyogrio.get_gdal_config_option(_CLOCK)
    try:
        pyogrio.set_gdal_config_options({_CLOCK: "1970-01-01T00:00:00.000Z"})  # for equal bytes
        with warnings.catch_warnings(action="ignore"):  # about a missing CRS
            pyogrio.raw.write(
                content,
                shapely.to_wkb(shapes),
                fields,
                list(columns),
                layer="zones",
                driver="GPKG",
                geometry_type="Point" if points else "MultiPolygon",
                promote_to_multi=not points,
                crs=crs.to_wkt() if crs else None,
            )
    except RuntimeError as error:
        raise OSError(str(error)) from None
    finally:
        pyogrio.set_gdal_config_options({_CLOCK: stamp})
    path.write_bytes(content.getbuffer())


@contextmanager
def gdal_source(path: Path, chosen: str | None = None) -> Iterator[str]:
    """Yield the name under which GDAL opens a file, or a copy that it can read."""
    with reading(path) as read:
        start = read(16)
    if start.startswith(_BINARY):
        yield str(path)
        return
    with TemporaryDirectory() as folder:
        file = _unzipped(path, Path(folder), chosen) if start.startswith(b"PK\x03\x04") else path
        with reading(file) as read:
            start = read(16)
        yield str(file) if start.startswith(_BINARY) else _json(file, path, Path(folder))


def _json(file: Path, shown: Path, folder: Path) -> str:
    text = decode_text(read_bytes(file, MAX_TABLE_BYTES, "a GIS file"))[0]
    if not re.match(r"\s*\{", text):
        problem = "cannot be read as a GIS file (it is not GeoJSON, a shapefile or a GeoPackage)"
        raise bad_input(shown, problem, "Save it as one of those.")
    if _LINKED_CRS.search(text):
        remedy = 'Remove its "crs", and name the CRS with --zones-crs.'
        raise bad_input(shown, "its CRS is a link, which is never fetched", remedy)
    (copy := folder / "zones.json").write_bytes(text.encode())
    if '"esriGeometry' in text[:10_000]:
        return f"ESRIJSON:{copy}"
    return f"TopoJSON:{copy}" if re.search(r'"type"\s*:\s*"Topology"', text) else f"GeoJSON:{copy}"


def _unzipped(path: Path, folder: Path, chosen: str | None) -> Path:
    """Unpack the layer of an archive that `read_layer` asks for, with the files beside it."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(info.filename): info for info in archive.infolist()}
            if sum(info.file_size for info in members.values()) > MAX_TABLE_BYTES:
                raise too_large(path, MAX_TABLE_BYTES, "a GIS file")
            layers = [
                name
                for name in members
                if name.suffix.lower() in LAYER_SUFFIXES and not name.name.startswith("._")
            ]
            layers = [name for name in layers if name.suffix.lower() != ".json"] or layers
            wanted = (chosen or "zones").lower()
            named = [
                n for n in layers if wanted in (n.stem.lower(), n.name.lower(), str(n).lower())
            ]
            layers = named or layers
            if len(layers) != 1 or (chosen and not named and layers[0].suffix.lower() != ".gpkg"):
                raise _which_layer(path, layers, chosen)
            for name, info in members.items():
                if (name.parent, name.stem) == (layers[0].parent, layers[0].stem):
                    target = folder / f"layer{name.suffix.lower()}"
                    with archive.open(info) as packed, target.open("wb") as file:
                        shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise bad_input(path, f"cannot be unpacked ({error})", "Unpack it yourself.") from None
    return folder / f"layer{layers[0].suffix.lower()}"
