"""Random draws that are a function of who chooses and what is chosen.

No draw depends on the order of the choosers, on the thread count, or on which other choosers and
destinations exist. A chooser so keeps their tastes from one scenario to the next.

The logit is run as a race. Destination ``j`` arrives at the time ``E / w[j]``, with ``E``
exponential and ``w = exp(V)``, and the first to arrive is chosen. That is the same as the highest
``V + ε`` with the Gumbel noise ``ε = −log E``. Since ``E`` is at least the uniform draw that it is
made from, nearly all destinations can be ruled out before any logarithm is taken.

Stored results rest on these values, so they must never change.
"""

import math
from enum import IntEnum

import numpy as np

from matsim_workplace.arrays import ByteArray, FloatArray, IntArray, KeyArray
from matsim_workplace.ids import salted
from matsim_workplace.parallel import inner_kernel, kernel

MAX_HORIZON = 1e28  # keeps `sift` within single precision


class Stream(IntEnum):
    """The purposes that draws are made for. Each is independent of the others."""

    DESTINATION = 1
    PLACE = 2
    TURN = 3
    ROUNDING = 4
    ALTERNATIVE = 5
    HOLDOUT = 6
    WORK_DAY = 7
    DEPARTURE = 8
    DURATION = 9
    MODE = 10
    HOME = 11
    CENSUS = 12
    RESIDENTS = 13
    TELEWORK = 14
    MODE_RESPONSE = 15


def seeded(keys: KeyArray, seed: int, stream: int) -> KeyArray:
    """Derive keys for one seed and one purpose."""
    salt = salted(salted(np.array([seed % 2**64], np.uint64), 0x5EED), stream)
    return salted(keys, int(salt[0]))


def uniform(keys: KeyArray) -> FloatArray:
    """Turn seeded keys into draws between 0 and 1, both excluded."""
    return np.asarray(((keys >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52)


def lanes(keys: KeyArray) -> IntArray:
    """Split the keys of alternatives into two rows of 32 bits, which vector units can multiply."""
    keys = seeded(keys, 0, Stream.ALTERNATIVE)
    return np.stack([keys & np.uint64(0xFFFFFFFF), keys >> np.uint64(32)]).astype(np.uint32)


@kernel
def pair_bits(chooser: np.uint64, low: np.uint32, high: np.uint32) -> np.uint32:
    """Hash a chooser's seeded key and an alternative's lanes to 32 bits."""
    bits = np.uint32(np.uint32(np.uint32(chooser) ^ low) * np.uint32(0x7FEB352D))
    bits = np.uint32(bits ^ np.uint32(bits >> np.uint32(15)))
    bits = np.uint32(bits + np.uint32(np.uint32(chooser >> np.uint64(32)) ^ high))
    bits = np.uint32(bits * np.uint32(0x846CA68B))
    bits = np.uint32(bits ^ np.uint32(bits >> np.uint32(16)))
    bits = np.uint32(bits * np.uint32(0x9E3779B1))
    return np.uint32(bits ^ np.uint32(bits >> np.uint32(15)))


@kernel
def exponential(chooser: np.uint64, low: np.uint32, high: np.uint32) -> float:
    """Return a pair's exponential draw ``E``."""
    return -math.log1p(-(float(pair_bits(chooser, low, high)) + 0.5) / 4294967296.0)


@inner_kernel
def sift(
    chooser: np.uint64,
    low: IntArray,
    high: IntArray,
    weight: FloatArray,
    horizon: float,
    marks: ByteArray,
    found: IntArray,
) -> int:
    """List every alternative whose ``E / weight`` may be below `horizon`, and return how many.

    `weight` is single precision. `marks` is scratch space, of a length divisible by 8 and at
    least 8 more than `weight`.
    """
    size = len(weight)
    scale = np.float32(horizon * 16777216.0 * 1.0001)
    for index in range(size):
        top_bits = np.int32(pair_bits(chooser, low[index], high[index]) >> np.uint32(8))
        marks[index] = np.float32(top_bits) <= weight[index] * scale
    for index in range(size, size + 8):
        marks[index] = 0
    words = marks.view(np.uint64)
    hits = 0
    for word in range((size + 7) // 8):
        if words[word]:
            for index in range(8 * word, 8 * word + 8):
                found[hits] = index
                hits += marks[index]
    return hits


@inner_kernel
def scratch(size: int) -> tuple[ByteArray, IntArray]:
    """Make the `marks` and `found` arrays for `sift`."""
    return np.zeros(size // 8 * 8 + 16, np.uint8), np.zeros(size + 16, np.int64)


@kernel
def _gumbel_table(choosers: KeyArray, alternatives: IntArray) -> FloatArray:
    table = np.empty((len(choosers), alternatives.shape[1]))
    for row in range(len(choosers)):
        for column in range(alternatives.shape[1]):
            low, high = alternatives[0, column], alternatives[1, column]
            table[row, column] = -math.log(exponential(choosers[row], low, high))
    return table


def gumbel_table(chooser_keys: KeyArray, destination_keys: KeyArray, seed: int) -> FloatArray:
    """Return ``ε`` for every pair, to inspect or verify a small case."""
    return _gumbel_table(seeded(chooser_keys, seed, Stream.DESTINATION), lanes(destination_keys))
