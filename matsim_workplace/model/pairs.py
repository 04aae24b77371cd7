"""Constants for pairs of districts: what a model's terms cannot explain of who works where."""

import hashlib
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pyproj import CRS
from scipy.spatial import cKDTree

from matsim_workplace.arrays import FloatArray, IntArray, StringArray, pick, strings
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import parse_crs, transform
from matsim_workplace.formats.tables.table import match_ids
from matsim_workplace.model.zones import ModelZones
from matsim_workplace.store.summary import PAIRS

_ARRAYS = ("zone_ids", "district", "points", "constants")


def _lie_otherwise(then: FloatArray, now: FloatArray) -> bool:
    """Tell other zones that bear the same ids, by a measure that no change of CRS disturbs."""
    known = np.isfinite(then + now).all(axis=1)
    if known.sum() < 3:
        return False
    before, after = (np.hypot(*(own[known] - own[known].mean(axis=0)).T) for own in (then, now))
    return bool(np.median(np.abs(after - before)) > 0.2 * np.median(before))


@dataclass(frozen=True, eq=False)
class PairConstants:
    """``constants[home district, work district]``, added to the utility.

    Districts are known by their centres, and then hold on any zones, or else by their zones' ids.

    Attributes
    ----------
    role
        As a term's: the next fit replaces those that are "fitted".
    centres, crs, reach_km
        A zone belongs to the nearest centre, if that is within reach. The CRS is in metres.
    zone_ids, district, points
        The district of each of some zones, and their centres in any metres.
    """

    constants: FloatArray
    role: Literal["stated", "fitted"] = "stated"
    centres: FloatArray | None = None
    crs: str | None = None
    reach_km: float = 0.0
    zone_ids: StringArray | None = None
    district: IntArray | None = None
    points: FloatArray | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PairConstants) and np.array_equal(self.constants, other.constants)

    def districts_of(self, zones: ModelZones, crs: CRS | None) -> IntArray:
        """Return each zone's district, or -1 where no constant applies. `crs` is that of the zones."""
        if self.centres is None:
            assert self.district is not None
            assert self.points is not None
            row = match_ids(zones.ids, self.zone_ids)
            if _lie_otherwise(self.points[row[row >= 0]], zones.centres[row >= 0]):
                row = np.full(len(zones), -1)
            return pick(self.district, row, -1)
        centres, district = (
            transform(self.centres, parse_crs(self.crs), crs),
            np.full(len(zones), -1),
        )
        if np.isfinite(centres).all() and np.isfinite(zones.centres).all():
            gap_m, nearest = cKDTree(centres).query(zones.centres)
            district = np.where(gap_m <= 1000 * self.reach_km, nearest, -1)
        return district


class PairsEntry(BaseModel):
    """A ``[[pairs]]`` table of a model file: constants by centres, or the file that has them by zone."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    role: Literal["stated", "fitted"] = "stated"
    crs: str | None = None
    reach_km: float = Field(0.0, ge=0)
    centres: list[tuple[float, float]] = Field([], max_length=300)
    constants: list[list[float]] = []
    file: str | None = None
    digest: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.file) == bool(self.centres):
            raise ValueError('give "centres" and "constants", or else "file"')
        if list(map(len, self.constants)) != [len(self.centres)] * len(self.centres):
            raise ValueError("the constants need a row and a column for each centre")
        return self

    def read(self, model_file: Path) -> PairConstants:
        """Return the constants, from the file beside the model if they are there."""
        if self.file is None:
            centres = np.array(self.centres)
            return PairConstants(
                np.array(self.constants), self.role, centres, self.crs, self.reach_km
            )
        path, remedy = (
            model_file.parent / self.file,
            f"Copy it with {model_file.name}, from where that was written.",
        )
        try:
            with np.load(path) as file:
                ids, district, points, constants = (
                    file[f"{name}_{self.digest}"] for name in _ARRAYS
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            problem = (
                "the model's pair constants are not in this file"
                if path.exists()
                else "the model's file of pair constants is missing"
            )
            raise bad_input(path, problem, remedy) from None
        return PairConstants(
            constants, self.role, zone_ids=strings(ids.tolist()), district=district, points=points
        )


def write_pair_constants(pairs: Sequence[PairConstants], folder: Path) -> list[dict[str, Any]]:
    """Write the constants by zone into a file, and return the ``[[pairs]]`` tables of all."""
    entries = []
    arrays: dict[str, Any] = {}
    for own in pairs:
        if own.centres is not None:
            place = {"crs": own.crs} if own.crs else {}
            entry: dict[str, Any] = place | {
                "reach_km": own.reach_km,
                "centres": own.centres.tolist(),
                "constants": own.constants.tolist(),
            }
        else:
            assert own.zone_ids is not None
            given = own.zone_ids.to_pylist(), own.district, own.points, own.constants
            values = [np.asarray(part) for part in given]
            digest = hashlib.sha256(b"".join(part.tobytes() for part in values)).hexdigest()[:16]
            arrays |= {f"{name}_{digest}": part for name, part in zip(_ARRAYS, values, strict=True)}
            entry = {"file": PAIRS, "digest": digest}
        entries.append({"role": own.role, **entry})
    if arrays:
        np.savez_compressed(folder / PAIRS, **arrays)
    return entries
