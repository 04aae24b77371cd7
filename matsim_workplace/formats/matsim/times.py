"""MATSim's times of day and durations."""

import math
import re
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    NumberArray,
    Strings,
    as_text,
    buffers,
    factorize,
    join,
    present,
)
from matsim_workplace.formats.xml.chunk import Chunk

_CLOCK = re.compile(r"(-?)(\d{1,9}):([0-5]?\d)(?::([0-5]?\d(?:\.\d*)?))?")
_ZERO_TIME = np.frombuffer(b"00:00:00", np.uint8)
_HIGHEST = np.frombuffer(b"99:59:59", np.uint8) - _ZERO_TIME
_DIGIT_S = np.array([36000.0, 3600, 0, 600, 60, 0, 10, 1])


@lru_cache(maxsize=1 << 17)
def parse_time(text: str) -> float:
    """Read ``H:MM:SS``, ``H:MM`` or bare seconds. Unset is NaN; anything else a ValueError."""
    text = text.strip()
    if text in ("", "undefined", "null", "NaN", "-Infinity"):
        return math.nan
    if clock := _CLOCK.fullmatch(text):
        seconds = int(clock[2]) * 3600 + int(clock[3]) * 60 + float(clock[4] or 0)
        return -seconds if clock[1] else seconds
    if "_" in text or not math.isfinite(seconds := float(text)):
        raise ValueError(text)
    return seconds


def _usual_times(texts: Strings) -> FloatArray:
    """Read the texts that are just ``HH:MM:SS``, all at once; NaN for the others."""
    data, offsets = buffers(texts)
    rows, seconds = np.flatnonzero(np.diff(offsets) == 8), np.full(len(texts), np.nan)
    digits = data[offsets[rows, None] + np.arange(8)] - _ZERO_TIME  # a lower byte wraps round
    seconds[rows] = np.where((digits <= _HIGHEST).all(axis=1), digits @ _DIGIT_S, np.nan)
    return seconds


def read_times(chunk: Chunk, rows: IntArray, name: str) -> FloatArray:
    """Return an XML attribute in seconds."""
    texts = chunk.strings(rows, name)
    seconds = _usual_times(texts)
    others = np.flatnonzero(np.isnan(seconds) & present(texts))
    codes, distinct = factorize(texts.take(others))
    parsed = np.empty(len(distinct))
    for code, text in enumerate(distinct):
        try:
            parsed[code] = parse_time(text)
        except ValueError:
            row = rows[others[codes == code][0]]
            raise chunk.error(row, f'{name}="{text}" is not a time', "Write HH:MM:SS.") from None
    seconds[others] = parsed[codes]
    return seconds


def format_times(seconds: NumberArray) -> Strings:
    """Write times from midnight on as ``HH:MM:SS``."""
    whole = np.round(seconds).astype(np.int64)
    hours, minutes, rest = (
        pc.utf8_lpad(as_text(part), 2, "0")
        for part in (whole // 3600, whole // 60 % 60, whole % 60)
    )
    return join(hours, ":", minutes, ":", rest)
