"""Count who works at each facility, against the limits that the facilities state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, KeyArray, pick, strings
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.model.traits import as_numbers
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.work_activities import find_work_days
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import same_place


def limits(
    facilities: Facilities, activity: ActivityKind, sample: Callable[[], float]
) -> FloatArray:
    """Return each facility's limit: the one that an assignment applied, or else its capacity.

    Where the file says how the first came from the second, the lower counts.
    """
    name, path = f"{activity.prefix}Capacity", facilities.file.path
    if f"{activity.prefix}Assigned" not in facilities.attributes:
        share = sample() if np.isfinite(facilities.capacity).any() else 1.0
        return np.where(
            np.isnan(facilities.capacity), np.inf, np.ceil(facilities.capacity * share - 1e-6)
        )
    applied = (
        as_numbers(facilities.attributes[name], name, path)
        if name in facilities.attributes
        else np.full(len(facilities.ids), np.nan)
    )
    if scale := facilities.file.properties().get(f"{name}Scale"):
        applied = np.fmin(
            applied, np.ceil(facilities.capacity * as_numbers(strings([scale]), name, path) - 1e-6)
        )
    return np.where(np.isnan(applied), np.inf, applied)


@dataclass(frozen=True)
class Load:
    """For each worker, their facility (or -1), and a key for the two together."""

    facility: IntArray
    pair: KeyArray


class LoadCounter:
    """Finds each worker's facility: the one named, or else the only workplace at the same point."""

    def __init__(self, activity: ActivityKind, locator: Locator, offers: BoolArray) -> None:
        self._activity, self._locator = activity, locator
        self._rows = np.flatnonzero(offers & np.isfinite(locator.facility_points).all(axis=1))
        self._tree = cKDTree(locator.facility_points[self._rows])

    def __call__(self, persons: Persons) -> Load:
        days = find_work_days(persons, self._activity, self._locator, strict=False)
        facility, points = days.located.facility[days.main], days.located.points[days.main]
        loose = np.flatnonzero((facility < 0) & np.isfinite(points).all(axis=1))
        near = np.append(self._rows, -1)[self._tree.query(points[loose], 2)[1]].T
        there = [
            same_place(points[loose], pick(self._locator.facility_points, rows)) for rows in near
        ]
        facility[loose] = np.where(there[0] & ~there[1], near[0], -1)
        place = np.ascontiguousarray(np.nan_to_num(points) + 0.0).view(np.uint64)
        return Load(
            facility, salted(keys_of(persons.ids.take(days.person)) ^ place[:, 0], 1) ^ place[:, 1]
        )
