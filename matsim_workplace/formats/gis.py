"""GeoJSON, shapefiles and GeoPackages."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from matsim_workplace.arrays import Columns
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.crs import parse_crs
from matsim_workplace.formats.gis_sources import LAYER_SUFFIXES, gdal_source
from matsim_workplace.formats.table_files import typed_grid
from matsim_workplace.formats.tables import Dialect, Table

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
