"""Why a worker is placed, or stays put."""

from enum import IntEnum

import numpy as np

from matsim_workplace.arrays import IntArray, Strings, strings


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


STATUS_NAMES = [status.name.lower() for status in Status]


def status_names(status: IntArray) -> Strings:
    """Name each worker's status."""
    return strings(STATUS_NAMES).take(status)


def stayers_by_reason(status: IntArray) -> dict[str, int]:
    """Count the workers who stay put."""
    counts = np.bincount(status, minlength=len(Status))
    return {STATUS_NAMES[code]: int(counts[code]) for code in Status if code and counts[code]}
