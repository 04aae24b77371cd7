"""What a report is made of. All text is plain, and is escaped where it is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from matsim_workplace.arrays import Columns
from matsim_workplace.store.summary import VerdictRow

Spec = dict[str, Any]
Records = list[dict[str, Any]]


def records(columns: Columns) -> Records:
    """Turn columns into the rows that Vega-Lite takes, to five digits. What is not finite is null."""

    def plain(values: Any) -> list[Any]:
        if not isinstance(values, np.ndarray):
            return list(values.to_pylist() if hasattr(values, "to_pylist") else values)
        if values.dtype.kind != "f":
            return list(values.tolist())
        return [
            (round(v) if abs(v) >= 1e4 else float(f"{v:.5g}")) if np.isfinite(v) else None
            for v in values.tolist()
        ]

    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*map(plain, columns.values()), strict=True)
    ]


@dataclass(frozen=True)
class Chart:
    """A Vega-Lite chart, whose `spec` may name the report's datasets."""

    name: str
    title: str
    spec: Spec
    note: str = ""

    @property
    def is_map(self) -> bool:
        return "projection" in self.spec


@dataclass(frozen=True)
class Table:
    """Text in rows. The first `labels` columns are aligned left, and the others right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    wide: bool = False


@dataclass(frozen=True)
class Section:
    """Charts and tables under a heading. `narrow` charts stand four in a row, and others two."""

    title: str
    text: str
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    narrow: bool = False


@dataclass(frozen=True)
class Figure:
    """One of the few numbers that lead a report."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Report:
    """A whole report, but for the run's warnings and assumptions.

    An assignment's verdict is its `rows`, and the words in `verdict` stand below them.
    A page with a `method` is for a client, and ends with that and the notes.
    """

    title: str
    verdict: str
    standing: Literal["good", "doubtful"]
    figures: Sequence[Figure]
    sections: Sequence[Section]
    datasets: dict[str, Records] = field(default_factory=dict)
    rows: Sequence[VerdictRow] = ()
    method: str = ""

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]


def number(value: float | None, decimals: int = 0, *, signed: bool = False) -> str:
    """Write a number for a reader. One that is not known is a dash."""
    if value is None or not np.isfinite(value):
        return "–"
    return f"{round(value, decimals) + 0.0:{'+' if signed else ''},.{decimals}f}"
