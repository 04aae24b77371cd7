"""Square matrices, with origins down the side and destinations across the top."""

import re

import numpy as np

from matsim_workplace.arrays import Strings, concat, strings
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.grid import Grid
from matsim_workplace.formats.tables.margins import says_total
from matsim_workplace.formats.tables.visum import HEADER

_LABEL_COLUMNS = 4
_DESTINATIONS = re.compile(r"(destinations?|to|work(place)?|ziel|nach|arbeitsort)\b", re.IGNORECASE)


def _bare(label: str | None) -> str:
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", (label or "").strip())


def _side(grid: Grid) -> int | None:
    """Return the column whose ids are also the header's, if there is one."""
    for column, cells in enumerate(grid.columns[:_LABEL_COLUMNS]):
        top = set(map(_bare, grid.header[column + 1 :])) - {""}
        side = set(map(_bare, cells.unique()[:50_000].to_pylist())) - {""}
        if len(top & side) >= max(2, min(len(top), len(side)) / 2):
            return column
    return None


def _holds_names(cells: Strings) -> bool:
    cells = cells.fill_null("")
    filled = cells.filter(~numbers.is_empty(cells) & ~numbers.is_mark(cells))[:20]
    return bool(len(filled)) and not (numbers.fits(filled, ".") | numbers.fits(filled, ",")).any()


def as_pairs(grid: Grid) -> Grid | None:
    """Turn a matrix into a row for each pair, without its totals. Another table gives None.

    Columns to the left of the ids, such as a year, are kept. A column of names is not.
    """
    if (side := _side(grid)) is None:
        return None
    labels = strings(name.strip() for name in grid.header)
    is_total = says_total(labels)
    across = [
        column
        for column in range(side + 1, len(labels))
        if grid.header[column].strip() and not is_total[column]
    ]
    ids = set(map(_bare, grid.columns[side].to_pylist()))
    across = [
        c for c in across if _bare(grid.header[c]) in ids or not _holds_names(grid.columns[c])
    ]
    grid = grid.only(~says_total(grid.columns[side]))
    size = len(grid.lines)
    row, column = np.divmod(np.arange(size * len(across)), len(across))
    cell = column * size + row
    ends = [grid.columns[side].take(row), labels.take(np.array(across)[column])]
    is_turned = bool(_DESTINATIONS.match(grid.header[side].strip()))
    values = concat(grid.columns[column] for column in across).take(cell)
    header = [*HEADER, *grid.header[:side]]
    typed = [np.zeros(len(row), bool) for _ in header] if grid.typed else []
    if typed:
        typed[2] = np.concatenate([grid.typed[column] for column in across])[cell]
    return Grid(
        header,
        [*ends[:: -1 if is_turned else 1], values, *(c.take(row) for c in grid.columns[:side])],
        grid.lines[row],
        grid.delimiter,
        [f"a matrix, with the {'destinations' if is_turned else 'origins'} down the side"],
        typed,
    )
