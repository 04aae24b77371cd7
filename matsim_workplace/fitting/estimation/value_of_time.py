"""The value of time that a model's terms on time and cost imply.

``value = 60 × (∂U/∂minutes) / (∂U/∂cost)``, in money an hour. Both slopes are linear in the
coefficients, so the delta method gives the error of their ratio.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.errors import listing
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.estimation.fits import Estimated
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, classify, levels, meets
from matsim_workplace.model.model import Bands, Bounds, Condition, Mode, Model, Term
from matsim_workplace.model.skim_kinds import COST_OF, TIME_OF, times_among
from matsim_workplace.store.summary import ValueOfTime, whose_value

COSTS = {cost: mode for mode, cost in COST_OF.items()}
_SURE = 1.96  # standard errors between a slope and zero
_SLOPES: dict[str, Callable[[float], float]] = {
    "linear": lambda _: 1.0,
    "log": lambda x: 1 / x,
    "log1p": lambda x: 1 / (1 + x),
    "square": lambda x: 2 * x,
    "cube": lambda x: 3 * x * x,
    "sqrt": lambda x: 0.5 / np.sqrt(x),
}

Doubt = Literal["untold", "cost_sign", "time_sign", "cost_near_zero"]

_DOUBTS = {
    "untold": "No value of time ({}): these data cannot tell a coefficient on time or cost from the "
    "rest. Costs must vary apart from times and distances, as tolls and fare zones do.",
    "cost_sign": "No value of time ({}): the effect of cost has the wrong sign or is nil, so a "
    "charge would deter nobody. Cost may stand in for something that the model lacks, such as the "
    "pull of the centre.",
    "time_sign": "No value of time ({}): the effect of time has the wrong sign. Time and cost may "
    "be too alike in these data.",
    "cost_near_zero": "The value of time is unreliable ({}): the effect of cost is within two "
    "standard errors of zero, so the value may be far higher than its own error suggests.",
}


@dataclass(frozen=True)
class Implied:
    """A value of time, with any reason not to trust it."""

    figures: ValueOfTime
    doubt: Doubt | None


def implied_values(
    model: Model, found: Estimated, evidence: Evidence, weight: FloatArray, *, modes: bool = False
) -> list[Implied]:
    """Return the values of the workplace terms, or of the modes' terms. Equal ones are joined."""
    joined: dict[str, Implied] = {}
    parts: Sequence[Mode | Model] = model.mode if modes else [model]
    for part in parts:
        mode = part if isinstance(part, Mode) else None
        for time, cost in _pairs(part.term, is_mode=modes):
            terms = [term for term in part.term if term.variable in (time, cost)]
            for who, applying, group in _groups(terms, mode, evidence.commutes.traits, weight):
                if {term.variable for term, _ in applying} != {time, cost}:
                    continue
                at = _means([time, cost], terms, who, evidence, weight)
                slopes = [_slope(name, at[name], applying, found) for name in (time, cost)]
                if not np.isfinite(slopes).all():
                    continue
                value, errors, doubt = _ratio(slopes[0], slopes[1], found)
                is_curved = any(term.transform != "linear" for term, _ in applying)
                figures: ValueOfTime = {
                    "terms": "mode" if mode else "workplace",
                    "modes": [mode.name if mode else COSTS[cost]],
                    "variables": [time, cost],
                    "group": group,
                    "value": value,
                    "std_err": errors[0],
                    "robust_std_err": errors[1],
                    "at": {name: round(mean, 4) for name, mean in at.items()} if is_curved else {},
                }
                key = repr((group, figures["at"], [slope.tolist() for slope in slopes]))
                if key in joined:
                    old = joined[key].figures
                    figures["modes"] = list(dict.fromkeys(old["modes"] + figures["modes"]))
                    figures["variables"] = list(dict.fromkeys([*old["variables"], time, cost]))
                joined[key] = Implied(figures, doubt)
    return list(joined.values())


def _pairs(terms: Sequence[Term], *, is_mode: bool) -> Iterator[tuple[str, str]]:
    """Pair each cost with the times of its own mode, or else with those that name no mode."""
    names = {term.variable for term in terms}
    times = [name for name in times_among(names) if not name.endswith("_generalised")]
    for cost, mode in COSTS.items():
        # A generalised time has a value of time inside it already.
        if cost in names and f"{mode}_generalised" not in names:
            own = times if is_mode else [name for name in times if name.startswith(f"{mode}_")]
            own = own or [name for name in times if name.partition("_")[0] not in TIME_OF]
            yield from ((time, cost) for time in own)


