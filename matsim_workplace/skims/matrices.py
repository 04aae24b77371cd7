"""Skims by name, each made from the first source that has it, when it is first needed."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.journal import Journal
from matsim_workplace.vocabulary import ModeKind

Unit = Literal["min", "km", ""]

SHORTEST_MIN = 0.1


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


class Source(Protocol):
    """A way to make some skims."""

    @property
    def names(self) -> Sequence[str]: ...

    def make(self, name: str, skims: "Skims") -> tuple[FloatArray, str]:
        """Return a single-precision matrix, and a phrase that says where it came from."""


class Priced(Source, Protocol):
    """The source of the skims of money."""

    sources: dict[str, Any]
    parts: list[str]

    def minutes_a_unit(self, mode: str) -> float: ...


class Skims:
    """Matrices from each zone to each zone: minutes or km, and infinity for no connection.

    Attributes
    ----------
    file
        The input to name in an error about missing connections, if there is one.
    costs
        That one of the sources which makes the money.
    origins
        For each skim made so far, where it came from.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        zones: int,
        journal: Journal,
        file: Path | None = None,
        costs: Priced | None = None,
        supplied: Collection[str] = (),
    ) -> None:
        self.file, self.costs, self._supplied = file, costs, supplied
        self._sources, self._zones, self._journal = sources, zones, journal
        self._made: dict[str, FloatArray] = {}
        self.origins: dict[str, str] = {}
        self._plain: Skims | None = None

    @property
    def names(self) -> list[str]:
        names = [name for source in self._sources for name in source.names]
        return list(dict.fromkeys([*names, "same_zone"]))

    def behind(self, source: Source) -> "Skims":
        """Return skims that come from `source` where it has them."""
        skims = Skims(
            [source, *self._sources],
            self._zones,
            self._journal,
            self.file,
            self.costs,
            self._supplied,
        )
        skims._plain = self._plain or self
        return skims

    def is_supplied(self, name: str) -> bool:
        """Tell whether a skim comes from the user's file."""
        return name in self._supplied

    @property
    def is_plain(self) -> bool:
        """Whether no source was put in front."""
        return self._plain is None

    def overruled(self) -> dict[str, FloatArray]:
        """Return the skims that the source in front has taken the place of."""
        plain = self._plain
        return {name: plain.get(name) for name in self._sources[0].names} if plain else {}

    def forget(self, name: str) -> None:
        """Free a skim's memory. It is made again if it is needed."""
        self._made.pop(name, None)

    def get(self, name: str) -> FloatArray:
        """Return a skim."""
        if name == "same_zone" and name not in self._made:
            self._made[name] = np.eye(self._zones, dtype=np.float32)
        if name not in self._made:
            source = next(source for source in self._sources if name in source.names)
            self._made[name], origin = source.make(name, self)
            if origin:
                self.origins[name] = origin
                self._journal.assume("times.source", f"{name}: {origin}.")
        return self._made[name]


def commute_minutes(
    skim: Callable[[str], FloatArray], origin: IntArray, destination: IntArray, has_car: BoolArray
) -> FloatArray:
    """Return times by car for those who have one, and else by transit; NaN outside the zones."""
    minutes = np.full(len(origin), np.nan)
    for name, users in (("car_time", has_car), ("pt_time", ~has_car)):
        if len(rows := np.flatnonzero(users & (origin >= 0) & (destination >= 0))):
            minutes[rows] = skim(name)[origin.take(rows), destination.take(rows)]
    return minutes


def fill_diagonal(matrix: FloatArray, alone: float = np.inf) -> int:
    """Give each zone that lacks a positive value to itself half that to its nearest neighbour.

    A zone with no neighbour gets `alone`. Returns how many were filled.
    """
    diagonal = matrix.diagonal()
    lacking = np.flatnonzero(~((diagonal > 0) & np.isfinite(diagonal)))
    for zone in lacking:
        nearest = matrix[zone].min(where=matrix[zone] > 0, initial=np.inf)
        matrix[zone, zone] = nearest / 2 if np.isfinite(nearest) else alone
    return len(lacking)
