"""Output folders that hold a whole result or the earlier one, and never lose a user's file."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from matsim_workplace.errors import bad_input
from matsim_workplace.version import FORMAT_VERSION

SUMMARY = "summary.json"
_STATE = ".matsim-workplace"  # holds the lock, the list of our files, and the files being written


def owned_files(folder: Path) -> set[str]:
    """Return the names of the files that an earlier run wrote into a folder."""
    names: set[str] = set()
    for record in (folder / SUMMARY, folder / _STATE / "files.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(record.read_bytes())
            if content["written_by"] == "matsim-workplace":
                names.update(name for name in content["files"] if Path(name).name == name)
    return names - {"", ".."}


def read_summary(folder: Path) -> dict[str, Any]:
    """Read the summary of a whole result."""
    try:
        summary = dict(json.loads((folder / SUMMARY).read_bytes()))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        problem = f"this is not a whole result of matsim-workplace: it has no valid {SUMMARY}"
        raise bad_input(folder, problem, "Name a folder that --out wrote.") from None
    if version != FORMAT_VERSION:
        raise bad_input(folder, "written by a later matsim-workplace", "Upgrade matsim-workplace.")
    return summary


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which writing `names` would destroy an input or a user's own file."""
    if folder.exists() and not folder.is_dir():
        raise bad_input(folder, "--out names a file", "Name a folder.")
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
def result_folder(folder: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Yield a place to write files to, and move them into `folder` once all are written.

    summary.json goes first and comes back last, so a folder that has one holds a whole result.
    """
    with locked(folder):
        stage = folder / _STATE / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        try:
            stage.mkdir()
            yield stage
            names = sorted(path.name for path in stage.iterdir())
            check_folder(folder, names, inputs)
            _publish(stage, folder, names)
        except OSError as error:
            problem = f"the result could not be written ({error.strerror or error})"
            raise bad_input(folder, problem, "Make room, or choose another --out folder.") from None
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, folder: Path, names: list[str]) -> None:
    old = owned_files(folder)
    record = {"written_by": "matsim-workplace", "files": sorted({*old, *names})}
    (stage / "files.json").write_text(json.dumps(record))
    (stage / "files.json").replace(folder / _STATE / "files.json")
    for name in sorted(old, key=lambda name: name != SUMMARY):
        (folder / name).unlink(missing_ok=True)
    for name in sorted(names, key=lambda name: name == SUMMARY):
        (stage / name).replace(folder / name)
    if SUMMARY in names or not names:
        (folder / _STATE / "files.json").unlink()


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
