"""The result of a command: a folder, and the summary that describes it."""

import html
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config import relative_path
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.journal import Journal
from matsim_workplace.report.content import Report
from matsim_workplace.settings import Looping, Skimming
from matsim_workplace.store.folder import (
    CHARTS,
    PAGE,
    SUMMARY,
    file_list,
    read_summary,
    whole_file,
)
from matsim_workplace.version import FORMAT_VERSION, VERSION
from matsim_workplace.workflows.resolve import Sources

# Settings that change no assignment. A command may also hold what should not be handed on.
UNRECORDED = {"out", "threads", "quiet", *Skimming.model_fields, *Looping.model_fields}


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
        return read_own_csv(self.folder / f"{name.removesuffix('.csv')}.csv").to_pandas()

    def save_charts(
        self, folder: str | PathLike[str], kind: Literal["svg", "png"] = "svg"
    ) -> list[Path]:
        """Draw each chart of the report as an image file, and return those. No browser is needed."""
        from matsim_workplace.report.page import CHART_SUFFIX
        from matsim_workplace.report.runtime import image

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
    path = Path(folder)
    path = path / "final" if (path / "loop.json").exists() else path
    return Result(path, read_summary(path))


def _try_report(
    stage: Path,
    report: Callable[[Mapping[str, Any]], Report],
    summary: Mapping[str, Any],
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
    sources: Sources,
    report: Callable[[Mapping[str, Any]], Report] | None = None,
) -> Result:
    """Write the report, and last of all summary.json, with all that reproduces the run."""
    files = sources.input_files()
    paths = {name: relative_path(path, out) for name, path in files.items()}
    settings = sources.settings.model_dump(mode="json", exclude=UNRECORDED)
    summary = {
        "written_by": "matsim-workplace",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "command": command,
        **figures,
        "warnings": sources.journal.warnings,
        "assumptions": sources.journal.assumptions,
        "seed": sources.settings.seed,
        "settings": {
            name: paths.get(name, value) for name, value in settings.items() if value is not None
        },
        "inputs": {
            name: {"path": paths[name], "sha256": sha256(path)}
            for name, path in files.items()
            if path.is_file()
        },
    }
    if report and not sources.settings.no_report:
        with sources.journal.step("Writing the report"):
            _try_report(stage, report, summary, sources.journal)
    summary |= file_list(stage)
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (stage / SUMMARY).write_bytes(text.encode(errors="replace") + b"\n")
    return Result(out, json.loads(text))
