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
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from matsim_workplace.arrays import Columns
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import read_bytes, reading, too_large
from matsim_workplace.formats.crs import parse_crs
from matsim_workplace.formats.tables.table import Dialect, Table
from matsim_workplace.formats.tables.table_files import MAX_TABLE_BYTES, typed_grid
from matsim_workplace.formats.text import decode_text

LAYER_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".fgb")
_BINARY = (b"SQLite format 3\0", b"\0\0\x27\x0a", b"fgb\x03")
_LINKED_CRS = re.compile(r'"crs"\s*:\s*\{[^}]{0,2000}?"(?:href|url)"\s*:', re.IGNORECASE)
_CLOCK = "OGR_CURRENT_DATE"
GIS_SUFFIXES = (*LAYER_SUFFIXES, ".zip")


@dataclass(frozen=True)
class Layer:
    """Features: their fields as a table of text, their shapes, and the CRS if it is stated."""

    table: Table
    shapes: Any
    crs: CRS | None


def read_layer(path: Path, dialect: Dialect) -> Layer:
    """Read a file's only layer, or the one called "zones"."""
    import pyogrio.raw

    try:
        with gdal_source(path) as source, warnings.catch_warnings(action="ignore"):
            names = [name for name, kind in pyogrio.list_layers(source) if kind]
            if len(names) != 1 and "zones" not in names:
                remedy = 'Keep one layer of shapes, or call the right one "zones".'
                raise bad_input(path, f"the layers of shapes are {listing(names)}", remedy)
            layer = "zones" if "zones" in names else names[0]
            meta, _, geometry, fields = pyogrio.raw.read(source, layer=layer, force_2d=True)
        shapes = shapely.from_wkb(geometry, on_invalid="fix")
    except (RuntimeError, UnicodeError, shapely.errors.GEOSException) as error:
        problem = f"cannot be read as a GIS file ({str(error).splitlines()[0][:200].rstrip('.')})"
        raise bad_input(path, problem, "Save it as GeoJSON or GeoPackage.") from None
    named = [
        (name, pa.array(values, from_pandas=True))
        for name, values in zip(meta["fields"], fields, strict=True)
    ]
    grid = typed_grid(named, len(shapes))
    table = Table(
        path, grid.header, grid.columns, grid.lines, dialect, row_word="feature", typed=grid.typed
    )
    crs = parse_crs(meta["crs"])
    return Layer(table, shapes, crs if crs and (crs.is_projected or crs.is_geographic) else None)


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
def gdal_source(path: Path) -> Iterator[str]:
    """Yield the name under which GDAL opens a file, or a copy that it can read."""
    with reading(path) as read:
        start = read(16)
    if start.startswith(_BINARY):
        yield str(path)
        return
    with TemporaryDirectory() as folder:
        file = _unzipped(path, Path(folder)) if start.startswith(b"PK\x03\x04") else path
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


def _unzipped(path: Path, folder: Path) -> Path:
    """Unpack an archive's only layer, or the one called "zones", with the files beside it."""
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
            layers = [name for name in layers if name.stem == "zones"] or layers
            if len(layers) != 1:
                remedy = 'Keep one layer of shapes, or call the right one "zones".'
                raise bad_input(path, f"the layers of shapes are {listing(layers)}", remedy)
            for name, info in members.items():
                if (name.parent, name.stem) == (layers[0].parent, layers[0].stem):
                    target = folder / f"layer{name.suffix.lower()}"
                    with archive.open(info) as packed, target.open("wb") as file:
                        shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise bad_input(path, f"cannot be unpacked ({error})", "Unpack it yourself.") from None
    return folder / f"layer{layers[0].suffix.lower()}"
