"""Sort workers into the classes of a model's groups."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, as_text, factorize, pick, strings
from matsim_workplace.model.choosers import Traits, as_numbers, plain_value
from matsim_workplace.model.model import ClassRule, Effect


def levels_of(
    values: Any, labels: Sequence[str], limits: Sequence[float], name: str, source: Path
) -> IntArray:
    """Return each value's position among the `labels`, or else its band; -1 if it has none."""
    codes, distinct = factorize(as_text(values) if isinstance(values, np.ndarray) else values)
    if labels:
        position = {plain_value(label): number for number, label in enumerate(labels)}
        own = np.array([position.get(plain_value(text), -1) for text in distinct], np.int16)
    else:
        amounts = as_numbers(strings(distinct), name, source)
        own = np.where(np.isnan(amounts), -1, np.searchsorted(limits, amounts, "right"))
    return pick(own.astype(np.int16), codes, -1)


def effect_levels(effect: Effect, known: Traits) -> IntArray:
    """Return each worker's position among an attribute's effects, or -1."""
    if (name := effect.attribute) not in known.values:
        return np.full(known.size, -1, np.int16)
    return levels_of(known.values[name], effect.values, effect.limits, name, known.source)


def commute_classes(groups: ClassRule, known: Traits) -> FloatArray:
    """Return each worker's class, from 0 for the shortest commutes; NaN if an attribute is lacking."""
    total = np.zeros(known.size)
    for effect in groups.effect:
        level = effect_levels(effect, known)
        # Where nobody has a value that is listed, the attribute means something else.
        other = effect.other if effect.other is not None and (level >= 0).any() else np.nan
        total += pick(np.array(effect.effects), level, other)
    number = np.searchsorted(groups.limits, total, "right")
    return np.where(np.isnan(total), np.nan, number).astype(np.float32)
