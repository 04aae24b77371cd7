"""The realism test: how much shorter the mean commute gets when every trip takes longer."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.choice.response import Reached
from matsim_workplace.journal import Journal
from matsim_workplace.store.summary import RealismFigures

SLOWDOWN = 1.2
_NIL, _SOME_CHOICE = -0.02, 0.05


@dataclass(frozen=True)
class Elasticity:
    """``log(mean km after / mean km before) / log(SLOWDOWN)``.

    Attributes
    ----------
    to_time
        Whether the model has a term on travel time. If not, its distances were lengthened instead.
    value, at_held_prices
        With the shadow prices balanced anew, and with those from before.
    variation
        The standard deviation of the commutes' lengths over their mean.
    to_cost
        As `value`, with all money raised instead, where trips cost any.
    """

    to_time: bool
    value: float
    at_held_prices: float
    variation: float
    to_cost: float | None = None

    @classmethod
    def of(cls, before: Reached, after: Reached, held: Reached, *, to_time: bool) -> "Elasticity":
        value, at_held = (
            float(np.log(own.mean / before.mean) / np.log(SLOWDOWN)) for own in (after, held)
        )
        return cls(to_time, value, at_held, before.variation)

    def figures(self) -> RealismFigures:
        value = round(self.value, 3) + 0.0
        figures: RealismFigures = {
            "time_elasticity": value if self.to_time else 0.0,
            "distance_elasticity": None if self.to_time else value,
        }
        if self.to_cost is not None:
            figures["cost_elasticity"] = round(self.to_cost, 3) + 0.0
        return figures


def note_elasticity(found: Elasticity, journal: Journal, *, has_times: bool) -> None:
    """Warn of a response that is nil or has the wrong sign. `has_times` is for a scenario that gives any."""
    if not found.to_time:
        (journal.warn if has_times else journal.assume)(
            "The model has no term on travel time, so its response to travel time is nil: no road, "
            "line or congestion moves anyone. The realism test lengthens its distances instead."
        )
    if found.value <= _NIL or found.variation < _SOME_CHOICE:
        return
    cost = "travel time" if found.to_time else "distance"
    figure = f"the elasticity of the mean commute to {cost} is {found.value:+.3f}"
    if found.at_held_prices <= _NIL:
        journal.assume(f"The capacities leave little room for shorter commutes, so {figure}.")
    elif max(found.value, found.at_held_prices) > -_NIL / 4:
        journal.warn(
            f"The model's response has the wrong sign: {figure}, so commutes grow when travel gets worse. "
            f"Give it a negative linear or square-root term on {cost}."
        )
    else:
        journal.warn(
            f"The model's response is nil: {figure}, and censuses give -0.06 to -0.7. "
            f"It needs a stronger linear or square-root term on {cost}, since a logarithm ignores "
            "a general slowdown."
        )
