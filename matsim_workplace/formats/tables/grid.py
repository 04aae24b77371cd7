"""What a file of any kind is read into, and which of its rows are gaps, totals or remarks."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, IntArray, StringArray, flags
from matsim_workplace.formats.tables import numbers
from matsim_workplace.journal import Journal

_TOTALS = "totals?|sum|summe|gesamt|insgesamt|zusammen|totaal|totale|totalt|ensemble"
_TOTAL = rf"^(grand |sub-?)?({_TOTALS}|somme|all)\b[^\d]{{0,20}}$"
_SURELY_TOTAL = rf"^(grand |sub-?|row |column )?({_TOTALS})\W*$"
_REMARK = re.compile(r"^#|:(\s|//|$)|\w \w+ \w|^[*\d]{1,3}\)? \w+ \w")
SURELY_REMARK = re.compile(
    r"\s*([_=-]{4,}|©|\(c\)|copyright\b|(sources?|quellen?|fonte|fuente|bron|notes?|stand)\s?:|(info|notes?|sources?|warning)$)",
    re.IGNORECASE,
)
_FOOT_ROWS = 60


@dataclass(frozen=True)
class Grid:
    """A header and the columns below it, with the line that each row came from.

    `typed` marks, for each column, the cells that the file stores as numbers and not as text.
    """

    header: list[str]
    columns: list[StringArray]
    lines: IntArray
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    typed: list[BoolArray] = field(default_factory=list)

    def only(self, rows: BoolArray) -> "Grid":
        """Drop all other rows."""
        if rows.all():
            return self
        return replace(
            self,
            columns=[cells.filter(rows) for cells in self.columns],
            lines=self.lines[rows],
            typed=[marks[rows] for marks in self.typed],
        )


def says_total(cells: StringArray) -> BoolArray:
    """Tell which cells are a word for a total, and nothing else."""
    return flags(pc.match_substring_regex(cells, _SURELY_TOTAL, ignore_case=True))


def _ends_in_sum(cells: StringArray) -> bool:
    readings = (numbers.parse(cells, mark) for mark in ".,")
    finite = (np.where(np.isfinite(values), values, 0) for values in readings)
    return any(values[-1] and np.isclose(values[:-1].sum(), values[-1], 1e-3) for values in finite)


def _is_total(first: str, grid: Grid, so_far: BoolArray) -> bool:
    if re.match(_SURELY_TOTAL, first.lower()):
        return True
    # Somme is also a place, and Total SA a firm.
    return bool(re.match(_TOTAL, first.lower())) and any(
        _ends_in_sum(cells.filter(so_far)) for cells in grid.columns
    )


def data_rows(path: Path, grid: Grid, journal: Journal) -> BoolArray:
    """Leave out empty rows, repeats of the header, and totals and remarks at the foot."""
    filled = np.zeros(len(grid.lines), np.int16)
    repeated = np.ones(len(grid.lines), bool)
    for name, cells in zip(grid.header, grid.columns, strict=True):
        filled += flags(pc.not_equal(cells, ""))
        if repeated.any():
            repeated &= flags(pc.equal(cells, name.strip()))
    keep = (filled > 0) & ~repeated
    so_far, below = keep.copy(), []
    for row in np.flatnonzero(keep)[:0:-1][:_FOOT_ROWS]:
        first = next(text for cells in grid.columns if (text := cells[int(row)].as_py()))
        is_lone = filled[row] == 1 < len(grid.header)
        is_total = _is_total(first, grid, so_far)
        is_remark = SURELY_REMARK.match(first) or (is_lone and _REMARK.search(first))
        if not (is_total or is_remark or is_lone):
            break
        so_far[row] = False
        below.append((row, first, "a total" if is_total else "a remark"))
        if is_total or is_remark:  # a lone word is a remark only below one of these
            for at, text, kind in below:
                keep[at] = False
                where = f"{path.name}, line {grid.lines[at]:,}"
                journal.assume(
                    "files.row_left_out", f'{where} ("{text[:40]}") is left out as {kind}.'
                )
            below.clear()
    return np.asarray(keep)
