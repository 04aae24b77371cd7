"""The workers among a scenario's zones: who is placed, and why the others stay put."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    apart_km,
    strings,
)
from matsim_workplace.errors import NEGLIGIBLE
from matsim_workplace.ids import SortedKeys
from matsim_workplace.model.choosers import Traits
from matsim_workplace.scenario.people.workers import Workers

_NOT_RESIDENTS = "freight|truck|lorry|goods|cargo|commercial|deliver|outside|extern|through|touris"


class Status(IntEnum):
    """The `status` column of assignments.csv holds these names, in lower case."""

    ASSIGNED = 0
    NO_HOME = 1
    HOME_OUTSIDE_ZONES = 2
    WORKS_AT_HOME = 3
    WORK_OUTSIDE_ZONES = 4
    NO_REACHABLE_WORKPLACE = 5
    NOT_SELECTED = 6
    WORKPLACE_NOT_AN_OPTION = 7
    NOT_A_RESIDENT = 8
    DAY_ENDS_AWAY = 9


STATUS_NAMES = [status.name.lower() for status in Status]


def status_names(status: IntArray) -> StringArray:
    """Name each worker's status."""
    return strings(STATUS_NAMES).take(status)


def stayers_by_reason(status: IntArray) -> dict[str, int]:
    """Count the workers who stay put."""
    counts = np.bincount(status, minlength=len(Status))
    return {STATUS_NAMES[code]: int(counts[code]) for code in Status if code and counts[code]}


@dataclass(frozen=True)
class ZonedWorkers(Workers):
    """The workers as the input has them. NaN and -1 stand for none.

    Attributes
    ----------
    home_m, work_m
        The points in metres. A work location that cannot be true is left out.
    workplace
        The row among the scenario's workplaces.
    status
        Whether each is to be placed, or why not, going by the inputs alone.
    """

    home_m: FloatArray
    home_zone: IntArray
    work_m: FloatArray
    work_zone: IntArray
    workplace: IntArray
    traits: Traits
    status: IntArray

    @cached_property
    def index(self) -> SortedKeys:
        """Finds the workers' rows by their keys."""
        return SortedKeys(self.keys)

    @cached_property
    def commute_km(self) -> FloatArray:
        """The straight line from home to work."""
        return apart_km(self.home_m, self.work_m)


def statuses(
    workers: Workers,
    home_zone: IntArray,
    *,
    wanted: BoolArray,
    works_outside: BoolArray,
    no_resident: BoolArray,
    move_home_workers: bool,
) -> IntArray:
    """Tell who is to be placed, and why the others are not. A later reason outranks an earlier one."""
    status = np.where(wanted, Status.ASSIGNED, Status.NOT_SELECTED).astype(np.int8)
    # Such a day would come to include both its old end and the new workplace.
    ends_away = workers.ends_away & (workers.ends_away.sum() >= NEGLIGIBLE * len(workers))
    for reason, who in (
        (Status.DAY_ENDS_AWAY, ends_away),
        (Status.NOT_A_RESIDENT, no_resident),
    ):
        if (wanted & ~who).any():  # or else they are the ones that the run is about
            status[wanted & who] = reason
    status[works_outside] = Status.WORK_OUTSIDE_ZONES
    if not move_home_workers:
        status[workers.at_home] = Status.WORKS_AT_HOME
    status[home_zone < 0] = Status.HOME_OUTSIDE_ZONES
    status[np.isnan(workers.home[:, 0])] = Status.NO_HOME
    return status


def is_visitor(subpopulation: str) -> bool:
    """Tell whether a subpopulation is freight, or others who do not live here."""
    return bool(re.search(_NOT_RESIDENTS, subpopulation.lower()))


def not_residents(workers: Workers) -> BoolArray:
    """Tell who is freight, or another agent whose "work" is no job of a resident's."""
    found = Labels.of(workers.mode).that(
        lambda mode: bool(re.match("freight|truck|lorry", mode.lower()))
    )
    if (groups := workers.attributes.get("subpopulation")) is not None:
        found = found | Labels.of(groups).that(is_visitor)
    return found
