"""Skims that the user supplies, checked for the mistakes that give plausible nonsense."""

import re

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, apart_km
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import BUILT_IN, COST_OF, GENERALISED_OF, TIMES, skim_kind
from matsim_workplace.settings import TravelTimes
from matsim_workplace.skims.files import Matrices
from matsim_workplace.skims.matrices import SHORTEST_MIN, Skims, fill_diagonal
from matsim_workplace.skims.study import Study
from matsim_workplace.vocabulary import table_mode, words_of

_MINUTES = {"seconds": 1 / 60, "minutes": 1.0, "hours": 60.0}
_KM = {"km": 1.0, "m": 0.001, "miles": 1.609344}
_LIKELY_KMH = (1.8, 400.0)
_NEXT_DOOR_KM = 1.0
_LONGEST_WALK_MIN = 30
_FARTHEST_NEIGHBOUR = {"car_time": 60, "pt_time": 120, "distance": 100}  # of the median zone
# In minutes or km. The highest value is a code if it is all nines, or a leap above all others.
_LEAST_CODE, _SURELY_CODE, _LEAP = 999.0, 99_999.0, 4.0
_MOST_CODES = 4  # in one skim


class Supplied:
    """The skims of a file, which must cover all pairs from a zone with homes to one with jobs."""

    def __init__(
        self, file: Matrices, study: Study, settings: TravelTimes, journal: Journal
    ) -> None:
        self._file, self._zones, self._settings, self._journal = (
            file,
            study.zones,
            settings,
            journal,
        )
        self._needed = study.has_homes[:, None] & study.has_jobs
        # Beside their costs, generalised times are made anew at this run's value of time.
        remade = {GENERALISED_OF[mode] for mode, name in COST_OF.items() if name in file.readers}
        self.names = [name for name in file.readers if name not in remade]

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        matrix, settings = self._file.readers[name](), self._settings
        kind = skim_kind(name)
        is_time = name.endswith("_time") and (kind.is_whole_trip or not self._file.is_sbb)
        notes = [f"from {self._file.path.name}"]
        is_length = name.endswith("distance") and not self._file.is_sbb
        km = _KM[settings.distance_unit] if is_length else 1.0
        if is_time or kind.unit == "km":
            self._refuse(
                matrix < 0, f"{name} is negative", "Write inf where there is no connection."
            )
            if kind.is_whole_trip:
                self._settle_zeros(name, matrix, is_time)
            unit = _MINUTES[settings.time_unit] if is_time and not self._file.is_sbb else km
            self._settle_codes(name, matrix, unit)
            matrix *= unit
        elif km != 1:
            matrix *= km
        if name in COST_OF.values():
            self._refuse(matrix < 0, f"{name} is negative", "Write what is paid as 0 or more.")
        if kind.is_whole_trip:
            if filled := fill_diagonal(matrix):
                notes.append(f"with half the nearest neighbour's within {counted(filled, 'zone')}")
            np.maximum(matrix, SHORTEST_MIN if is_time else 0.01, out=matrix)
        self._check_missing(name, np.isnan(matrix))
        matrix[np.isnan(matrix)] = np.inf
        if name == "pt_time" and self._file.is_sbb and "walk_time" in skims.names:
            # SBB's router calls a pair unconnected where walking is the best way.
            walk = skims.get("walk_time")
            if (near := np.isinf(matrix) & (walk <= _LONGEST_WALK_MIN)).any():
                matrix[near] = walk[near]
                notes.append(
                    f"with the walk for {counted(near.sum(), 'near pair')} that it leaves out"
                )
        if cut := int((np.isinf(matrix) & self._needed).sum()):
            notes.append(f"and no connection for {counted(cut, 'pair')}")
        if name in BUILT_IN or name == "car_distance":
            self._check_unit(name, matrix)
        return matrix, ", ".join(notes)

    def _refuse(self, wrong: BoolArray, problem: str, remedy: str) -> None:
        if wrong.any():
            origin, destination = self._zones.names(np.argwhere(wrong)[0])
            pairs = f'{counted(wrong.sum(), "pair")}, such as "{origin}" to "{destination}"'
            raise bad_input(self._file.path, f"{problem} for {pairs}", remedy)

    def _check_missing(self, name: str, missing: BoolArray) -> None:
        if not self._settings.missing_is_unreachable:
            remedy = (
                "List every pair from a zone with homes to one with jobs. If the others have no "
                "connection, give --missing-is-unreachable."
            )
            self._refuse(missing & self._needed, f"{name} is missing", remedy)
            return
        np.fill_diagonal(missing, True)
        absent = missing.all(axis=0) & missing.all(axis=1)
        if (absent := absent & (self._needed.any(axis=0) | self._needed.any(axis=1))).any():
            self._journal.warn(
                "times.isolated_zones",
                f"{self._file.path.name} connects {counted(absent.sum(), 'zone')} to no other: "
                f"{listing(self._zones.names(absent))}. Check that the ids are written alike.",
            )

    def _settle_zeros(self, name: str, matrix: FloatArray, is_time: bool) -> None:
        zero = matrix == 0
        np.fill_diagonal(zero, False)
        if is_time and self._settings.zero_is_unreachable:
            matrix[zero] = np.inf
        elif (zero := zero & self._needed).sum() > 0.01 * self._needed.sum():
            remedy = "If 0 means no connection, write inf or give --zero-is-unreachable."
            self._refuse(zero, f"{name} between different zones is 0", remedy)
        elif zero.any():
            origin, destination = np.nonzero(zero)
            centres, far = self._zones.centres, np.zeros_like(zero)
            far[zero] = apart_km(centres[origin], centres[destination]) > _NEXT_DOOR_KM
            remedy = (
                "Correct it. If 0 means no connection, write inf or give --zero-is-unreachable."
            )
            self._refuse(far, f"{name} over more than {_NEXT_DOOR_KM:g} km is 0", remedy)
            self._journal.warn(
                "times.zeros",
                f"{self._file.path.name}: {name} is 0 for {counted(zero.sum(), 'pair')} of "
                "different zones, taken as very short. "
                "If it means no connection, give --zero-is-unreachable.",
            )

    def _settle_codes(self, name: str, matrix: FloatArray, unit: float) -> None:
        """Read a code such as 9999, which other tools write, as no connection."""
        for _ in range(_MOST_CODES):
            if (top := matrix.max(where=np.isfinite(matrix), initial=0.0)) * unit < _LEAST_CODE:
                return
            below = matrix.max(where=matrix < top, initial=0.0)
            nines = re.fullmatch(r"999+(\.9+)?", f"{top:.7g}")
            if not (nines or top * unit >= _SURELY_CODE or top > _LEAP * below > 0):
                return
            coded = matrix >= min(top, _SURELY_CODE / unit)
            if count := int((coded & np.isfinite(matrix) & self._needed).sum()):
                self._journal.warn(
                    "times.codes",
                    f"{self._file.path.name}: {name} is {top:,.7g} or the like for "
                    f"{counted(count, 'pair')}, taken as a code for no connection.",
                )
            matrix[coded] = np.inf

    def _check_unit(self, name: str, matrix: FloatArray) -> None:
        some = slice(None, None, max(len(matrix) // 200, 1))
        km = apart_km(self._zones.centres[some, None], self._zones.centres)
        usable = (km > 1) & np.isfinite(matrix[some])
        if not usable.any():
            if np.isnan(km).all():
                self._check_size(name, matrix)
            return
        ratio = float(np.median(matrix[some][usable] / km[usable]))
        # No way is shorter than the straight line, but the skim's own centres may lie elsewhere.
        least = 0.7 if "distance_unit" in self._settings.model_fields_set else 0.93
        if name.endswith("distance") and not least < ratio < 5:
            problem = f"{name} is {ratio:,.3g} × the straight line in km"
            remedy = "Give its unit with --distance-unit: km, m or miles. Or give it another name."
            raise bad_input(self._file.path, problem, remedy)
        if name.endswith("_time") and not _LIKELY_KMH[0] < 60 / ratio < _LIKELY_KMH[1]:
            unit = self._settings.time_unit
            problem = f"read as {unit}, {name} means a median speed of {60 / ratio:,.2g} km/h"
            raise bad_input(
                self._file.path,
                problem,
                "Give its unit with --time-unit: seconds, minutes or hours.",
            )

    def _check_size(self, name: str, matrix: FloatArray) -> None:
        """Where zones have no place, judge the unit by the way to each one's nearest neighbour."""
        settings = self._settings
        unit = settings.distance_unit if name.endswith("distance") else settings.time_unit
        self._journal.assume(
            "times.unit", f"{self._file.path.name}: {name} is taken to be in {unit}."
        )
        near = matrix.min(axis=1, where=~np.eye(len(matrix), dtype=bool), initial=np.inf)
        near = near[np.isfinite(near)]
        if len(near) and (usual := np.median(near)) > _FARTHEST_NEIGHBOUR.get(name, np.inf):
            raise bad_input(
                self._file.path,
                f"read as {unit}, {name} to the nearest other zone is {usual:,.0f} in the median",
                "Give the unit with --distance-unit or --time-unit. If the zones are "
                "that far apart, give --zones.",
            )

    def check_used(self, needed: set[str]) -> None:
        """Refuse a file that gives the model nothing, and warn where it gives only a part."""
        path, lacking = self._file.path, sorted(needed & set(TIMES) - set(self.names))
        remedy = (
            f"Rename the columns, or say which they are: --columns {(lacking or TIMES)[0]}=NAME."
        )
        spare = [words_of(name) for name in self.names if name not in {*TIMES, *needed}]
        modes = {table_mode(name) for name in spare if re.search(r"\b(time|min\w*|tt)\b", name)}
        is_misnamed = any(name.partition("_")[0] in modes for name in lacking)
        if is_misnamed or (lacking and not needed & set(self.names)):
            problem = (
                f"the model needs {listing(lacking)}, and the file has {listing(self.names, 12)}"
            )
            raise bad_input(path, problem, remedy)
        if lacking:
            self._journal.warn(
                "times.next_source",
                f"{path.name} has no {listing(lacking)}, so the next source is used.",
            )
