"""Hand a result on to another machine."""

import os
import re
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from matsim_workplace.commands.bundle.local_paths import MATSIM_OUTPUT
from matsim_workplace.commands.bundle.packing import pack, require_intact
from matsim_workplace.commands.copying import BASE_FOLDER
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import locked
from matsim_workplace.store.inputs import BUNDLE_MARK, is_bundle, verify_sums, write_sums
from matsim_workplace.store.summary import (
    CONFIG,
    PAGE,
    PLANS,
    README,
    SUMS,
    AssignmentSummary,
    held_against,
)
from matsim_workplace.version import VERSION

_PACKED = (".gz", ".zst", ".lz4", ".bz2", ".xz", ".zip", ".npz", ".parquet")

_MARK = "UNFINISHED.txt"
_ON_THIS_BASE = "matsim-workplace assign --base . --out ../variant"


def bundle(result: str | PathLike[str], *, out: str | PathLike[str]) -> Path:
    """Copy a result with every file that it needs, and return the path of the copy.

    Parameters
    ----------
    result
        A result of `assign` or `loop`, or its folder.
    out
        A new or empty folder, or a new file that ends in ``.zip``.

    Raises
    ------
    InputError
        If an input has changed or gone since the run. Nothing has been written then.
    """
    return run_bundle(Path(result), Path(out), Journal())


def run_bundle(folder: Path, out: Path, journal: Journal) -> Path:
    """Fill a folder beside `out`, and give it that name once it is whole."""
    result, out = Base.open(folder.expanduser()), out.expanduser()
    is_zip = out.suffix.lower() == ".zip"
    try:
        if os.path.lexists(out) and (is_zip or not out.is_dir() or any(out.iterdir())):
            raise bad_input(out, "this is there already", "Choose another --out, or remove it.")
        with journal.step("Checking the inputs"):
            if is_bundle(result.folder) and (wrong := verify_sums(result.folder)[1]):
                problem = f"this bundle is not as it was made: {listing(wrong)}"
                raise bad_input(folder, problem, "Copy it again.")
            require_intact(result)
        target = out.resolve()
        nearest = next(parent for parent in target.parents if parent.exists())
        with (
            journal.step("Copying the files"),
            _scratch(nearest / f"{target.name}.unfinished") as scratch,
        ):
            (draft := scratch / "bundle").mkdir()
            summary = pack(result, draft, journal)
            (draft / README).write_bytes(readme(summary, journal.warnings).encode(errors="replace"))
            write_sums(draft)
            _move(
                _zipped(draft, re.sub(r"[\\:]", "_", out.stem).strip(". ") or "bundle")
                if is_zip
                else draft,
                target,
            )
    except OSError as error:
        problem = f"the bundle could not be written ({error})"
        raise bad_input(out, problem, "Check rights and room, or choose another --out.") from None
    return out


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """Yield an empty folder in plain sight. What a killed run left there goes with the next."""
    if (folder / _MARK).is_file():
        with locked(folder):
            shutil.rmtree(folder / "bundle", ignore_errors=True)
    else:
        folder.mkdir()
        (folder / _MARK).write_text("This is an unfinished bundle. You may delete the folder.\n")
    with locked(folder):
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _zipped(folder: Path, name: str) -> Path:
    """Pack a folder into an archive beside it, as one folder of that `name`."""
    with zipfile.ZipFile(path := folder.with_suffix(".zip"), "w") as archive:
        for file in sorted(folder.rglob("*")):
            method = zipfile.ZIP_STORED if file.suffix in _PACKED else zipfile.ZIP_DEFLATED
            archive.write(file, Path(name) / file.relative_to(folder), method)
    return path


def _move(draft: Path, target: Path) -> None:
    if target.is_dir():  # it is empty, and may be someone's working folder
        for entry in sorted(draft.iterdir()):
            entry.rename(target / entry.name)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.rename(target)


def _plain(text: object) -> str:
    """Escape text so that Markdown shows it as it is, on one line."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    line = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|^[#+=-]|:(?=//)", r"\\\g<0>", line)
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _what_was_done(summary: AssignmentSummary) -> list[str]:
    against, moved, *_ = held_against(summary)
    text = (
        f"matsim-workplace {_plain(summary['version'])} placed the activity "
        f'"{_plain(summary["settings"]["activity"])}" for {summary["assigned"]:,} of '
        f"{counted(summary['persons'], 'person')}, in {counted(summary['zones'], 'zone')}. "
        f"Against the {against}, {moved:,} of them have a new place. "
        f'The model is "{_plain(summary["model"])}", the seed {summary["seed"]}, '
        f"and the sample share {summary['sample']:g}."
    )
    if "loop" in summary:
        text += f" It rests on {counted(len(summary['loop']['rounds']), 'run')} of MATSim."
    if PAGE in summary["files"]:
        text += f" [{PAGE}]({PAGE}) shows the result and all that was assumed."
    return [text]


def _commands(summary: AssignmentSummary) -> list[str]:
    steps = [
        (f"Check the files against `{SUMS}`, and any plans for faults:", "matsim-workplace check .")
    ]
    if CONFIG in summary["files"]:
        command = f"java -cp /path/to/matsim.jar org.matsim.run.RunMatsim {CONFIG}"
        steps.append(
            (f"Run MATSim, or your own launcher. It writes to `{MATSIM_OUTPUT}`:", command)
        )
    if PLANS in summary["files"]:
        steps.append(("Vary the result. With no further option, nobody moves:", _ON_THIS_BASE))
    else:
        steps.append(("This result has no plans yet. Write them:", _ON_THIS_BASE))
    if "base" in summary["settings"]:
        command = f"matsim-workplace compare {BASE_FOLDER} . --out ../change"
        steps.append(("Compare the result with its base:", command))
    return [line for words, command in steps for line in ("", words, "", f"    {command}")]


def readme(summary: AssignmentSummary, warnings: Sequence[str]) -> str:
    """Return the README. `warnings` are those of bundling."""
    ways = {name: record["path"] for name, record in summary["inputs"].items()}
    ways |= {
        n: summary["settings"][n] for n in ("run", "skims", "base") if n in summary["settings"]
    }
    lines = ["# Workplaces for a MATSim population", "", *_what_was_done(summary)]
    lines += ["", "## What it was made from", "", "| Input | File |", "|---|---|"]
    lines += [f"| {_plain(name)} | {_plain(way)} |" for name, way in ways.items()]
    lines += ["", "## What to run", "", "Start each command in this folder.", *_commands(summary)]
    if PLANS in summary["files"] and CONFIG not in summary["files"]:
        lines += ["", "There is no MATSim config. Load the plans and facilities from your own."]
    if said := [*summary["warnings"], *warnings]:
        lines += ["", "## Warnings", "", *(f"- {_plain(text)}" for text in said)]
    return "\n".join([*lines, "", f"{BUNDLE_MARK} {VERSION}.", ""])
