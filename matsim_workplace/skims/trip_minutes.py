"""Estimate how long single trips take, from the skims where those apply."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, Strings, factorize
from matsim_workplace.scenario.day_changes import BIKES, WALKS, TripMinutes
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.speeds import Speed

_TRANSIT = ("pt", "bus", "rail", "train", "tram", "subway", "ferry")


def _kind(mode: str) -> str:
    return (
        "walk"
        if mode in WALKS
        else "bike"
        if mode in BIKES
        else "pt"
        if mode in _TRANSIT
        else "car"
    )


def trip_minutes(skims: Skims, speeds: Mapping[str, Speed]) -> TripMinutes:
    """Use the car and transit skims that the run has made, and else a trip's own length."""
    matrices = {
        kind: skims.get(f"{kind}_time") for kind in ("car", "pt") if f"{kind}_time" in skims.origins
    }

    def minutes(
        modes: Strings, origin: IntArray, destination: IntArray, km: FloatArray
    ) -> FloatArray:
        codes, names = factorize(modes)
        found = np.full(len(km), np.nan)
        for code, kind in enumerate(map(_kind, names)):
            found[codes == code] = speeds[kind].minutes(km[codes == code])
            if kind in matrices:
                rows = (codes == code) & (origin >= 0) & (destination >= 0) & np.isfinite(km)
                found[rows] = matrices[kind][origin[rows], destination[rows]]
        return np.where(np.isfinite(found), found, np.nan)

    return minutes
