"""Files that hold a table, as grids of text: delimited text, spreadsheets and Parquet."""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from matsim_workplace.arrays import IntArray, StringArray, strings
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import read_bytes, too_large
from matsim_workplace.formats.tables.grid import SURELY_REMARK, Grid
from matsim_workplace.formats.tables.matrices import is_visum, read_visum
from matsim_workplace.formats.text import decode_text

MAX_TABLE_BYTES = 2_000 << 20
MAX_COLUMNS = 5_000
MAX_CELLS, MAX_SHEET_CELLS = 500_000_000, 30_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,7})(\d{1,10})"[^<>]*(?<!/)>')
_HEAD_ROWS = 50
_DELIMITERS = ",;\t|"
_NO_TABLES = {
    b"SQLite format": "a GeoPackage",
    b"\0\0\x27\x0a": "a shapefile",
    b"fgb\3": "a GIS file",
}

Score = Callable[[Sequence[str]], int]  # how many cells of a row are names that the reader wants

_TABLE = re.compile(r"\.(csv|tsv|tab|txt|dat|xlsx?|ods|parquet|mtx|fma)$", re.IGNORECASE)
_ABOUT = re.compile(r"read_?me|licen[cs]e|meta_?data|^meta_|^varmod_|liesmich", re.IGNORECASE)
_OF_A_WORKBOOK = re.compile(r"\[Content_Types\]\.xml$|mimetype$|xl/")
_HEAD_BYTES = 1 << 16


def read_grid(path: Path, score: Score) -> Grid:
    """Read a table file of any kind, told by its content. Rows above the header are skipped."""
    data = read_bytes(path, MAX_TABLE_BYTES, "a table")
    if data.startswith(b"PK\x03\x04") and (
        member := unzipped_table(path, data, partial(_rank, score), MAX_TABLE_BYTES)
    ):
        grid = _grid(path, member[1], score)
        grid.notes.append(f'{path.name}: the table is its file "{member[0]}".')
        return grid
    return _grid(path, data, score)


def _rank(score: Score, start: bytes) -> int:
    """Count the wanted names in the best of a text's first lines."""
    lines = decode_text(start)[0].replace('"', "").splitlines()[:_HEAD_ROWS]
    return max((score(line.split(mark)) for line in lines for mark in _DELIMITERS), default=0)


def _grid(path: Path, data: bytes, score: Score) -> Grid:
    try:
        if data.startswith(b"PAR1"):
            return _parquet(path, data)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _spreadsheet(path, data, score)
    except (ValueError, OSError, pa.ArrowException, _SheetError) as error:
        raise bad_input(path, f"cannot be read ({error})", "Save the table as CSV.") from None
    for start, kind in _NO_TABLES.items():
        if data.startswith(start):
            remedy = "Save its columns as CSV, with each point's x and y."
            raise bad_input(path, f"this is {kind}, and not a table", remedy)
    text, guessed = decode_text(data)
    if is_visum(text):
        return read_visum(path, text)
    grid = _delimited(path, text, score)
    if guessed:
        grid.notes.append(f"{path.name} is not UTF-8, so it is read as Windows-1252.")
    return grid


class _SheetError(Exception):
    pass


def _check_size(path: Path, rows: int, columns: int, most_cells: int) -> None:
    if columns > MAX_COLUMNS:
        raise bad_input(path, f"more than {MAX_COLUMNS:,} columns", "Keep those you need.")
    if rows * columns > most_cells:
        problem = f"{rows:,} rows of {columns:,} columns are more than {most_cells:,} cells"
        raise bad_input(path, problem, "Keep those you need, and look for a stray cell.")


