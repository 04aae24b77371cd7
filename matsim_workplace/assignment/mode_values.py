"""What each commute mode is worth to each kind of worker: the logsum over workplaces by that mode."""

import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, numbered, positions, strings
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.choice.logit import LARGE_CELLS, Logit, Probabilities, Utility
from matsim_workplace.errors import bad_input
from matsim_workplace.model.choosers import classify
from matsim_workplace.model.design import Design
from matsim_workplace.model.mode_choice import mode_positions, mode_probabilities
from matsim_workplace.model.model import MODE_SCALE, Conditional, Model
from matsim_workplace.model.money import PAYER, money_weights_of
from matsim_workplace.model.skim_kinds import times_among
from matsim_workplace.model.zones import LEVEL_KM
from matsim_workplace.parallel import ordered_map
from matsim_workplace.skims.money.felt import with_payers
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import MODE_VALUES

MODE = "commute_mode"
_STEP_MIN, _CLOSED = 0.25, -1e20


def has_mode_choice(model: Model) -> bool:
    """Tell whether a model's utilities can tell one commute mode from another."""
    return model.uses_logsum or any(MODE in term.when for term in model.term)


def _apart_from_mode(model: Model) -> list[Conditional]:
    parts: list[Conditional] = [*model.all_terms(), *model.mode, *model.lengths]
    return [
        part.model_copy(update={"when": {k: v for k, v in part.when.items() if k != MODE}})
        for part in parts
    ]


def worker_kinds(market: Market, part: SectorMarket) -> IntArray:
    """Number a part's workers so that those share a number who differ only in their mode."""
    traits, design = part.traits, part.design
    unpaid = replace(traits, values={k: v for k, v in traits.values.items() if k != PAYER})
    weights = money_weights_of(unpaid, design.variables.money)[1]
    kind = classify(traits, _apart_from_mode(market.model), weights).of_chooser.astype(np.int64)
    origin = market.scenario.workers.home_zone[part.movers]
    for own in (
        design.access.kind if design.access else 0,
        2 * traits.car_available + traits.may_cycle,
        origin,
    ):
        kind = kind * (np.max(own) + 1) + own
    return numbered(kind)[1]


