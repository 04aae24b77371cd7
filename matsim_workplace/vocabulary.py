"""The column names, attributes and words that mean a mode, a car, a licence, an income and so on."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    Labels,
    StringArray,
    factorize,
    pick,
    strings,
)

_WALK = re.compile(
    r"(nonnetwork|network|access|egress|on|by|zu|a|te)?"
    r"(walk(s|ed|ing|er)?|foot|feet|pedestrian|ped|fuss|fussweg|fussgaenger|pied|marche(apied)?|pie|voet)"
    r"(main|only)?"
)

CAR_ATTRIBUTES = (
    "carAvail",
    "car_avail",
    "carAvailability",
    "sim_carAvailability",
    "car_available",
)
LICENCE_ATTRIBUTES = (
    "hasLicense", "license", "hasLicence", "licence", "has_driving_license", "has_driving_licence",
    "driving_license", "driving_licence", "drivers_license", "driver_license", "has_drivers_license",
)  # fmt: skip
INCOME_ATTRIBUTES = ("income", "householdIncome", "household_income")
BIKE_ATTRIBUTES = (
    "bikeAvailability",
    "bicycleAvailability",
    "bikeAvail",
    "bike_available",
    "hasBike",
)

ModeKind = Literal["car", "pt", "walk", "bike"]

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
_BREAKDOWNS = re.compile(
    r"(^|[\W_])(sex|gender|geschlecht|sexe|age|alter|mode|method|income|earnings|industry|sector|"
    r"occupation|education|ethnicity|nationality)($|[\W_])"
)
_RIDES = re.compile(r"ride|(car|auto)?passenger|taxi|drt")
_MOTORS = re.compile(
    r".*(car|auto|taxi|drt|ride|passenger|motor|moped|truck|lorry|freight|bus|train|rail|shuttle"
    r"|plane|outside|undefined).*|[sr]?a?v|pt.*|.*pt|van|[hl][cg]v|hov|air|cab|uber|moto"
)
_SLOW = re.compile(
    r".*(skate|wheelchair|segway|kickboard).*|(e|electric|kick|shared)scooter"
    r"|run(ning)?|jog(ging)?|hik(e|ing)"
)

SOMETIMES = {"sometimes", "some", "occasionally", "shared", "manchmal", "gelegentlich", "parfois"}
YES = {
    "true",
    "t",
    "yes",
    "y",
    "always",
    "all",
    "ja",
    "oui",
    "si",
    "sí",
    "immer",
    "toujours",
    *SOMETIMES,
}
NO = {
    "false",
    "f",
    "no",
    "n",
    "never",
    "none",
    "nein",
    "non",
    "nee",
    "nie",
    "kein",
    "keine",
    "jamais",
}
UNKNOWN = {"", "null", "na", "nan", "unknown"}

# In lower case, with the codes for those in work: ActivitySim's, and the American Community Survey's.
EMPLOYED_COLUMNS = {
    "employed": "true",
    "is_worker": "true",
    "worker": "true",
    "pemploy": "1|2",
    "esr": "1|2|4|5",
}
CAR_COUNTS = (
    "auto_ownership", "vehicl", "vehicles", "num_vehicles", "veh", "cars", "autos", "number_of_cars",
    "number_of_vehicles", "num_cars", "n_cars", "num_autos", "hhvehs", "hh_cars", "car_count",
)  # fmt: skip
MODE_COLUMNS = ("commute_mode", "mode", "main_mode", "work_mode", "travel_mode", "mode_to_work")
AT_HOME_COLUMNS = (
    "work_from_home", "works_from_home", "work_at_home", "works_at_home", "wfh", "home_worker",
    "is_home_worker",
)  # fmt: skip
# How many a row stands for, and the inverse of that.
WEIGHT_COLUMNS = (
    "weight", "wgt", "person_weight", "household_weight", "hh_weight", "expansion_factor",
    "exp_factor", "expansion", "expfac", "psexpfac", "hhexpfac", "pwgtp", "wgtp", "perwt", "hhwt",
    "wtperfin", "wthhfin",
)  # fmt: skip
PARKING_COLUMNS = ("parking_cost", "parking_costs", "parking_fee", "parking_price")
RATE_COLUMNS = ("sample_rate", "sampling_rate", "sample_share", "sample_fraction")

HOME, NOT_STATED = "home", ""
TABLE_MODES = ("car", "pt", "bike", "walk", "ride")
# What the words in a table's name for a mode may say. The first that matches counts.
_PHRASES = {
    HOME: r"(from|at|mainly) home|^home( ?(work(ers?|ing)?|office|based))?$|wfh|tele(work|commut|travail)\w*"
    r"|remote(ly)?|did not (go|travel|work)|no (trip|travel|commute)|pas de transport|zu hause",
    "pt": r"pt|transit|public|(mini|trolley|school)?bus(es)?|coach|rail\w*|trains?|tram\w*|streetcar|trolley"
    r"|cable car|subway|metro|underground|tube|ferry\w*|\w*bahn|zug|(ö|oe)(pn)?v|en commun|[pk]nr"
    r"|(park|bike|kiss) (and |n )?ride|(walk|drive) (loc|lrf|exp|hvy|com)",
    "ride": r"\w*passengers?|(not|non) (as )?driver|ride"
    r"|(car|van)?pool\w*|taxi\w*|cab|uber|lyft|tnc|drt|shared ?\d\w*|hov\w*"
    r"|motor ?(bike|cycle|scooter)s?|moped|\w*(mit|bei)fahrer\w*|motorrad|moto|motorise",
    "car": r"cars?|auto(mobile)?|drove|driv(e|er|ing)\w*|truck|van|sov|pkw|miv|voiture|coche",
    "bike": r"e?bikes?|(bi)?cycl(e|es|ed|ing|ist)|pedelec|(fahr)?rad|velo|fiets|bici(cleta)?",
    "walk": r"walk(s|ed|ing)?|foot|pedestrian|jog|fuss|pied|marche",
    NOT_STATED: r"^(all )?(others?|sonstiges?|autres?)( \w+)*$|not (stated|known|elsewhere)|unknown|^n ?a$",
}
YEAR = re.compile(r"(?<!\d)(19[5-9]|20[0-9])\d(?!\d)")


def letters(mode: str) -> str:
    """Spell a mode so that ``on_foot``, ``On foot`` and ``onFoot`` are the same."""
    return re.sub(r"[\W\d_]", "", mode.casefold().translate(str.maketrans("àé", "ae")))


def is_walk(mode: str) -> bool:
    """Tell whether a mode is walking, in any case and common spelling."""
    return bool(_WALK.fullmatch(letters(mode)))


@lru_cache(maxsize=1 << 12)
def mode_kind(name: str) -> ModeKind | None:
    """Return which of the four modes with travel times a name means. A passenger is none."""
    if is_walk(name):
        return "walk"
    plain = letters(name)
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, plain)), None)


def words_of(text: str) -> str:
    """Spell a phrase so that ``Walk_or_jog``, ``walkOrJog`` and ``Walk, or jog`` are the same."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"^(\d+)[.,]0+$", r"\1", text))
    return " ".join(re.findall(r"[^\W_]+", parted.casefold().translate(str.maketrans("àé", "ae"))))


