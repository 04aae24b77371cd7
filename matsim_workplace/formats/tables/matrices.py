"""Matrices with the origins down the side, and VISUM's text matrices ($V, $O and $E)."""

import re
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    StringArray,
    as_text,
    concat,
    flags,
    strings,
)
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.grid import Grid, says_total

VALUE = "value"
HEADER = ["origin", "destination", VALUE]
_KIND = re.compile(r"\s*\$([VOE])([MNR]*)\s*(;[^\n]*)?\n", re.IGNORECASE)

_LABEL_COLUMNS = 4
_DESTINATIONS = re.compile(r"(destinations?|to|work(place)?|ziel|nach|arbeitsort)\b", re.IGNORECASE)


def is_visum(text: str) -> bool:
    """Tell such a matrix by its first line."""
    return bool(_KIND.match(text))


def _damaged(path: Path, line: int, problem: str) -> InputError:
    return bad_input(f"{path}, line {line:,}", problem, "Save the matrix again in the format $V.")


def _words(text: str) -> tuple[StringArray, IntArray]:
    """Return the words between the first line and the zones' names, and the line of each."""
    words: list[str] = []
    counts = []
    for line in text.split("\n"):
        if (start := line.lstrip()[:6].upper()) == "$NAMES":
            break
        found = [] if start[:1] in "*$" or line.strip() == "-" else line.split()
        words += found
        counts.append(len(found))
    return strings(words), np.repeat(np.arange(len(counts)) + 1, counts)


def _numbers(path: Path, words: StringArray, lines: IntArray) -> FloatArray:
    if (values := numbers.plain(words)) is None:
        point = numbers.parse(words, ".")
        values = point if not np.isnan(point).any() else numbers.parse(words, ",")
        values = values if any("," in word for word in words[:10_000].to_pylist()) else point
    if len(wrong := np.flatnonzero(np.isnan(values))):
        word = words[int(wrong[0])].as_py()[:40]
        raise _damaged(path, lines[wrong[0]], f'"{word}" is not a number')
    return values


def _full(path: Path, values: FloatArray, lines: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return where each cell's origin, destination and value stand among the words."""
    size = int(np.clip(values[0], 0, 1e9))
    if len(values) != 1 + size + size**2:
        problem = f"{size:,} zones need {size + size**2:,} numbers, and {len(values) - 1:,} follow"
        raise _damaged(path, lines[0], problem)
    cell = np.arange(size**2)
    return 1 + cell // size, 1 + cell % size, 1 + size + cell


def _listed(path: Path, lines: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """As `_full`, for lines of an origin and then any destinations, each with its value."""
    _, starts, counts = np.unique(lines, return_index=True, return_counts=True)
    if (wrong := (counts % 2 == 0) | (counts < 3)).any():
        problem = "this is not an origin, a destination and a value"
        raise _damaged(path, lines[starts[wrong][0]], problem)
    origin = np.repeat(starts, counts)
    destination = np.flatnonzero((np.arange(len(lines)) - origin) % 2)
    return origin[destination], destination, destination + 1


def _by_origin(
    path: Path, values: FloatArray, lines: IntArray
) -> tuple[IntArray, IntArray, IntArray]:
    """As `_listed`, where each origin has a minus sign and its destinations may go on for lines."""
    origins: list[int] = []
    for start in np.flatnonzero(values < 0).tolist():  # a value may be negative too
        if not origins or (start - origins[-1]) % 2:
            origins.append(start)
    counts = np.diff(origins, append=len(values))
    if counts[-1] % 2 == 0:
        raise _damaged(path, lines[-1], "a destination has no value")
    origin = np.repeat(origins, counts)
    destination = np.flatnonzero((np.arange(len(values)) - origin) % 2)
    return origin[destination], destination, destination + 1


def read_visum(path: Path, text: str) -> Grid:
    """Read a matrix as a row for each pair. Its factor is applied."""
    kind, letters = (part.upper() for part in _KIND.findall(text[:1000])[0][:2])
    words, lines = _words(text)
    # Before the cells: the mode's number (M), then a start, an end and a factor (unless N).
    head = ("M" in letters) + 3 * ("N" not in letters)
    if len(words) <= head:
        raise _damaged(path, 1, "the matrix has no cells")
    factor = 1.0 if "N" in letters else _numbers(path, words[head - 1 : head], lines[head - 1 :])[0]
    words, lines = words[head:], lines[head:]
    values = _numbers(path, words, lines)
    if kind == "E" and values[0] < 0:
        origin, destination, cell = _by_origin(path, values, lines)
        words = pc.utf8_ltrim(words, "-")
    else:
        origin, destination, cell = (
            _full(path, values, lines) if kind == "V" else _listed(path, lines)
        )
    cells = as_text(values[cell] * factor).fill_null("")
    notes = [f"{path.name}: its values are multiplied by its factor {factor:g}."] * int(factor != 1)
    typed = [np.full(len(cell), name == VALUE) for name in HEADER]
    columns = [words.take(origin), words.take(destination), cells]
    return Grid([*HEADER], columns, lines[cell], ",", notes, typed)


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


def _holds_names(cells: StringArray) -> bool:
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
    has_cells = np.any([flags(pc.not_equal(grid.columns[c], "")) for c in across], axis=0)
    top = strings(map(_bare, grid.header))
    is_zone = flags(pc.is_in(strings(map(_bare, grid.columns[side].to_pylist())), top))
    # A line below the header may just name the side.
    grid = grid.only(~says_total(grid.columns[side]) & (has_cells | is_zone))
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
