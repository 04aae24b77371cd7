"""Values that are well-formed XML, but that MATSim cannot turn into numbers or times."""

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import IntArray, factorize, flags, pick
from matsim_workplace.formats.matsim.times import parse_time
from matsim_workplace.formats.xml.chunk import Chunk

_WHOLE = r"^\s*[+-]?\d+\s*$"
_REAL = r"^\s*[+-]?(NaN|Infinity|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?[fFdD]?)\s*$"
_PATTERNS = {"Integer": _WHOLE, "Long": _WHOLE, "Double": _REAL, "Float": _REAL}


def _is_time(text: str) -> bool:
    try:
        parse_time(text)
    except ValueError:
        return False
    return True


def unreadable(chunk: Chunk) -> IntArray:
    """Return the attributes that are not of their numeric class, and the legs with a false time."""
    attributes, legs, found = chunk.named("attribute"), chunk.named("leg"), []
    classes = chunk.strings(attributes, "class")
    for name, pattern in _PATTERNS.items():
        rows = attributes[flags(pc.equal(classes, f"java.lang.{name}"))]
        found.append(rows[~flags(pc.match_substring_regex(chunk.text(rows), pattern))])
    for name in ("dep_time", "trav_time"):
        codes, texts = factorize(chunk.strings(legs, name))
        found.append(legs[~pick(np.array(list(map(_is_time, texts)), bool), codes, True)])
    return np.unique(np.concatenate(found))
