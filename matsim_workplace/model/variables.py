"""What a model's terms can name: skims, and columns of the zones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from pyproj import CRS

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, apart_km
from matsim_workplace.errors import bad_input, listing, nearest
from matsim_workplace.model.context import CONTEXT_VARIABLES, LEAST_SHARE, ZoneContext
from matsim_workplace.model.model import LOGSUM, Term
from matsim_workplace.model.money import Cells, Money, MoneyWeights
from matsim_workplace.model.skim_kinds import skim_kind
from matsim_workplace.model.zones import ModelZones

TRANSFORMS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "linear": lambda values: values,
    "log": np.log,
    "log1p": np.log1p,
    "square": np.square,
    "cube": lambda values: values * values * values,
    "sqrt": np.sqrt,
}


_LEAST_PRESENCE = 0.05  # even who always works at home goes in now and then


class SkimSource(Protocol):
    """Matrices from each zone to each zone, in which infinity is no connection."""

    @property
    def names(self) -> list[str]: ...

    def get(self, name: str) -> FloatArray: ...


@dataclass(frozen=True)
class Variables:
    """What terms can name: skims, and columns of the zones."""

    skims: SkimSource
    zones: ModelZones
    jobs: Mapping[str, FloatArray]
    crs: CRS | None = None  # of the zones' centres
    added: Mapping[str, float] = field(default_factory=dict)  # to every cell of a skim
    factor: Mapping[str, float] = field(default_factory=dict)  # on every cell of a skim
    context: ZoneContext | None = None  # `Design` takes it from the model
    money: Money | None = None
    cost_factor: float = 1.0
    cost_of: str = ""  # the one mode whose costs that is on
    precision: Any = np.float64
    feels_time: bool = True  # `Design` takes it from the model; if not, telework shortens distances

    def is_zonal(self, term: Term) -> bool:
        """Tell a zone column from a skim, and refuse a variable that is neither."""
        name = term.variable
        if term.otherwise and term.otherwise not in self.skims.names:
            problem, known = f'the scenario has no skim "{term.otherwise}"', self.skims.names
            raise bad_input(
                f'the model\'s term "{term.name}"',
                problem,
                nearest(term.otherwise, known) + "Correct it.",
            )
        if name in self.skims.names and name in self.jobs:
            problem = f'"{name}" is both a skim and the zones\' jobs'
            raise bad_input(f'the model\'s term "{term.name}"', problem, "Rename the skim.")
        if name in (LOGSUM, *CONTEXT_VARIABLES) or name in self.skims.names:
            return False
        if name in self.jobs or name in self.zones.columns:
            return True
        known = [*self.skims.names, *self.jobs, *self.zones.columns]
        remedy = "Supply it as a column of --skims or of --zones, or remove the term."
        if name.startswith("jobs_"):
            remedy = (
                "Give land uses in --jobs (a land_use column, or a column for each), "
                "or with --land-use-attribute."
            )
        raise bad_input(
            f'the model\'s term "{term.name}"',
            f'the scenario has no variable "{name}"; it has {listing(dict.fromkeys(known), 20)}',
            nearest(name, known) + remedy,
        )

    def _skim(
        self, term: Term, name: str, cells: Cells, money_weights: MoneyWeights | None
    ) -> FloatArray:
        values = cells(self.skims.get(name)).astype(self.precision)
        if (factor := self.factor.get(term.variable, 1.0)) != 1:
            values *= factor
        if self.money is None:
            return values
        factors = factor, self.cost_factor if name.startswith(self.cost_of) else 1.0
        felt = self.money.felt(name, values, cells, money_weights or MoneyWeights(), factors)
        is_held = felt is not values and term.transform != "linear" and self.money.before
        return np.maximum(felt, LEAST_SHARE * values) if is_held else felt

    def _travel(self, term: Term, cells: Cells, money_weights: MoneyWeights | None) -> FloatArray:
        raw = self._skim(term, term.variable, cells, money_weights)
        if term.otherwise and np.isinf(raw).any():
            raw = np.where(
                np.isinf(raw), self._skim(term, term.otherwise, cells, money_weights), raw
            )
        return raw

    def transformed(
        self,
        term: Term,
        origins: IntArray | None,
        is_open: BoolArray,
        money_weights: MoneyWeights | None = None,
    ) -> FloatArray:
        """Return ``transform(variable / unit)``: a row for each origin, or one for a zone column.

        An unreachable pair is NaN, and a closed zone is 0.
        """
        name, presence = (
            term.variable,
            max(money_weights.presence if money_weights else 1.0, _LEAST_PRESENCE),
        )
        if origins is None or self.is_zonal(term):
            raw = (self.jobs[name] if name in self.jobs else self.zones.columns[name])[None]
            cut = np.zeros(raw.shape, bool)
        elif self.context and name in CONTEXT_VARIABLES:
            added: FloatArray = np.full((1, 1), self.added.get("distance", 0.0))
            if self.money:
                factors = 1.0, self.cost_factor
                added = self.money.felt(
                    "distance",
                    added,
                    lambda m: m[origins],
                    money_weights or MoneyWeights(),
                    factors,
                )
            factor = self.factor.get("distance", 1.0) * (1.0 if self.feels_time else presence)
            raw = self.context.values(name, origins, factor, added)
            cut = np.zeros(raw.shape, bool)
        else:
            raw = self._travel(term, lambda matrix: matrix[origins], money_weights)
            if term.role == "fitted" and name == "distance" and np.isinf(raw).any():
                # Where no road leads, a ferry may: only the model's own terms rule a pair out.
                centres = self.zones.centres
                km = apart_km(centres[origins, None], centres) * self.factor.get(name, 1.0)
                raw = np.where(np.isinf(raw), km, raw)
            unit = skim_kind(name).unit
            if presence < 1 and (
                unit in ("min", "money") or (unit == "km" and not self.feels_time)
            ):
                raw *= presence
            raw += self.added.get(name, 0.0)
            cut = raw == np.inf
        with np.errstate(all="ignore"):
            values = TRANSFORMS[term.transform](raw / term.unit if term.unit != 1 else raw)
        is_known = np.isfinite(values) | cut
        if not is_known.all() and (wrong := ~is_known & is_open).any():
            row, zone = np.argwhere(wrong)[0]
            raise bad_input(
                f'the model\'s term "{term.name}"',
                f"{term.transform} cannot be taken of {name} = {raw[row, zone]:g}, in the zones "
                f"{listing(self.zones.names(wrong.any(axis=0)))}",
                "Give every zone with jobs a value. Where that can be 0, use log1p.",
            )
        values = np.where(cut, np.nan, values) if cut.any() else values
        if not is_open.all():
            values = values.copy() if values is raw else values
            values[:, ~is_open] = 0.0
        return values

    def of_pairs(
        self,
        term: Term,
        origin: IntArray,
        zone: IntArray,
        money_weights: MoneyWeights | None = None,
    ) -> FloatArray:
        """Return ``transform(variable / unit)`` for single pairs. It is not finite where they are cut."""
        name = term.variable
        if self.is_zonal(term):
            raw = (self.jobs[name] if name in self.jobs else self.zones.columns[name])[zone]
        elif self.context and name in CONTEXT_VARIABLES:
            origins, row = np.unique(origin, return_inverse=True)
            raw = self.context.values(name, origins, 1.0, 0.0)[row, zone]
        else:
            raw = self._travel(term, lambda matrix: matrix[origin, zone], money_weights)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(raw), np.nan, TRANSFORMS[term.transform](raw / term.unit))
