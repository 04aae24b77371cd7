"""A call from Python: tables in memory, results as arguments, and no need for an output folder."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from matsim_workplace.commands.inputs import ScenarioPath, resolve
from matsim_workplace.commands.result import Result
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.frames import is_frame, write_frame, write_matrices
from matsim_workplace.journal import Journal
from matsim_workplace.settings import TABLE_SETTINGS
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import MODEL
from matsim_workplace.store.temporary import GIVEN, is_temporary, new_folder

_WITH_SHAPES = ("zones", "districts")


def _as_file(name: str, value: Any) -> Any:
    if isinstance(value, Result):
        return value.folder / MODEL if name == "model" else value.folder
    if name == "skims" and isinstance(value, Mapping):
        return write_matrices(value, new_folder("tables") / f"{GIVEN}{name}")
    if not is_frame(value):
        return value
    if name not in TABLE_SETTINGS:
        hint = "A table of persons is given as persons. " * (name == "population")
        raise bad_input(name, "this cannot be a table in memory", f"{hint}Give the path of a file.")
    return write_frame(
        value, new_folder("tables") / f"{GIVEN}{name}", has_shapes=name in _WITH_SHAPES
    )


@contextmanager
def with_files(arguments: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the arguments with a path for each table and result. An error names the argument."""
    files = {name: _as_file(name, value) for name, value in arguments.items()}
    try:
        yield files
    except InputError as error:
        text = str(error)
        for name, path in files.items():
            if isinstance(path, Path) and path.name.startswith(GIVEN) and is_temporary(path):
                text = _by_argument(text, name, path, getattr(arguments[name], "index", None))
        if text == str(error):
            raise
        raise InputError(text) from None


def _by_argument(text: str, name: str, path: Path, index: Any) -> str:
    def place(found: re.Match[str]) -> str:
        if not found[1]:
            return f"the argument {name}"
        row = int(found[1].replace(",", ""))
        label = (
            f" (index {index[row - 1]})" if hasattr(index, "names") and row <= len(index) else ""
        )
        return f"the argument {name}, row {row:,}{label}"

    file = f"(?:{re.escape(str(path))}|{re.escape(path.name)})"
    return re.sub(rf"{file}(?:, (?:row|feature) (\d+(?:,\d{{3}})*))?", place, text)


def call(
    run: Callable[[Inputs, Journal], Result],
    scenario: ScenarioPath,
    arguments: Mapping[str, Any],
    name: str,
) -> Result:
    """Run a command that writes a result. With no ``out``, it gets a temporary folder and a `name`."""
    journal = Journal()
    with with_files(arguments) as options:
        inputs = resolve(scenario, options, journal)
        out, base = inputs.settings.out, inputs.base
        if out and not (base and is_temporary(base.folder)):
            return run(inputs, journal)
        if base:
            name = (
                "-".join(
                    sorted(inputs.options - {"base", "out", "no_plans", "no_report", "threads"})[:3]
                )
                or "scenario"
            )
        settings = inputs.settings.model_copy(update={"out": new_folder(name)})
        result = run(replace(inputs, settings=settings), journal)
    return result.save(out) if out else result  # which keeps its base too
