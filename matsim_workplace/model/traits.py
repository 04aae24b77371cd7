"""What a model may know of each chooser."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, Strings, factorize, pick, strings
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables import numbers

_YES = {"true", "yes", "y", "always", "sometimes", "all", "some"}
_NO = {"false", "no", "n", "never", "none"}
UNKNOWN = {"", "null", "na", "nan", "unknown"}


def _is_count(word: str) -> bool:
    return word.replace(".", "", 1).isdecimal()


def other_words(values: Strings) -> list[str]:
    """Return the values that are neither a count nor a word for yes, no or unknown."""
    words = values.drop_null().unique().to_pylist()
    return sorted(w for w in words if not _is_count(w) and w.lower() not in _YES | _NO | UNKNOWN)


def unless_no(values: Strings) -> FloatArray:
    """Read words and counts as 1 and 0. Any word but one for no is 1, and unknown is NaN."""
    codes, spellings = factorize(values)
    words = pc.utf8_lower(strings(spellings)).to_pylist()
    truth = [
        np.nan if word in UNKNOWN else float(word) > 0 if _is_count(word) else word not in _NO
        for word in words
    ]
    return pick(np.array(truth, float), codes)


def as_truth(values: Strings, name: str, where: object) -> FloatArray:
    """Read words such as "always" and "no", or counts, as 1 and 0, and refuse any other word."""
    if words := other_words(values):
        remedy = f"Use one of {', '.join(sorted(_YES))}, or {', '.join(sorted(_NO))}."
        raise bad_input(
            where, f'{name} is "{words[0].lower()}", which is neither yes nor no', remedy
        )
    return unless_no(values)


def as_numbers(values: Strings, name: str, where: object) -> FloatArray:
    """Read an attribute as numbers. Unknown is NaN."""
    if (parsed := numbers.plain(values)) is not None:
        return parsed
    values = pc.if_else(pc.is_in(pc.utf8_lower(values), strings(UNKNOWN)), None, values)
    if (parsed := numbers.plain(values)) is None:
        wrong = next(t for t in values.unique().to_pylist() if numbers.plain(strings([t])) is None)
        problem = f'{name} is "{wrong}", but the model needs a number'
        raise bad_input(where, problem, "Give numbers, or list the values in the model's `when`.")
    return parsed


@dataclass(frozen=True)
class Traits:
    """Values by name for each chooser: Arrow strings, or numbers in which NaN is unknown."""

    values: dict[str, Any]
    size: int
    source: Path

    def subset(self, rows: Any, names: Iterable[str] | None = None) -> "Traits":
        """Return some choosers, with all their values or the named ones."""
        picked = {name: self.values[name].take(rows) for name in names or self.values}
        return Traits(picked, len(rows), self.source)

    def numbers(self, name: str) -> FloatArray:
        values = self.values[name]
        return values if isinstance(values, np.ndarray) else as_numbers(values, name, self.source)

    def truth(self, name: str) -> FloatArray:
        values = self.values[name]
        if isinstance(values, np.ndarray):
            return np.asarray(np.sign(np.abs(values)))
        return as_truth(values, name, self.source)

    @property
    def income(self) -> FloatArray:
        """Incomes, which are all unknown where they are labels."""
        values = self.values["income"]
        return values if isinstance(values, np.ndarray) else np.full(self.size, np.nan)

    @property
    def car_available(self) -> BoolArray:
        return np.asarray(self.values["car_available"] > 0)

    @property
    def may_cycle(self) -> BoolArray:
        """Whether nothing says that each has no bike."""
        return np.asarray(self.values.get("may_cycle", np.ones(self.size)) != 0)
