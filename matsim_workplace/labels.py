"""Columns of a few distinct names, such as modes, held as numbers: far faster than strings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, IntArray, Strings, factorize, strings, take


@dataclass(frozen=True, eq=False)
class Labels:
    """For each row a position among distinct `names`, or -1 for none. Not every name need occur."""

    codes: IntArray
    names: tuple[str, ...]

    @classmethod
    def of(cls, values: Strings) -> "Labels":
        codes, names = factorize(values)
        return cls(codes, tuple(names))

    @classmethod
    def among(cls, codes: IntArray, names: Sequence[str | None]) -> "Labels":
        """Make labels from positions among names that may repeat, or be absent."""
        distinct = tuple(dict.fromkeys(name for name in names if name is not None))
        if len(distinct) == len(names):
            return cls(codes, distinct)
        position: dict[str | None, int] = {name: code for code, name in enumerate(distinct)}
        return cls(np.array([*(position.get(name, -1) for name in names), -1])[codes], distinct)

    def __len__(self) -> int:
        return len(self.codes)

    def text(self) -> Strings:
        return take(strings(self.names), self.codes)

    def present(self) -> BoolArray:
        return self.codes >= 0

    def counts(self) -> dict[str, int]:
        """Count the rows of each name that occurs."""
        counts = np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:].tolist()
        return {name: count for name, count in zip(self.names, counts, strict=True) if count}

    def that(self, test: Callable[[str], bool]) -> BoolArray:
        """Tell which rows have a name that passes a test."""
        return np.array([*map(test, self.names), False]).take(self.codes)

    def renamed(self, rename: Callable[[str], str]) -> "Labels":
        return Labels.among(self.codes, [rename(name) for name in self.names])

    def positions(self, names: Sequence[str]) -> IntArray:
        """Return the position of each row's name among others, or -1."""
        position = {name: code for code, name in enumerate(names)}
        return np.array([*(position.get(name, -1) for name in self.names), -1]).take(self.codes)

    def take(self, rows: IntArray) -> "Labels":
        """Pick rows. Row -1 gives none."""
        return Labels(np.append(self.codes, -1).take(rows), self.names)

    def only(self, rows: BoolArray) -> "Labels":
        """Keep the names of some rows, and give the others none."""
        return Labels(np.where(rows, self.codes, -1), self.names)

    def _with(self, other: "Labels") -> tuple[IntArray, tuple[str, ...]]:
        """Return another's codes among names that go on from these."""
        if other.names == self.names[: len(other.names)]:
            return other.codes, self.names
        names = tuple(dict.fromkeys(self.names + other.names))
        return other.positions(names), names

    def differ(self, other: "Labels") -> BoolArray:
        """Tell which rows have a name in both, and not the same one."""
        codes = self._with(other)[0]
        return np.asarray((self.codes != codes) & (self.codes >= 0) & (codes >= 0))

    def replaced(self, rows: BoolArray, other: "Labels") -> "Labels":
        """Give some rows another's names."""
        codes, names = self._with(other)
        return Labels(np.where(rows, codes, self.codes), names)

    def otherwise(self, *others: "Labels") -> "Labels":
        """Give each row with no name the first that some others have for it."""
        found = self
        for other in others:
            found = found.replaced(found.codes < 0, other)
        return found
