"""Steps on a table's rows: keys that stand once for a group, the user's choice, and repeats."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, StringArray, flags, join, strings
from matsim_workplace.errors import InputError, bad_input, counted, listing
from matsim_workplace.formats.tables.grid import says_total
from matsim_workplace.formats.tables.table import Table, column_name
from matsim_workplace.ids import IdIndex

EITHER = "|"  # parts the values that --rows keeps of one column
_YEAR = r"^(19[5-9]|20\d)\d([-/. ]?[QM]?\d{1,4}){0,2}$|^\d\d?[./]\d\d?[./]\d{4}$"
_PERIOD = re.compile(r"(^|_)(year|jahr|ann[ée]e|ano|date|period|stichtag|perspective)(_|$)")
_ALL = r"^(all|alle|both|total|insgesamt)\b|^_?T$"
_LEAST_EMPTY = 1 / 3


def fill_groups(table: Table, keys: Sequence[str]) -> None:
    """Repeat each key that stands only on its group's first row. A gap here and there is left."""
    for name in filter(table.__contains__, keys):
        cells = table.texts(name)
        empty = flags(pc.equal(cells, ""))
        if empty[0] or empty.mean() < _LEAST_EMPTY:
            continue
        written = cells.filter(~empty)
        if flags(pc.equal(written[1:], written[:-1])).any():
            continue
        is_heading = ~empty  # a row with just the key, and perhaps its name
        for other in table.names:
            if other != column_name(name) and (other in keys or table.is_numeric(other)):
                is_heading &= flags(pc.equal(table.texts(other), ""))
        table.put(name, written.take(np.cumsum(~empty) - 1))
        if is_heading[~empty].all() and any(map(table.is_numeric, set(table.names) - {*keys})):
            table.keep(~is_heading)
        table.dialect.journal.assume(
            "files.keys_repeated",
            f'{table.path.name}: an empty "{table.spelled(name)}" repeats the one above.',
        )


def drop_subtotals(table: Table, keys: Sequence[str]) -> None:
    """Leave out the rows that have a word such as "Total" in place of an id."""
    for name in filter(table.__contains__, keys):
        labels = table.texts(name).unique()
        if (totals := says_total(labels)).any() and not totals.all():
            rows = flags(pc.is_in(table.texts(name), labels.filter(totals)))
            table.dialect.journal.assume(
                "files.subtotals",
                f"{table.path.name}: {counted(rows.sum(), 'row')} with "
                f'"{table.first(name, rows)}" as {name} left out.',
            )
            table.keep(~rows)


def _comparable(cells: StringArray) -> StringArray:
    return pc.replace_substring_regex(pc.utf8_lower(cells), r"^(-?\d+)[.,]0+$", r"\1")


def chosen_columns(table: Table) -> dict[str, str]:
    """Return the values that --rows asks for, by the table's name for each column that it has."""
    own = {column_name(table.spelled(name)): name for name in table.names}
    own |= {name: name for name in table.names}
    asked = table.dialect.rows.items()
    return {own[column_name(name)]: value for name, value in asked if column_name(name) in own}


def keep_chosen(table: Table) -> BoolArray:
    """Keep the rows that --rows asks for, and return which those were."""
    keep = np.ones(len(table), bool)
    for name, text in (chosen := chosen_columns(table)).items():
        cells, matches = _comparable(table.texts(name)), np.zeros(len(table), bool)
        for value in text.split(EITHER):
            found = flags(pc.is_in(cells, _comparable(strings([value.strip()])))) & keep
            if not found.any():
                known = listing(table.texts(name).filter(keep).unique().to_pylist())
                problem = f'no row has "{value}" as {table.spelled(name)}, which is {known}'
                raise bad_input(table.path, problem, "Correct --rows.")
            matches |= found
        keep = matches
    if chosen:
        asked = ", ".join(f"{table.spelled(name)}={value}" for name, value in chosen.items())
        table.dialect.journal.assume(
            "files.rows_chosen",
            f"{table.path.name}: {keep.sum():,} of {counted(len(table), 'row')} have {asked}.",
        )
    table.keep(keep)
    return keep


