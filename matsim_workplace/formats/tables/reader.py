"""The one reader behind users' tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import as_text
from matsim_workplace.errors import InputError, bad_input, nearest
from matsim_workplace.formats.tables.grid import Grid, data_rows
from matsim_workplace.formats.tables.matrices import HEADER, VALUE, as_pairs
from matsim_workplace.formats.tables.row_steps import (
    chosen_columns,
    drop_subtotals,
    fill_groups,
    keep_chosen,
)
from matsim_workplace.formats.tables.table import Dialect, Table, column_name
from matsim_workplace.formats.tables.table_files import read_grid
from matsim_workplace.journal import Journal

_COUNTS = ("jobs", "workers")
# Skims have these too, and a settings file may name them for a survey that this run is not given.
_SHARED = ("origin", "destination")

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE]-?\d+)?"
_TERM = re.compile(rf"(?:({_NUMBER})\s*\*\s*)?([^*]+?)(?:\s*([*/])\s*({_NUMBER}))?")


class TableReader:
    """Reads a run's tables in the user's dialect, and remembers their headers."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._headers: dict[Path, set[str]] = {}

    def read(
        self,
        path: Path,
        wanted: Iterable[str],
        *,
        keys: Sequence[str] = (),
        cell: str | None = None,
    ) -> Table:
        """Read a table, as `read_table` does."""
        table = read_table(path, wanted, self.dialect, keys=keys, cell=cell)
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
                if column_name(theirs) not in known
                and not known.issuperset(map(column_name, names_in(theirs)))
                and inherited.get(ours) != theirs
            }

        def unmatched() -> list[str]:
            known = set(map(column_name, self.dialect.columns)).union(*self._headers.values())
            return [name for name in self.dialect.rows if column_name(name) not in known]

        for path in unread:
            if path not in self._headers and (lacking() or unmatched()):
                with suppress(InputError):
                    self.read(path, ())
        for name in unmatched():
            journal.warn(
                "files.unknown_rows", f'No table has the column "{name}", which --rows names.'
            )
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
            journal.warn(
                "files.unknown_columns",
                f'No table has the column "{theirs}", which --columns names.',
            )


def read_table(
    path: Path,
    wanted: Iterable[str],
    dialect: Dialect,
    *,
    keys: Sequence[str] = (),
    cell: str | None = None,
) -> Table:
    """Read a table. The header is the row with most of the `wanted` names.

    Parameters
    ----------
    keys
        Columns of ids that may stand only on a group's first row, or say "Total".
    cell
        If the table may be a matrix, the name for the column of its cells.
    """
    wanted = [*wanted]
    theirs = [name for text in dialect.columns.values() for name in (text, *names_in(text))]
    names = {column_name(name) for name in (*wanted, *theirs)}
    grid = read_grid(path, lambda row: len(names & {column_name(cell) for cell in row}))
    for note in grid.notes:
        dialect.journal.assume("files.table_form", note)
    for at, cells in enumerate(grid.columns):
        grid.columns[at] = pc.utf8_trim(cells, " \t\n\u00a0\ufeff\u200b")
    grid = grid.only(data_rows(path, grid, dialect.journal))
    if not len(grid.lines):
        raise bad_input(path, "the table has no rows", "Check that this is the right file.")
    if cell:
        grid = _long(path, grid, cell, dialect)
    table = Table(
        path,
        grid.header,
        grid.columns,
        grid.lines,
        dialect,
        delimiter=grid.delimiter,
        row_word="line" if grid.delimiter else "row",
        typed=grid.typed,
    )
    if keys:
        fill_groups(table, [*keys, *chosen_columns(table)])
        drop_subtotals(table, keys)
    keep_chosen(table)
    _add_sums(table, wanted)
    return table


def _long(path: Path, grid: Grid, cell: str, dialect: Dialect) -> Grid:
    """Give a matrix a row for each pair, and its values the name `cell`."""
    names = set(map(column_name, grid.header))
    is_long = names & {
        "destination",
        column_name(dialect.columns.get("destination", "destination")),
    }
    if not is_long and (pairs := as_pairs(grid)):
        dialect.journal.assume("files.matrix", f"{path.name} is {pairs.notes[0]}.")
        grid = pairs
        if cell in _COUNTS:  # a matrix of counts leaves its zeros blank
            grid.columns[2] = pc.if_else(pc.equal(grid.columns[2], ""), "0", grid.columns[2])
    elif grid.header != HEADER:
        return grid
    named = {column_name(name) for text in dialect.columns.values() for name in names_in(text)}
    grid.header[2] = next((name for name in (VALUE, path.stem) if column_name(name) in named), cell)
    return grid


def _add_sums(table: Table, wanted: Sequence[str]) -> None:
    """Make the columns that --columns gives as sums. A row that lacks a term has no value."""
    own = {column_name(table.spelled(name)): name for name in table.names}
    for ours, text in table.dialect.columns.items():
        terms = [(factor, column_name(name)) for factor, name in terms_of(text)]
        lacking = [name for _, name in terms if name not in own]
        if column_name(text) in table.header or len(lacking) == len(terms):
            continue
        if not lacking:
            read = (
                partial(table.counts, empty=0.0)
                if ours in _COUNTS
                else partial(table.numbers, empty=np.nan)
            )
            total = np.sum([factor * read(own[name]) for factor, name in terms], axis=0)
            table.put(ours, as_text(total).fill_null(""), typed=True)
            table.renamed.append(column_name(ours))
        elif ours in wanted:
            problem = f'no column "{lacking[0]}" for {ours}={text}'
            raise bad_input(table.path, problem, f"{nearest(lacking[0], [*own])}Correct --columns.")


def terms_of(text: str) -> list[tuple[float, str]]:
    """Return each term's factor and name. Text that is no sum is one name, with the factor 1."""
    terms = []
    for part in text.split("+"):
        if not (term := _TERM.fullmatch(part.strip())):
            return [(1.0, text)]
        before, name, sign, after = term.groups()
        scale = float(after or 1)
        if sign == "/" and not scale:
            return [(1.0, text)]
        terms.append((float(before or 1) * (1 / scale if sign == "/" else scale), name))
    return terms


def names_in(text: str) -> list[str]:
    """Return the names that a sum adds up."""
    return [name for _, name in terms_of(text)]