def table_mode(name: str) -> str | None:
    """Return which of `TABLE_MODES` a table's word means, or `HOME` or `NOT_STATED`. None is unknown."""
    if kind := mode_kind(name):
        return kind
    words = words_of(name)
    found = [mode for mode, own in _PHRASES.items() if re.search(rf"\b({own})\b", words)]
    if found[:2] in (["bike", "walk"], ["car", "bike"], ["car", "walk"]):
        return None  # such as "walk or bike"
    return found[0] if found else None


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


def _is_count(word: str) -> bool:
    return word.replace(".", "", 1).isdecimal()


def other_words(values: StringArray) -> list[str]:
    """Return the values that are neither a count nor a word for yes, no or unknown."""
    words = values.drop_null().unique().to_pylist()
    return sorted(w for w in words if not _is_count(w) and w.lower() not in YES | NO | UNKNOWN)


def unless_no(values: StringArray) -> FloatArray:
    """Read words and counts as 1 and 0. Any word but one for no is 1, and unknown is NaN."""
    codes, spellings = factorize(values)
    words = pc.utf8_lower(strings(spellings)).to_pylist()
    truth = [
        np.nan if word in UNKNOWN else float(word) > 0 if _is_count(word) else word not in NO
        for word in words
    ]
    return pick(np.array(truth, float), codes)


def plain_name(name: str) -> str:
    """Spell a name so that ``carAvail``, ``car_avail`` and ``Car Avail`` are the same."""
    return re.sub(r"[\s_-]", "", name.lower())


def spellings(names: Iterable[str], among: Iterable[str]) -> list[str]:
    """Return those of some columns or attributes that are one of the `names`, best first."""
    found: dict[str, list[str]] = {}
    for name in sorted(among):
        found.setdefault(plain_name(name), []).append(name)
    ranked = (sorted(found.get(plain_name(name), ()), key=name.__ne__) for name in names)
    return list(dict.fromkeys(name for own in ranked for name in own))


def is_breakdown(column: str) -> bool:
    """Tell whether a column sorts workers into kinds, so that its rows add up."""
    return bool(_BREAKDOWNS.search(column.lower()))


def attribute_spellings(names: Iterable[str], among: Iterable[str]) -> dict[str, str]:
    """Return how a file spells each of the named attributes that it has."""
    wanted, among = list(names), set(among)
    found = {name: name for name in wanted if name in among}
    for name in wanted:
        # MATSim knows a subpopulation in just that spelling.
        is_loose = name not in found and name != "subpopulation"
        if is_loose and (others := spellings([name], among - {*found.values()})):
            found[name] = others[0]
    return found
