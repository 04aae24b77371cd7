"""Ids that a spreadsheet has taken for numbers, and so shortened or rounded."""

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, IntArray, Strings, flags
from matsim_workplace.ids import IdIndex

ZEROS_RULE = "ids that lost their leading zeros"
ROUNDED = "Download the file again, and import its ids as text."
_SCIENTIFIC = r"^\d([.,]\d+)?[eE]\+\d\d$"
_KEPT_DIGITS = 15


def _has_zeros(ids: Strings) -> bool:
    return bool(flags(pc.match_substring_regex(ids, r"^0\d+$")).any())


def match_without_zeros(ids: Strings, known: Strings) -> IntArray:
    """Find distinct ids among the known ones, if just one side has leading zeros. Else give -1."""
    if _has_zeros(ids) != _has_zeros(known):
        pattern = r"^0*(\d+)([.,]0+)?$"
        ids, known = (pc.replace_substring_regex(side, pattern, r"\1") for side in (ids, known))
        if not len((index := IdIndex(known)).repeats()) and not len(IdIndex(ids).repeats()):
            return index.find(ids)
    return np.full(len(ids), -1)


def is_scientific(ids: Strings) -> BoolArray:
    """Tell which ids are like 3.6061E+14."""
    return flags(pc.match_substring_regex(ids, _SCIENTIFIC))


def is_rounded(ids: Strings, known: Strings) -> BoolArray:
    """Tell which of some unknown ids lost digits: all but a few, or those after the fifteenth."""
    cut = flags(pc.match_substring_regex(ids, rf"^\d{{{_KEPT_DIGITS}}}0+$"))
    if cut.any():
        starts, own = (pc.utf8_slice_codeunits(side, 0, _KEPT_DIGITS) for side in (known, ids))
        cut &= (IdIndex(starts).find(own) >= 0) & flags(pc.match_substring_regex(ids, "0$")).all()
    return np.asarray(is_scientific(ids) | cut)
