"""Correct modelled times by the trips of a MATSim run."""

from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import CRS

from matsim_workplace.arrays import FloatArray, IntArray, apart_km
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.trips import Trips, read_trips
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import skim_kind
from matsim_workplace.parallel import blocks
from matsim_workplace.skims.matrices import Skims, Source
from matsim_workplace.skims.money.priced_roads import PricedRoads
from matsim_workplace.skims.study import Study
from matsim_workplace.vocabulary import mode_kind, of_kind

_MODEL_TRIPS = 20.0  # the model counts as much as this many trips
_WIDEST = 4.0  # an agent in a gridlock counts as at most this many times slower than expected


def correction(
    matrix: FloatArray,
    distance: FloatArray,
    origin: IntArray,
    destination: IntArray,
    expected: FloatArray,
    observed: FloatArray,
) -> FloatArray:
    """Scale a skim toward observed trips: as a whole, by distance, by each end, and by pair.

    Each factor is ``(n × ratio + k) / (n + k)``, where `ratio` is observed over expected time in
    its `n` trips after the factors before it. So it is near 1 where trips are few.
    """
    size, expected = len(matrix), expected.copy()

    def factors(group: IntArray, groups: int) -> FloatArray:
        trips = np.bincount(group, minlength=groups)
        seen = np.clip(observed, expected / _WIDEST, expected * _WIDEST)
        ratio = np.bincount(group, seen, groups) / np.maximum(
            np.bincount(group, expected, groups), 1e-300
        )
        factor = (trips * ratio + _MODEL_TRIPS) / (trips + _MODEL_TRIPS)
        expected[:] *= factor[group]
        return np.asarray(factor)

    whole = factors(np.zeros(len(origin), np.int64), 1)
    octaves = np.arange(-2, 9)  # of km
    band = np.rint(np.log2(distance[origin, destination])).clip(-2, 8).astype(int) - octaves[0]
    by_band = factors(band, len(octaves))
    leaving, arriving = factors(origin, size), factors(destination, size)
    pairs, pair = np.unique(origin.astype(np.int64) * size + destination, return_inverse=True)
    corrected = np.empty_like(matrix)
    for rows in blocks(size, 256):
        by_distance = np.interp(np.log2(distance[rows]), octaves, by_band)
        corrected[rows] = matrix[rows] * whole * by_distance * leaving[rows, None] * arriving
    corrected.flat[pairs] *= factors(pair, len(pairs))
    return np.maximum(corrected, np.minimum(matrix, 1.0))


class TripCorrected:
    """The skims of `modelled`, with the times corrected by a trips table."""

    def __init__(
        self,
        modelled: Source,
        path: Path,
        crs: CRS | None,
        study: Study,
        journal: Journal,
        *,
        window_s: tuple[float, float],
        threads: int = 1,
    ) -> None:
        self._modelled, self._path, self._crs = modelled, path, crs
        self._study, self._journal, self._window_s, self._threads = (
            study,
            journal,
            window_s,
            threads,
        )
        self.names = modelled.names

    @cached_property
    def _trips(self) -> tuple[Trips, IntArray, IntArray, FloatArray]:
        """The trips of the window, with their zones and their straight-line km."""
        study, journal, path = self._study, self._journal, self._path
        with journal.step("Reading trips", path.stat().st_size, "B") as advance:
            dialect = Dialect(journal=journal)
            trips = read_trips(path, self._window_s, advance=advance, dialect=dialect)
        start, end = (study.space.metres(points, self._crs) for points in (trips.start, trips.end))
        origin, destination = (study.zones.locate(points, self._threads) for points in (start, end))
        if not len(origin):
            raise bad_input(
                path,
                "no trip departs within --window",
                "Give a --window with trips, or leave out --run.",
            )
        elif (origin < 0).all() or np.nanmin(apart_km(start, study.zones.centres[origin])) > 100:
            remedy = "Check that the run belongs to this scenario, and its CRS."
            raise bad_input(path, "none of the trips starts in a zone", remedy)
        names = trips.mode.fill_null("").unique().to_pylist()
        if others := sorted(name for name in names if mode_kind(name) is None):
            journal.assume(
                "times.other_modes", f"{path.name}: trips by {listing(others)} correct no skim."
            )
        return trips, origin, destination, apart_km(start, end)

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        matrix, source = self._modelled.make(name, skims)
        if (mode := skim_kind(name).mode) is None:
            return matrix, source
        trips, origin, destination, km = self._trips
        rows = of_kind(trips.mode, mode) & (origin >= 0) & (destination >= 0)
        # Held against a new line's times, the trips would cancel what it gains.
        as_run = self._modelled.as_run(name) if isinstance(self._modelled, PricedRoads) else None
        then = as_run.make(name, skims)[0] if as_run and rows.any() else matrix
        rows &= np.isfinite(then[origin, destination]) & (trips.travel_s > 0) & (km > 0)
        if not rows.any():
            return matrix, source
        origin, destination = origin[rows], destination[rows]
        distance, expected = skims.get("distance"), then[origin, destination].astype(np.float64)
        if name in ("walk_time", "bike_time"):
            # Those who walk between two zones are those with least far to go.
            expected *= km[rows] / distance[origin, destination]
        matrix = correction(
            matrix, distance, origin, destination, expected, trips.travel_s[rows] / 60
        )
        return matrix, f"{source}; corrected by {counted(rows.sum(), 'trip')} of {self._path.name}"
