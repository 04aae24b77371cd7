"""Signs that a wide table's columns are not each the jobs of a land use."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, flags
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.tables.table import Table

_OTHER_THINGS = re.compile(
    r"date$|(^|_)(year|jahr|date|id|code|geocode|fips|objectid|fid|index|area|acres?|km2|ha|"
    r"length|pop|totpop|population|einwohner|residents|households|hh|tothh|income|wages?|payroll|"
    r"establishments|firms|mean|median|average|moe)(_|\d*$)"
)
_DATE = r"^(19[5-9]|20\d)\d((0[1-9]|1[0-2])([0-3]\d)?)?$"
_LEAST_ROWS = 3  # with fewer, sums agree by chance
_MOST_COLUMNS = 250


def _is_no_count(table: Table, name: str) -> bool:
    labels = table.texts(name).unique()
    is_date = flags(pc.match_substring_regex(labels, _DATE)).all() and len(table) >= _LEAST_ROWS
    return bool(_OTHER_THINGS.search(name) or (is_date and 2 * len(labels) <= len(table)))


def _counted_twice(columns: Mapping[str, FloatArray]) -> tuple[list[str], list[str]] | None:
    """Find two runs of neighbouring columns with the same sums, as a total and its parts have."""
    names = [name for name, jobs in columns.items() if jobs.any()][:_MOST_COLUMNS]
    rows = np.flatnonzero(np.sum(list(columns.values()), axis=0))[:1000]
    if len(rows) < _LEAST_ROWS:
        return None
    upto = np.cumsum([np.zeros(len(rows)), *(columns[name][rows] for name in names)], axis=0)
    seen: dict[bytes, slice] = {}
    for end in range(1, len(upto)):
        for start in range(end):
            summed, run = (upto[end] - upto[start]).round(3), slice(start, end)
            other = seen.setdefault(summed.tobytes(), run)
            runs = sorted((names[other], names[run]), key=len)
            # Two like columns may be chance, and so may a sum that only a row or two have.
            if other.stop <= start and len(runs[1]) > 1 and (summed > 0).sum() >= _LEAST_ROWS:
                return runs[0], runs[1]
    return None


def refuse_guess(table: Table, columns: Mapping[str, FloatArray]) -> None:
    """Refuse to add up columns that nobody named, if some are no jobs or count jobs again."""
    remedy = "Name the jobs with --columns jobs={}, or a sum as in jobs=A+B."
    if twice := _counted_twice(columns):
        whole, parts = ([table.spelled(name) for name in run] for run in twice)
        problem = f"{listing(parts)} add up to {listing(whole)}, so jobs would count twice"
        raise bad_input(table.path, problem, remedy.format("+".join(whole)))
    if odd := [table.spelled(name) for name in columns if _is_no_count(table, name)]:
        known = listing(map(table.spelled, columns), 12)
        problem = f"it is not clear which of {known} hold the jobs, as {listing(odd)} may not"
        raise bad_input(table.path, problem, remedy.format("NAME"))
