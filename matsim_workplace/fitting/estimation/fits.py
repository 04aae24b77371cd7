"""Fit the workplace model and its mode choice model, and say what could not be estimated."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc
from scipy.special import ndtr

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    factorize,
    pick,
    strings,
)
from matsim_workplace.fitting.estimation import notes
from matsim_workplace.fitting.estimation.coefficients import Coefficients
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.estimation.likelihood import Likelihood, Observed
from matsim_workplace.fitting.estimation.moments import Block, Choices
from matsim_workplace.fitting.estimation.newton import Fit, Parameters, maximise
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import levels
from matsim_workplace.model.mode_choice import mode_positions
from matsim_workplace.model.model import Model
from matsim_workplace.model.money import WEIGHT, MoneyWeights
from matsim_workplace.scenario.commutes import ObservedCommutes


@dataclass(frozen=True)
class Estimated:
    """A fit with the names of its coefficients.

    Attributes
    ----------
    steps
        Earlier fits, each with the parameters that were held at its values from then on.
    """

    coefficients: Coefficients
    fit: Fit
    steps: tuple[tuple[Fit, BoolArray], ...] = ()

    @property
    def is_estimated(self) -> BoolArray:
        """For each parameter, whether this fit or an earlier step has estimated it."""
        earlier = [is_held & fit.parameters.free for fit, is_held in self.steps]
        return np.asarray(np.any([self.fit.parameters.free, *earlier], axis=0))

    @property
    def is_untold(self) -> BoolArray:
        """For each parameter, whether its estimate rests on a starting value that had to be held."""
        untold = self.coefficients.start.free & ~self.is_estimated
        for partners in (self.fit.collinear | self.fit.absorbed).values():
            untold[partners] = True
        return untold

    def errors_of(self, gradient: FloatArray) -> FloatArray:
        """Return the classical and the robust error of a function, by the delta method.

        The steps count as independent.
        """
        earlier = (fit.variances(gradient * is_held) for fit, is_held in self.steps)
        return np.sqrt(sum(earlier, self.fit.variances(gradient)))

    def table(self) -> Columns:
        """Return a row for each coefficient. One that was not estimated has no errors."""
        values, free = self.fit.parameters.values, self.fit.parameters.free
        error, robust = self.fit.errors()
        robust_t = np.divide(values, robust, out=np.full(len(values), np.nan), where=robust > 0)
        status = np.where(
            free, "estimated", np.where(self.coefficients.start.free, "held", "fixed")
        )
        return {
            "name": strings(self.coefficients.names),
            "value": values,
            "std_err": error,
            "robust_std_err": robust,
            "t": values / error,
            "p": 2 * ndtr(-np.abs(values / error)),
            "robust_t": robust_t,
            "robust_p": 2 * ndtr(-np.abs(robust_t)),
            "status": strings(status.tolist()),
        }


def fitted(
    likelihood: Likelihood,
    coefficients: Coefficients,
    journal: Journal,
    *,
    start: Parameters | None = None,
    guess: FloatArray | None = None,
) -> Estimated:
    """Maximise a likelihood. A search that does not converge is an error."""
    with journal.step(
        "Estimating with prices" if likelihood.market else "Estimating", unit="steps"
    ) as advance:
        fit = maximise(likelihood, start or coefficients.start, guess=guess, advance=advance)
    notes.search(fit, coefficients.names, journal, is_priced=bool(likelihood.market))
    return Estimated(coefficients, fit)


def sample_weights(commutes: ObservedCommutes, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the weights in the likelihood and in the robust errors.

    A survey's have the mean 1 and are squared. Counts stand for that many observations of weight 1.
    """
    if commutes.kind != "survey":
        return weight, weight
    weight = weight / weight[weight > 0].mean()
    return weight, weight**2


def _chosen_modes(model: Model, commutes: ObservedCommutes) -> IntArray:
    codes, words = factorize(pc.utf8_lower(commutes.traits.values["commute_mode"]))
    chosen = pick(mode_positions(model, words), codes, -1)
    if (unknown := (chosen < 0) & (codes >= 0)).any():
        problem = f'the mode "{words[codes[unknown][0]]}" is none of the model\'s'
        raise commutes.fault(unknown, problem, "List it under a mode's `includes`.")
    return chosen


def fit_modes(
    model: Model, evidence: Evidence, weight: FloatArray, journal: Journal
) -> Estimated | None:
    """Estimate the mode choice model on the commutes whose mode is known."""
    commutes, coefficients = evidence.commutes, Coefficients.of(model, modes=True)
    if "commute_mode" not in commutes.traits.values:
        journal.assume(
            "model.modes_kept",
            "There is no column mode, so the mode choice model is kept as it is.",
        )
        return None
    if evidence.pair is not None:
        text = (
            "Flows between districts do not tell a trip's times, so the mode choice model is kept."
        )
        journal.assume("model.modes_kept", text)
        return None
    chosen, columns = _chosen_modes(model, commutes), len(coefficients.start.scale)
    values = np.zeros((columns, len(chosen), len(model.mode)))
    for number, mode in enumerate(model.mode):
        values[coefficients.first[mode.name], :, number] = np.where(
            levels(commutes.traits, mode) < 0, np.nan, 1
        )
        for term in mode.term:
            band = levels(commutes.traits, term)
            rows = np.flatnonzero(band >= 0)
            ends = commutes.origin[rows], commutes.destination[rows]
            money_weights = MoneyWeights(
                commutes.traits.values.get(WEIGHT, np.ones(len(band)))[rows]
            )
            # This refuses a value that the term cannot take.
            evidence.variables.transformed(term, np.arange(len(evidence.is_open)), evidence.is_open)
            found = evidence.variables.of_pairs(term, *ends, money_weights)
            values[coefficients.first[term.name] + band[rows], rows, number] = found
    available = ~np.isnan(values.sum(axis=0))
    usable = (chosen >= 0) & available[np.arange(len(chosen)), chosen]
    if not (rows := np.flatnonzero(usable & (weight > 0))).size:
        raise commutes.fault(
            ~usable, "no commute has a mode that is open to it", "Check the modes."
        )
    counts = np.bincount(chosen[rows], minlength=len(model.mode))
    notes.modes_first(model, counts, int((~usable).sum()), journal)

    weights, zero = sample_weights(commutes, weight[rows]), np.zeros(len(rows), np.int64)
    block = Block.of(slice(0, len(rows)), range(columns), values[:, rows], available[rows])
    choices = Choices([block], np.zeros((columns, 1, len(model.mode))), weights[0][:, None])
    # A scale that the workplace model shares is estimated there.
    shared = [
        coefficients.first[t.scale] for t in model.term if t.scale in coefficients.first and t.scale
    ]
    free = coefficients.start.free & ~np.isin(np.arange(len(coefficients.names)), shared)
    observed = Observed(np.arange(len(rows)), zero, chosen[rows], *weights)
    return fitted(
        Likelihood(choices, observed),
        coefficients,
        journal,
        start=replace(coefficients.start, free=free),
    )
