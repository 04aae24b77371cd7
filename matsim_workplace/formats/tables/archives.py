"""Tables in zip files."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath

from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import too_large

_TABLE = re.compile(r"\.(csv|tsv|tab|txt|dat|xlsx?|ods|parquet|mtx|fma)$", re.IGNORECASE)
_ABOUT = re.compile(r"read_?me|licen[cs]e|meta_?data|^meta_|^varmod_|liesmich", re.IGNORECASE)
_OF_A_WORKBOOK = re.compile(r"\[Content_Types\]\.xml$|mimetype$|xl/")
_HEAD_BYTES = 1 << 16


def tables_among(names: Iterable[str]) -> list[str]:
    """Return the members that may be tables. Those that describe the others come last of all."""
    files = {name: PurePosixPath(name).name for name in names}
    found = [name for name, file in files.items() if _TABLE.search(file) and file[0] != "."]
    return [name for name in found if not _ABOUT.search(files[name])] or found


def unzipped_table(
    path: Path, data: bytes, rank: Callable[[bytes], int], limit: int
) -> tuple[str, bytes] | None:
    """Return the name and content of the table whose start ranks highest. A workbook gives None."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        return None
    if any(_OF_A_WORKBOOK.match(name) for name in archive.namelist()):
        return None
    try:
        ranks = {}
        for name in tables_among(archive.namelist()):
            with archive.open(name) as member:
                ranks[name] = rank(member.read(_HEAD_BYTES))
        best = [name for name in ranks if ranks[name] == max(ranks.values())]
        if len(best) != 1:
            problem = f"it holds the tables {listing(best)}" if best else "it holds no table"
            raise bad_input(path, problem, "Unpack it, and name the table that you mean.")
        if archive.getinfo(best[0]).file_size > limit:
            raise too_large(path, limit, "a table")
        return best[0], archive.read(best[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise bad_input(path, f"cannot be unpacked ({error})", "Unpack it yourself.") from None
