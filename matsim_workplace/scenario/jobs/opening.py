"""Which workplaces are open when a worker comes."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.scenario.jobs.sites import Sites
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.vocabulary import ModeKind, of_kind

_DAY_S, _SLOT_S = 24 * 3600.0, 900.0
_SLOTS = int(_DAY_S / _SLOT_S)
_WAIT_SLOTS = 2  # who comes in the half hour before a place opens comes for the opening
# For trips whose time the plans do not state: seconds for a km of straight line.
_PACE_S: dict[ModeKind, float] = {"car": 120.0, "pt": 240.0, "bike": 310.0, "walk": 1040.0}


@dataclass(frozen=True)
class Opening:
    """Opening times and arrivals, in quarters of an hour.

    Attributes
    ----------
    is_open
        A row for each timetable that workplaces have, and a column for each quarter. The last
        row and column are all true, for what is not known.
    timetable, slot
        Each workplace's row, and each worker's column.
    """

    is_open: BoolArray
    timetable: IntArray
    slot: IntArray

    @classmethod
    def of(
        cls, facilities: Facilities | None, sites: Sites, workers: Workers, commute_km: FloatArray
    ) -> "Opening | None":
        """Return None where no workplace has opening times."""
        if facilities is None or workers.arrival_s is None:
            return None
        windows, window = np.unique(
            np.nan_to_num(facilities.opening_s, nan=-1.0), axis=0, return_inverse=True
        )
        opens, closes = windows[:, :1].clip(0), windows[:, 1:]
        closes = np.where(closes < 0, _DAY_S, np.where(closes < opens, closes + _DAY_S, closes))
        since_s = (np.arange(_SLOTS) * _SLOT_S - opens + _WAIT_SLOTS * _SLOT_S) % _DAY_S
        covers = np.packbits(since_s < closes - opens + _WAIT_SLOTS * _SLOT_S, axis=1)
        owners, owner = np.unique(facilities.opening_owner, return_inverse=True)
        own = np.zeros((len(owners), covers.shape[1]), np.uint8)
        np.bitwise_or.at(own, owner, covers[window.ravel()])
        tables, table = np.unique(own, axis=0, return_inverse=True)
        of_facility = np.full(len(facilities.ids), -1)
        of_facility[owners] = table.ravel()

        pace_s = np.full(len(workers), _PACE_S["car"])
        for kind, seconds in _PACE_S.items():
            pace_s[of_kind(workers.mode, kind)] = seconds
        comes_s, is_timed = workers.arrival_s.T
        comes_s = comes_s + np.where(is_timed, 0, np.nan_to_num(commute_km) * pace_s)
        return cls(
            np.pad(np.unpackbits(tables, axis=1) > 0, (0, 1), constant_values=True),
            pick(of_facility, sites.facility, -1),
            np.nan_to_num(comes_s % _DAY_S // _SLOT_S, nan=-1).astype(np.int8),
        )

    def is_closed(self, workers: IntArray, workplace: IntArray) -> BoolArray:
        """Tell which of some workers find a workplace closed."""
        return np.asarray(~self.is_open[pick(self.timetable, workplace, -1), self.slot[workers]])
