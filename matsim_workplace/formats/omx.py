"""Open Matrix (OMX) files: HDF5 with matrices under /data and zone ids under /lookup."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, StringArray, as_text, strings
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.text import decode_text

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_WRITER = "matsim-workplace"


def is_omx(path: Path) -> bool:
    """Tell an HDF5 file by its content."""
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


class OmxFile:
    """The names in a file, whose matrices are read on demand.

    Attributes
    ----------
    lookups
        Each list of zone ids, as text.
    """

    def __init__(self, path: Path, max_zones: int) -> None:
        self.path = path
        with self._opened() as file:
            shapes = {name: matrix.shape for name, matrix in file["data"].items()}
            self.names, self.size = list(shapes), next(iter(shapes.values()), (0,))[0]
            if set(shapes.values()) != {(self.size, self.size)} or self.size > max_zones:
                problem = f"the matrices must be square, alike, and of up to {max_zones:,} zones"
                raise bad_input(path, problem, "Write the file again.")
            vectors = file.get("lookup", {}).items()
            self.lookups = {
                name: _ids(ids[:]) for name, ids in vectors if ids.shape == (self.size,)
            }

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import h5py

        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except (OSError, KeyError, AttributeError, ValueError, TypeError, IndexError) as error:
            problem = f"cannot be read as OMX ({str(error)[:200]})"
            raise bad_input(self.path, problem, "Copy or write the file again.") from None

    def read(self, name: str) -> FloatArray:
        """Return a matrix, with origins as rows. Its stated missing value is NaN."""
        with self._opened() as file:
            stored = file["data"][name]
            values = stored[:]
            missing = np.isin(values, stored.attrs.get("NA", []))
            return np.where(missing, np.nan, values).astype(np.float32)


def _ids(values: Any) -> StringArray:
    if values.dtype.kind in "iuf":
        return as_text(values.astype(np.int64) if (values % 1 == 0).all() else values)
    return strings(decode_text(bytes(value))[0].strip() for value in values)


def write_omx(path: Path, ids: StringArray, matrices: Mapping[str, FloatArray]) -> None:
    """Write matrices. Ids are stored as integers where that keeps them, as most readers expect."""
    import h5py

    names = ids.to_pylist()
    plain = all(name.isdecimal() and len(name) < 10 and str(int(name)) == name for name in names)
    lookup = (
        np.array(names).astype(np.int32) if plain else np.array([name.encode() for name in names])
    )
    with h5py.File(path, "w", locking=False) as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["OMX_CREATED_WITH"] = np.bytes_(_WRITER)
        file.attrs["SHAPE"] = np.array([len(names)] * 2, np.int32)
        file.create_dataset("lookup/zone_id", data=lookup, track_times=False)
        for name, matrix in matrices.items():
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            file.create_dataset(f"data/{name}", data=matrix, track_times=False, **packing)
