"""The result of a command: how it is finished with a report and a summary, and how it is read."""

import html
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.journal import Journal
from matsim_workplace.report.content import Report
from matsim_workplace.report.page import CHART_SUFFIX, image, report_files
from matsim_workplace.store.folder import Folders, read_summary, seal, whole_file
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    CHARTS,
    PAGE,
    Summary,
    describe,
    noted,
    result_in,
    table_file,
)


@dataclass(frozen=True)
class Result:
    """What a command wrote.

    Attributes
    ----------
    folder
        The output folder.
    summary
        The content of its summary.json.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def assumptions(self) -> list[str]:
        """What the run assumed, a line each."""
        return list(self.summary["assumptions"])

    @property
    def warnings(self) -> list[str]:
        """What may make the result wrong, a line each."""
        return list(self.summary["warnings"])

    def table(self, name: str) -> Any:
        """Read one of the CSV files, such as "assignments", as a DataFrame with ids as text."""
        return read_own_csv(self.folder / table_file(name)).to_pandas()

    def save_charts(
        self, folder: str | PathLike[str], kind: Literal["svg", "png"] = "svg"
    ) -> list[Path]:
        """Draw each chart of the report as an image file, and return those. No browser is needed."""
        specs = sorted((self.folder / CHARTS).glob(f"*{CHART_SUFFIX}"))
        if not specs or kind not in ("svg", "png"):
            remedy = 'Write the result without no_report, and ask for "svg" or "png".'
            raise bad_input(self.folder, f"this result has no charts to save as {kind}", remedy)
        files = [Path(folder) / f"{spec.name.removesuffix(CHART_SUFFIX)}.{kind}" for spec in specs]
        for spec, file in zip(specs, files, strict=True):
            with whole_file(file) as draft:
                draft.write_bytes(image(json.loads(spec.read_bytes()), kind))
        return files

    def _repr_html_(self) -> str:
        """Show the report in a notebook, or without one the summary's plain figures."""
        if (page := self.folder / PAGE).is_file():
            source = html.escape(page.read_text("utf-8"))
            return (
                '<iframe sandbox="allow-scripts allow-downloads" '
                f'style="width:100%;height:720px;border:0" srcdoc="{source}"></iframe>'
            )
        plain = {
            name: value
            for name, value in self.summary.items()
            if not isinstance(value, dict | list)
        }
        cells = (
            (html.escape(name), html.escape(str(value)))
            for name, value in [*plain.items(), *(("warning", text) for text in self.warnings)]
        )
        return (
            "<table>"
            + "".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in cells)
            + "</table>"
        )


def read_result(folder: str | PathLike[str]) -> Result:
    """Open a result that an earlier run wrote. Of a loop, that is the final one."""
    path = result_in(Path(folder))
    return Result(path, read_summary(path))


def _try_report(
    stage: Path,
    report: Callable[[Any], Report],
    summary: Summary,
    journal: Journal,
) -> None:
    """Write the report. A fault in it must not cost the result, so it becomes a warning."""
    try:
        files = report_files(report(summary), summary)
    except Exception as error:
        journal.warn(
            "files.report_failed",
            f"The report could not be made ({type(error).__name__}: {error}). The other files "
            "are complete; --no-report leaves it out.",
        )
        return
    (stage / CHARTS).mkdir()
    for name, text in files.items():
        (stage / name).write_bytes(text.encode(errors="replace"))


def write_summary(
    folders: Folders,
    command: str,
    figures: Mapping[str, Any],
    inputs: Inputs,
    journal: Journal,
    report: Callable[[Any], Report],
) -> Result:
    """Write the report, and last of all summary.json, with all that reproduces the run."""
    stage, out = folders
    summary = describe(command, figures, inputs.settings, inputs.files(), out, journal)
    if not inputs.settings.no_report:
        with journal.step("Writing the report"):
            _try_report(stage, report, cast(Summary, summary), journal)
    return Result(out, seal(stage, summary | noted(journal.notes)))
