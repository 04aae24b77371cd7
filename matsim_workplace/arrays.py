"""Columns of numbers, of Arrow strings and of labels, and the steps that they share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# The aliases leave the width open, since numpy's annotations lose it in most arithmetic.
FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
NumberArray: TypeAlias = FloatArray | IntArray
ByteArray: TypeAlias = NDArray[np.uint8]
KeyArray: TypeAlias = NDArray[np.uint64]  # hashes of ids
StringArray: TypeAlias = pa.StringArray  # in which null means absent


Scalar = TypeVar("Scalar", bound=np.generic)


def strings(values: Iterable[str | None]) -> StringArray:
    """Make an Arrow string array."""
    return pa.array(values if isinstance(values, np.ndarray) else list(values), pa.string())


def no_strings(size: int) -> StringArray:
    """Make an array of absent strings."""
    return pa.nulls(size, pa.string())


def concat(parts: Iterable[StringArray]) -> StringArray:
    """Put string arrays end to end."""
    return pa.concat_arrays([no_strings(0), *parts])


def take(values: StringArray, index: IntArray) -> StringArray:
    """Pick values by position. A negative position gives an absent value."""
    lacking = index < 0
    return values.take(pa.array(index, mask=lacking if lacking.any() else None))


def take_rows(values: Any, rows: IntArray) -> Any:
    """Pick rows of a numpy or a string column."""
    return values.take(rows, axis=0) if isinstance(values, np.ndarray) else values.take(rows)


def pick(values: NDArray[Scalar], index: IntArray, missing: float = np.nan) -> NDArray[Scalar]:
    """Pick numbers by position. A negative position gives `missing`."""
    lacking = np.flatnonzero(index < 0)
    if len(lacking) == len(index):
        return np.full((len(index), *values.shape[1:]), missing, dtype=values.dtype)
    picked = values.take(np.maximum(index, 0) if len(lacking) else index, axis=0)
    if len(lacking):
        picked[lacking] = missing
    return picked


def sums(groups: IntArray, values: NumberArray | BoolArray, size: int) -> FloatArray:
    """Add values up by their groups, which are numbered from 0 to below `size`."""
    return np.asarray(np.bincount(groups, values, size), np.float64)


def normalised(weights: FloatArray) -> FloatArray:
    """Scale each row to a sum of one, unless it is all zero."""
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300))


def _bits(buffer: Any, values: Any) -> BoolArray:
    bits = np.unpackbits(
        np.frombuffer(buffer, np.uint8), count=values.offset + len(values), bitorder="little"
    )
    return bits[values.offset :].view(bool)


def flags(values: Any) -> BoolArray:
    """Turn Arrow booleans into numpy's. Absent is false."""
    if isinstance(values, pa.BooleanArray) and len(values):
        return _bits(values.buffers()[1], values) & present(values)
    return np.array(values.fill_null(False).to_numpy(zero_copy_only=False))


def present(values: StringArray) -> BoolArray:
    """Tell which values are not absent."""
    if values.null_count in (0, len(values)):
        return np.full(len(values), not values.null_count)
    return (
        _bits(values.buffers()[0], values)
        if isinstance(values, pa.Array)
        else flags(values.is_valid())
    )


def or_empty(values: StringArray) -> StringArray:
    """Put the empty string in place of absent ones."""
    if not values.null_count:
        return values
    _, offsets, data = values.buffers()
    bounds = np.frombuffer(offsets, np.int32)[values.offset :][: len(values) + 1]
    if (bounds[1:] != bounds[:-1])[~present(values)].any():
        return values.fill_null("")
    return pa.Array.from_buffers(values.type, len(values), [None, offsets, data], 0, values.offset)


def where(
    condition: BoolArray, chosen: StringArray | str | None, other: StringArray | str
) -> StringArray:
    """Choose between strings, as `numpy.where` does."""
    if chosen is None:
        chosen = pa.scalar(None, pa.string())
    return pc.if_else(pa.array(condition, pa.bool_()), chosen, other)


def join(*parts: StringArray | str) -> StringArray:
    """Concatenate strings row by row. A row with an absent part is absent."""
    return pc.binary_join_element_wise(
        *(_scalar(p) if isinstance(p, str) else p for p in (*parts, ""))
    )


@lru_cache(maxsize=1024)
def _scalar(text: str) -> Any:
    return pa.scalar(text, pa.string())


def factorize(values: StringArray) -> tuple[IntArray, list[str]]:
    """Return a code per value (-1 if absent), and the distinct values."""
    encoded = values.dictionary_encode()
    codes = encoded.indices.fill_null(-1) if encoded.null_count else encoded.indices
    return np.array(codes), encoded.dictionary.to_pylist()


def positions(values: Any, among: Any) -> IntArray:
    """Return the position of each value among others, or -1."""
    return np.array(pc.index_in(values, value_set=among).fill_null(-1))


def as_text(numbers: NumberArray, decimals: int | None = None) -> StringArray:
    """Write numbers in their shortest form. NaN and infinity are absent."""
    if decimals is not None:
        numbers = np.round(numbers.astype(np.float64), decimals) + 0.0  # adding 0 clears -0
    return pa.array(numbers, mask=~np.isfinite(numbers)).cast(pa.string())