def _groups(
    terms: Sequence[Term], mode: Mode | None, traits: Traits, weight: FloatArray
) -> Iterator[tuple[IntArray, list[tuple[Term, int]], str]]:
    """Yield the commutes that the terms treat alike, their terms with the bands, and their name."""
    classes = classify(traits, terms)
    counts = (weight > 0) & meets(traits, mode.when if mode else {})
    for number, bands in enumerate(classes.levels.tolist()):
        if not (who := np.flatnonzero(counts & (classes.of_chooser == number))).size:
            continue
        applying = [(term, band) for term, band in zip(terms, bands, strict=True) if band >= 0]
        words, named = [], counts.copy()
        for term, band in applying:
            when = [*term.when.items(), *([_band(term.bands, band)] if term.bands else [])]
            for name, condition in when:
                words.append(_worded(name, condition))
                named &= meets(traits, {name: condition})
        for term, band in zip(terms, bands, strict=True):
            if band < 0 and (levels(traits, term)[named] >= 0).any():
                words.append(f"without the term {term.name}")
        yield who, applying, ", ".join(dict.fromkeys(words))


def _band(bands: Bands, band: int) -> tuple[str, Bounds]:
    start, below = [None, *bands.limits, None][band : band + 2]
    return bands.attribute, Bounds.model_validate({"from": start, "below": below})


def _worded(name: str, condition: Condition) -> str:
    if not isinstance(condition, Bounds):
        return f"{name} = {json.dumps(condition, ensure_ascii=False)}"
    if condition.other_than is not None:
        return f"{name} except {json.dumps(condition.other_than, ensure_ascii=False)}"
    ends = ("from", condition.start), ("below", condition.below)
    return " ".join([name, *(f"{word} {end:g}" for word, end in ends if end is not None)])


def _means(
    names: Sequence[str],
    terms: Sequence[Term],
    who: IntArray,
    evidence: Evidence,
    weight: FloatArray,
) -> dict[str, float]:
    """Return each variable's mean over those of some commutes that have a connection."""
    origin, destination = evidence.commutes.origin[who], evidence.commutes.destination[who]
    means = {}
    for name in names:
        term = next(term for term in terms if term.variable == name)
        plain = term.model_copy(update={"transform": "linear", "unit": 1.0})
        values = evidence.variables.of_pairs(plain, origin, destination)
        known = np.isfinite(values)
        means[name] = (
            float(np.average(values[known], weights=weight[who][known])) if known.any() else np.nan
        )
    return means


def _slope(
    variable: str, at: float, applying: Sequence[tuple[Term, int]], found: Estimated
) -> FloatArray:
    """Return the factors on the scaled coefficients that give ``∂U/∂variable`` at a value."""
    factors = np.zeros(len(found.fit.parameters.scale))
    for term, band in applying:
        if term.variable == variable:
            with np.errstate(all="ignore"):
                slope = _SLOPES[term.transform](np.float64(at) / term.unit) / term.unit
            factors[found.coefficients.first[term.name] + band] += slope
    return factors


def _ratio(
    time: FloatArray, cost: FloatArray, found: Estimated
) -> tuple[float | None, list[float | None], Doubt | None]:
    """Return the value, its classical and robust error, and any doubt, from the factors of `_slope`."""
    parameters = found.fit.parameters
    per_minute, per_money = float(time @ parameters.beta), float(cost @ parameters.beta)
    by_time, by_cost = time @ parameters.jacobian, cost @ parameters.jacobian
    first, second = by_time * per_money, by_cost * per_minute
    matters = ~np.isclose(first, second, rtol=1e-9, atol=0)  # a scale on both terms cancels
    matters[: len(time)] = (time != 0) | (cost != 0)
    if (matters & found.is_untold).any():
        return None, [None, None], "untold"
    if per_money >= 0 or per_minute > 0:
        return None, [None, None], "cost_sign" if per_money >= 0 else "time_sign"
    errors: list[float | None] = [None, None]
    if (matters & found.is_estimated).any():
        errors = [
            _rounded(error) for error in found.errors_of(60 * (first - second) / per_money**2)
        ]
    is_vague = -per_money < _SURE * found.errors_of(by_cost * matters)[1]
    return _rounded(60 * per_minute / per_money), errors, "cost_near_zero" if is_vague else None


def _rounded(value: float) -> float:
    return float(f"{value:.6g}") + 0.0


def note_values_of_time(found: Sequence[Implied], model: Model, journal: Journal) -> None:
    """Warn of each value of time that is missing or unsure, and say what the others leave out."""
    for doubt, text in _DOUBTS.items():
        if rows := [whose_value(own.figures) for own in found if own.doubt == doubt]:
            more = f"; and {len(rows) - 3} more" * (len(rows) > 3)
            journal.warn("money.doubtful_value_of_time", text.format("; ".join(rows[:3]) + more))
    paired = {name for own in found for name in own.figures["variables"]}
    if alone := sorted(model.variables & COSTS.keys() - paired):
        journal.assume(
            "money.no_value_of_time",
            f"No value of time is given for {listing(alone)}. That needs a term on the mode's plain "
            "time for the same commuters, none on its generalised time, and for a mode's own terms "
            "observed modes.",
        )
    in_modes = {term.variable for mode in model.mode for term in mode.term}
    direct = (own.figures for own in found if own.figures["terms"] == "workplace")
    if model.uses_logsum and any(in_modes.intersection(row["variables"]) for row in direct):
        journal.warn(
            "money.value_of_time_partial",
            "The value of time of the workplace terms leaves out the part of time and cost that "
            "acts through the mode logsum.",
        )
