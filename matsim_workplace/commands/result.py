"""The result of a command: how it is finished with a report and a summary, and how it is read."""

import html
import json
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

from matsim_workplace.commands.copying import save_result
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.journal import Journal
from matsim_workplace.report.content import Report
from matsim_workplace.report.headline import assignment_rows, option_rows
from matsim_workplace.report.page import CHART_SUFFIX, image, report_files
from matsim_workplace.store.folder import Folders, read_summary, seal, whole_file
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    CHARTS,
    PAGE,
    AssignmentSummary,
    Summary,
    describe,
    noted,
    result_in,
    table_file,
)
from matsim_workplace.store.temporary import GIVEN, is_temporary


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

    def __fspath__(self) -> str:
        """Let it stand wherever its folder can."""
        return str(self.folder)

    def save(self, folder: str | PathLike[str]) -> "Result":
        """Copy the result into a folder, and return the copy.

        Parameters
        ----------
        folder
            As ``out``. A temporary base that has not been saved goes into ``base`` within it.
        """
        out = Path(folder).expanduser()
        return Result(out, save_result(self.folder, out))

    def _repr_html_(self) -> str:
        """Show the verdict, the main figures and any report in a notebook."""
        summary, parts = self.summary, []
        if verdict := summary.get("verdict"):
            parts.append(
                _html_table(
                    ("Verdict", "", ""),
                    [(row["standing"], row["name"], row["figure"]) for row in verdict],
                )
            )
        if summary["command"] == "assign":
            parts.append(_html_table(*assignment_rows(cast(AssignmentSummary, summary))))
        elif table_file("options") in summary["files"]:
            parts.append(_html_table(*option_rows(self.table("options"))))
        else:
            plain = [
                (name, str(value))
                for name, value in summary.items()
                if not isinstance(value, dict | list)
            ]
            parts.append(_html_table(("", ""), plain))
        parts += [f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings]
        if (page := self.folder / PAGE).is_file():
            parts.append(
                '<iframe sandbox="allow-scripts allow-downloads" '
                f'style="width:100%;height:720px;border:0" '
                f'srcdoc="{html.escape(page.read_text("utf-8"))}"></iframe>'
            )
        return f"<div>{''.join(parts)}</div>"


def _html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(
                f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells
            )
            + "</tr>"
        )

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def read_result(folder: str | PathLike[str]) -> Result:
    """Open a result that an earlier run wrote.

    Parameters
    ----------
    folder
        The run's ``out``. Of a loop, this gives the final result.
    """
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
    files = inputs.files()
    summary = describe(command, figures, inputs.settings, files, out, journal)
    for name, path in files.items():
        if path.name.startswith(GIVEN) and is_temporary(
            path
        ):  # a table in memory stays with its result
            shutil.copyfile(path, stage / path.name)
            summary["settings"][name] = summary["inputs"][name]["path"] = path.name
    if not inputs.settings.no_report:
        with journal.step("Writing the report"):
            _try_report(stage, report, cast(Summary, summary), journal)
    return Result(out, seal(stage, summary | noted(journal.notes)))
