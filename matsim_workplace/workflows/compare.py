"""Compare two assignments of one population."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.report.pages.change import change_report
from matsim_workplace.results import notes
from matsim_workplace.results.comparison import Comparison, Side
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import check_folder, result_folder
from matsim_workplace.store.result import Result
from matsim_workplace.store.summary import SUMMARY, table_file
from matsim_workplace.workflows.resolve import Inputs, validated
from matsim_workplace.workflows.write_summary import write_summary

_TABLES = ("zones", "groups", "modes", "flows", "moved")


def compare(
    base: str | PathLike[str],
    other: str | PathLike[str],
    *,
    out: str | PathLike[str],
    no_report: bool = False,
) -> Result:
    """Write who moved between two results, and what changed by zone and by group.

    Raises
    ------
    InputError
        If the results have other zones, seeds or populations.
    """
    return run_compare(Path(base), Path(other), {"out": out, "no_report": no_report}, Journal())


def run_compare(base: Path, other: Path, options: dict[str, Any], journal: Journal) -> Result:
    """Check that the results can be compared, join them, and write."""
    settings, results = validated(options, "options"), (Base.open(base), Base.open(other))
    inputs = Inputs(settings.model_copy(update={"seed": results[0].summary["seed"]}))
    out, read = inputs.out, [result.folder / SUMMARY for result in results]
    check_folder(out, [*map(table_file, _TABLES), SUMMARY], read)
    comparison = Comparison(*map(Side.read, results))
    notes.comparability(comparison, journal)
    notes.both_results(*results, journal)
    with result_folder(out, read, "compare") as stage:
        for name in _TABLES:
            write_csv(
                stage / table_file(name), getattr(comparison, name), threads=settings.thread_count
            )
        report = partial(change_report, comparison)
        return write_summary(stage, out, "compare", comparison.figures(), inputs, journal, report)
