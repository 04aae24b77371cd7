"""How a model's travel variables feel money.

A generalised time holds a trip's money as minutes, at one value of time; a worker with another weighs
them more or less. A model on plain times has today's costs within its coefficients, so its times gain
only the change since the base. A model with no time at all gains that on its distance.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.model.choosers import Traits

KM_A_MINUTE = 0.5  # in a model with no term on time
WEIGHT, PAYER = "money_weight", "pays_for"  # traits; the second is a position among `MODES`, or -1
TELEWORK = "telework"  # a trait: the share of working days at home
PASSENGER = 2  # in place of a position: who rides in a car, and pays nothing
MODES = ("car", "pt")

Cells = Callable[[FloatArray], FloatArray]


class Matrices(Protocol):
    """Skims by name."""

    def get(self, name: str) -> FloatArray: ...


@dataclass(frozen=True)
class MoneyWeights:
    """How much money weighs with some workers, and which mode's they pay. Both may be arrays.

    `presence` is the share of their working days on which they make the trip at all.
    """

    weight: Any = 1.0
    payer: Any = -1
    presence: float = 1.0


@dataclass(frozen=True)
class Money:
    """A scenario's money, as one model is to feel it.

    Attributes
    ----------
    minutes_a_unit
        For each mode that costs anything, now or in the base.
    plain
        The modes whose money the model has no term for.
    before
        The base's skims of cost and detour, of which a missing one is nil. None without a base.
    now
        Those of them that the scenario has.
    on_distance
        Whether the model has no term on time.
    """

    skims: Matrices
    minutes_a_unit: Mapping[str, float]
    plain: list[str] = field(default_factory=list)
    before: Mapping[str, FloatArray] | None = None
    now: list[str] = field(default_factory=list)
    on_distance: bool = False

    def _cells(self, name: str, cells: Cells, *, of_base: bool = False) -> Any:
        if of_base and self.before is not None:
            matrix = self.before.get(name)
        else:
            matrix = self.skims.get(name) if name in self.now else None
        # Where nothing leads, the time says so.
        return 0.0 if matrix is None else np.nan_to_num(cells(matrix), posinf=0).astype(np.float64)

    def change_min(self, mode: str, cells: Cells, weight: Any = 1.0, factor: float = 1.0) -> Any:
        """Return the minutes that a mode's trips have gained since the base, with today's cost × `factor`."""
        if self.before is None and factor == 1:
            return 0.0
        cost, detour = f"{mode}_cost", f"{mode}_detour"
        paid = factor * self._cells(cost, cells) - self._cells(cost, cells, of_base=True)
        longer = self._cells(detour, cells) - self._cells(detour, cells, of_base=True)
        return weight * self.minutes_a_unit[mode] * paid + longer

    def felt(
        self,
        name: str,
        values: FloatArray,
        cells: Cells,
        money_weights: MoneyWeights,
        factors: tuple[float, float],
    ) -> FloatArray:
        """Return some cells of a skim as they are felt.

        `factors` are the one that `values` have been multiplied by, and one for all costs.
        """
        mode, _, kind = name.partition("_")
        more: Any = 0.0
        if mode in MODES and kind == "cost":
            return values * factors[1]
        if mode in self.minutes_a_unit and kind == "generalised":
            if np.any(share := money_weights.weight * factors[1] - factors[0]):
                more = share * self.minutes_a_unit[mode] * self._cells(f"{mode}_cost", cells)
        elif mode in self.plain and kind == "time":
            pays = mode != "car" or money_weights.payer != PASSENGER
            more = self.change_min(mode, cells, money_weights.weight * pays, factors[1])
        elif name == "distance" and self.on_distance:
            for own in self.plain:
                minutes = self.change_min(own, cells, money_weights.weight, factors[1])
                more = more + KM_A_MINUTE * minutes * (money_weights.payer == MODES.index(own))
        return values + more if np.any(more) else values


def money_weights_of(
    traits: Traits, money: Money | None
) -> tuple[list[MoneyWeights], IntArray | None]:
    """Return some workers' distinct weights, and each one's position among them if there are several."""
    payer, weight = traits.values.get(PAYER, np.full(traits.size, -1)), traits.values.get(WEIGHT)
    if money is None:
        payer, weight = np.full(traits.size, -1), None
    elif not money.on_distance:
        payer = np.where((payer == PASSENGER) & ("car" in money.plain), PASSENGER, -1)
    if weight is None and (payer < 0).all() and TELEWORK not in traits.values:
        return [MoneyWeights()], None
    (weights, level), (shares, away) = (
        (np.array([default]), 0) if own is None else np.unique(own, return_inverse=True)
        for own, default in ((weight, 1.0), (traits.values.get(TELEWORK), 0.0))
    )
    kinds, position = np.unique((away * len(weights) + level) * 4 + payer + 1, return_inverse=True)
    return [
        MoneyWeights(
            float(weights[own % len(weights)]),
            int(kind % 4) - 1,
            1 - float(shares[own // len(weights)]),
        )
        for kind, own in zip(kinds, kinds // 4, strict=True)
    ], position
