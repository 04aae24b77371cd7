"""Output folders that hold a whole result or the earlier one, and never lose a user's file."""

import hashlib
import json
import os
import re
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.store import migrate
from matsim_workplace.store.summary import CHARTS, FINAL, LOOP_RECORD, SUMMARY, FileList, is_ours
from matsim_workplace.version import FORMAT_VERSION

_EDITABLE = (".xml", ".xml.gz", ".csv", ".toml", ".gpkg")
_LARGE_BYTES = 1 << 24
_WRITTEN_WITHIN_S = 5  # of its summary, for a file that has no checksum
_STATE = ".matsim-workplace"  # holds the lock, the files being written, and the record of a move
_MOVE = f"{_STATE}/files.json"
_OWN_NAME = re.compile(rf"({CHARTS}/)?\w[\w.-]*")
_PATIENCE_S = 5  # for another process to end its renames
_ELSEWHERE = "Choose another --out folder, or move the file."


def _staged_files(stage: Path) -> list[str]:
    return sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())


def _digest(names: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(names).encode()).hexdigest()[:16]


def _checksum(path: Path) -> str:
    """Fingerprint a file, and a config without its folder's name.

    An editor packs a gzip file anew, so the size and the end of a large one will do.
    """
    with path.open("rb") as file:
        if path.suffix == ".gz" and path.stat().st_size > _LARGE_BYTES:
            file.seek(path.stat().st_size - _LARGE_BYTES)
            return f"{path.stat().st_size}:{zlib.crc32(file.read())}"
        content = file.read()
    if path.suffix == ".xml":
        content = re.sub(rb'(?<="matsim-)[^"]*', b"", content)
    return hashlib.sha256(content).hexdigest()[:16]


def _is_edited(path: Path, summary: Mapping[str, Any]) -> bool:
    is_of_round = path.parent.name != FINAL and (path.parent.parent / LOOP_RECORD).exists()
    if is_of_round or not path.name.endswith(_EDITABLE):  # a loop edits its rounds' configs itself
        return False
    if known := summary.get("checksums", {}).get(path.name):
        return bool(_checksum(path) != known)
    return path.stat().st_mtime > (path.parent / SUMMARY).stat().st_mtime + _WRITTEN_WITHIN_S


def _file_list(stage: Path) -> FileList:
    """Return the entries of a summary that say which files a later run may remove.

    The digest tells a list that has been edited, and may name a user's files.
    """
    names = sorted({SUMMARY, *_staged_files(stage)})
    sums = {name: _checksum(stage / name) for name in names if name.endswith(_EDITABLE)}
    return {"files": names, "files_digest": _digest(names), "checksums": sums}


def _own_summary(folder: Path) -> dict[str, Any]:
    """Read a summary, which is empty if it is missing, damaged or another program's."""
    with suppress(InputError):
        if is_ours(summary := read_json(folder / SUMMARY)):
            return summary
    return {}


def owned_files(folder: Path) -> set[str]:
    """Return the names of the files that an earlier run wrote into a folder."""
    with suppress(KeyError, TypeError, ValueError):
        summary = _own_summary(folder)
        if summary["files_digest"] == _digest(summary["files"]):
            return {name for name in summary["files"] if _OWN_NAME.fullmatch(name)}
    return set()


def open_folder(folder: Path) -> dict[str, Any]:
    """Complete a move that was cut short, or wait for one under way. Return the summary, if any."""
    deadline = time.monotonic() + _PATIENCE_S
    while (summary := _settled_summary(folder)) is None:
        try:
            with locked(folder):
                pass
        except InputError as error:
            if not isinstance(error.__cause__, Timeout) or time.monotonic() > deadline:
                problem = "a run was stopped while it moved its result in, and that cannot be ended"
                raise bad_input(folder, problem, str(error)) from None
            time.sleep(0.01)
    return migrate.summary(summary, folder) if summary else {}


