"""The keys and draws in plain Python. Stored results rest on them: never edit this to fit."""

import math

DESTINATION, PLACE, TURN, ROUNDING, ALTERNATIVE = 1, 2, 3, 4, 5


def mix(bits):
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def key(id):
    bits = 0x9E3779B97F4A7C15
    for byte in id.encode():
        bits = (bits ^ byte) * 0xD6E8FEB86659FD93 % 2**64
        bits ^= bits >> 32
    return mix(bits)


def seeded(id, seed, stream):
    return mix(key(id) ^ mix(mix(seed % 2**64 ^ 0x5EED) ^ stream))


def exponential(chooser, alternative, seed, stream):
    high, low = divmod(seeded(chooser, seed, stream) ^ seeded(alternative, 0, ALTERNATIVE), 2**32)
    bits = low * 0x7FEB352D % 2**32
    bits = ((bits ^ bits >> 15) + high) * 0x846CA68B % 2**32
    bits = (bits ^ bits >> 16) * 0x9E3779B1 % 2**32
    return -math.log1p(-((bits ^ bits >> 15) + 0.5) / 2**32)
