"""A loop's folder: its rounds, and the record that ties them to their inputs."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from matsim_workplace.commands.loop.simulation import Round, Simulation
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.runs import find_run
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.journal import Journal, Note
from matsim_workplace.settings import PATH_SETTINGS
from matsim_workplace.store import migrate
from matsim_workplace.store.folder import read_json, whole_file, withdraw, write_json
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    CONFIG,
    FINAL,
    LOOP_RECORD,
    LOOP_TABLE,
    PAGE,
    ROUND_RECORD,
    ROUND_SKIMS,
    SUMMARY,
    UNRECORDED,
    RoundFigures,
    is_ours,
    round_name,
    stamp,
)


def round_of(folder: Path, number: int) -> Round:
    """Name the files of a round."""
    return Round(number, folder.absolute() / round_name(number))


def is_assigned(current: Round) -> bool:
    """Tell whether all the files of a round's assignment are there."""
    names = read_json(current.folder / SUMMARY).get("files", [SUMMARY])
    return all((current.folder / name).exists() for name in names)


def _hashes(setting: str, path: Path) -> list[str]:
    """Hash the files that a setting stands for."""
    if path.is_file():
        beside = (".dbf", ".prj") if path.suffix.lower() == ".shp" else ()
        files = [path, *map(path.with_suffix, beside)]
    elif setting == "run":
        found = find_run(path).files
        files = [found[stem] for stem in ("events", "trips") if stem in found]
    else:
        files = sorted([*path.glob("*.csv*"), *path.glob("*.omx")])
    return [sha256(file) for file in files if file.is_file()]


def _fingerprint(inputs: Inputs) -> dict[str, Any]:
    """Return what the rounds rest on. The config is left out: it is what a failed run gets fixed in."""
    ignored = {*UNRECORDED, *PATH_SETTINGS, "no_report"}
    settings = inputs.settings.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    files = {
        name: path for name, path in inputs.files().items() if name not in ("config", "settings")
    }
    return settings | {name: " ".join(_hashes(name, path)) for name, path in files.items()}


def _spare_files(folder: Path, inputs: Inputs) -> None:
    """Refuse a folder in which the loop would remove an input, or a user's own page."""
    places = [place.resolve() for place in (folder / FINAL, *folder.glob("round-[0-9]*"))]
    for path in inputs.files().values():
        if any(path.resolve().is_relative_to(place) for place in places):
            raise bad_input(path, "this input would be replaced", "Choose another --out folder.")
    page = folder / PAGE
    if page.is_symlink() or (
        page.exists() and not (page.is_file() and b"Made by matsim-workplace" in page.read_bytes())
    ):
        problem = "this is in the way, and no loop of matsim-workplace wrote it"
        raise bad_input(page, problem, "Choose another --out folder, or move the file.")


def claim(folder: Path, inputs: Inputs, journal: Journal) -> None:
    """Make sure that a folder is free, or holds this very loop."""
    record, fingerprint = read_json(folder / LOOP_RECORD), _fingerprint(inputs)
    _spare_files(folder, inputs)
    if is_ours(record):
        record = migrate.loop_record(record, folder)
    if not is_ours(record):
        patterns = (LOOP_RECORD, LOOP_TABLE, SUMMARY, PAGE, FINAL, "round-*")
        if taken := [
            path for pattern in patterns for path in folder.iterdir() if path.match(pattern)
        ]:
            problem = "this is in the way, and no loop of matsim-workplace wrote it"
            raise bad_input(taken[0], problem, "Choose another --out folder.")
    elif changed := [
        n
        for n in record["inputs"] | fingerprint
        if record["inputs"].get(n) != fingerprint.get(n) and n not in record.get("unrecorded", ())
    ]:
        first, remedy = (
            round_of(folder, 1),
            "Restore those to go on, or choose another --out folder.",
        )
        simulation = Simulation(first, journal)
        if (first.folder / ROUND_RECORD).exists() or (
            simulation.state != "rejected" and simulation.is_finished()
        ):
            raise bad_input(folder, f"its rounds were run with other {listing(changed)}", remedy)
        simulation.hand_over()
        if first.output.exists():
            problem = f"this run was started with other {listing(changed)}"
            raise bad_input(first.output, problem, f"{remedy} If the run has failed, delete it.")
        withdraw(first.folder)
    write_json(
        folder / LOOP_RECORD,
        stamp() | {"inputs": fingerprint},
    )
    _sweep(folder)


def _sweep(folder: Path) -> None:
    """Remove the half-written files of a loop that was killed."""
    rounds = list(folder.glob("round-[0-9][0-9]"))
    for place in (folder, *rounds):
        for name in (LOOP_RECORD, LOOP_TABLE, ROUND_RECORD, ROUND_SKIMS, "run.json", CONFIG):
            for draft in place.glob(f".{name}.[0-9]*.part"):
                draft.unlink()
    for place in (*rounds, folder / FINAL):
        if (place / SUMMARY).exists():  # until then it lists which files are ours
            shutil.rmtree(place / ".matsim-workplace", ignore_errors=True)


def write_rounds(folder: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write loop.csv."""
    with whole_file(folder / LOOP_TABLE) as draft:
        write_csv(
            draft,
            {
                name: np.array([row[name] for row in rows], float)
                for name in RoundFigures.__annotations__
            },
        )


def write_round(current: Round, row: RoundFigures, journal: Journal) -> None:
    """Mark a round as finished, with what had been said by then."""
    write_json(current.folder / ROUND_RECORD, {**row, "notes": journal.notes})


def read_round(current: Round) -> tuple[RoundFigures, list[Note]]:
    """Return a finished round's figures and notes."""
    record = migrate.round_record(read_json(current.folder / ROUND_RECORD))
    notes = record.pop("notes")
    return cast(RoundFigures, record), notes
