"""A model's own mode choice."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, strings
from matsim_workplace.model.choosers import Traits, classify, meets
from matsim_workplace.model.model import Conditional, Model, Term
from matsim_workplace.model.money import WEIGHT, MoneyWeights
from matsim_workplace.model.variables import Variables


def mode_positions(model: Model, names: list[str]) -> IntArray:
    """Return the model's mode that takes in each of the plans' names, or -1."""
    known = {
        name.lower(): n for n, mode in enumerate(model.mode) for name in (*mode.includes, mode.name)
    }
    return np.array([known.get(name.lower(), known.get("*", -1)) for name in names], np.int64)


def told_apart(model: Model, names: list[str], traits: Traits) -> IntArray:
    """Number the plans' modes so that those share a number whose commuters the model treats alike."""
    each = Traits({"commute_mode": strings(names)}, len(names), traits.source)
    parts: list[Conditional] = [*model.all_terms(), *model.mode, *model.lengths]
    rules = [{"commute_mode": p.when["commute_mode"]} for p in parts if "commute_mode" in p.when]
    met = np.column_stack([np.zeros(len(names)), *(meets(each, rule) for rule in rules)])
    return np.asarray(np.unique(met, axis=0, return_inverse=True)[1].ravel())


def mode_parts(model: Model) -> list[Conditional]:
    """List each mode, followed by its terms. `levels` below are the choosers' in these."""
    parts: list[Conditional] = []
    for mode in model.mode:
        parts += [mode, *mode.term]
    return parts


def mode_terms(model: Model, levels: IntArray) -> Iterator[tuple[int, Term | None, IntArray]]:
    """Yield each mode's position, with no term and then with each, and the levels where any applies."""
    level = iter(levels)
    for number, mode in enumerate(model.mode):
        is_available = next(level) >= 0
        bands = [np.where(is_available, own, -1) for own in (0, *islice(level, len(mode.term)))]
        for term, band in zip((None, *mode.term), bands, strict=True):
            if (band >= 0).any():
                yield number, term, band


def mode_utilities(
    model: Model, levels: IntArray, values_of: Callable[[Term], FloatArray], shape: tuple[int, ...]
) -> FloatArray:
    """Return each mode's utility for trips of a shape; minus infinity where it is closed or cut."""
    utility = np.full((len(model.mode), *shape), np.nan)
    for number, term, band in mode_terms(model, levels):
        if term is None:
            utility[number] = np.where(band >= 0, model.mode[number].constant, np.nan)
        else:
            part = model.factor(term) * np.array(term.coefficients)[band] * values_of(term)
            utility[number] += part if (band >= 0).all() else np.where(band >= 0, part, 0.0)
    return np.where(np.isfinite(utility), utility, -np.inf)


def mode_probabilities(utility: FloatArray) -> FloatArray:
    """Turn utilities by mode into probabilities, which are all zero where no mode leads."""
    weights = np.exp(utility - utility.max(axis=0, initial=-1e300))
    return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))


class ModeChoice:
    """The logit among a model's modes, for single workers and zones."""

    def __init__(self, model: Model, traits: Traits, variables: Variables) -> None:
        self.model, self._variables, self._weight = model, variables, traits.values.get(WEIGHT)
        self._classes = classify(traits, mode_parts(model))

    def probabilities(self, workers: IntArray, origin: IntArray, zone: IntArray) -> FloatArray:
        """Return a row for each of some workers' trips, and a column for each mode.

        A row is all zero where a zone is not known, or no mode leads there.
        """
        weights = MoneyWeights(1.0 if self._weight is None else self._weight[workers])
        utility = mode_utilities(
            self.model,
            self._classes.levels[self._classes.of_chooser[workers]].T,
            lambda term: self._variables.of_pairs(term, origin, zone, weights),
            (len(workers),),
        )
        return np.asarray((mode_probabilities(utility) * ((origin >= 0) & (zone >= 0))).T)
