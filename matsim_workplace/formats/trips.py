"""The trips table of a MATSim run."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    Strings,
    factorize,
    flags,
    no_strings,
    pick,
    stack,
    where,
)
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import line_blocks
from matsim_workplace.formats.times import parse_time
from matsim_workplace.journal import Advance, ignore

_PLACES = ("start_x", "start_y", "end_x", "end_y")
_NEEDED = ("dep_time", "trav_time", *_PLACES)
_MODES = ("main_mode", "longest_distance_mode", "modes")
_AGAIN = "Copy the file again, or run MATSim to its end."


@dataclass(frozen=True)
class Trips:
    """Finished trips, door to door, with points in the run's CRS."""

    mode: Strings
    travel_s: FloatArray
    start: FloatArray
    end: FloatArray


def _seconds(texts: Strings) -> FloatArray:
    codes, distinct = factorize(texts)
    return pick(np.array([parse_time(text) for text in distinct], float), codes)


def _main_modes(columns: Columns, size: int) -> Strings:
    """Some runs leave `main_mode` empty. Then a ride on transit counts, or else the longest leg."""
    main, longest, legs = (columns.get(name, no_strings(size)) for name in _MODES)
    rides = flags(pc.match_substring_regex(legs, "(^|-)pt(-|$)"))
    return pc.coalesce(main, where(rides, "pt", longest), legs)


def read_trips(path: Path, window_s: tuple[float, float], *, advance: Advance = ignore) -> Trips:
    """Read the trips that depart within a window."""
    names: list[str] = []
    parts, mark = [], ";"
    for block in line_blocks(path, advance):
        if not names:
            first, _, block = block.partition(b"\n")
            header = first.decode("utf-8-sig", "replace")
            mark = max(";,\t", key=header.count)
            names = [
                name.strip().lower()
                for name in next(csv.reader([header[:100_000].strip()], delimiter=mark), [])
            ]
            if lacking := [name for name in _NEEDED if name not in names]:
                problem = f"this is not MATSim's trips table: it lacks {listing(lacking)}"
                raise bad_input(f"{path}, line 1", problem, _AGAIN)
        if not block.strip():
            continue
        wanted = [name for name in (*_NEEDED, *_MODES) if name in names]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=mark),
                pyarrow.csv.ConvertOptions(
                    column_types={n: pa.float64() if n in _PLACES else pa.string() for n in wanted},
                    include_columns=wanted,
                    strings_can_be_null=True,
                ),
            )
            departs = _seconds(table["dep_time"].combine_chunks())
            table = table.filter((departs >= window_s[0]) & (departs < window_s[1]))
            columns = {name: table[name].combine_chunks() for name in wanted}
            travel_s = _seconds(columns["trav_time"])
        except ValueError as error:  # Arrow's too
            problem = f"the table is truncated or damaged ({str(error)[:200]})"
            raise bad_input(path, problem, _AGAIN) from None
        points = np.column_stack([columns[name].to_numpy(False) for name in _PLACES])
        mode = _main_modes(columns, len(table))
        parts.append(
            {"mode": mode, "travel_s": travel_s, "start": points[:, :2], "end": points[:, 2:]}
        )
    if not names:
        raise bad_input(path, "the file is empty", _AGAIN)
    nowhere = np.empty((0, 2))
    return Trips(**stack(parts)) if parts else Trips(no_strings(0), np.empty(0), nowhere, nowhere)
