"""The one reader behind users' tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, IntArray, Strings, flags
from matsim_workplace.errors import InputError, bad_input, nearest
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.table import Dialect, Table, column_name
from matsim_workplace.formats.tables.table_files import read_grid
from matsim_workplace.journal import Journal

_TOTAL = r"^(grand |sub-?)?(totals?|sum|summe|gesamt|insgesamt|totaal|totale|somme)\b[^\d]{0,20}$"
_SURELY_TOTAL = r"^(grand |sub-?)?(totals?|sum|summe|gesamt|insgesamt|totaal|totale)\W*$"
# Skims have these too, and a settings file may name them for a survey that this run is not given.
_SHARED = ("origin", "destination")


class TableReader:
    """Reads a run's tables in the user's dialect, and remembers their headers."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._headers: dict[Path, set[str]] = {}

    def read(self, path: Path, wanted: Iterable[str]) -> Table:
        """Read a table. The header is the row with most of the `wanted` names."""
        table = read_table(path, wanted, self.dialect)
        self.note(path, table.header)
        return table

    def note(self, path: Path, header: Iterable[str]) -> None:
        """Remember the names in a file that was read otherwise, as a GIS layer is."""
        self._headers[path] = set(map(column_name, header))

    def check_column_names(
        self, unread: Iterable[Path], inherited: Mapping[str, str], journal: Journal
    ) -> None:
        """Catch a name in --columns that no table has, since the run would go on with another column.

        That is an error if a table has our name instead, and else a warning. The name may be in a
        table that is `unread` by this command, or be `inherited` from a base.
        """

        def lacking() -> dict[str, str]:
            known = set[str]().union(*self._headers.values())
            return {
                ours: theirs
                for ours, theirs in self.dialect.columns.items()
                if column_name(theirs) not in known and inherited.get(ours) != theirs
            }

        for path in unread:
            if path not in self._headers and lacking():
                with suppress(InputError):
                    self.read(path, ())
        for ours, theirs in lacking().items():
            for path, names in self._headers.items():
                if column_name(ours) in names and column_name(ours) not in _SHARED:
                    problem = (
                        f'no column "{theirs}", which --columns names, so "{ours}" would be used'
                    )
                    hint = nearest(column_name(theirs), sorted(names))
                    raise bad_input(
                        path, problem, f"{hint}Correct --columns, or take {ours} out of it."
                    )
            journal.warn(f'No table has the column "{theirs}", which --columns names.')


def read_table(path: Path, wanted: Iterable[str], dialect: Dialect) -> Table:
    """Read a table. The header is the row with most of the `wanted` names."""
    names = {column_name(name) for name in (*wanted, *dialect.columns.values())}
    grid = read_grid(path, lambda row: len(names & {column_name(cell) for cell in row}))
    for note in grid.notes:
        dialect.assume(note)
    columns = [pc.utf8_trim(cells, " \t\n\u00a0\ufeff\u200b") for cells in grid.columns]
    table = Table(
        path,
        grid.header,
        columns,
        grid.lines,
        dialect,
        delimiter=grid.delimiter,
        row_word="line" if grid.delimiter else "row",
        typed=grid.typed,
    )
    table.keep(_data_rows(path, grid.header, columns, grid.lines, dialect))
    if not len(table):
        raise bad_input(path, "the table has no rows", "Check that this is the right file.")
    return table


def _ends_in_sum(cells: Strings) -> bool:
    readings = (numbers.parse(cells, mark) for mark in ".,")
    finite = (np.where(np.isfinite(values), values, 0) for values in readings)
    return any(values[-1] and np.isclose(values[:-1].sum(), values[-1], 1e-3) for values in finite)


def _data_rows(
    path: Path, header: Sequence[str], columns: Sequence[Strings], lines: IntArray, dialect: Dialect
) -> BoolArray:
    """Leave out empty rows, repeats of the header, and totals and remarks at the foot."""
    filled = np.zeros(len(lines), np.int16)
    for cells in columns:
        filled += flags(pc.not_equal(cells, ""))
    repeated = [
        flags(pc.equal(cells, name.strip())) for name, cells in zip(header, columns, strict=True)
    ]
    keep = (filled > 0) & ~np.all(repeated, axis=0)
    for row in np.flatnonzero(keep)[:0:-1][:10]:
        first = next(text for cells in columns if (text := cells[int(row)].as_py()))
        is_total = re.match(_SURELY_TOTAL, first.lower()) or (
            re.match(_TOTAL, first.lower())  # Somme is also a place, and Total SA a firm
            and any(_ends_in_sum(cells.filter(keep)) for cells in columns)
        )
        is_remark = filled[row] == 1 < len(header) and re.search(r"^#|:(\s|//|$)|\w \w+ \w", first)
        if not (is_total or is_remark):
            break
        keep[row] = False
        kind = "a total" if is_total else "a remark"
        dialect.assume(f'{path.name}, line {lines[row]:,} ("{first[:40]}") is left out as {kind}.')
    return np.asarray(keep)
