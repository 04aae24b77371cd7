"""The last step of a command: its report, and the summary that makes the result whole."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

from matsim_workplace.commands.inputs import Inputs
from matsim_workplace.journal import Journal
from matsim_workplace.report.content import Report
from matsim_workplace.store.folder import seal
from matsim_workplace.store.result import Result
from matsim_workplace.store.summary import CHARTS, Summary, describe


def _try_report(
    stage: Path,
    report: Callable[[Any], Report],
    summary: Summary,
    journal: Journal,
) -> None:
    """Write the report. A fault in it must not cost the result, so it becomes a warning."""
    from matsim_workplace.report.page import report_files

    try:
        files = report_files(report(summary), summary)
    except Exception as error:
        journal.warn(
            f"The report could not be made ({type(error).__name__}: {error}). The other files "
            "are complete; --no-report leaves it out."
        )
        return
    (stage / CHARTS).mkdir()
    for name, text in files.items():
        (stage / name).write_bytes(text.encode(errors="replace"))


def write_summary(
    stage: Path,
    out: Path,
    command: str,
    figures: Mapping[str, Any],
    inputs: Inputs,
    journal: Journal,
    report: Callable[[Any], Report],
) -> Result:
    """Write the report, and last of all summary.json, with all that reproduces the run."""
    summary = describe(command, figures, inputs.settings, inputs.files(), out, journal)
    if not inputs.settings.no_report:
        with journal.step("Writing the report"):
            _try_report(stage, report, cast(Summary, summary), journal)
    return Result(out, seal(stage, summary))
