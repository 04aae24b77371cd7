"""Pick persons by ``ATTRIBUTE=VALUE``, as typed on a command line."""

import re
from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import BoolArray, as_text, factorize, pick
from matsim_workplace.errors import listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.traits import Traits
from matsim_workplace.people.workers import Workers

_NOT_RESIDENTS = "freight|truck|goods|cargo|commercial|outside|extern|through|touris|airport"
_SYNONYMS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def _plain(text: str) -> str:
    """Spell a value so that ``True``, ``yes``, ``1`` and ``1.0`` are the same."""
    text = text.strip().lower()
    whole, point, zeros = text.partition(".")
    return _SYNONYMS.get(
        text, whole if point and whole.lstrip("-").isdecimal() and not zeros.strip("0") else text
    )


def selected(traits: Traits, wanted: Mapping[str, str]) -> BoolArray:
    """Tell who has all the wanted values. ``a|b`` is either."""
    chosen = np.ones(traits.size, bool)
    for name, text in wanted.items():
        values, allowed = traits.values[name], set(map(_plain, text.split("|")))
        codes, labels = factorize(as_text(values) if isinstance(values, np.ndarray) else values)
        chosen &= pick(np.array([_plain(label) in allowed for label in labels], bool), codes, False)
    return chosen


def report_subpopulations(workers: Workers, placed: BoolArray, journal: Journal) -> None:
    """Say that several subpopulations are placed alike, and warn if one sounds like no residents."""
    if (values := workers.attributes.get("subpopulation")) is None:
        return
    found = values.filter(placed).fill_null("none").value_counts().to_pylist()
    if len(counts := {one["values"]: one["counts"] for one in found}) > 1:
        odd = any(re.search(_NOT_RESIDENTS, name.lower()) for name in counts)
        (journal.warn if odd else journal.assume)(
            "Workers of several subpopulations are placed alike: "
            f"{listing(f'{name} ({counts[name]:,})' for name in sorted(counts))}. "
            "To leave some where they are, give --only subpopulation=NAME."
        )
