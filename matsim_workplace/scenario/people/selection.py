"""Pick persons by ``ATTRIBUTE=VALUE``, as typed on a command line."""

from collections.abc import Mapping

import numpy as np

from matsim_workplace.arrays import BoolArray, as_text, factorize, pick
from matsim_workplace.model.traits import Traits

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
