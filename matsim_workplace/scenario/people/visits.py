"""Where the persons of a population stop for what could also be done elsewhere."""

import re
import threading

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    KeyArray,
    stack,
    strings,
    take_rows,
)
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.scenario.people.activity_types import ActivityKind, stems
from matsim_workplace.scenario.zones.places import Locator

_MOST_VISITS = 100_000
_FIXED = tuple(ActivityKind(name) for name in ("home", "work", "education"))
_FIXED_NAMES = re.compile(
    r"outside|educ|home(?![a-z])|work(?!shop|out)|kindergarten|kiga|college|universit|.*school"
)


def family(activity_type: str) -> str:
    """Drop times and durations: ``shop_3600`` and ``shop_evening`` are done at the same places."""
    return stems(activity_type)[-1]


def movable(types: list[str], *kinds: ActivityKind) -> BoolArray:
    """Tell which activity types may be done elsewhere. Homes, jobs, schools and the border may not."""
    fixed = (
        any(k.in_facilities(name) for k in (*_FIXED, *kinds))
        or bool(_FIXED_NAMES.match(name.strip().lower()))
        for name in types
    )
    return ~np.fromiter(fixed, bool, len(types))


class Visits:
    """Gathers where persons stop. Of a large population, it keeps those with the lowest keys."""

    def __init__(self, locator: Locator, *kinds: ActivityKind) -> None:
        self._locator, self._kinds, self._lock = locator, kinds, threading.Lock()
        self._parts: list[Columns] = []
        self._highest = np.uint64(2**64 - 1)

    def add(self, persons: Persons, keys: KeyArray) -> None:
        wanted = movable(persons.types, *self._kinds)[persons.activity_type]
        wanted &= (
            persons.plan_selected[persons.activity_plan]
            & (keys <= self._highest)[persons.activity_person]
        )
        activities = np.flatnonzero(wanted)
        located = self._locator.locate(persons, activities, strict=False)
        part = {
            "person": keys[persons.activity_person[activities]],
            "family": strings(map(family, persons.types)).take(persons.activity_type[activities]),
            "point": located.points,
            "row": located.facility,
            "facility": persons.stated(activities, "facility"),
            "link": persons.stated(activities, "link"),
            "z": persons.stated(activities, "z"),
        }
        with self._lock:
            self._parts.append(part)
            if sum(len(part["row"]) for part in self._parts) > 2 * _MOST_VISITS:
                self._parts = [self.table()]

    def table(self) -> Columns:
        """Return the visits that are kept, in no particular order."""
        columns = stack([dict(part) for part in self._parts])
        if len(columns["person"]) > _MOST_VISITS:
            self._highest = np.partition(columns["person"], _MOST_VISITS)[_MOST_VISITS]
        rows = np.flatnonzero(columns["person"] <= self._highest)
        return {name: take_rows(values, rows) for name, values in columns.items()}
