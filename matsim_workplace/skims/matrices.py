"""Skims by name, each made from the first source that has it, when it is first needed."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.journal import Journal

SHORTEST_MIN = 0.1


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
