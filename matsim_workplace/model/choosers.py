"""What a model may know of each chooser, and the classes of choosers that it tells apart."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    as_text,
    factorize,
    first_of_each,
    flags,
    numbered,
    pick,
    strings,
)
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables import numbers
from matsim_workplace.model.model import Bounds, Condition, Conditional, Term
from matsim_workplace.vocabulary import NO, UNKNOWN, YES, other_words, unless_no

MAX_CLASSES = 2_000

_SYNONYMS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def as_truth(values: StringArray, name: str, where: object) -> FloatArray:
    """Read words such as "always" and "no", or counts, as 1 and 0, and refuse any other word."""
    if words := other_words(values):
        remedy = f"Use one of {', '.join(sorted(YES))}, or {', '.join(sorted(NO))}."
        raise bad_input(
            where, f'{name} is "{words[0].lower()}", which is neither yes nor no', remedy
        )
    return unless_no(values)


def as_numbers(values: StringArray, name: str, where: object) -> FloatArray:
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
        picked = {
            name: self.values[name].take(rows) for name in (self.values if names is None else names)
        }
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


def _meets(traits: Traits, name: str, condition: Condition) -> BoolArray:
    if isinstance(condition, Bounds):
        if condition.other_than is not None:
            return ~_meets(traits, name, condition.other_than)
        values = traits.numbers(name)
        low = -np.inf if condition.start is None else condition.start
        high = np.inf if condition.below is None else condition.below
        return np.asarray((values >= low) & (values < high))
    if isinstance(condition, list):
        met = np.zeros(traits.size, bool)
        for value in condition:
            met |= _meets(traits, name, value)
        return met
    if isinstance(condition, bool):
        return np.asarray(traits.truth(name) == condition)
    if not isinstance(condition, str):
        return np.asarray(traits.numbers(name) == condition)
    if isinstance(traits.values[name], np.ndarray):
        problem = f'{name} is compared with the text "{condition}"'
        raise bad_input("the model", problem, "Write true, false or a number, without quotes.")
    return flags(pc.equal(traits.values[name], condition))


def meets(traits: Traits, when: Mapping[str, Condition]) -> BoolArray:
    """Tell who meets all conditions. An unknown value meets none but an ``except``."""
    met = np.ones(traits.size, bool)
    for name, condition in when.items():
        met &= _meets(traits, name, condition)
    return met


def levels(traits: Traits, part: Conditional) -> IntArray:
    """Return each chooser's band in a term (0 if it has no bands), or -1 if it does not apply."""
    level = np.where(meets(traits, part.when), 0, -1).astype(np.int16)
    if isinstance(part, Term) and part.bands:
        values = traits.numbers(part.bands.attribute)
        band = np.searchsorted(part.bands.limits, values, "right")
        level = np.where((level < 0) | np.isnan(values), -1, band).astype(np.int16)
    return level


@dataclass(frozen=True)
class Classes:
    """The class of each chooser, and each class's `levels` in some parts of a model."""

    of_chooser: IntArray
    levels: IntArray

    def __len__(self) -> int:
        return len(self.levels)


def classify(
    traits: Traits, parts: Sequence[Conditional], apart: IntArray | None = None
) -> Classes:
    """Group the choosers to whom the parts apply alike, within any groups numbered in `apart`."""
    names = {name for part in parts for name in part.when}
    names |= {part.bands.attribute for part in parts if isinstance(part, Term) and part.bands}
    # Choosers with the same values are classed once.
    kind: IntArray = np.zeros(traits.size, np.int64) if apart is None else apart.astype(np.int64)
    for name in sorted(names):
        codes = (
            pa.array(traits.values[name])
            .dictionary_encode(null_encoding="encode")
            .indices.to_numpy()
        )
        kind = numbered(kind * (int(codes.max(initial=0)) + 1) + codes)[1].astype(np.int64)
    kinds, kind = numbered(kind)
    first = first_of_each(kind, np.arange(traits.size), len(kinds))
    found = _classes(traits.subset(first, names), parts, None if apart is None else apart[first])
    return Classes(found.of_chooser[kind], found.levels)


def _classes(
    traits: Traits, parts: Sequence[Conditional], apart: IntArray | None = None
) -> Classes:
    code = np.zeros(traits.size, np.int64) if apart is None else apart.astype(np.int64)
    table = np.zeros((code.max(initial=0) + 1, 0), np.int16)
    columns: dict[str, int] = {}
    positions = []
    for part in parts:
        rule = repr((part.when, getattr(part, "bands", None)))
        if rule not in columns:
            level = levels(traits, part)
            kinds = int(level.max(initial=-1)) + 2
            code = code * kinds + level + 1
            occurs = np.bincount(code, minlength=len(table) * kinds) > 0
            code, found = (np.cumsum(occurs) - 1)[code], np.flatnonzero(occurs)
            table = np.column_stack([table[found // kinds], found % kinds - 1])
            columns[rule] = table.shape[1] - 1
        positions.append(columns[rule])
        if len(table) > MAX_CLASSES:
            problem = f"its conditions split the workers into more than {MAX_CLASSES:,} classes"
            raise bad_input("the model", problem, "Use fewer attributes or wider bands.")
    return Classes(code.astype(np.int32), table[:, positions])


def plain_value(text: str) -> str:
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
        values, allowed = traits.values[name], set(map(plain_value, text.split("|")))
        codes, labels = factorize(as_text(values) if isinstance(values, np.ndarray) else values)
        chosen &= pick(
            np.array([plain_value(label) in allowed for label in labels], bool), codes, False
        )
    return chosen
