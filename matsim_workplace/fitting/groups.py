"""Find the attributes by which workers commute further or less far, and cut their effect into classes.

The logarithm of the commute is regressed on one attribute after another, beside the mode, the kind of day
and the home district. An attribute enters only if chance cannot explain it and its effect is large
enough to matter.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise

import numpy as np
from scipy.special import chdtri

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    as_text,
    begins_run,
    factorize,
    normalised,
    stable_order,
    strings,
    sums,
)
from matsim_workplace.errors import InputError
from matsim_workplace.fitting.references import GROUP_MEANS, Commutes, Reference, References
from matsim_workplace.formats.tables import numbers
from matsim_workplace.model.choosers import Traits, plain_value
from matsim_workplace.model.groups import effect_levels
from matsim_workplace.model.model import ClassRule, Effect
from matsim_workplace.scenario.commutes import FEW_COMMUTERS
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.vocabulary import UNKNOWN

_MOST_COMMUTERS, _MOST_ATTRIBUTES, _MOST_VALUES, _MOST_CLASSES = 200_000, 6, 24, 5
_BANDS, _FEW_NUMBERS = 6, 12
_BY_CHANCE = 1e-4  # that any attribute of pure noise enters
_LEAST_SPREAD = 0.03  # of an attribute's effects, as their standard deviation
_KEPT = 0.97  # of the effects' variance, by the classes
_OFFSET_KM = 0.5  # so that the shortest commutes do not rule the logarithm


@dataclass(frozen=True)
class _Candidate:
    """An attribute's levels among the commuters. The last level is for other values and none."""

    rule: Effect
    level: IntArray

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.level, minlength=len(self.rule.effects) + 1)

    def means(self, values: FloatArray) -> FloatArray:
        return sums(self.level, values, len(self.counts)) / np.maximum(self.counts, 1)

    def explained(self, values: FloatArray) -> float:
        """Return the variance of the levels' means, for values whose mean is zero."""
        return float(self.counts @ self.means(values) ** 2 / len(values))


def _candidate(name: str, known: Traits) -> _Candidate | None:
    """Cut a number into bands, or list the common values of anything else."""
    values = known.values[name]
    text = as_text(values) if isinstance(values, np.ndarray) else values
    codes, distinct = factorize(text)
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    is_told = np.array([word.lower() not in UNKNOWN and word != "" for word in distinct], bool)
    amounts = numbers.plain(strings(distinct).filter(is_told))
    if amounts is not None and len(amounts) > _FEW_NUMBERS:
        if 2 * len(amounts) > known.size and np.ptp(amounts) < 3 * len(amounts):
            return None  # a running number
        shares = np.arange(1, _BANDS) / _BANDS
        limits = np.unique(
            np.nanquantile(np.repeat(amounts, counts[is_told]), shares, method="higher")
        )
        least = np.nanmin(amounts)
        # If most have the least value, as with no km at all, they are a band of their own.
        limits = np.unique(np.where(limits > least, limits, np.nanmin(amounts[amounts > least])))
        rule = Effect(attribute=name, limits=limits.tolist(), effects=[0] * (len(limits) + 1))
    else:
        common: Counter[str] = Counter()
        for code in np.flatnonzero(counts >= FEW_COMMUTERS):
            common[distinct[code]] = int(counts[code])
        ranked = sorted(common, key=lambda word: (-common[word], word))[:_MOST_VALUES]
        labels = sorted({plain_value(word): word for word in reversed(ranked)}.values())
        if not labels or 2 * sum(map(common.__getitem__, ranked)) < counts.sum():
            return None  # an id, or free text
        rule = Effect(attribute=name, values=labels, effects=[0] * len(labels))
    level = effect_levels(rule, known)
    found = _Candidate(rule, np.where(level < 0, len(rule.effects), level))
    return found if np.count_nonzero(found.counts >= FEW_COMMUTERS) > 1 else None


def _describes_commute(own: _Candidate, log_km: FloatArray, work_zone: IntArray) -> bool:
    """Tell whether an attribute, whatever its name, is the commute's length or the workplace's zone."""
    if (
        np.count_nonzero(own.counts) >= 5
        and own.explained(log_km - log_km.mean()) > log_km.var() / 2
    ):
        return True
    order = stable_order(work_zone)
    is_colleague = ~begins_run(work_zone[order])[1:]
    if np.count_nonzero(~is_colleague) < 10 or is_colleague.sum() < FEW_COMMUTERS:
        return False
    unlike = (np.diff(own.level[order]) != 0)[is_colleague].mean()
    return bool(unlike < 0.1 * (1 - (normalised(own.counts.astype(float)) ** 2).sum()))


def _select(
    candidates: list[_Candidate], log_km: FloatArray, cell: IntArray
) -> list[tuple[_Candidate, FloatArray]]:
    """Add the best attribute while one is worth it, refitting those before by turns."""
    sizes = np.bincount(cell)
    chosen: list[tuple[_Candidate, FloatArray]] = []
    freedom = len(cell) - np.count_nonzero(sizes)

    def within(values: FloatArray) -> FloatArray:
        return np.asarray(values - (sums(cell, values, len(sizes)) / np.maximum(sizes, 1))[cell])

    rest, chance = within(log_km), _BY_CHANCE / max(len(candidates), 1)
    while candidates and freedom > 0 and len(chosen) < _MOST_ATTRIBUTES:
        noise = rest @ rest / freedom / len(cell)
        gains = [
            own.explained(rest)
            - max(noise * chdtri(np.count_nonzero(own.counts) - 1, chance), _LEAST_SPREAD**2)
            for own in candidates
        ]
        if max(gains) <= 0:
            break
        best = candidates.pop(int(np.argmax(gains)))
        chosen.append((best, np.zeros(len(best.counts))))
        for own, effects in chosen * 4:
            effects += (step := own.means(rest))
            rest = within(rest - step[own.level])
    return chosen


