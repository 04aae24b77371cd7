"""Apply a model to choosers and zones, giving utilities in factored form."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import psutil
from pyproj import CRS

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, group_starts, pick
from matsim_workplace.choice.utility import Utility
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.model.choosers import Traits, classify
from matsim_workplace.model.context import CONTEXT_VARIABLES, ZoneContext
from matsim_workplace.model.lengths import LEVEL_KM
from matsim_workplace.model.model import LOGSUM, Conditional, Mode, Model, Term
from matsim_workplace.model.money import LEAST_SHARE, Cells, Money, MoneyWeights, money_weights_of
from matsim_workplace.parallel import blocks, ordered_map
from matsim_workplace.scenario.zones.space import apart_km
from matsim_workplace.scenario.zones.zones import Zones

TRANSFORMS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "linear": lambda values: values,
    "log": np.log,
    "log1p": np.log1p,
    "square": np.square,
    "cube": lambda values: values * values * values,
    "sqrt": np.sqrt,
}


class SkimSource(Protocol):
    """Matrices from each zone to each zone, in which infinity is no connection."""

    @property
    def names(self) -> list[str]: ...

    def get(self, name: str) -> FloatArray: ...


@dataclass(frozen=True)
class Variables:
    """What terms can name: skims, and columns of the zones."""

    skims: SkimSource
    zones: Zones
    jobs: Mapping[str, FloatArray]
    crs: CRS | None = None  # of the zones' centres
    added: Mapping[str, float] = field(default_factory=dict)  # to every cell of a skim
    factor: Mapping[str, float] = field(default_factory=dict)  # on every cell of a skim
    context: ZoneContext | None = None  # `Design` takes it from the model
    money: Money | None = None
    cost_factor: float = 1.0
    precision: Any = np.float64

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
        felt = self.money.felt(
            name, values, cells, money_weights or MoneyWeights(), (factor, self.cost_factor)
        )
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
        name = term.variable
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
            raw = self.context.values(name, origins, self.factor.get("distance", 1.0), added)
            cut = np.zeros(raw.shape, bool)
        else:
            raw = self._travel(term, lambda matrix: matrix[origins], money_weights)
            if term.role == "fitted" and name == "distance" and np.isinf(raw).any():
                # Where no road leads, a ferry may: only the model's own terms rule a pair out.
                centres = self.zones.centres
                km = apart_km(centres[origins, None], centres) * self.factor.get(name, 1.0)
                raw = np.where(np.isinf(raw), km, raw)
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


class Design:
    """A model's terms laid out for some choosers. Only the coefficients may change afterwards.

    Attributes
    ----------
    travel_terms, zone_terms
        The positions in the model of the terms that vary by origin, and of the others.
    classes, segments
        The choosers' classes in the travel terms (then in each mode, followed by its terms, and from
        `first_curve` on in the curves of length), and in the zone terms.
    districts
        For each set of pair constants, each zone's district, or -1.
    row, row_class, row_origin
        Each chooser's row of travel utilities, and what each row stands for. Rows are sorted by
        class.
    """

    def __init__(
        self,
        model: Model,
        traits: Traits,
        origin: IntArray,
        variables: Variables,
        *,
        threads: int = 1,
    ) -> None:
        if model.context:
            variables = replace(variables, context=model.context.on(variables.zones))
        self.variables, self.threads = variables, threads
        zonal = [variables.is_zonal(term) for term in model.all_terms()][: len(model.term)]
        self.zone_terms = [number for number, flag in enumerate(zonal) if flag]
        self.travel_terms = [number for number, flag in enumerate(zonal) if not flag]
        parts: list[Conditional] = [model.term[number] for number in self.travel_terms]
        for mode in model.mode:
            parts += [mode, *mode.term]
        self.first_curve = len(parts)
        distinct_weights, money_weights = money_weights_of(traits, variables.money)
        self.classes = classify(traits, [*parts, *model.lengths], money_weights)
        of_class = np.zeros(len(self.classes), np.int64)
        if money_weights is not None:
            of_class[self.classes.of_chooser] = money_weights
        self._money_weights = [distinct_weights[number] for number in of_class]
        self.districts = [
            pairs.districts_of(variables.zones, variables.crs) for pairs in model.pairs
        ]
        self.segments = classify(traits, [model.term[number] for number in self.zone_terms])
        size = len(variables.zones)
        cell = self.classes.of_chooser.astype(np.int64) * size + origin
        occurs = np.bincount(cell, minlength=len(self.classes) * size) > 0
        self.row = (np.cumsum(occurs) - 1).astype(np.int32)[cell]
        self.row_class, self.row_origin = np.divmod(np.flatnonzero(occurs), size)
        needed = len(self.row_class) * (8 * size + 16 * len(self.segments))
        if needed > psutil.virtual_memory().total:
            raise bad_input(
                "the model",
                f"{counted(len(self.classes), 'class', 'classes')} of workers on "
                f"{counted(size, 'zone')} need {needed / 1e9:,.0f} GB, more than this machine has",
                "Use fewer zones, or fewer conditions on the terms that use skims.",
            )
        for term in model.all_terms():  # here, so that threads find them made
            for name in filter(
                variables.skims.names.__contains__, (term.variable, term.otherwise or "")
            ):
                variables.skims.get(name)
        for name in variables.money.now if variables.money else ():
            variables.skims.get(name)
        self._levels = (
            variables.zones.length_levels if model.lengths else np.empty((0, 0), np.uint8)
        )

    def row_blocks(self) -> list[slice]:
        """Cut the rows into small blocks, each of one class."""
        starts = group_starts(self.row_class, len(self.classes))
        step = max((1 << 17) // len(self.variables.zones), 8)
        return [
            slice(start + block.start, start + block.stop)
            for start, end in pairwise(starts)
            for block in blocks(end - start, step)
        ]

    def money_weights(self, rows: slice) -> MoneyWeights:
        """Return how the workers of a block of rows weigh money."""
        return self._money_weights[int(self.row_class[rows.start])]

    def mode_parts(
        self, model: Model, rows: slice
    ) -> Iterator[tuple[Mode, list[tuple[Term, int]]]]:
        """Yield the modes that are open to a block of rows, with their terms that apply."""
        level = iter(self.classes.levels[self.row_class[rows.start], len(self.travel_terms) :])
        for mode in model.mode:
            is_available = next(level) >= 0
            terms = [(term, int(next(level))) for term in mode.term]
            if is_available:
                yield mode, [(term, band) for term, band in terms if band >= 0]

    def mode_utilities(
        self, model: Model, rows: slice, is_open: BoolArray
    ) -> Iterator[tuple[Mode, FloatArray]]:
        """Yield each of those modes with its utility by row and zone; NaN where it does not lead."""
        origins = self.row_origin[rows]
        for mode, terms in self.mode_parts(model, rows):
            utility = np.full((len(origins), len(is_open)), mode.constant)
            for term, band in terms:
                values = self.variables.transformed(
                    term, origins, is_open, self.money_weights(rows)
                )
                utility += model.factor(term) * term.coefficients[band] * values
            yield mode, utility

    def _logsum(self, model: Model, rows: slice, is_open: BoolArray) -> FloatArray:
        logsum = np.full((len(self.row_origin[rows]), len(is_open)), -np.inf)
        for _, utility in self.mode_utilities(model, rows, is_open):
            logsum = np.logaddexp(logsum, np.nan_to_num(utility, nan=-np.inf))
        return np.where(logsum > -np.inf, logsum, np.nan)

    def travel_values(
        self, model: Model, rows: slice, is_open: BoolArray
    ) -> Iterator[tuple[Term, int, FloatArray]]:
        """Yield each travel term that applies to a block of rows, its band and its values."""
        bands = self.classes.levels[self.row_class[rows.start]]
        for number, band in zip(self.travel_terms, bands, strict=False):
            term = model.term[number]
            if band >= 0 and term.variable == LOGSUM:
                yield term, band, self._logsum(model, rows, is_open) / term.unit
            elif band >= 0:
                yield (
                    term,
                    band,
                    self.variables.transformed(
                        term, self.row_origin[rows], is_open, self.money_weights(rows)
                    ),
                )

    def curves_of(self, rows: slice) -> IntArray:
        """Return the positions of the curves of length that apply to a block of rows."""
        return np.flatnonzero(
            self.classes.levels[self.row_class[rows.start], self.first_curve :] >= 0
        )

    def add_constants(self, model: Model, rows: slice, utility: FloatArray) -> None:
        """Add the constants by length and by pair of districts to a block of rows."""
        origins = self.row_origin[rows]
        for curve in (model.lengths[number] for number in self.curves_of(rows)):
            utility += np.interp(LEVEL_KM, curve.km, curve.constants)[self._levels[origins]]
        for pairs, district in zip(model.pairs, self.districts, strict=True):
            own = pick(pairs.constants, district[origins], 0.0)
            utility += np.where(district >= 0, own[:, district], 0.0)

    def travel(self, model: Model, is_open: BoolArray, rows: slice) -> FloatArray:
        """Work out the travel utilities of a block of rows."""
        total = np.zeros((len(self.row_origin[rows]), len(is_open)), self.variables.precision)
        self.add_constants(model, rows, total)
        for term, band, values in self.travel_values(model, rows, is_open):
            total += float(model.factor(term) * term.coefficients[band]) * values
        if not -1e30 <= total.min() <= total.max() <= 1e30:
            total = np.where(np.isnan(total), -np.inf, np.clip(total, -1e30, 1e30))
        return np.add(
            total, np.where(is_open, np.float32(0), np.float32(-np.inf)), dtype=np.float32
        )

    def utility(
        self, model: Model, is_open: BoolArray, weight: FloatArray | None = None
    ) -> Utility:
        """Work out the utilities of the open zones."""
        travel = np.empty((len(self.row_class), len(is_open)), np.float32)

        def fill(rows: slice) -> None:
            travel[rows] = self.travel(model, is_open, rows)

        for _ in ordered_map(fill, self.row_blocks(), self.threads):
            pass
        attraction = np.zeros((len(self.segments), len(is_open)))
        for number, bands in zip(self.zone_terms, self.segments.levels.T, strict=True):
            term = model.term[number]
            coefficients = np.append(term.coefficients, 0.0)[bands] * model.factor(term)
            attraction += coefficients[:, None] * self.variables.transformed(term, None, is_open)
        return Utility(travel, attraction, self.row, self.segments.of_chooser, weight)

    def with_variables(self, variables: Variables) -> "Design":
        """Return the same choosers with other values."""
        twin = copy.copy(self)
        twin.variables = variables
        return twin

    def of_rows(self, rows: IntArray) -> "Design":
        """Return just the choosers of some rows, which are in order."""
        twin, position = copy.copy(self), np.full(len(self.row_class), -1, np.int32)
        position[rows] = np.arange(len(rows))
        kept = np.flatnonzero(position[self.row] >= 0)
        twin.row, twin.row_class, twin.row_origin = (
            position[self.row[kept]],
            self.row_class[rows],
            self.row_origin[rows],
        )
        twin.classes, twin.segments = (
            replace(own, of_chooser=own.of_chooser[kept]) for own in (self.classes, self.segments)
        )
        return twin

    def terms_in_use(self) -> set[int]:
        """Return the positions of the terms that apply to some chooser."""
        pairs = (self.travel_terms, self.classes), (self.zone_terms, self.segments)
        met = (zip(numbers, classes.levels.T, strict=False) for numbers, classes in pairs)
        return {number for terms in met for number, bands in terms if (bands >= 0).any()}

    def variables_in_use(self, model: Model) -> set[str]:
        """Return the variables that some chooser's utility rests on."""
        names = {model.term[number].variable for number in self.terms_in_use()}
        if LOGSUM in names:
            for rows in self.row_blocks():
                names |= {
                    term.variable for _, terms in self.mode_parts(model, rows) for term, _ in terms
                }
        return names