def _settled_summary(folder: Path) -> dict[str, Any] | None:
    """Read the summary, or return None if a move is on record."""
    # A move may begin or end between two looks, so no summary counts only when seen twice.
    for _ in range(2):
        summary = _own_summary(folder)
        if os.path.lexists(folder / _MOVE):
            return None
        if summary:
            break
    return summary


def read_summary(folder: Path) -> dict[str, Any]:
    """Read the summary of a whole result."""
    if not (summary := open_folder(folder)):
        problem = f"this is not a whole result of matsim-workplace: it has no valid {SUMMARY}"
        raise bad_input(folder, problem, "Name a folder that --out wrote.")
    return summary


def seal(stage: Path, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Write summary.json with the list of all files, last of all. Return what it holds."""
    text = json.dumps(
        {**summary, **_file_list(stage)}, indent=2, ensure_ascii=False, allow_nan=False
    )
    (stage / SUMMARY).write_bytes(text.encode(errors="replace") + b"\n")
    return dict(json.loads(text))


class Folders(NamedTuple):
    """Where a result's files are written, and where they will be once it is whole."""

    stage: Path
    out: Path


def check_folder(folder: Path, names: Sequence[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which writing `names` would destroy an input or a user's own file."""
    if os.path.lexists(folder) and not os.path.isdir(folder):  # noqa: PTH112 (this never raises)
        raise bad_input(folder, "--out names a file", "Name a folder.")
    summary, ours = open_folder(folder), owned_files(folder)
    if summary and not ours:
        problem = "its list of files has been changed, so a user's own cannot be told from the rest"
        raise bad_input(
            folder / SUMMARY, problem, "Choose another --out folder, or empty this one."
        )
    touched, charts = sorted({*names, *ours}), folder / CHARTS
    if any("/" in name for name in touched) and (charts.is_symlink() or charts.is_file()):
        raise bad_input(charts, "this file or link is where the charts go", _ELSEWHERE)
    sources = [source for source in inputs if source.exists()]
    for name in touched:
        if not os.path.lexists(target := folder / name):
            continue
        if target.exists() and any(target.samefile(source) for source in sources):
            raise bad_input(target, "this input would be replaced", "Choose another --out folder.")
        if name not in ours or not _is_plain(target):
            raise _not_ours(target)
        if _is_edited(target, summary):
            remedy = "Move it away or delete it, or choose another --out folder."
            raise bad_input(target, "this file has been edited, and would be replaced", remedy)


def _is_plain(path: Path) -> bool:
    """Tell a file from a folder or a link, neither of which a result holds."""
    return path.is_file() and not path.is_symlink()


def _not_ours(path: Path) -> InputError:
    problem = "this file would be replaced, and matsim-workplace did not write it"
    return bad_input(path, problem, _ELSEWHERE)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder, keep other runs out, and complete what the last one left.

    If the folder is left unused, it is removed again.
    """
    created = [path for path in (folder, *folder.absolute().parents) if not os.path.lexists(path)]
    state = folder / _STATE
    with ExitStack() as stack:
        try:
            if state.is_symlink():
                raise _not_ours(state)
            state.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(state / "lock", timeout=0))
            if not (state / "lock").exists():  # its last holder removed it just now
                raise Timeout(str(state / "lock"))
        except Timeout as error:
            remedy = "Wait for it to end, or choose another --out folder."
            raise bad_input(folder, "another run is writing to this folder", remedy) from error
        except OSError as error:
            raise _unwritable(folder, error) from None
        try:
            try:
                _finish(folder)
            except OSError as error:
                raise _unwritable(folder, error) from None
            yield
        finally:
            with suppress(OSError):  # Windows keeps a file that is open
                (state / "lock").unlink()
            stack.close()
            for path in (state, *created):
                with suppress(OSError):
                    path.rmdir()


def _unwritable(folder: Path, error: OSError) -> InputError:
    remedy = "Check its rights and room, or choose another --out folder."
    return bad_input(folder, f"cannot be written ({error.strerror or error})", remedy)


@contextmanager
def result_folder(
    folder: Path, inputs: Iterable[Path], command: str | None = None
) -> Iterator[Path]:
    """Yield a place to write files to, and move them into `folder` once all are written.

    The move is a run of renames: the old files out, summary.json first, and then the new ones in,
    summary.json last. So old and new files are never there together, and a summary means that all is
    there. The move is recorded first, so that whatever opens the folder next completes one that was
    cut short. A result of another `command` is never replaced.
    """
    with locked(folder):
        state = folder / _STATE
        try:
            _refuse_other_kind(folder, command)
            (stage := state / "stage").mkdir()
            yield stage
            check_folder(folder, names := _staged_files(stage), inputs)
            (state / "old").mkdir()
            record = {"format_version": FORMAT_VERSION, "old": sorted(owned_files(folder))}
            write_json(folder / _MOVE, record | {"new": names})
            try:
                _move(folder)
            except OSError:
                if not _staged_files(state / "old") and _staged_files(stage) == names:
                    (folder / _MOVE).unlink()  # all is back in its place, so the old result stays
                raise
        except OSError as error:
            problem = f"the result could not be written ({error.strerror or error})"
            remedy = (
                "Make room, close any program that has its files open, or choose another --out."
            )
            raise bad_input(folder, problem, remedy) from None
        finally:
            with suppress(OSError):
                _finish(folder)


def _refuse_other_kind(folder: Path, command: str | None) -> None:
    kind, place = open_folder(folder).get("command"), folder.resolve()
    loops = [place, place.parent] if re.fullmatch(rf"{FINAL}|round-\d+", place.name) else [place]
    if any((loop / LOOP_RECORD).exists() for loop in loops):
        kind = "loop"
    if "bundle" in open_folder(folder):
        kind = "bundle"
    if command and kind and kind != command:
        raise bad_input(
            folder,
            f"this folder holds the result of {kind}, not of {command}",
            "Choose another --out folder.",
        )


def _renames(folder: Path, record: Mapping[str, Any]) -> list[tuple[Path, Path]]:
    """List what is left to do of a move. Old files go aside, since deleting a large one is slow."""
    migrate.check_version(folder, record.get("format_version"))
    stage, aside = folder / _STATE / "stage", folder / _STATE / "old"
    old, new = (
        [name for name in record.get(part, ()) if _OWN_NAME.fullmatch(name)]
        for part in ("old", "new")
    )
    waiting = [name for name in new if (stage / name).exists()]
    leaving = {
        folder / name: place
        for name in sorted(old, key=lambda name: name != SUMMARY)
        if (name in waiting or name not in new)
        and _is_plain(folder / name)
        and not (place := aside / name.replace("/", "-")).exists()
    }
    for name in waiting:
        if os.path.lexists(folder / name) and folder / name not in leaving:
            raise _not_ours(folder / name)  # it came after the move was cut short
    waiting.sort(key=lambda name: name == SUMMARY)
    return [*leaving.items(), *((stage / name, folder / name) for name in waiting)]


def _move(folder: Path) -> None:
    """Make the renames on record, with nothing between them. If one fails, undo the others."""
    renames = _renames(folder, read_json(folder / _MOVE))
    for parent in {target.parent for _, target in renames}:
        parent.mkdir(exist_ok=True)
    for done, (source, target) in enumerate(renames):
        try:
            source.replace(target)
        except OSError:
            for earlier, moved in reversed(renames[:done]):
                moved.replace(earlier)
            raise


def _finish(folder: Path) -> None:
    """Complete the move that is on record, if any is, and clear away all else that a run left."""
    state = folder / _STATE
    if os.path.lexists(folder / _MOVE):
        _move(folder)
        if any(state.glob(f"old/{CHARTS}-*")):
            with suppress(OSError):
                (folder / CHARTS).rmdir()
        (folder / _MOVE).unlink()
    for name in ("stage", "old"):
        shutil.rmtree(state / name, ignore_errors=True)
    for draft in state.glob(".*.part"):
        draft.unlink()


def withdraw(folder: Path) -> None:
    """Remove a result, and leave any other file where it is."""
    if open_folder(folder):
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
