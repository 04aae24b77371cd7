"""Files that last as long as Python runs: tables given in memory, and results with no folder."""

from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

GIVEN = "given_"  # before an argument's name, the file of a table that was given in memory
_PREFIX = "matsim-workplace-"


@cache
def _root() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)


def new_folder(name: str) -> Path:
    """Make an empty folder with that name, or with a number after it."""
    for number in count(1):
        with suppress(FileExistsError):
            (folder := Path(_root().name) / (name if number == 1 else f"{name}-{number}")).mkdir()
            break
    return folder


def is_temporary(path: Path) -> bool:
    """Tell whether a file or folder will be gone once Python ends."""
    return bool(_root.cache_info().currsize) and path.resolve().is_relative_to(
        Path(_root().name).resolve()
    )
