"""A loop's folder: its rounds, and the record that ties them to their inputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.folder import SUMMARY, read_json, whole_file, withdraw, write_json
from matsim_workplace.formats.table_output import write_csv
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.settings import PATH_SETTINGS
from matsim_workplace.version import FORMAT_VERSION
from matsim_workplace.workflows.result import UNRECORDED
from matsim_workplace.workflows.simulation import Round, Simulation

RECORD, ROUND_RECORD, SKIMS = "loop.json", "round.json", "skims.omx"
_COLUMNS = ("round", "moved_share", "skim_change", "mean_travel_time_min")


def round_of(folder: Path, number: int) -> Round:
    """Name the files of a round."""
    return Round(number, folder.absolute() / f"round-{number:02}")


def _fingerprint(sources: Sources) -> dict[str, Any]:
    """Return what the rounds rest on. The config is left out: it is what a failed run gets fixed in."""
    ignored = {*UNRECORDED, *PATH_SETTINGS, "no_report"}
    settings = sources.settings.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    files = {
        name: path
        for name, path in sources.input_files().items()
        if name not in ("config", "settings")
    }
    return settings | {
        name: sha256(path) if path.is_file() else path.name for name, path in files.items()
    }


def claim(folder: Path, sources: Sources) -> None:
    """Make sure that a folder is free, or holds this very loop."""
    record, fingerprint = read_json(folder / RECORD), _fingerprint(sources)
    if record.get("written_by") != "matsim-workplace":
        patterns = (RECORD, "loop.csv", SUMMARY, "report.html", "final", "round-*")
        if taken := [path for pattern in patterns for path in folder.glob(pattern)]:
            problem = "this is in the way, and no loop of matsim-workplace wrote it"
            raise bad_input(taken[0], problem, "Choose another --out folder.")
    elif record["format_version"] != FORMAT_VERSION:
        raise bad_input(folder, "written by a later matsim-workplace", "Upgrade matsim-workplace.")
    elif changed := [
        n for n in record["inputs"] | fingerprint if record["inputs"].get(n) != fingerprint.get(n)
    ]:
        first = round_of(folder, 1)
        if (first.folder / ROUND_RECORD).exists() or Simulation(
            first, sources.journal
        ).is_finished():
            problem = f"its rounds were run with other {listing(changed)}"
            raise bad_input(
                folder, problem, "Restore those to go on, or choose another --out folder."
            )
        withdraw(first.folder)
    write_json(
        folder / RECORD,
        {"written_by": "matsim-workplace", "format_version": FORMAT_VERSION, "inputs": fingerprint},
    )


def write_rounds(folder: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write loop.csv."""
    with whole_file(folder / "loop.csv") as draft:
        write_csv(draft, {name: np.array([row[name] for row in rows], float) for name in _COLUMNS})
