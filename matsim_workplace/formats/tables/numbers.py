"""Numbers as people and spreadsheets write them: 1234.5, 1.234,5 and 1'234.5 alike."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, StringArray, flags

_EMPTY = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–"]
# What statistics offices print for a count that is nil, secret or unsure.
_MARK = r"^([-–—.…*:/·#]{1,3}|[xcsd]|\([a-z.*-]\)|\[[a-z]\]|(<=?|≤) ?\d{1,2}|suppressed|-9{2,}\d?(\.0+)?)$"
_SPACES, _APOSTROPHES = " \u00a0\u202f\u2009", "'’"
_GAPS = _SPACES + _APOSTROPHES
_FULL_WIDTH = r"^[ -~！-～]*[０-９][ -~！-～]*$"
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(decimal: str) -> str:
    signs = ("," if decimal == "." else ".", _SPACES, _APOSTROPHES)
    # A number has one grouping sign: between threes or, as in India, twos and a last three.
    grouped = (rf"[1-9](\d{{0,2}}([{s}]\d{{3}})*|\d?([{s}]\d{{2}})+)[{s}]\d{{3}}" for s in signs)
    whole = rf"(\d+|{'|'.join(grouped)})"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?$|^[+-]?inf(inity)?$"


def narrowed(texts: StringArray) -> StringArray:
    """Write the full-width digits and signs of East Asian keyboards as ASCII's."""
    is_wide = pc.match_substring_regex(texts, _FULL_WIDTH)
    if not pc.any(is_wide).as_py():
        return texts
    return pc.if_else(is_wide, pc.utf8_normalize(texts, "NFKC"), texts)


def _tidy(texts: StringArray) -> StringArray:
    return pc.replace_substring(pc.utf8_lower(narrowed(texts)), "−", "-")


def is_empty(texts: StringArray) -> BoolArray:
    """Tell which cells say that there is no value."""
    return flags(pc.is_in(pc.utf8_lower(texts), pa.array(_EMPTY)))


def is_mark(texts: StringArray) -> BoolArray:
    """Tell which cells stand for a count that is nil or withheld."""
    return flags(pc.match_substring_regex(texts, _MARK, ignore_case=True))


def fits(texts: StringArray, decimal: str) -> BoolArray:
    """Tell which cells are numbers, if `decimal` is the decimal mark."""
    return flags(pc.match_substring_regex(_tidy(texts), _pattern(decimal)))


def ambiguous(texts: StringArray) -> BoolArray:
    """Tell which cells, like 1.234, are another number under the other decimal mark."""
    return flags(pc.match_substring_regex(narrowed(texts), _AMBIGUOUS))


def evidence(texts: StringArray) -> set[str]:
    """Return each decimal mark that some cell can only be read with."""
    point, comma = fits(texts, "."), fits(texts, ",")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def plain(texts: StringArray) -> FloatArray | None:
    """Read cells that are all in the form that programs write, or return None."""
    try:
        cells = pc.if_else(pc.equal(texts, ""), None, texts)
        return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def parse(texts: StringArray, decimal: str) -> FloatArray:
    """Read numbers. A cell that is none gives NaN."""
    cells = pc.if_else(fits(texts, decimal), _tidy(texts), None)
    cells = pc.replace_substring_regex(cells, f"[{',' if decimal == '.' else '.'}{_GAPS}]", "")
    cells = pc.replace_substring(cells, ",", ".")
    return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
