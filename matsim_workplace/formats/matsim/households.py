"""MATSim households, and the older files of person attributes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    KeyArray,
    NumberArray,
    StringArray,
    factorize,
    pick,
    stack,
    take,
)
from matsim_workplace.formats.xml.chunk import Chunk, Properties
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Advance, ignore

_PERIODS_A_MONTH = {
    "year": 1 / 12, "month": 1.0, "week": 365.25 / 7 / 12, "day": 365.25 / 12,
    "hour": 24 * 365.25 / 12, "second": 3600 * 24 * 365.25 / 12,
}  # fmt: skip


@dataclass(frozen=True)
class Members:
    """Each member of a household, with what is known of that household."""

    person_ids: StringArray
    household: KeyArray
    monthly_income: FloatArray
    vehicles: NumberArray
    attributes: dict[str, StringArray]


def _monthly_income(chunk: Chunk, households: IntArray) -> FloatArray:
    rows = chunk.child(households, "income")
    codes, periods = factorize(chunk.strings(rows, "period"))
    factor = pick(np.array([_PERIODS_A_MONTH.get(period, np.nan) for period in periods]), codes)
    amounts = pc.utf8_trim_whitespace(chunk.text(rows))
    plain = pc.match_substring_regex(amounts, r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$")
    income = pc.if_else(plain, amounts, None).cast(pa.float64()).to_numpy(False) * factor
    if (wrong := (rows >= 0) & np.isnan(income)).any():
        remedy = f"Give a number, and one of the periods {', '.join(_PERIODS_A_MONTH)}."
        raise chunk.error(rows[wrong][0], "an income that cannot be read", remedy)
    return np.asarray(income)


def read_households(
    path: Path, attributes: Sequence[str], *, threads: int = 1, advance: Advance = ignore
) -> Members:
    """Read households, with those of the named attributes that occur."""

    def read(chunk: Chunk) -> Columns:
        rows = chunk.named("household")
        members, household = chunk.children(chunk.child(rows, "members"), "personId")
        _, garage = chunk.children(chunk.child(rows, "vehicles"), "vehicleDefinitionId")
        properties = chunk.properties(rows)
        return {
            "person_ids": chunk.required(members, "refId"),
            "household": keys_of(chunk.required(rows, "id"))[household],
            "monthly_income": _monthly_income(chunk, rows)[household],
            "vehicles": np.bincount(garage, minlength=len(rows))[household],
            **{
                f"@{name}": take(values, household)
                for name, values in properties.values(attributes).items()
            },
        }

    file = Document(path, roots=("households",), records=("household",))
    columns = stack(list(file.map(read, threads=threads, advance=advance)))
    found = {name: columns.pop(f"@{name}") for name in attributes if f"@{name}" in columns}
    return Members(**columns, attributes=found)


def read_object_attributes(
    path: Path, attributes: Sequence[str] | Callable[[str], bool], *, threads: int = 1
) -> tuple[StringArray, dict[str, StringArray]]:
    """Return the ids in an ``objectAttributes`` file, and the named attributes that occur."""

    def read(chunk: Chunk) -> Columns:
        rows = chunk.named("object")
        own, owner = chunk.children(rows, "attribute")
        properties = Properties(chunk, own, owner, chunk.labels(own, "name"), len(rows))
        names = filter(attributes, properties.names) if callable(attributes) else attributes
        return {"": chunk.required(rows, "id"), **properties.values(names)}

    file = Document(path, roots=("objectAttributes",), records=("object",))
    columns = stack(list(file.map(read, threads=threads)))
    return columns.pop(""), columns
