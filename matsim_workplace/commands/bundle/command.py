"""Hand a result on to another machine."""

import os
import tempfile
import zipfile
from os import PathLike
from pathlib import Path

from matsim_workplace.commands.bundle.packing import pack, require_intact
from matsim_workplace.commands.bundle.readme import readme
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.journal import Journal
from matsim_workplace.store.base import Base
from matsim_workplace.store.checksums import is_bundle, verify_sums, write_sums
from matsim_workplace.store.summary import README

_PACKED = (".gz", ".zst", ".lz4", ".bz2", ".xz", ".zip", ".npz", ".parquet")


def bundle(result: str | PathLike[str], *, out: str | PathLike[str]) -> Path:
    """Copy a result with every file that it needs, and return the path of the copy.

    Parameters
    ----------
    result
        The folder of a result of `assign` or `loop`.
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
            tempfile.TemporaryDirectory(".part", ".bundle-", nearest) as scratch,
        ):
            (draft := Path(scratch) / "bundle").mkdir()
            summary = pack(result, draft, journal)
            (draft / README).write_bytes(readme(summary, journal.warnings).encode(errors="replace"))
            write_sums(draft)
            _move(_zipped(draft, out.stem) if is_zip else draft, target)
    except OSError as error:
        problem = f"the bundle could not be written ({error})"
        raise bad_input(out, problem, "Check rights and room, or choose another --out.") from None
    return out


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