def _check_workbook(path: Path, data: bytes) -> None:
    """Measure an xlsx file's sheets, which are read as full rectangles up to their last cell."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(info.file_size for info in archive.infolist()) > MAX_TABLE_BYTES:
                raise too_large(path, MAX_TABLE_BYTES, "a table")
            for name in (name for name in archive.namelist() if "worksheets/" in name):
                rows, columns, block = 0, 0, b""
                with archive.open(name) as sheet:
                    while more := sheet.read(1 << 22):
                        cells = _FILLED_CELL.findall(block := block[-200:] + more)
                        rows = max([rows, *map(int, {row for _, row in cells})])
                        columns = max([columns, *map(_column_number, {at for at, _ in cells})])
                        _check_size(path, rows, columns, MAX_SHEET_CELLS)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise _SheetError(error) from None


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _parquet(path: Path, data: bytes) -> Grid:
    from pyarrow import parquet

    stated = parquet.read_metadata(pa.BufferReader(data))
    _check_size(path, stated.num_rows, stated.num_columns, MAX_CELLS)
    groups = map(stated.row_group, range(stated.num_row_groups))
    if sum(group.total_byte_size for group in groups) > MAX_TABLE_BYTES:
        raise too_large(path, MAX_TABLE_BYTES, "a table")
    table = parquet.read_table(pa.BufferReader(data))
    columns = (column.combine_chunks() for column in table.columns)
    return typed_grid(zip(table.column_names, columns, strict=True), len(table))


def typed_grid(columns: Iterable[tuple[str, Any]], size: int) -> Grid:
    """Turn named Arrow arrays into text. Those with no text form, such as shapes, are left out."""
    grid = Grid([], [], np.arange(size) + 1)
    for name, values in columns:
        try:
            texts = values.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
        if pa.types.is_floating(values.type):  # an id must not turn into 3.6061e+10
            values = values.cast(pa.float64())
            whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
            digits = pc.if_else(whole, values, None).cast(pa.int64()).cast(pa.string())
            texts = pc.coalesce(digits, texts)
        grid.header.append(name)
        grid.columns.append(texts.fill_null(""))
        is_fraction = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
        grid.typed.append(np.full(size, is_fraction))
    return grid


def _cell_text(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _spreadsheet(path: Path, data: bytes, score: Score) -> Grid:
    import python_calamine

    if data.startswith(b"PK"):
        _check_workbook(path, data)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except python_calamine.CalamineError as error:
        raise _SheetError(error) from None
    texts = {name: [list(map(_cell_text, row)) for row in rows] for name, rows in sheets.items()}
    name = max(texts, key=lambda name: _header_row(texts[name][:_HEAD_ROWS], score)[0])
    rows = texts[name]
    if not rows:
        raise bad_input(path, "the spreadsheet is empty", "Check that this is the right file.")
    top = _header_row(rows[:_HEAD_ROWS], score)[1]
    notes = [f'{path.name}: the table is on the sheet "{name}".'] if len(texts) > 1 else []
    columns = [strings(row[column] for row in rows[top + 1 :]) for column in range(len(rows[top]))]
    typed = [
        np.array([isinstance(row[column], float) for row in sheets[name][top + 1 :]], bool)
        for column in range(len(columns))
    ]
    return Grid(rows[top], columns, np.arange(top + 1, len(rows)) + 1, notes=notes, typed=typed)


def _header_row(rows: Sequence[Sequence[str]], score: Score) -> tuple[tuple[int, int], int]:
    """Pick the first row with most wanted names, or else the first of the usual width."""
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = Counter(width for width in widths if width > 1).most_common(1) or [(1, 0)]
    ranks = [(score(row), min(width, usual[0][0])) for row, width in zip(rows, widths, strict=True)]
    if not ranks:
        return (0, 0), 0
    top = ranks.index(best := max(ranks))
    # A matrix's header is one cell short if its corner is empty.
    if top and not best[0] and widths[top - 1] >= max(best[1] - 2, 2):
        top -= not rows[top - 1][0].strip()
    return best, top


def _rows(text: str, delimiter: str, *, strict: bool = False) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 30))  # a cell may hold a polygon
    return csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=strict
    )


def _quotes_close(lines: Sequence[str], delimiter: str) -> bool:
    try:
        list(_rows("\n".join(lines), delimiter, strict=True))
    except csv.Error:
        return False
    return True


def _delimited(path: Path, text: str, score: Score) -> Grid:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\0\n")
    head = "\n".join(text[:1_000_000].split("\n", _HEAD_ROWS)[:_HEAD_ROWS])
    if not head.strip():
        raise bad_input(path, "the file is empty", "Check that this is the right file.")
    stated = re.match(r'"?sep=(.)', head)
    try:
        heads = {mark: list(_rows(head, mark)) for mark in (stated[1] if stated else _DELIMITERS)}
        delimiter = max(heads, key=lambda mark: _header_row(heads[mark], score)[0])
        if not (stated or _header_row(heads[delimiter], score)[0][0]):
            # Names may hold spaces, so those part the columns only if nothing else does.
            heads[" "] = list(_rows(head, " "))
            is_lone = all(len(row) < 2 for row in heads[delimiter])
            delimiter = " " if is_lone and _header_row(heads[" "], score)[0][0] else delimiter
        top = _header_row(heads[delimiter], score)[1]
        above = _rows(head, delimiter)
        header = list(islice(above, top + 1))[-1]
        _check_size(path, text.count("\n"), len(header), MAX_CELLS)
        body = "".join(text.split("\n", above.line_num)[above.line_num :])
        columns, lines = _plain_body(body, delimiter, len(header)) or _any_body(
            path, body, delimiter, len(header), above.line_num
        )
    except (csv.Error, ValueError) as error:
        remedy = "Look for a quote that is not closed, and check that this is a table."
        raise bad_input(path, f"cannot be read as a table ({error})", remedy) from None
    return Grid(header, columns, lines + above.line_num, delimiter)


def _plain_body(body: str, delimiter: str, width: int) -> tuple[list[StringArray], IntArray] | None:
    """Read millions of rows quickly, if there is one on each line and all are full."""
    if delimiter == " " and re.search(r"  |^ | $", body, re.MULTILINE):
        return None
    if re.search(r'"', body) and re.search(f'{re.escape(delimiter)} +"', body):
        return None
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + (not body.endswith("\n")) or body.count('"') % 2:
        return None
    return [column.combine_chunks() for column in table.columns], np.arange(len(table)) + 1


def _any_body(
    path: Path, body: str, delimiter: str, width: int, above: int
) -> tuple[list[StringArray], IntArray]:
    reader, rows, lines = _rows(body, delimiter), [], []
    line, texts = 1, body.split("\n")
    for row in reader:
        where = f"{path}, line {above + line:,}"
        if len(row) > width and SURELY_REMARK.match(row[0]):
            row[:] = [delimiter.join(row)]
        if any(cell.strip() for cell in row[width:]):
            remedy = f'Put quotes around any value that holds a "{delimiter}".'
            raise bad_input(where, f"{len(row)} cells under a header of {width}", remedy)
        if reader.line_num > line and not _quotes_close(
            texts[line - 1 : reader.line_num], delimiter
        ):
            raise bad_input(where, "a quote that is never closed", "Close it or remove it.")
        rows.append(row[:width] + [None] * (width - len(row)))
        lines.append(line)
        line = reader.line_num + 1
    return [strings(row[column] for row in rows) for column in range(width)], np.array(lines, int)


def tables_among(names: Iterable[str]) -> list[str]:
    """Return the members that may be tables. Those that describe the others come last of all."""
    files = {name: PurePosixPath(name).name for name in names}
    found = [name for name, file in files.items() if _TABLE.search(file) and file[0] != "."]
    return [name for name in found if not _ABOUT.search(files[name])] or found


def unzipped_table(
    path: Path, data: bytes, rank: Callable[[bytes], int], limit: int
) -> tuple[str, bytes] | None:
    """Return the name and content of the table whose start ranks highest. A workbook gives None."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        return None
    if any(_OF_A_WORKBOOK.match(name) for name in archive.namelist()):
        return None
    try:
        ranks = {}
        for name in tables_among(archive.namelist()):
            with archive.open(name) as member:
                ranks[name] = rank(member.read(_HEAD_BYTES))
        best = [name for name in ranks if ranks[name] == max(ranks.values())]
        if len(best) != 1:
            problem = f"it holds the tables {listing(best)}" if best else "it holds no table"
            raise bad_input(path, problem, "Unpack it, and name the table that you mean.")
        if archive.getinfo(best[0]).file_size > limit:
            raise too_large(path, limit, "a table")
        return best[0], archive.read(best[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise bad_input(path, f"cannot be unpacked ({error})", "Unpack it yourself.") from None
