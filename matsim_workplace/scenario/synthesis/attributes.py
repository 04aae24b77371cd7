"""The columns of a table as MATSim's typed attributes."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import Strings, as_text, buffers, flags, where
from matsim_workplace.errors import InputError
from matsim_workplace.formats.matsim.roster import Attribute
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.formats.tables.table_output import unguard
from matsim_workplace.journal import Journal
from matsim_workplace.model.traits import other_words, unless_no

# MATSim casts these attributes to a class of its own choice.
_TEXT = ("sex", "carAvail", "hasLicense", "subpopulation")
_TRUTH, _DOUBLE = ("employed",), ("income",)
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_CODE = r"^[+-]?(0\d|\d{16})"  # as a number, it would lose its zeros or its last digits


def as_xml_text(table: Table, name: str, cells: Strings) -> Strings:
    """Return some of a table's cells, which must hold only what XML can."""
    data = buffers(cells)[0]
    if not ((data < 0x20) | (data == 0xEF)).any():  # the bytes that those characters begin with
        return cells
    if (wrong := flags(pc.match_substring_regex(cells, _NOT_IN_XML))).any():
        raise table.error(wrong, f'"{name}" holds a control character', "Remove it.")
    return cells


def _as_numbers(table: Table, name: str, distinct: Strings, journal: Journal) -> Attribute | None:
    filled = distinct.filter(~numbers.is_empty(distinct))
    if flags(pc.match_substring_regex(numbers.narrowed(filled), _CODE)).any():
        return None
    values = None
    if table.is_numeric(name):
        try:
            values = table.numbers(name, empty=np.nan)
        except InputError as error:
            journal.warn(f"{str(error).splitlines()[0]} So the whole column is written as text.")
    if values is None or not len(known := values[~np.isnan(values)]):
        return None
    if (endless := np.isinf(values)).any():
        problem = table.error(endless, f'"{name}" is infinite', "")
        journal.warn(f"{str(problem).splitlines()[0]} So the whole column is written as text.")
        return None
    if table.spelled(name) in _DOUBLE or (known % 1).any() or np.abs(known).max() >= 2**53:
        return Attribute("Double", as_text(values))
    whole = pa.array(np.nan_to_num(values).astype(np.int64), mask=np.isnan(values))
    return Attribute("Integer" if np.abs(known).max() < 2**31 else "Long", whole.cast(pa.string()))


def _typed(table: Table, name: str, journal: Journal) -> Attribute:
    cells, spelled = table.cells(name), table.spelled(name)
    distinct = cells.unique()
    words = set(pc.utf8_lower(distinct[:10]).to_pylist()) - {""}
    is_truth = len(distinct) < 10 and words <= {"true", "false"}
    if spelled not in _TEXT:
        if is_truth or (spelled in _TRUTH and not other_words(distinct)):
            truth = unless_no(cells)
            return Attribute(
                "Boolean", where(np.isnan(truth), None, where(truth > 0, "true", "false"))
            )
        if found := _as_numbers(table, name, distinct, journal):
            return found
    return Attribute(
        "String", where(flags(pc.equal(cells, "")), None, as_xml_text(table, name, unguard(cells)))
    )


def attributes_of(table: Table, without: Collection[str], journal: Journal) -> dict[str, Attribute]:
    """Return a table's other columns under their own spelling. An empty cell is no attribute."""
    return {
        table.spelled(name): _typed(table, name, journal)
        for name in table.names
        if name not in without
    }
