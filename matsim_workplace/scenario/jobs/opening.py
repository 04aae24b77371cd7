"""Which workplaces are open to a worker: at the time that they come, and by road if they drive."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, count_by, pick, present, sums
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.model.design import ZoneAccess
from matsim_workplace.scenario.jobs.sites import Sites
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.people.status import ZonedWorkers
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.vocabulary import ModeKind, of_kind

_DAY_S, _SLOT_S = 24 * 3600.0, 900.0
_SLOTS = int(_DAY_S / _SLOT_S)
_LEAST_SHARE = 1e-12  # so that a closed zone still takes those for whom nothing else has room
_FEW_OPEN = 0.25
_WAIT_SLOTS = 2  # who comes in the half hour before a place opens comes for the opening
# For trips whose time the plans do not state: seconds for a km of straight line.
_PACE_S: dict[ModeKind, float] = {"car": 120.0, "pt": 240.0, "bike": 310.0, "walk": 1040.0}


@dataclass(frozen=True)
class Opening:
    """Which kinds of workplaces are open to which kinds of workers.

    Attributes
    ----------
    is_open
        A row for each kind of workplace, and a column for each kind of worker. The last row is open
        to all.
    timetable, slot
        Each workplace's row, and each worker's column.
    off_road
        Whether each workplace is on a link that is closed to cars.
    """

    is_open: BoolArray
    timetable: IntArray
    slot: IntArray
    off_road: BoolArray

    @classmethod
    def of(
        cls,
        facilities: Facilities | None,
        sites: Sites,
        workers: ZonedWorkers,
        network: LazyNetwork,
    ) -> "Opening | None":
        """Return None where all workplaces are open to all."""
        drives, off_road = of_kind(workers.mode, "car"), np.zeros(len(sites), bool)
        if drives.any() and present(sites.link).any() and (loaded := network.get()):
            off_road = ~pick(loaded[0].allows("car"), loaded[0].link_index.find(sites.link), True)
            # Where the input has drivers, MATSim's way round it is part of the scenario.
            off_road[workers.workplace[drives & (workers.workplace >= 0)]] = False
        is_open: BoolArray = np.ones((1, 1), bool)
        timetable: IntArray = np.zeros(len(sites), np.int64)
        slot: IntArray = np.zeros(len(workers), np.int64)
        if facilities and workers.arrival_s is not None:
            is_open, of_facility = _timetables(facilities)
            timetable = pick(of_facility, sites.facility, -1) % len(is_open)
            slot = _slots(workers) % is_open.shape[1]
            # If the input has some at work while their own place and most others are closed, the hours
            # are not meant for them. They would else all crowd into any place that states no hours.
            held = np.flatnonzero(workers.workplace >= 0)
            own = timetable[workers.workplace[held]]
            open_jobs = count_by(own, len(is_open)) @ is_open
            is_exempt = ~is_open[own, slot[held]] & (open_jobs[slot[held]] < _FEW_OPEN * len(held))
            slot[held[is_exempt]] = _SLOTS
        elif not off_road.any():
            return None
        both = np.block([[is_open, np.zeros_like(is_open)], [is_open, is_open]])
        slot = (slot + is_open.shape[1] * drives).astype(np.int16)
        return cls(both, timetable + len(is_open) * ~off_road, slot, off_road)

    def is_closed(self, workers: IntArray, workplace: IntArray) -> BoolArray:
        """Tell which of some workers find a workplace closed."""
        return np.asarray(~self.is_open[pick(self.timetable, workplace, -1), self.slot[workers]])

    def by_zone(
        self, workplaces: Workplaces, size: FloatArray, movers: IntArray
    ) -> ZoneAccess | None:
        """Return the share of each zone's jobs that is open to each mover, unless it is the same in all."""
        count, is_added = workplaces.zone_count, workplaces.is_added
        inside = (workplaces.zone >= 0) & (size > 0)
        cell = (self.timetable * count + workplaces.zone)[inside & ~is_added]
        jobs = sums(cell, size[inside & ~is_added], len(self.is_open) * count).reshape(-1, count)
        slots, slot = np.unique(self.slot[movers], return_inverse=True)
        is_open, old = self.is_open[:, slots].T @ jobs, jobs.sum(axis=0)
        best = (is_open / np.maximum(old, 1e-300)).round(2).max(axis=1, keepdims=True)
        # Added jobs state no hours, and are as open as the city's others.
        added = sums(workplaces.zone[inside & is_added], size[inside & is_added], count)
        is_open = is_open + added * is_open.sum(axis=1, keepdims=True) / max(old.sum(), 1e-300)
        shares = (is_open / np.maximum(old + added, 1e-300)).round(2)
        shares = np.where((old + added > 0) & (best > 0), shares / np.maximum(best, 1e-300), 1.0)
        if (shares == 1).all():
            return None
        kinds, kind = np.unique(shares, axis=0, return_inverse=True)
        return ZoneAccess(kind.ravel()[slot], np.log(np.maximum(kinds, _LEAST_SHARE)))


def _timetables(facilities: Facilities) -> tuple[BoolArray, IntArray]:
    """Return the quarters of an hour in which each timetable is open, and each facility's, or -1.

    The last row and column are all true, for what is not known.
    """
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
    return np.pad(np.unpackbits(tables, axis=1) > 0, (0, 1), constant_values=True), of_facility


def _slots(workers: ZonedWorkers) -> IntArray:
    """Return the quarter of an hour in which each comes to work, or -1."""
    assert workers.arrival_s is not None
    pace_s = np.full(len(workers), _PACE_S["car"])
    for kind, seconds in _PACE_S.items():
        pace_s[of_kind(workers.mode, kind)] = seconds
    comes_s, is_timed = workers.arrival_s.T
    comes_s = comes_s + np.where(is_timed, 0, np.nan_to_num(workers.commute_km) * pace_s)
    return np.asarray(np.nan_to_num(comes_s % _DAY_S // _SLOT_S, nan=-1), np.int64)
