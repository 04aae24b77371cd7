"""transit_times.npz: what the transit router gave, under a hash of all that it was given.

Most policies leave transit as it is, and routing it can take as long as the rest of a what-if.
"""

import hashlib
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.version import VERSION

_EDITION = 1  # raise it whenever the router gives other times for the same arrays
MOST_CELLS = 10_000_000  # a larger matrix is not worth a second copy


class TransitTimeCache:
    """Keeps a run's matrices, and finds those in a base's `file`. A damaged file counts as empty."""

    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        self._kept: dict[str, Any] = {}

    def get(self, given: Iterable[Any], make: Callable[[], FloatArray]) -> FloatArray:
        """Return what `make` gives, which must depend on nothing but the `given` arrays and numbers."""
        digest = hashlib.sha256(f"{VERSION} {_EDITION}".encode())
        for array in map(np.ascontiguousarray, given):
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        if (key := digest.hexdigest()) not in self._kept:
            stored = self._stored(key)
            if (matrix := make() if stored is None else stored).size > MOST_CELLS:
                return matrix
            self._kept[key] = matrix
        return np.array(self._kept[key])

    def _stored(self, key: str) -> FloatArray | None:
        if self._file:
            faults = (
                OSError,
                ValueError,
                KeyError,
                EOFError,
                RuntimeError,
                zipfile.BadZipFile,
                zlib.error,
            )
            with suppress(*faults), self._file.open("rb") as raw, np.load(raw) as file:
                return np.asarray(file[key])
        return None

    def write(self, path: Path) -> None:
        if self._kept:
            np.savez(path, **self._kept)
