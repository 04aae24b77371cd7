"""What a MATSim config says of money: its scoring, its fares, and the modules that cannot be read."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config, Group

PARKING_MODULES = ("parkingCosts", "parkingCost")
_READ = ("roadpricing", "ptFare", *PARKING_MODULES)
_ABOUT_MONEY = re.compile(r"fare|toll|pricing|parking.*(cost|fee|charge)|^eqasim$", re.IGNORECASE)
_USUAL_SETS = ("null", "default", "person")
_ZONE_FARE, _DISTANCE_FARE = "ptFareCalculationFareZoneBased", "ptFareCalculationDistanceBased"


@dataclass(frozen=True)
class ModeScoring:
    """Money an hour (None where time or money counts for nothing), a km and a day."""

    value_of_time: float | None
    per_km: float
    per_day: float


@dataclass(frozen=True)
class Scoring:
    """The scoring of one subpopulation.

    Attributes
    ----------
    subpopulation
        Its name, where others are scored differently.
    unread
        The other modes that cost money, and the rates that pay the traveller.
    """

    place: str
    car: ModeScoring
    pt: ModeScoring
    income_exponent: float
    subpopulation: str | None
    unread: list[str]


def _scoring(group: Group) -> Scoring:
    performing = group.number("performing", default=6.0)
    money = group.number("marginalUtilityOfMoney", default=1.0)
    modes = {part.values.get("mode", ""): part for part in group.parts if part.kind == "modeParams"}
    unread = [
        f"the cost of {mode}"
        for mode, own in modes.items()
        if mode not in ("car", "pt")
        and any(own.number(n, default=0) for n in ("monetaryDistanceRate", "dailyMonetaryConstant"))
    ]

    def of(mode: str) -> ModeScoring:
        own, suffix = modes.get(mode, Group("", group.place, {}, [])), mode.capitalize()
        # Configs of version 1 name the mode in the parameter.
        travel = group.number(
            f"traveling_{mode}", "traveling" + suffix * (mode == "pt"), default=-6
        )
        older = f"monetaryDistanceRate_{mode}", f"monetaryDistanceRate{suffix}"
        rate = group.number(*older, f"monetaryDistanceCostRate{suffix}", default=0)
        hour = performing - own.number("marginalUtilityOfTraveling_util_hr", default=travel)
        per_km = -1000 * own.number("monetaryDistanceRate", default=rate)
        per_day = -own.number("dailyMonetaryConstant", default=0)
        if min(per_km, per_day) < 0:
            unread.append(f"a positive monetary rate of {mode}")
        value = hour / money if money > 0 and 0 < hour / money < math.inf else None
        return ModeScoring(value, max(0.0, per_km), max(0.0, per_day))

    tastes = (part for part in group.parts if part.kind == "tasteVariations")
    exponent = next((part.number("incomeExponent", default=0) for part in tastes), 0.0)
    return Scoring(group.place, of("car"), of("pt"), exponent, None, unread)


def read_scoring(config: Config) -> Scoring:
    """Return the scoring of the persons: that of the usual subpopulation, or else the first."""
    modules = [group for group in config.groups() if group.kind == "scoring"]
    values = {name: value for module in modules for name, value in module.values.items()}
    parts = [part for module in modules for part in module.parts]
    sets = {
        p.values.get("subpopulation", "null"): p for p in parts if p.kind == "scoringParameters"
    }
    if not sets:
        return _scoring(
            Group("", modules[-1].place if modules else str(config.path), values, parts)
        )
    name = next((name for name in _USUAL_SETS[::-1] if name in sets), next(iter(sets)))
    found = {name: _scoring(group) for name, group in sets.items()}
    own = found[name]
    is_alone = all((other.car, other.pt) == (own.car, own.pt) for other in found.values())
    return own if is_alone else replace(own, subpopulation=name)


@dataclass(frozen=True)
class FareRule:
    """One way to price a ride.

    Attributes
    ----------
    shapes
        Polygons. With no `classes`, they have the fares; else both ends must lie within them.
    classes
        The longest straight line in metres, the intercept and the slope, by rising length.
    """

    place: str
    shapes: Path | None
    least: float
    classes: list[tuple[float, float, float]]


@dataclass(frozen=True)
class Fares:
    """The module ptFare: its rules in the order that they are tried, and a day's cap in fares."""

    rules: list[FareRule]
    day_cap: float
    unread: list[str]


def _classes(group: Group) -> list[tuple[float, float, float]]:
    parts = [part for part in group.parts if part.kind == "distanceClassLinearFare"]
    found, start_m = [], 0.0
    for part in sorted(parts, key=lambda part: part.number("maxDistance", default=math.inf)):
        end_m = part.number("maxDistance", default=math.inf)
        intercept, slope = (part.number(name, default=0) for name in ("fareIntercept", "fareSlope"))
        if intercept + slope * (start_m if slope >= 0 else end_m) < 0:
            remedy = "Correct fareIntercept and fareSlope: a fare is written as a positive amount."
            raise bad_input(part.place, "this gives a negative fare", remedy)
        found.append((end_m, intercept, slope))
        start_m = end_m
    return found or [(math.inf, 0.0, 0.0)]


def read_fares(config: Config) -> Fares:
    """Return the config's fares, which may have no rule."""
    rules, unread, cap = [], [], math.inf
    for module in (group for group in config.groups() if group.kind == "ptFare"):
        if module.values.get("applyUpperBound", "true").strip().lower() == "true":
            cap = module.number("upperBoundFactor", default=1.5)
        for part in sorted(module.parts, key=lambda part: part.number("order", default=0)):
            named = part.values.get("fareZoneShp", "").strip()
            shapes = config.find(named) if named not in ("", "null") else None
            if (least := part.number("minFare", default=0)) < 0:
                raise bad_input(
                    part.place, f"minFare is {least:g}, a negative fare", "Write 0 or more."
                )
            if named not in ("", "null") and not (shapes and shapes.is_file()):
                unread.append(f'the fares in "{named}", which is not there')
            elif part.kind == _DISTANCE_FARE or (part.kind == _ZONE_FARE and shapes):
                classes = _classes(part) if part.kind == _DISTANCE_FARE else []
                rules.append(FareRule(part.place, shapes, least, classes))
            else:
                unread.append(f'the fares of type "{part.kind}"')
        if not module.parts:
            unread.append("ptFare, whose fares are not in the config")
    return Fares(rules, cap, unread)


def unread_modules(config: Config) -> list[str]:
    """Name the modules and sets that hold money in a form which is not read."""

    def within(groups: list[Group]) -> list[str]:
        others = [group for group in groups if group.kind not in _READ]
        found = [group.kind for group in others if _ABOUT_MONEY.search(group.kind)]
        return found + [kind for group in others for kind in within(group.parts)]

    return [
        f'those in the config\'s module "{kind}"' for kind in dict.fromkeys(within(config.groups()))
    ]