def _class_limits(score: FloatArray) -> list[float]:
    """Cut where that explains most of the score's variance, until little is left."""
    ranked = np.sort(score - score.mean())
    upto, cuts = np.append(0, np.cumsum(ranked)), [0, len(ranked)]
    places = np.flatnonzero(np.diff(ranked) > 1e-3) + 1

    def best(low: int, high: int) -> tuple[float, int]:
        at = places[(places >= low + FEW_COMMUTERS) & (places <= high - FEW_COMMUTERS)]
        gain = (upto[at] - upto[low]) ** 2 / (at - low) + (upto[high] - upto[at]) ** 2 / (high - at)
        gain -= (upto[high] - upto[low]) ** 2 / (high - low)
        return (float(gain.max()), int(at[gain.argmax()])) if len(at) else (0.0, low)

    explained = 0.0
    while len(cuts) <= _MOST_CLASSES and explained < _KEPT * (ranked @ ranked):
        gain, at = max(best(*ends) for ends in pairwise(cuts))
        if gain <= 0:
            break
        explained, cuts = explained + gain, sorted([*cuts, at])
    return [round(float(ranked[at - 1 : at + 1].mean() + score.mean()), 5) for at in cuts[1:-1]]


def find_groups(scenario: Scenario, known: References) -> ClassRule | None:
    """Return the rule for the classes, or None if no attribute tells anything."""
    workers = scenario.workers
    # Workers are in the order of their hashed ids, so the first are a random sample.
    rows = np.flatnonzero(np.isfinite(known.input_km) & (workers.work_zone >= 0))[:_MOST_COMMUTERS]
    if len(rows) < 2 * FEW_COMMUTERS:
        return None
    everyone = scenario.personal()
    own, log_km = everyone.subset(rows), np.log(known.input_km[rows] + _OFFSET_KM)
    controls = [
        factorize(workers.traits.values["commute_mode"].take(rows))[0],
        known.districts.of_zone[workers.home_zone[rows]],
        2 * workers.commutes_twice[rows] + workers.stops_on_way[rows],
    ]
    shifted = [np.asarray(control, np.int64) + 1 for control in controls]
    cell = np.unique(
        np.ravel_multi_index(shifted, [c.max() + 1 for c in shifted]), return_inverse=True
    )[1]
    candidates = [
        found
        for name in sorted(own.values)
        if (found := _candidate(name, own))
        and not _describes_commute(found, log_km, workers.work_zone[rows])
    ]
    rules, score = [], np.zeros(len(rows))
    for found, effects in _select(candidates, log_km, cell):
        effects[-1] *= found.counts[-1] >= FEW_COMMUTERS
        *listed, other = (effects.round(3) + 0.0).tolist()
        try:
            has_others = (effect_levels(found.rule, everyone) < 0).any()
        except InputError:  # a word among the numbers, beyond the sample
            continue
        rules.append(
            found.rule.model_copy(
                update={"effects": listed, "other": other if has_others else None}
            )
        )
        score += np.array([*listed, other])[found.level]
    limits = _class_limits(score)
    return ClassRule(limits=limits, effect=rules) if limits else None


def _level_names(effect: Effect) -> list[str]:
    if effect.values:
        return [f"{effect.attribute} = {value}" for value in effect.values]
    ends = [f"{limit:,.10g}" for limit in effect.limits]
    bands = [f"below {ends[0]}", *(f"{a} to {b}" for a, b in pairwise(ends)), f"from {ends[-1]}"]
    return [f"{effect.attribute} {band}" for band in bands]


def group_reference(groups: ClassRule, scenario: Scenario, input_km: FloatArray) -> Reference:
    """Return the mean commute of each value of each attribute, among those with one in the input."""
    seen, known = np.isfinite(input_km), scenario.personal()
    levels = [np.where(seen, effect_levels(effect, known) + 1, 0) for effect in groups.effect]
    sizes = [len(effect.effects) + 1 for effect in groups.effect]

    def total(worker: IntArray, values: FloatArray) -> FloatArray:
        own = zip(levels, sizes, strict=True)
        return np.concatenate([sums(level[worker], values, size)[1:] for level, size in own])

    rows = np.flatnonzero(seen)
    counts, km, squares = (total(rows, input_km[rows] ** power) for power in (0, 1, 2))
    kept = counts >= FEW_COMMUTERS

    def measure(trips: Commutes) -> FloatArray:
        km, weight = (
            total(trips.worker, own)[kept] for own in (trips.km * trips.weight, trips.weight)
        )
        return np.asarray(km / np.maximum(weight, 1e-300))

    names = compress((name for own in groups.effect for name in _level_names(own)), kept)
    mean = km[kept] / counts[kept]
    error = np.sqrt(np.maximum(squares[kept] / counts[kept] - mean**2, 0) / counts[kept])
    return Reference(GROUP_MEANS, list(names), mean, measure, error)
