"""Ways to group workers, and sums and means over the groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, StringArray, sums
from matsim_workplace.formats.tables import numbers

KM_BANDS = (2, 5, 10, 20)
_UNKNOWN = "unknown"
_MOST_NUMBERS = 20  # more distinct ones are put into bands


@dataclass(frozen=True)
class Groups:
    """Each worker's group, as a position among the `names`."""

    code: IntArray
    names: Sequence[str]

    def total(self, values: FloatArray | BoolArray | None = None) -> FloatArray:
        """Add up the finite values in each group, or count its workers."""
        if values is None:
            return np.bincount(self.code, minlength=len(self.names)).astype(np.float64)
        if values.dtype == bool:
            return np.bincount(
                self.code.compress(values.view(bool)), minlength=len(self.names)
            ).astype(np.float64)
        known = np.isfinite(values)
        return sums(
            self.code, values if known.all() else np.where(known, values, 0), len(self.names)
        )

    def mean(self, values: FloatArray) -> FloatArray:
        """Return the mean of the finite values in each group, which is NaN if there are none."""
        count = self.total(np.isfinite(values))
        return self.total(values) / np.where(count > 0, count, np.nan)


def banded(values: Any, limits: Sequence[float], unit: str = "") -> Groups:
    """Group numbers by their bands, in rising order. A missing number is "unknown"."""
    texts = [f"{limit:,.12g}" for limit in limits]
    names = [f"{low} to {high}{unit}" for low, high in pairwise(texts)]
    names = [f"under {texts[0]}{unit}", *names, f"{texts[-1]}{unit} and over", _UNKNOWN]
    code = np.zeros(np.shape(values), np.int8)
    for limit in limits:
        code += values >= limit
    code[np.isnan(values)] = len(names) - 1
    return Groups(code, names)


def fifths(values: FloatArray, digits: int = 2) -> Groups | None:
    """Group numbers by fifths, with round limits; None if there are none."""
    if not len(known := values[np.isfinite(values)]):
        return None
    limits = np.quantile(known, [0.2, 0.4, 0.6, 0.8])
    return banded(values, sorted({float(f"{limit:.{digits}g}") for limit in limits}))


def labelled(labels: StringArray) -> Groups:
    """Group by text, in its sorted order. Absent text is "unknown"."""
    encoded = labels if pa.types.is_dictionary(labels.type) else labels.dictionary_encode()
    own = [*encoded.dictionary.to_pylist(), _UNKNOWN]
    names = sorted(set(own))
    position = pc.index_in(pa.array(own), pa.array(names)).to_numpy()
    return Groups(position[encoded.indices.fill_null(len(own) - 1).to_numpy()], names)


def by_attribute(values: StringArray) -> Groups:
    """Group by a person attribute: by its values, or by fifths if they are many numbers."""
    if len(values.unique().drop_null()) > _MOST_NUMBERS:
        amounts = numbers.plain(values)
        if amounts is not None and (groups := fifths(amounts, 4 if _are_whole(amounts) else 2)):
            return groups
    return labelled(values)


def _are_whole(amounts: FloatArray) -> bool:
    """Tell ages and years, whose limits need all digits, from sums of money."""
    known = amounts[np.isfinite(amounts)]
    return bool(len(known) and (known % 1 == 0).all() and np.ptp(known) < 200)