def buffers(values: StringArray) -> tuple[ByteArray, IntArray]:
    """Return the UTF-8 bytes of all values, and the offsets that part them."""
    values = or_empty(values)
    _, offsets, data = values.buffers()
    bounds = np.frombuffer(offsets or bytes(4), np.int32)[values.offset :][: len(values) + 1]
    content = np.frombuffer(data or b"", np.uint8)
    # One array type, read-only, spares numba a compilation for each kind of buffer.
    content.flags.writeable = bounds.flags.writeable = False
    return content, bounds


def group_starts(sorted_groups: IntArray, groups: int) -> IntArray:
    """Return where each group begins in a sorted array of group numbers, and the end."""
    return np.searchsorted(sorted_groups, np.arange(groups + 1))


def along_groups(
    upto: FloatArray, first: IntArray, group: IntArray, share: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return the row at a share of each group's weight, and the weight up to that point.

    `upto` is the weight before each row and after the last, and `first` is from `group_starts`.
    """
    start, end = first[group], first[group + 1]
    mark = upto[start] + share * (upto[end] - upto[start])
    return np.clip(np.searchsorted(upto, mark, "right") - 1, start, end - 1), mark


def runs(starts: IntArray, lengths: IntArray) -> tuple[IntArray, IntArray]:
    """Return ``range(start, start + length)`` of each run, end to end, and the run of each."""
    owner = np.repeat(np.arange(len(starts)), lengths)
    return np.arange(len(owner)) + (starts + lengths - np.cumsum(lengths))[owner], owner


def marked(rows: IntArray, size: int) -> BoolArray:
    """Tell for each of `size` rows whether it is among some."""
    found = np.zeros(size, bool)
    found[rows] = True
    return found


def begins_run(values: IntArray) -> BoolArray:
    """Tell which values differ from the one before. Of sorted values, these are the distinct ones."""
    found = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=found[1:])
    return found


def stable_order(groups: IntArray) -> IntArray:
    """Sort rows by their groups, keeping their order within each. It is the faster stable argsort."""
    if not len(groups) or max(len(groups), int(groups.max()) - int(groups.min())) >> 31:
        return np.argsort(groups, kind="stable")
    packed: IntArray = (groups.astype(np.int64) - groups.min()) << 32
    packed |= np.arange(len(groups))
    packed.sort()
    packed &= 0xFFFFFFFF
    return packed


def order_within(groups: IntArray, keys: KeyArray) -> IntArray:
    """Sort rows by their groups, and within each by their keys."""
    by_key = np.argsort(keys, kind="stable")
    return by_key.take(stable_order(groups.take(by_key)))


def first_of_each(groups: IntArray, values: IntArray, size: int) -> IntArray:
    """Return each group's first value, or -1 for a group with none."""
    position = np.full(size, len(groups))
    np.minimum.at(position, groups, np.arange(len(groups)))
    return np.asarray(np.append(values.astype(np.int64, copy=False), -1)[position])


def last_of_each(groups: IntArray, values: IntArray, size: int) -> IntArray:
    """Return each group's last value, or -1 for a group with none."""
    return first_of_each(groups[::-1], values[::-1], size)


def content(values: StringArray) -> memoryview:
    """Return the UTF-8 bytes of all values, end to end."""
    data, offsets = buffers(values)
    return data[offsets[0] : offsets[-1]].data


Columns: TypeAlias = dict[str, Any]


def stack(parts: list[Columns]) -> Columns:
    """Put tables of numpy and string columns end to end, emptying `parts` to save memory.

    A string column that some parts lack is absent in their rows.
    """
    sizes = [len(next(iter(part.values()))) for part in parts]
    stacked = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces = [part.pop(name, None) for part in parts]
        if isinstance(pieces[0], np.ndarray):
            stacked[name] = np.concatenate(pieces)
        else:
            stacked[name] = concat(
                no_strings(size) if piece is None else piece
                for size, piece in zip(sizes, pieces, strict=True)
            )
    return stacked


@dataclass(frozen=True, eq=False)
class Labels:
    """For each row a position among distinct `names`, or -1 for none. Not every name need occur."""

    codes: IntArray
    names: tuple[str, ...]

    @classmethod
    def of(cls, values: StringArray) -> "Labels":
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

    def text(self) -> StringArray:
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


def apart_km(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the straight-line distances between points in metres."""
    return np.asarray(
        np.hypot(first[..., 0] - second[..., 0], first[..., 1] - second[..., 1]) / 1000
    )


def count_by(groups: IntArray, size: int) -> IntArray:
    """Count some rows by their groups, leaving out those in none."""
    return np.bincount(groups[groups >= 0], minlength=size)


def numbered(keys: IntArray) -> tuple[IntArray, IntArray]:
    """Return the distinct keys, which are not negative, and each key's position among them."""
    if keys.max(initial=0) > 4 * len(keys) + 1_000_000:
        return np.unique(keys, return_inverse=True)
    occurs = np.bincount(keys) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1).astype(np.int32)[keys]
