"""Estimate how long single trips take, from the skims where those apply."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, Strings, factorize
from matsim_workplace.days.departures import TripMinutes
from matsim_workplace.people.modes import mode_kind
from matsim_workplace.skims.kinds import TIME_OF
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.speeds import Speed


def trip_minutes(skims: Skims, speeds: Mapping[str, Speed]) -> TripMinutes:
    """Use the car and transit skims that the run has made, and else a trip's own length."""
    matrices = {
        mode: skims.get(TIME_OF[mode]) for mode in ("car", "pt") if TIME_OF[mode] in skims.origins
    }

    def minutes(
        modes: Strings, origin: IntArray, destination: IntArray, km: FloatArray
    ) -> FloatArray:
        codes, names = factorize(modes)
        found = np.full(len(km), np.nan)
        for code, kind in enumerate(mode_kind(name) or "car" for name in names):
            found[codes == code] = speeds[kind].minutes(km[codes == code])
            if kind in matrices:
                rows = (codes == code) & (origin >= 0) & (destination >= 0) & np.isfinite(km)
                found[rows] = matrices[kind][origin[rows], destination[rows]]
        return np.where(np.isfinite(found), found, np.nan)

    return minutes
