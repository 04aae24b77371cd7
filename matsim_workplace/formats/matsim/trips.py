"""The trips table of a MATSim run."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    StringArray,
    factorize,
    flags,
    no_strings,
    pick,
    stack,
    where,
)
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import line_blocks
from matsim_workplace.formats.matsim.times import parse_time
from matsim_workplace.formats.tables.reader import read_table
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Advance, ignore

_PLACES = ("start_x", "start_y", "end_x", "end_y")
_NEEDED = ("dep_time", "trav_time", *_PLACES)
_MODES = ("main_mode", "longest_distance_mode", "modes")
_AGAIN = "Copy the file again, or run MATSim to its end."


@dataclass(frozen=True)
class Trips:
    """Finished trips, door to door, with points in the run's CRS."""

    mode: StringArray
    travel_s: FloatArray
    start: FloatArray
    end: FloatArray


def _seconds(texts: StringArray) -> FloatArray:
    codes, distinct = factorize(texts)
    return pick(np.array([parse_time(text) for text in distinct], float), codes)


def _tidy(modes: StringArray) -> StringArray:
    modes = pc.utf8_lower(pc.utf8_trim_whitespace(modes))
    return pc.if_else(pc.is_in(modes, pa.array(["", "null"])), None, modes)


def _main_modes(columns: Columns, size: int) -> StringArray:
    """Some runs leave `main_mode` empty. Then a ride on transit counts, or else the longest leg."""
    main, longest, legs = (_tidy(columns.get(name, no_strings(size))) for name in _MODES)
    rides = flags(pc.match_substring_regex(legs, "(^|-)pt(-|$)"))
    return pc.coalesce(
        main,
        where(rides, "pt", longest),
        pc.replace_substring_regex(legs, "^(\\w*walk-)+|(-\\w*walk)+$", ""),
    )


def _within(table: pa.Table, window_s: tuple[float, float]) -> Columns:
    departs = _seconds(table["dep_time"].combine_chunks())
    table = table.filter((departs >= window_s[0]) & (departs < window_s[1]))
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    points = np.column_stack([columns[name].to_numpy(False) for name in _PLACES])
    return {
        "mode": _main_modes(columns, len(table)),
        "travel_s": _seconds(columns["trav_time"]),
        "start": points[:, :2],
        "end": points[:, 2:],
    }


def _lacking(names: list[str]) -> list[str]:
    mode = [] if set(_MODES) & set(names) else ["main_mode"]
    return [name for name in _NEEDED if name not in names] + mode


def _as_written(path: Path, advance: Advance) -> Iterator[pa.Table]:
    """Stream a table that is as MATSim writes it. Any other raises a ValueError."""
    names: list[str] = []
    for block in line_blocks(path, advance):
        if not names:
            first, _, block = block.partition(b"\n")
            header = first.decode("utf-8-sig")[:100_000].strip()
            mark = max(";,\t|", key=header.count)
            names = [] if "\r" in header else next(csv.reader([header], delimiter=mark), [])
            if _lacking(names) or len(set(names)) < len(names):
                raise ValueError("an unusual header")
        if block.strip():
            wanted = [name for name in (*_NEEDED, *_MODES) if name in names]
            yield pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=mark),
                pyarrow.csv.ConvertOptions(
                    column_types={n: pa.float64() if n in _PLACES else pa.string() for n in wanted},
                    include_columns=wanted,
                    strings_can_be_null=True,
                ),
            )
    if not names:
        raise bad_input(path, "the file is empty", _AGAIN)


def _as_saved(path: Path, dialect: Dialect) -> pa.Table:
    """Read a table that another program saved again, whole."""
    table = read_table(path, (*_NEEDED, *_MODES), dialect)
    if lacking := _lacking(table.names):
        problem = f"this is not MATSim's trips table: it lacks {listing(lacking)}"
        raise bad_input(path, problem, _AGAIN)
    table.cells(table.names[-1])  # refuses a row that is cut short
    texts = (name for name in ("dep_time", "trav_time", *_MODES) if name in table)
    places = {name: table.numbers(name, empty=np.nan) for name in _PLACES}
    return pa.table({name: table.cells(name) for name in texts} | places)


def read_trips(
    path: Path,
    window_s: tuple[float, float],
    *,
    advance: Advance = ignore,
    dialect: Dialect | None = None,
) -> Trips:
    """Read the trips that depart within a window."""
    parts: list[Columns] = []
    try:
        try:
            for table in _as_written(path, advance):
                parts.append(_within(table, window_s))
        except ValueError:  # Arrow's too
            if len(parts) > 1:  # too large to read whole, and usual so far
                raise
            parts = [_within(_as_saved(path, dialect or Dialect()), window_s)]
    except ValueError as error:
        problem = f"the table is truncated or damaged ({str(error)[:200]})"
        raise bad_input(path, problem, _AGAIN) from None
    nowhere = np.empty((0, 2))
    return Trips(**stack(parts)) if parts else Trips(no_strings(0), np.empty(0), nowhere, nowhere)
