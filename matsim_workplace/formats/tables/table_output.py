"""Write CSV tables whose text stays text in a spreadsheet."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    StringArray,
    as_text,
    buffers,
    content,
    flags,
    join,
    or_empty,
    strings,
    where,
)
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import require_file
from matsim_workplace.parallel import blocks, ordered_map

# Text that a spreadsheet would run, after any apostrophes, so that the guard can be undone.
_FORMULA = r"'*([=+@\t\r]|-(\d*[^\d]))"
_MAY_NEED_CARE = np.isin(np.arange(256), list(b'=+@-\t\r\n", '))
_TEXT_COLUMNS = (
    "person_id", "status", "home_zone", "work_zone", "facility_id", "previous_facility_id",
    "zone_id", "origin", "destination", "link_id", "name", "previous_work_zone", "sector", "by",
    "group", "mode", "kind", "district", "result",
)  # fmt: skip


def _guard(texts: StringArray) -> StringArray:
    risky = flags(pc.match_substring_regex(texts, "^" + _FORMULA))
    return where(risky, join("'", texts), texts) if risky.any() else texts


def unguard(texts: StringArray) -> StringArray:
    """Remove the apostrophe that `write_csv` puts before text that looks like a formula."""
    if isinstance(texts, pa.Array) and not (buffers(texts)[0] == ord("'")).any():
        return texts
    guarded = flags(pc.match_substring_regex(texts, "^'" + _FORMULA))
    return where(guarded, pc.utf8_slice_codeunits(texts, 1), texts)


def _cells(values: Any, decimals: int | None = None) -> StringArray:
    if isinstance(values, np.ndarray):
        return or_empty(as_text(values, decimals if values.dtype.kind == "f" else None))
    if not _MAY_NEED_CARE.take(np.frombuffer(content(values), np.uint8)).any():
        return or_empty(values)
    encoded = values.dictionary_encode()
    texts = _guard(encoded.dictionary)
    special = flags(pc.match_substring_regex(texts, r'[",\r\n]|^ | $'))
    if special.any():
        texts = where(special, join('"', pc.replace_substring(texts, '"', '""'), '"'), texts)
    return texts.take(encoded.indices).fill_null("")


def write_csv(path: Path, columns: Columns, *, decimals: int | None = 6, threads: int = 1) -> None:
    """Write numpy columns as numbers, to some decimals at most, and string columns as text."""

    def rows(block: slice) -> Columns:
        return {name: values[block] for name, values in columns.items()}

    write_rows(path, rows, len(next(iter(columns.values()))), decimals=decimals, threads=threads)


def write_rows(
    path: Path,
    rows: Callable[[slice], Columns],
    size: int,
    *,
    decimals: int | None = 6,
    threads: int = 1,
) -> None:
    """As `write_csv`, for a table that is made a block of rows at a time."""

    def lines(block: slice) -> StringArray:
        *cells, last = (_cells(values, decimals) for values in rows(block).values())
        return pc.binary_join_element_wise(*cells, join(last, "\n"), ",")

    with path.open("wb") as file:
        file.write(",".join(_cells(strings(rows(slice(0, 0)))).to_pylist()).encode() + b"\n")
        for text in ordered_map(lines, blocks(size, 100_000), threads):
            file.write(content(text))


def write_pairs(
    path: Path, ids: StringArray, matrices: Mapping[str, FloatArray], *, threads: int = 1
) -> None:
    """Write matrices as a row for each origin and destination, with "inf" for no connection."""
    names, size = _cells(ids), len(ids)

    def lines(block: slice) -> StringArray:
        origin, destination = np.divmod(np.arange(block.start, block.stop), size)
        values = (
            as_text(matrix.ravel()[block], 3).fill_null("inf") for matrix in matrices.values()
        )
        return join(
            pc.binary_join_element_wise(names.take(origin), names.take(destination), *values, ","),
            "\n",
        )

    with path.open("wb") as file:
        file.write(",".join(["origin", "destination", *matrices]).encode() + b"\n")
        for text in ordered_map(lines, blocks(size * size, 100_000), threads):
            file.write(content(text))


def read_own_csv(path: Path, names: Sequence[str] = ()) -> pa.Table:
    """Read a table that `write_csv` wrote, or some of its columns, with its ids as text."""
    require_file(path)
    types = dict.fromkeys(_TEXT_COLUMNS, pa.string())
    try:
        table = pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=types,
                null_values=[""],
                strings_can_be_null=True,
                include_columns=list(names),
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError) as error:
        raise bad_input(
            path, f"the table is damaged ({error})", "Write the result again."
        ) from None
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    for name, cells in columns.items():
        if pa.types.is_string(cells.type):
            columns[name] = unguard(cells)
        elif pa.types.is_null(cells.type):
            columns[name] = cells.cast(pa.float64())
    return pa.table(columns)
