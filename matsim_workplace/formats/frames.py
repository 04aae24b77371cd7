"""Write tables that are in memory to files, so that they are read as any other."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from matsim_workplace.arrays import strings
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import WGS84, transform
from matsim_workplace.formats.gis import write_geopackage
from matsim_workplace.formats.omx import write_omx


def is_frame(value: object) -> bool:
    """Tell a pandas DataFrame, or anything with Arrow's stream interface."""
    return hasattr(value, "__arrow_c_stream__") or _is_pandas(value)


def _is_pandas(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _column(values: Any) -> Any:
    """Turn a pandas column into Arrow. Objects of several types count as text, as they would in a file."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(values.astype("string"), from_pandas=True)


def _arrow(frame: Any) -> Any:
    """Return the columns, with an index that has a name as one of them."""
    if _is_pandas(frame):
        named = [
            name for name in frame.index.names if name is not None and name not in frame.columns
        ]
        frame = frame.reset_index(named) if named else frame
        table = pa.table(
            [_column(own) for _, own in frame.items()], names=list(map(str, frame.columns))
        )
    else:
        table = pa.table(frame)
    columns = [
        pa.array(own.to_pylist())
        if "view" in str(own.type)
        else own.cast(own.type.value_type)
        if pa.types.is_dictionary(own.type)
        else own
        for own in table.columns
    ]
    return pa.table(columns, names=table.column_names)


def write_frame(frame: Any, stem: Path, *, has_shapes: bool) -> Path:
    """Write a table. A GeoDataFrame gives its shapes if the table `has_shapes`, and else points."""
    from pyarrow import parquet

    if _is_pandas(frame) and (name := getattr(frame, "active_geometry_name", None)):
        shapes, crs, frame = np.asarray(frame.geometry), frame.crs, frame.drop(columns=name)
        if has_shapes:
            table, path = _arrow(frame), stem.with_suffix(".gpkg")
            columns = {name: table[name].combine_chunks() for name in table.column_names}
            write_geopackage(path, shapes, columns, crs)
            return path
        if not {"x", "lon"} & set(frame.columns):
            centres = shapely.centroid(shapes)
            points = transform(
                np.column_stack([shapely.get_x(centres), shapely.get_y(centres)]), crs, WGS84
            )
            frame = frame.assign(
                **dict(zip(("lon", "lat") if crs else "xy", points.T, strict=True))
            )
    parquet.write_table(_arrow(frame), path := stem.with_suffix(".parquet"))
    return path


def write_matrices(frames: Mapping[str, Any], stem: Path) -> Path:
    """Write square DataFrames, whose rows and columns are labelled by the zones' ids in any order."""
    ids, matrices = None, {}
    for name, frame in frames.items():
        where = f'skims["{name}"]'
        if not _is_pandas(frame):
            raise bad_input(
                where,
                "this is no pandas DataFrame",
                "Give one with the zones' ids as its index and its columns.",
            )
        frame = frame.rename(index=str, columns=str)
        ids = list(frame.index) if ids is None else ids
        if len({*ids}) < len(ids) or any(sorted(own) != sorted(ids) for own in frame.axes):
            problem = "its rows and its columns are not each the zones of the first matrix, once"
            raise bad_input(where, problem, "Label both with the zones' ids.")
        try:
            matrices[name] = frame.loc[ids, ids].to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise bad_input(
                where, f"it holds more than numbers ({error})", "Correct that."
            ) from None
    if ids is None:
        raise bad_input("skims", "the dict is empty", 'Give a matrix such as "car_time".')
    write_omx(path := stem.with_suffix(".omx"), strings(ids), matrices)
    return path
