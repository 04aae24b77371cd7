"""Output folders that hold a whole result or the earlier one, and never lose a user's file."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.version import FORMAT_VERSION

SUMMARY, PAGE, CHARTS = "summary.json", "report.html", "charts"
_STATE = ".matsim-workplace"  # holds the lock, the list of our files, and the files being written
_OWN_NAME = re.compile(rf"({CHARTS}/)?\w[\w.-]*")


def owned_files(folder: Path) -> set[str]:
    """Return the names of the files that an earlier run wrote into a folder."""
    names: set[str] = set()
    for record in (folder / SUMMARY, folder / _STATE / "files.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(record.read_bytes())
            if content["written_by"] == "matsim-workplace":
                names.update(name for name in content["files"] if _OWN_NAME.fullmatch(name))
    return names


def staged_files(stage: Path) -> list[str]:
    """Return the names of the files that are about to become a result."""
    return sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())


def read_summary(folder: Path) -> dict[str, Any]:
    """Read the summary of a whole result."""
    if (folder / _STATE / "files.json").exists():
        with suppress(InputError, OSError), locked(folder):
            _finish(folder)
    try:
        summary = dict(json.loads((folder / SUMMARY).read_bytes()))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        problem = f"this is not a whole result of matsim-workplace: it has no valid {SUMMARY}"
        raise bad_input(folder, problem, "Name a folder that --out wrote.") from None
    if version != FORMAT_VERSION:
        raise bad_input(folder, "written by a later matsim-workplace", "Upgrade matsim-workplace.")
    return summary


def check_folder(folder: Path, names: Sequence[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which writing `names` would destroy an input or a user's own file."""
    if folder.exists() and not folder.is_dir():
        raise bad_input(folder, "--out names a file", "Name a folder.")
    if (folder / CHARTS).is_file() and any(name.startswith(f"{CHARTS}/") for name in names):
        raise bad_input(
            folder / CHARTS,
            "this file is where the charts go",
            "Move it, or choose another --out folder.",
        )
    ours = owned_files(folder)
    sources = [source for source in inputs if source.exists()]
    for name in sorted({*names, *ours}):
        target = folder / name
        if not target.exists():
            continue
        if any(target.samefile(source) for source in sources):
            raise bad_input(target, "this input would be replaced", "Choose another --out folder.")
        if name not in ours:
            problem = "this file would be replaced, and matsim-workplace did not write it"
            raise bad_input(target, problem, "Choose another --out folder, or move the file.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder and keep other runs out of it. If it is left unused, remove it again."""
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    state = folder / _STATE
    with ExitStack() as stack:
        try:
            state.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(state / "lock", timeout=0))
        except Timeout:
            remedy = "Wait for it to end, or choose another --out folder."
            raise bad_input(folder, "another run is writing to this folder", remedy) from None
        except OSError as error:
            remedy = "Choose another --out folder."
            raise bad_input(folder, f"cannot be written ({error.strerror})", remedy) from None
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps a file that is open
                (state / "lock").unlink()
            stack.close()
            for path in (state, *created):
                with suppress(OSError):
                    path.rmdir()


@contextmanager
def result_folder(
    folder: Path, inputs: Iterable[Path], command: str | None = None
) -> Iterator[Path]:
    """Yield a place to write files to, and move them into `folder` once all are written.

    The move is a run of renames, during which there is no summary.json. It is recorded first, so that
    whatever opens the folder next completes one that was cut short. A result of another `command` is
    never replaced.
    """
    with locked(folder):
        state = folder / _STATE
        try:
            _finish(folder)
            _refuse_other_kind(folder, command)
            (stage := state / "stage").mkdir()
            yield stage
            check_folder(folder, names := staged_files(stage), inputs)
            record = {
                "written_by": "matsim-workplace",
                "files": sorted({*owned_files(folder), *names}),
                "new": names,
            }
            if any("/" in name for name in names):
                (folder / CHARTS).mkdir(exist_ok=True)
            (state / "old").mkdir()
            write_json(state / "files.json", record)
            _finish(folder)
        except OSError as error:
            problem = f"the result could not be written ({error.strerror or error})"
            raise bad_input(folder, problem, "Make room, or choose another --out folder.") from None
        finally:
            with suppress(OSError):
                _finish(folder)


def _refuse_other_kind(folder: Path, command: str | None) -> None:
    kind = "loop" if (folder / "loop.json").exists() else None
    if kind is None and SUMMARY in owned_files(folder):
        kind = read_json(folder / SUMMARY).get("command")
    if command and kind and kind != command:
        raise bad_input(
            folder,
            f"this folder holds the result of {kind}, not of {command}",
            "Choose another --out folder.",
        )


def _finish(folder: Path) -> None:
    """Complete the move that is on record, if any is, and clear away all else that a run left."""
    state = folder / _STATE
    if record := read_json(state / "files.json"):
        new = [name for name in record["new"] if _OWN_NAME.fullmatch(name)]
        waiting = [name for name in new if (state / "stage" / name).exists()]
        # Old files are moved aside, since deleting a large one would prolong the gap.
        for name in sorted(
            owned_files(folder) - {*new} | {*waiting}, key=lambda name: name != SUMMARY
        ):
            with suppress(FileNotFoundError):
                (folder / name).replace(state / "old" / name.replace("/", "-"))
        for name in sorted(waiting, key=lambda name: name == SUMMARY):
            (state / "stage" / name).replace(folder / name)
        (state / "files.json").unlink()
        with suppress(OSError):
            (folder / CHARTS).rmdir()
    for name in ("stage", "old"):
        shutil.rmtree(state / name, ignore_errors=True)
    for draft in state.glob(".*.part"):
        draft.unlink()


def withdraw(folder: Path) -> None:
    """Remove a result, and leave any other file where it is."""
    if owned_files(folder):
        with result_folder(folder, []):
            pass  # a result of no files takes its place
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a name to write to, and give the file its own name once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        problem = f"could not be written ({error.strerror or error})"
        raise bad_input(path, problem, "Make room, or choose another place.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_json(path: Path, content: Any) -> None:
    """Write a small record, whole or not at all."""
    with whole_file(path) as draft:
        draft.write_bytes(json.dumps(content, indent=2).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a record that `write_json` wrote. One that does not exist is empty."""
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (OSError, ValueError, TypeError) as error:
        raise bad_input(
            path, f"the file is damaged ({error})", "Restore it, or use another folder."
        ) from None
