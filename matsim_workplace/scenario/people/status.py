"""Who is placed, why the others stay put, and persons picked by ``ATTRIBUTE=VALUE``."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    IntArray,
    StringArray,
    as_text,
    factorize,
    pick,
    strings,
)
from matsim_workplace.model.choosers import Traits

_SYNONYMS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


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


def status_names(status: IntArray) -> StringArray:
    """Name each worker's status."""
    return strings(STATUS_NAMES).take(status)


def stayers_by_reason(status: IntArray) -> dict[str, int]:
    """Count the workers who stay put."""
    counts = np.bincount(status, minlength=len(Status))
    return {STATUS_NAMES[code]: int(counts[code]) for code in Status if code and counts[code]}


def _plain(text: str) -> str:
    """Spell a value so that ``True``, ``yes``, ``1`` and ``1.0`` are the same."""
    text = text.strip().lower()
    whole, point, zeros = text.partition(".")
    return _SYNONYMS.get(
        text, whole if point and whole.lstrip("-").isdecimal() and not zeros.strip("0") else text
    )


def selected(traits: Traits, wanted: Mapping[str, str]) -> BoolArray:
    """Tell who has all the wanted values. ``a|b`` is either."""
    chosen = np.ones(traits.size, bool)
    for name, text in wanted.items():
        values, allowed = traits.values[name], set(map(_plain, text.split("|")))
        codes, labels = factorize(as_text(values) if isinstance(values, np.ndarray) else values)
        chosen &= pick(np.array([_plain(label) in allowed for label in labels], bool), codes, False)
    return chosen