@dataclass(frozen=True)
class Repeats:
    """The rows whose key came before, and the columns that tell them apart."""

    table: Table
    rows: BoolArray
    columns: list[str]

    @property
    def overlap(self) -> bool:
        """Whether the rows count the same people again: in another year, or in a total."""
        for name in self.columns:
            labels = self.table.texts(name).unique()
            if (
                _PERIOD.search(name)
                or flags(pc.match_substring_regex(labels, _YEAR)).all()
                or is_all(labels).any()
            ):
                return True
        return False

    @property
    def cause(self) -> str:
        """A clause on how the rows differ, or nothing."""
        parts = (
            f'"{self.table.spelled(name)}" ({listing(self.table.texts(name).unique().to_pylist(), 4)})'
            for name in self.columns
        )
        return f", whose rows differ in {' and '.join(parts)}" if self.columns else ""

    @property
    def option(self) -> str:
        """A --rows that keeps one row of each key."""
        first = ~self.rows
        pairs = ",".join(f"{name}={self.table.first(name, first)}" for name in self.columns)
        return f"--rows {pairs}" if re.fullmatch(r"[\w=,.-]*", pairs) else f'--rows "{pairs}"'

    def error(self, key: str, remedy: str) -> InputError:
        """Word the refusal. `remedy` is for rows that nothing tells apart."""
        remedy = f"Say which rows to use, as in {self.option}." if self.columns else remedy
        return self.table.error(self.rows, f"duplicate {key}{self.cause}", remedy)


def is_all(labels: StringArray) -> BoolArray:
    """Tell which labels of a category, such as "All modes", stand for all the others."""
    return says_total(labels) | flags(pc.match_substring_regex(labels, _ALL, ignore_case=True))


def find_repeats(
    table: Table, keys: StringArray, values: Sequence[str] = (), *, may_add: bool = True
) -> Repeats | None:
    """Look for repeated keys. Columns of `values` cannot be what tells their rows apart.

    If `may_add`, rows that differ in a column of which --rows names several values are no repeats.
    """
    for name, text in chosen_columns(table).items():
        if may_add and EITHER in text:
            keys = join(keys, "\0", table.texts(name))
    if not len(again := IdIndex(keys).repeats()):
        return None
    rows = np.zeros(len(table), bool)
    rows[again] = True
    others = [name for name in table.names if name not in values]
    columns, left = [], len(again)
    # Categories have few values, and so come before the counts that differ too.
    for name in sorted(others, key=lambda name: len(table.texts(name).unique())):
        finer = join(keys, "\0", table.texts(name))
        if left and (now := len(IdIndex(finer).repeats())) < left:
            keys, left = finer, now
            columns.append(name)
    return Repeats(table, rows, columns[:4])


def pair_keys(table: Table, *more: str) -> StringArray:
    """Return each row's origin and destination as one key, with any `more` columns that it has."""
    keys = join(table.ids("origin"), "\0", table.ids("destination"))
    for name in filter(table.__contains__, more):
        keys = join(keys, "\0", table.texts(name))
    return keys


def first_pair(table: Table, rows: BoolArray) -> str:
    """Name the pair in the first of some rows."""
    return f'pair "{table.first("origin", rows)}" to "{table.first("destination", rows)}"'


def refuse_all_modes(table: Table) -> None:
    """Refuse flows that have rows for all modes beside those for each."""
    if "mode" in table and 0 < is_all(labels := table.texts("mode").unique()).sum() < len(labels):
        rows = is_all(table.texts("mode"))
        label = table.first("mode", rows)
        remedy = f'Remove these rows, or keep just them with --rows "mode={label}".'
        raise table.error(rows, f'the mode "{label}" would count workers twice', remedy)
