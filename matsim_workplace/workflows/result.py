"""The result of a command: a folder, and the summary that describes it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.config import relative_path
from matsim_workplace.formats.folder import SUMMARY, read_summary
from matsim_workplace.formats.table_output import read_own_csv
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.settings import Looping, Skimming
from matsim_workplace.version import FORMAT_VERSION, VERSION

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


def read_result(folder: Path) -> Result:
    """Open a result that an earlier run wrote."""
    return Result(folder, read_summary(folder))


def write_summary(
    stage: Path, out: Path, command: str, figures: Mapping[str, Any], sources: Sources
) -> Result:
    """Write summary.json, last of a result's files, with all that reproduces the run."""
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
        "files": sorted([SUMMARY, *(path.name for path in stage.iterdir())]),
    }
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (stage / SUMMARY).write_bytes(text.encode(errors="replace") + b"\n")
    return Result(out, json.loads(text))
