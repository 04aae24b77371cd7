"""Compare one or more options with their base."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from matsim_workplace.commands.inputs import validated
from matsim_workplace.commands.result import Result, write_summary
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal, Note, SilentJournal
from matsim_workplace.report.change import change_report
from matsim_workplace.report.options import options_report
from matsim_workplace.results.compare import notes
from matsim_workplace.results.compare.compared import ComparedResult, read_attributes
from matsim_workplace.results.compare.comparison import Comparison
from matsim_workplace.results.compare.groups import by_attribute
from matsim_workplace.results.compare.option import Option
from matsim_workplace.results.compare.tables import ChangeTables
from matsim_workplace.results.compare.totals import options_table
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import Folders, check_folder, result_folder
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import SUMMARY, table_file
from matsim_workplace.store.temporary import new_folder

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
_DISTRICT = "district"


def compare(
    base: str | PathLike[str],
    other: str | PathLike[str],
    *more: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    by: str | Sequence[str] | None = None,
    no_report: bool = False,
) -> Result:
    """Work out the effects of some options against their base, and who gains.

    Parameters
    ----------
    base
        A result of `assign` or `loop`, or its folder.
    other, *more
        Results on that base. With several, each one's files go into a folder of its name.
    out
        The folder to write to. Without it, the result lasts for as long as Python runs.
    by
        One or more person attributes to group the workers by too, or "district" for their home's.
    no_report
        Write no page.

    Returns
    -------
    Result
        Its table "options" has a row for each result.

    Raises
    ------
    InputError
        If the results have other zones or seeds, or if several options rest on different bases.
    """
    options = {"out": out or new_folder("comparison"), "no_report": no_report}
    names = [by] if isinstance(by, str) else by or ()
    return run_compare(
        Path(base), [Path(own) for own in (other, *more)], options, Journal(), by=names
    )


def run_compare(
    base: Path,
    others: Sequence[Path],
    options: dict[str, Any],
    journal: Journal,
    *,
    by: Sequence[str] = (),
) -> Result:
    """Check that the results can be compared, join them, and write."""
    settings, first, rest = (
        validated(options, "options"),
        Base.open(base),
        [Base.open(own) for own in others],
    )
    inputs = Inputs(settings.model_copy(update={"seed": first.summary["seed"]}))
    out, read = inputs.out, [result.folder / SUMMARY for result in (first, *rest)]
    folders = [out] if len(rest) == 1 else [out / own.name for own in rest]
    if len(rest) > 1:
        notes.same_base(first, rest)
    for folder in {out, *folders}:
        check_folder(folder, [*map(table_file, _TABLES), SUMMARY], read)
    side, threads = ComparedResult.read(first), settings.thread_count
    attributes = [name for name in dict.fromkeys(by) if name != _DISTRICT]
    values = (
        read_attributes(first, side["person_id"], attributes, journal, threads=threads)
        if attributes
        else {}
    )
    side = replace(side, workers=side.workers | {f"@{name}": own for name, own in values.items()})
    with threadpool_limits(1, "blas"):
        if len(rest) == 1:
            return _against(side, rest[0], by, inputs, read, journal)[0]
        with result_folder(out, read, "compare") as stage:
            found = []
            for other, folder in zip(rest, folders, strict=True):
                own = replace(inputs, settings=inputs.settings.model_copy(update={"out": folder}))
                result, option = _against(side, other, by, own, read, SilentJournal())
                found.append(option)
                journal.recall(_named(result.summary["notes"], other.name))
            table = options_table(
                [first.name, *(own.name for own in found)],
                [found[0].before, *(own.after for own in found)],
                [(0.0, 0.0), *(own.welfare for own in found)],
            )
            write_csv(stage / table_file("options"), table)
            figures = {"base": first.name, "options": [own.name for own in found]}
            return write_summary(
                Folders(stage, out),
                "compare",
                figures,
                inputs,
                journal,
                partial(options_report, found),
            )


def _named(own: Sequence[Note], option: str) -> list[Note]:
    """Say which option a note is about, where that is not plain."""
    return [
        {**note, "text": f"{option}: {note['text']}"}
        if note["code"].startswith("study.")
        and not note["text"].startswith("In ")
        and (note["level"] == "warning" or note["code"] == "study.differences")
        else note
        for note in own
    ]


def _against(
    base: ComparedResult,
    other: Base,
    by: Sequence[str],
    inputs: Inputs,
    read: Sequence[Path],
    journal: Journal,
) -> tuple[Result, Option]:
    """Write one option's files, and return what a page of several needs of it too."""
    side, threads = ComparedResult.read(other), inputs.settings.thread_count
    notes.same_draws(base, side)
    comparison = Comparison(base, side, threads=threads)
    del side
    notes.comparability(comparison, journal)
    tables = ChangeTables(comparison)
    comparison.attributes = {
        name: tables.home_districts
        if name == _DISTRICT
        else by_attribute(comparison.before[f"@{name}"])
        for name in by
    }
    with result_folder(inputs.out, read, "compare") as stage:
        with journal.step("Working out the effects"):
            figures = tables.figures()
            for name in tables.names:
                write_csv(stage / table_file(name), getattr(tables, name), threads=threads)
        notes.simulation_noise(comparison, figures, journal)
        notes.expected_effects(comparison, figures, journal)
        notes.both_results(base.result, other, journal)
        option = Option.of(tables, figures)
        report = partial(change_report, tables, option)
        return write_summary(
            Folders(stage, inputs.out), "compare", figures, inputs, journal, report
        ), option