@dataclass(frozen=True)
class ModeTrial:
    """Some of a part's workers, each as if they went by each of some modes."""

    part: SectorMarket
    design: Design
    modes: Sequence[str]
    price: FloatArray

    @classmethod
    def of(
        cls, part: SectorMarket, who: IntArray, modes: Sequence[str], price: FloatArray
    ) -> "ModeTrial":
        """`who` are positions among the part's movers."""
        own, times = part.design, 1 if part.model.uses_logsum else len(modes)
        traits, rows = part.traits.subset(np.repeat(who, times)), np.repeat(who, times)
        if not part.model.uses_logsum:
            traits.values[MODE] = strings(modes).take(np.tile(np.arange(times), len(who)))
            traits = with_payers(traits)
        access = replace(own.access, kind=own.access.kind[rows]) if own.access else None
        origin = own.row_origin[own.row[rows]]
        design = Design(
            part.model, traits, origin, own.variables, access=access, threads=own.threads
        )
        return cls(part, design, modes, price)

    def _each(
        self, function: Callable[[Design, slice, Probabilities], FloatArray], **change: Any
    ) -> FloatArray:
        """Return each worker's part of some figures by row and segment, with some variables changed."""
        model, is_open = self.part.model, self.part.is_open
        kind = (
            np.float32 if len(self.design.row_origin) * len(is_open) > LARGE_CELLS else np.float64
        )
        design = self.design.with_variables(
            replace(self.design.variables, precision=kind, **change)
        )
        none = np.empty((0, len(is_open)), np.float32)
        at = Logit(Utility(none, design.attraction(model, is_open)), is_open, precision=kind).at(
            self.price
        )

        def block(rows: slice) -> FloatArray:
            return function(design, rows, at(design.travel(model, is_open, rows)))

        found = np.concatenate(
            list(ordered_map(block, design.row_blocks(), design.threads)), axis=1
        )
        return np.asarray(found[:, design.row, design.segments.of_chooser])

    def _of_own_choice(self, **change: Any) -> tuple[FloatArray, FloatArray]:
        """Return the probability of each of the model's modes, and that times its km."""

        def means(design: Design, rows: slice, chances: Probabilities) -> FloatArray:
            shares = mode_probabilities(
                design.mode_utilities(self.part.model, rows, self.part.is_open)
            )
            return np.stack([chances.mean(own) for own in (*shares, *shares * _km(design, rows))])

        shares, km = np.split(self._each(means, **change).T, 2, axis=1)
        return shares, km

    def model_shares(self) -> FloatArray:
        """Return the probabilities of a model's own modes."""
        return self._of_own_choice()[0]

    def logsums(
        self, *, with_km: bool = True, **change: Any
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return by worker and mode the logsum, the expected price and the expected km.

        Under a model's own mode choice, the logsum is the one that gives the model's shares.
        """
        model = self.part.model
        if model.uses_logsum:
            shares, km = (
                own[:, mode_positions(model, list(self.modes))]
                for own in self._of_own_choice(**change)
            )
            shares = np.maximum(shares, 1e-12)
            return np.log(shares) / (model.mode_scale or MODE_SCALE), 0 * shares, km / shares
        paid = np.where(self.part.is_open, self.price, 0.0)

        def means(design: Design, rows: slice, chances: Probabilities) -> FloatArray:
            km = chances.mean(_km(design, rows)) if with_km else np.nan * chances.total
            return np.stack([chances.logsum, chances.mean(paid), km])

        logsum, price, km = self._each(means, **change).reshape(3, -1, len(self.modes))
        return np.where(logsum > _CLOSED, logsum, np.nan), price, km

    def values(self) -> FloatArray:
        """Return the logsum, that with the prices paid back, and a minute's utility, by worker and mode."""
        logsum, price, _ = self.logsums(with_km=False)
        if self.part.model.uses_logsum:
            return np.stack([logsum, logsum * np.nan, logsum * np.nan])
        later = self.logsums(
            with_km=False, added=dict.fromkeys(times_among(self.part.model.variables), _STEP_MIN)
        )[0]
        return np.stack([logsum, logsum + price, (logsum - later) / _STEP_MIN])


def _km(design: Design, rows: slice) -> FloatArray:
    return np.asarray(LEVEL_KM[design.variables.zones.length_levels[design.row_origin[rows]]])


@dataclass(frozen=True)
class ModeValues:
    """The content of mode_values.npz. Its workers name their kind in workers.parquet.

    Attributes
    ----------
    now, pivot
        As `ModeTrial.values` by kind and mode: here, and where the input's modes were chosen.
    shares
        Those of the input.
    change
        ``μ × (L' − L)``, by which the modes have responded.
    """

    modes: list[str]
    now: FloatArray
    pivot: FloatArray
    shares: FloatArray
    change: FloatArray

    def write(self, path: Path) -> None:
        np.savez(path, **vars(self))

    @classmethod
    def read(cls, result: Base) -> "ModeValues | None":
        if (path := result.file(MODE_VALUES)) is None:
            return None
        try:
            with np.load(path) as file:
                return cls(**{**file, "modes": file["modes"].tolist()})
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise bad_input(path, f"cannot be read ({error})", "Write the result again.") from None

    def by(self, modes: Sequence[str]) -> "ModeValues":
        """Return the same for other modes. One that it lacks is unknown, and has no share."""
        at = positions(strings(modes), strings(self.modes))
        now, pivot, shares, change = (
            np.where(at < 0, missing, own[..., at])
            for own, missing in (
                (self.now, np.nan),
                (self.pivot, np.nan),
                (self.shares, 0),
                (self.change, 0),
            )
        )
        return ModeValues(list(modes), now, pivot, shares, change)
