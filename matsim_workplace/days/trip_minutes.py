"""Estimate how long single trips take, from the skims where those apply."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.days.departures import TripMinutes
from matsim_workplace.labels import Labels
from matsim_workplace.scenario.people.modes import mode_kind
from matsim_workplace.skims.kinds import TIME_OF
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.speeds import Speed


def trip_minutes(skims: Skims, speeds: Mapping[str, Speed]) -> TripMinutes:
    """Use the car and transit skims that the run has made, and else a trip's own length."""
    matrices = {
        mode: skims.get(TIME_OF[mode]) for mode in ("car", "pt") if TIME_OF[mode] in skims.origins
    }

    def minutes(
        modes: Labels, origin: IntArray, destination: IntArray, km: FloatArray
    ) -> FloatArray:
        kinds = modes.renamed(lambda name: mode_kind(name) or "car")
        found, has_zones = (
            np.full(len(km), np.nan),
            (origin >= 0) & (destination >= 0) & np.isfinite(km),
        )
        for code, kind in enumerate(kinds.names):
            rows = np.flatnonzero(kinds.codes == code)
            found[rows] = speeds[kind].minutes(km[rows])
            if kind in matrices:
                rows = rows[has_zones[rows]]
                found[rows] = matrices[kind][origin[rows], destination[rows]]
        return np.where(np.isfinite(found), found, np.nan)

    return minutes
