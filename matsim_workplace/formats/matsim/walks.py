"""The names that plans give to walking, which a trip's main mode is told from."""

import re

_WALK = re.compile(
    r"(nonnetwork|network|access|egress|on|by|zu|a|te)?"
    r"(walk(s|ed|ing|er)?|foot|feet|pedestrian|ped|fuss|fussweg|fussgaenger|pied|marche(apied)?|pie|voet)"
    r"(main|only)?"
)


def letters(mode: str) -> str:
    """Spell a mode so that ``on_foot``, ``On foot`` and ``onFoot`` are the same."""
    return re.sub(r"[\W\d_]", "", mode.casefold().translate(str.maketrans("àé", "ae")))


def is_walk(mode: str) -> bool:
    """Tell whether a mode is walking, in any case and common spelling."""
    return bool(_WALK.fullmatch(letters(mode)))
