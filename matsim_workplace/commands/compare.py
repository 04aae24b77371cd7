"""Compare two assignments of one population."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from matsim_workplace.commands.inputs import validated
from matsim_workplace.commands.result import Result, write_summary
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal
from matsim_workplace.report.change import change_report
from matsim_workplace.results.compare import notes
from matsim_workplace.results.compare.compared import ComparedResult, read_attributes
from matsim_workplace.results.compare.comparison import Comparison
from matsim_workplace.results.compare.groups import by_attribute
from matsim_workplace.results.compare.tables import ChangeTables
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import Folders, check_folder, result_folder
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import SUMMARY, table_file

_TABLES = (
    "zones",
    "groups",
    "modes",
    "flows",
    "moved",
    "districts",
    "distances",
    "options",
    "districts_full_scale",
)


def compare(
    base: str | PathLike[str],
    other: str | PathLike[str],
    *,
    out: str | PathLike[str],
    by: str | Sequence[str] | None = None,
    no_report: bool = False,
) -> Result:
    """Write the expected and the drawn effects between two results, by zone and by group.

    Parameters
    ----------
    base, other
        The folders of a result of `assign` or `loop`, and of a result on that base.
    by
        One or more person attributes to group the workers by too.

    Raises
    ------
    InputError
        If the results have other zones, seeds or populations.
    """
    options = {"out": out, "no_report": no_report}
    names = [by] if isinstance(by, str) else by or ()
    return run_compare(Path(base), Path(other), options, Journal(), by=names)


def run_compare(
    base: Path, other: Path, options: dict[str, Any], journal: Journal, *, by: Sequence[str] = ()
) -> Result:
    """Check that the results can be compared, join them, and write."""
    settings, results = validated(options, "options"), (Base.open(base), Base.open(other))
    inputs = Inputs(settings.model_copy(update={"seed": results[0].summary["seed"]}))
    out, read = inputs.out, [result.folder / SUMMARY for result in results]
    threads = settings.thread_count
    check_folder(out, [*map(table_file, _TABLES), SUMMARY], read)
    sides = [ComparedResult.read(result) for result in results]
    notes.same_draws(*sides)
    comparison = Comparison(*sides, threads=threads)
    del sides
    notes.comparability(comparison, journal)
    if by:
        ids = comparison.before["person_id"]
        found = read_attributes(results[0], ids, list(dict.fromkeys(by)), journal, threads=threads)
        comparison.attributes = {name: by_attribute(found.pop(name)) for name in list(found)}
    with threadpool_limits(1, "blas"), result_folder(out, read, "compare") as stage:
        tables = ChangeTables(comparison)
        with journal.step("Working out the effects"):
            figures = tables.figures()
            for name in tables.names:
                write_csv(stage / table_file(name), getattr(tables, name), threads=threads)
        notes.simulation_noise(comparison, figures, journal)
        notes.expected_effects(comparison, figures, journal)
        notes.both_results(*results, journal)
        report = partial(change_report, tables)
        return write_summary(Folders(stage, out), "compare", figures, inputs, journal, report)
