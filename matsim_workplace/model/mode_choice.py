"""A model's own mode choice, for single workers and zones."""

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, normalised, strings
from matsim_workplace.model.choosers import Traits, classify, meets
from matsim_workplace.model.design import Variables
from matsim_workplace.model.model import Conditional, Model
from matsim_workplace.model.money import WEIGHT, MoneyWeights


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


class ModeChoice:
    """The logit among a model's modes."""

    def __init__(self, model: Model, traits: Traits, variables: Variables) -> None:
        self.model, self._variables, self._weight = model, variables, traits.values.get(WEIGHT)
        parts: list[Conditional] = []
        for mode in model.mode:
            parts += [mode, *mode.term]
        self._classes = classify(traits, parts)

    def probabilities(self, workers: IntArray, origin: IntArray, zone: IntArray) -> FloatArray:
        """Return a row for each of some workers' trips, and a column for each mode.

        A row is all zero where a zone is not known, or no mode leads there.
        """
        model, levels = self.model, iter(self._classes.levels[self._classes.of_chooser[workers]].T)
        money_weights = MoneyWeights(1.0 if self._weight is None else self._weight[workers])
        utility = np.empty((len(workers), len(model.mode)))
        for number, mode in enumerate(model.mode):
            utility[:, number] = np.where(next(levels) >= 0, mode.constant, np.nan)
            for term, band in zip(mode.term, levels, strict=False):
                values = self._variables.of_pairs(term, origin, zone, money_weights)
                weight = model.factor(term) * np.array(term.coefficients)[band]
                utility[:, number] += np.where(band >= 0, weight * values, 0)
        is_open = np.isfinite(utility) & ((origin >= 0) & (zone >= 0))[:, None]
        utility = np.where(is_open, utility, -1e30)
        weights = np.exp(utility - utility.max(axis=1, keepdims=True)) * is_open
        return normalised(weights)
