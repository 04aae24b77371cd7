"""Sums of scaled columns in --columns, such as ``0.01*A+0.01*B``. Parsed, and never evaluated."""

import re

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE]-?\d+)?"
_TERM = re.compile(rf"(?:({_NUMBER})\s*\*\s*)?([^*]+?)(?:\s*([*/])\s*({_NUMBER}))?")


def terms_of(text: str) -> list[tuple[float, str]]:
    """Return each term's factor and name. Text that is no sum is one name, with the factor 1."""
    terms = []
    for part in text.split("+"):
        if not (term := _TERM.fullmatch(part.strip())):
            return [(1.0, text)]
        before, name, sign, after = term.groups()
        scale = float(after or 1)
        if sign == "/" and not scale:
            return [(1.0, text)]
        terms.append((float(before or 1) * (1 / scale if sign == "/" else scale), name))
    return terms


def names_in(text: str) -> list[str]:
    """Return the names that a sum adds up."""
    return [name for _, name in terms_of(text)]
