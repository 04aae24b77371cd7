"""Ids as 64-bit keys: the basis of every keyed draw, and of look-ups among millions of ids."""

from functools import cached_property

import numpy as np

from matsim_workplace.arrays import (
    ByteArray,
    IntArray,
    KeyArray,
    StringArray,
    buffers,
    pick,
    present,
)
from matsim_workplace.parallel import kernel


@kernel
def mix(key: np.uint64) -> np.uint64:
    """Scramble 64 bits one to one (the finaliser of SplitMix64). Also takes arrays."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@kernel
def _hash(data: ByteArray, offsets: IntArray) -> KeyArray:
    keys = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(keys)):
        key = np.uint64(0x9E3779B97F4A7C15)
        for position in range(offsets[row], offsets[row + 1]):
            key = (key ^ np.uint64(data[position])) * np.uint64(0xD6E8FEB86659FD93)
            key ^= key >> np.uint64(32)
        keys[row] = mix(key)
    return keys


@kernel
def _salt(keys: KeyArray, salt: np.uint64) -> KeyArray:
    salted = np.empty(len(keys), np.uint64)
    for row in range(len(keys)):
        salted[row] = mix(keys[row] ^ salt)
    return salted


def keys_of(ids: StringArray) -> KeyArray:
    """Hash ids. Stored results rest on these values, so they must never change."""
    return _hash(*buffers(ids))


def salted(keys: KeyArray, salt: int) -> KeyArray:
    """Derive keys that are independent of `keys`, and of those under any other salt."""
    return _salt(np.array(keys, np.uint64), np.uint64(salt % 2**64))


@kernel
def _find(ranked: KeyArray, first: IntArray, shift: np.uint64, keys: KeyArray) -> IntArray:
    found = np.empty(len(keys), np.int64)
    for row in range(len(keys)):  # a loop of its own, so that the misses of the cache overlap
        found[row] = first[keys[row] >> shift]
    for row in range(len(keys)):
        slot = found[row]
        while slot < len(ranked) and ranked[slot] < keys[row]:
            slot += 1
        found[row] = slot if slot < len(ranked) and ranked[slot] == keys[row] else -1
    return found


class SortedKeys:
    """Finds keys among sorted ones. Being hashes, their leading bits tell nearly where they are."""

    def __init__(self, ranked: KeyArray) -> None:
        bits = max(len(ranked).bit_length(), 1)
        self._ranked, self._shift = (
            np.require(ranked, requirements=["C", "W"]),
            np.uint64(64 - bits),
        )
        counts = np.bincount((ranked >> self._shift).view(np.int64), minlength=1 << bits)
        self._first = (np.cumsum(counts) - counts).astype(np.int32)

    def find(self, keys: KeyArray) -> IntArray:
        """Return the first position of each key, or -1."""
        return _find(
            self._ranked, self._first, self._shift, np.require(keys, requirements=["C", "W"])
        )


class IdIndex:
    """Finds ids by their keys. Among 10 million ids, two share a key once in 370,000 files."""

    def __init__(self, ids: StringArray) -> None:
        keys = np.where(present(ids), keys_of(ids), np.uint64(0))  # absent is not the empty id
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    @cached_property
    def _keys(self) -> SortedKeys:
        return SortedKeys(self._sorted)

    def find(self, ids: StringArray) -> IntArray:
        """Return the position of each id, or -1 if it is unknown or absent."""
        return np.where(present(ids), self.find_keys(keys_of(ids)), -1)

    def find_keys(self, keys: KeyArray) -> IntArray:
        """As `find`, for ids that are hashed already."""
        return pick(self._order, self._keys.find(keys), -1)

    def repeats(self) -> IntArray:
        """Return the positions of ids that occurred earlier too, absent or not, in rising order."""
        return np.sort(self._order[1:][self._sorted[1:] == self._sorted[:-1]])
