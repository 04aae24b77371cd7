"""MATSim's times of day and durations."""

import math
import re
from functools import cache, lru_cache

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    NumberArray,
    StringArray,
    as_text,
    factorize,
    join,
    no_strings,
)
from matsim_workplace.formats.xml.chunk import Chunk

_CLOCK_S = 36 * 3600  # times up to this are written from a table
_ENDLESS_H = 10**9
_CLOCK = re.compile(r"(-?)(\d{1,19}):([0-5]?\d)(?::([0-5]?\d(?:\.\d*)?))?")


@lru_cache(maxsize=1 << 17)
def parse_time(text: str) -> float:
    """Read ``H:MM:SS``, ``H:MM`` or bare seconds. Unset is NaN; anything else a ValueError."""
    text = text.strip()
    if text in ("", "undefined", "null", "NaN", "-Infinity"):
        return math.nan
    if clock := _CLOCK.fullmatch(text):
        seconds = min(int(clock[2]), _ENDLESS_H) * 3600 + int(clock[3]) * 60 + float(clock[4] or 0)
        return -seconds if clock[1] else seconds
    if "_" in text or not math.isfinite(seconds := float(text)):
        raise ValueError(text)
    return seconds


def read_times(chunk: Chunk, rows: IntArray, name: str) -> FloatArray:
    """Return an XML attribute in seconds."""
    seconds = chunk.plain_numbers(rows, name, is_time=True)
    if not len(others := np.flatnonzero(seconds == np.inf)):
        return seconds
    codes, distinct = factorize(chunk.strings(rows[others], name))
    parsed = np.empty(len(distinct))
    for code, text in enumerate(distinct):
        try:
            parsed[code] = parse_time(text)
        except ValueError:
            row = rows[others[codes == code][0]]
            raise chunk.error(row, f'{name}="{text}" is not a time', "Write HH:MM:SS.") from None
    seconds[others] = parsed[codes]
    return seconds


def format_times(seconds: NumberArray) -> StringArray:
    """Write times from midnight on as ``HH:MM:SS``."""
    if not len(whole := np.round(seconds).astype(np.int64)):
        return no_strings(0)
    if len(whole) > 1000 and 0 <= whole.min() <= whole.max() < _CLOCK_S:
        return _all_times().take(whole)
    return _written(whole)


@cache
def _all_times() -> StringArray:
    return _written(np.arange(_CLOCK_S))


def _written(whole: IntArray) -> StringArray:
    hours, minutes, rest = (
        pc.utf8_lpad(as_text(part), 2, "0")
        for part in (whole // 3600, whole // 60 % 60, whole % 60)
    )
    return join(hours, ":", minutes, ":", rest)
