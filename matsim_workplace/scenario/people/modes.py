"""What a mode's name means, in any case and common spelling. Plans keep their own."""

import re
from functools import lru_cache
from typing import Literal

from matsim_workplace.arrays import BoolArray, Labels, StringArray
from matsim_workplace.formats.matsim.walks import is_walk, letters

ModeKind = Literal["car", "pt", "walk", "bike"]
SPELLING_RULE = "mode names in any case and spelling"

_KINDS: dict[ModeKind, str] = {
    "car": r"(by|private|own)?(car|auto|automobile|pkw|miv|voiture|coche)(driver|main)?"
    r"|driv(e|er|ing|ealone)|sov",
    "pt": r"(by)?(pt|(public|mass)?transit(walk)?|public(transport|transportation)?|bus|coach"
    r"|(light|heavy)?rail(way)?|train|tram(way)?|streetcar|subway|metro|underground|ferry"
    r"|[su]?bahn|(ö|oe)(pn)?v)(main)?",
    "bike": r"(by)?(e|electric|cargo|shared|push|network)?"
    r"(bik(e|es|ing)|(bi)?cycl(e|es|ing|ist)|pedelec|(fahr)?rad|velo|fiets|bici(cleta)?)"
    r"(main|only|share|sharing)?",
}
_RIDES = re.compile(r"ride|(car|auto)?passenger|taxi|drt")
_MOTORS = re.compile(
    r".*(car|auto|taxi|drt|ride|passenger|motor|moped|truck|lorry|freight|bus|train|rail|shuttle"
    r"|plane|outside|undefined).*|[sr]?a?v|pt.*|.*pt|van|[hl][cg]v|hov|air|cab|uber|moto"
)
_SLOW = re.compile(
    r".*(skate|wheelchair|segway|kickboard).*|(e|electric|kick|shared)scooter"
    r"|run(ning)?|jog(ging)?|hik(e|ing)"
)


@lru_cache(maxsize=1 << 12)
def mode_kind(name: str) -> ModeKind | None:
    """Return which of the four modes with travel times a name means. A passenger is none."""
    if is_walk(name):
        return "walk"
    plain = letters(name)
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, plain)), None)


def is_mode(name: str) -> bool:
    """Tell whether a name is that of a way to travel."""
    return is_slow(name) or mode_kind(name) is not None or bool(_MOTORS.fullmatch(letters(name)))


def is_for_anyone(name: str) -> bool:
    """Tell whether a mode is fast, and needs no vehicle of one's own."""
    return mode_kind(name) == "pt" or bool(_RIDES.fullmatch(letters(name)))


def is_slow(name: str) -> bool:
    """Tell whether a mode is known to be no faster than a bike."""
    return mode_kind(name) in ("walk", "bike") or bool(_SLOW.fullmatch(letters(name)))


def may_be_slow(name: str) -> bool:
    """Tell whether a mode is none of the four, nor known to have a motor."""
    return mode_kind(name) is None and (is_slow(name) or not _MOTORS.fullmatch(letters(name)))


def of_kind(modes: Labels | StringArray, kind: ModeKind) -> BoolArray:
    """Tell which of some modes are of a kind."""
    labels = modes if isinstance(modes, Labels) else Labels.of(modes)
    return labels.that(lambda name: mode_kind(name) == kind)
