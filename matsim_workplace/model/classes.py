"""Sort choosers into the classes that a model tells apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, IntArray, flags
from matsim_workplace.errors import bad_input
from matsim_workplace.model.model import Bounds, Condition, Conditional, Term
from matsim_workplace.model.traits import Traits

MAX_CLASSES = 2_000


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
