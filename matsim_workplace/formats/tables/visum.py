"""VISUM's text matrices: full ($V), a pair on each line ($O), or an origin on each line ($E)."""

import re
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, Strings, as_text, strings
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.grid import Grid

VALUE = "value"
HEADER = ["origin", "destination", VALUE]
_KIND = re.compile(r"\s*\$([VOE])([MNR]*)\s*(;[^\n]*)?\n", re.IGNORECASE)


def is_visum(text: str) -> bool:
    """Tell such a matrix by its first line."""
    return bool(_KIND.match(text))


def _damaged(path: Path, line: int, problem: str) -> InputError:
    return bad_input(f"{path}, line {line:,}", problem, "Save the matrix again in the format $V.")


def _words(text: str) -> tuple[Strings, IntArray]:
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


def _numbers(path: Path, words: Strings, lines: IntArray) -> FloatArray:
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
    origin, destination, cell = _full(path, values, lines) if kind == "V" else _listed(path, lines)
    cells = as_text(values[cell] * factor).fill_null("")
    notes = [f"{path.name}: its values are multiplied by its factor {factor:g}."] * int(factor != 1)
    typed = [np.full(len(cell), name == VALUE) for name in HEADER]
    columns = [words.take(origin), words.take(destination), cells]
    return Grid([*HEADER], columns, lines[cell], ",", notes, typed)
