"""The one reader behind users' tables."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import as_text
from matsim_workplace.errors import InputError, bad_input, listing, nearest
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

_COUNTS = ("jobs", "workers")

# A mapping to one of these is for the tables that have such a column, so that `id` can be several.
_KEYS = {
    "person_id",
    "household_id",
    "facility_id",
    "home_zone",
    "home_x",
    "home_y",
    "origin",
    "destination",
}
# One settings file may serve `estimate` too, which is given a table of commutes that other commands lack.
_OF_COMMUTES = {
    "origin",
    "destination",
    "workers",
    "weight",
    "mode",
    "home_x",
    "home_y",
    "work_x",
    "work_y",
}
_ROLES = sorted(
    {*_KEYS, *_OF_COMMUTES, "commute_mode", "car_available", "employed", "zone_id", "jobs"}
)
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE]-?\d+)?"
_TERM = re.compile(rf"(?:({_NUMBER})\s*\*\s*)?([^*]+?)(?:\s*([*/])\s*({_NUMBER}))?")


class TableReader:
    """Reads a run's tables in the user's dialect, and remembers their headers.

    `files` are the tables by their settings, for the mappings that are for one table alone.
    """

    def __init__(self, dialect: Dialect, files: Mapping[str, Path] | None = None) -> None:
        self.dialect, self._files = dialect, files or {}
        self._headers: dict[Path, set[str]] = {}

    def dialect_of(self, path: Path) -> Dialect:
        """Return the dialect with the mappings that hold for one file."""
        own = [name for name, file in self._files.items() if file == path]
        scoped = {scope_of(key): theirs for key, theirs in self.dialect.columns.items()}
        columns = {ours: theirs for (table, ours), theirs in scoped.items() if table in own}
        taken = set(map(column_name, columns.values()))
        shared = {
            ours: theirs
            for (table, ours), theirs in scoped.items()
            if not table and column_name(theirs) not in taken
        }
        return replace(self.dialect, columns=shared | columns, table=next(iter(own), ""))

    def read(
        self,
        path: Path,
        wanted: Iterable[str],
        *,
        keys: Sequence[str] = (),
        cell: str | None = None,
    ) -> Table:
        """Read a table, as `read_table` does."""
        dialect, wanted = self.dialect_of(path), [*wanted]
        foreign = _KEYS - {*wanted}
        columns = {ours: name for ours, name in dialect.columns.items() if ours not in foreign}
        table = read_table(path, wanted, replace(dialect, columns=columns), keys=keys, cell=cell)
        self.dialect.used.update({*table.renamed} & {*map(column_name, wanted)})
        self.note(path, table.header)
        return table

    def note(self, path: Path, header: Iterable[str]) -> None:
        """Remember the names in a file that was read otherwise, as a GIS layer is."""
        self._headers[path] = set(map(column_name, header))

    @property
    def has_read(self) -> bool:
        return bool(self._headers)

    def refuse_unused(self, inherited: Mapping[str, Any], needed: Collection[str]) -> None:
        """Refuse what --columns and --rows name in vain, unless a base handed it down.

        `needed` are the model's variables, which may be read later.
        """
        columns, rows = (
            {key: value for key, value in own.items() if inherited.get(name, {}).get(key) != value}
            for name, own in (("columns", self.dialect.columns), ("rows", self.dialect.rows))
        )
        read = {*self._headers}
        for path in self._files.values():
            if (columns or rows) and path not in read and path.is_file():
                with suppress(InputError):  # a table of another command
                    self.read(path, ())
        known = set[str]().union(*self._headers.values())
        for name in rows:
            if column_name(name) not in known | {column_name(scope_of(key)[1]) for key in columns}:
                remedy = f"{nearest(column_name(name), sorted(known))}Correct it, or leave it out."
                raise bad_input("--rows", f'no table has the column "{name}"', remedy)
        for key, theirs in columns.items():
            self._check(key, theirs, read, needed)

    def _check(self, key: str, theirs: str, read: set[Path], needed: Collection[str]) -> None:
        table, ours = scope_of(key)
        ours, where = column_name(ours), f"--columns {key}={theirs}"
        paths = [path for path in self._headers if not table or path == self._files.get(table)]
        terms = set(map(column_name, names_in(theirs)))
        having = [
            path
            for path in paths
            if column_name(theirs) in self._headers[path] or terms <= self._headers[path]
        ]
        if not having:
            has_commutes = self._files.keys() & {"survey", "flows", "target_flows"}
            is_for_estimate = table in ("survey", "flows") or (not table and ours in _OF_COMMUTES)
            known = sorted(set[str]().union(*(self._headers[path] for path in paths)))
            hint = nearest(column_name(theirs), known)
            if is_for_estimate and not (has_commutes or hint):
                return
            files = listing(path.name for path in paths) if paths else "no table is given"
            problem = f'there is no column "{theirs}" ({files})'
            raise bad_input(where, problem, f"{hint}Correct it, or leave it out.")
        meant = nearest(ours, _ROLES, likeness=0.85)
        is_used = ours in self.dialect.used or ours in needed or not read & {*having}
        if not is_used or (meant and ours not in _ROLES and ours not in needed):
            problem = f'nothing reads a column "{ours}" of {listing(path.name for path in having)}'
            raise bad_input(where, problem, f"{nearest(ours, _ROLES)}Correct it, or leave it out.")


def scope_of(key: str) -> tuple[str, str]:
    """Split a key of --columns into its table, which may be empty, and our name."""
    table, _, ours = key.partition(".")
    return (
        (table.replace("-", "_"), ours) if ours and re.fullmatch(r"[a-z_-]+", table) else ("", key)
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
            table.dialect.used.add(column_name(ours))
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
