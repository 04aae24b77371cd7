"""The names of skims, and what each measures."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from matsim_workplace.vocabulary import ModeKind

Unit = Literal["min", "km", ""]


@dataclass(frozen=True)
class SkimKind:
    """What the cells of a skim are.

    Attributes
    ----------
    unit
        Empty for a count, a flag, or anything whose unit is not known.
    mode
        For a time from door to door, the mode that takes it.
    is_whole_trip
        Whether it covers a whole trip, and so cannot be 0. A wait can.
    """

    name: str
    unit: Unit = ""
    mode: ModeKind | None = None
    is_whole_trip: bool = False


_BUILT_IN = {
    kind.name: kind
    for kind in (
        SkimKind("car_time", "min", "car", is_whole_trip=True),
        SkimKind("pt_time", "min", "pt", is_whole_trip=True),
        SkimKind("walk_time", "min", "walk", is_whole_trip=True),
        SkimKind("bike_time", "min", "bike", is_whole_trip=True),
        SkimKind("distance", "km", is_whole_trip=True),
    )
}
TIME_OF: dict[str, str] = {kind.mode: kind.name for kind in _BUILT_IN.values() if kind.mode}
TIMES = tuple(TIME_OF.values())
BUILT_IN = tuple(_BUILT_IN)  # those that every scenario has, if need be from straight lines
COST_OF: dict[str, str] = {"car": "car_cost", "pt": "pt_cost"}
GENERALISED_OF: dict[str, str] = {"car": "car_generalised", "pt": "pt_generalised"}
SUPPLIABLE = (*BUILT_IN, "car_distance", *COST_OF.values())
_TIME_IN = {name: f"{mode}_time" for mode, name in GENERALISED_OF.items()}

_PART_OF_A_TRIP = re.compile(
    r"transfer_time|(wait|waiting|access|egress|adaption|parking|search|terminal|delay|._walk)_time"
)


def skim_kind(name: str) -> SkimKind:
    """Return what a skim measures. A user's own is a time if its name ends in ``_time``."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if name in _TIME_IN:
        return SkimKind(name, "min")
    if name.endswith("_time"):
        return SkimKind(name, "min", is_whole_trip=not _PART_OF_A_TRIP.search(name))
    return SkimKind(name)


def times_among(names: Iterable[str]) -> list[str]:
    """Return those of some variables that are travel times."""
    return sorted(name for name in names if skim_kind(name).unit == "min")


def without_money(names: Iterable[str]) -> set[str]:
    """Return some variables, with the plain time in place of each generalised one."""
    return {_TIME_IN.get(name, name) for name in names}


def modes_with_money(names: Collection[str]) -> list[str]:
    """Return the modes whose money some variables count."""
    return [mode for mode in COST_OF if COST_OF[mode] in names or GENERALISED_OF[mode] in names]
