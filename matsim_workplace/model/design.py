"""Apply a model to choosers and zones, giving utilities in factored form."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    group_starts,
    numbered,
    pick,
)
from matsim_workplace.choice.logit import Utility
from matsim_workplace.errors import counted
from matsim_workplace.memory import require_memory
from matsim_workplace.model.choosers import Traits, classify
from matsim_workplace.model.mode_choice import mode_parts, mode_terms, mode_utilities
from matsim_workplace.model.model import LOGSUM, Model, Term
from matsim_workplace.model.money import MoneyWeights, money_weights_of
from matsim_workplace.model.skim_kinds import times_among
from matsim_workplace.model.variables import Variables
from matsim_workplace.model.zones import LEVEL_KM, LEVELS
from matsim_workplace.parallel import blocks, kernel, ordered_map


@dataclass(frozen=True)
class ZoneAccess:
    """Each chooser's `kind`, and by kind the log of the share of each zone's jobs that is open."""

    kind: IntArray
    log_share: FloatArray


@kernel
def add_constants(
    travel: FloatArray,
    levels: ByteArray,
    origin: IntArray,
    curve: IntArray,
    home: IntArray,
    district: IntArray,
    by_level: FloatArray,
    by_pair: FloatArray,
) -> None:
    """Add to each row the constants of its curve by level of length, and those of its home district."""
    for row in range(len(travel)):
        level, own, pairs = (
            levels[origin[row]],
            by_level[curve[row]],
            by_pair[home[row]],
        )
        for zone in range(travel.shape[1]):
            travel[row, zone] += own[level[zone]] + pairs[district[zone]]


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
        access: ZoneAccess | None = None,
        threads: int = 1,
    ) -> None:
        if model.context:
            variables = replace(variables, context=model.context.on(variables.zones))
        variables = replace(variables, feels_time=bool(times_among(model.variables)))
        self.variables, self.threads = variables, threads
        zonal = [variables.is_zonal(term) for term in model.all_terms()][: len(model.term)]
        self.zone_terms = [number for number, flag in enumerate(zonal) if flag]
        self.travel_terms = [number for number, flag in enumerate(zonal) if not flag]
        parts = [*(model.term[number] for number in self.travel_terms), *mode_parts(model)]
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
        zonal_terms = [model.term[number] for number in self.zone_terms]
        self.segments = classify(traits, zonal_terms, access.kind if access else None)
        self.access = access
        self._log_share: FloatArray = np.zeros((len(self.segments), 1))
        if access:
            kind = np.zeros(len(self.segments), np.int64)
            kind[self.segments.of_chooser] = access.kind
            self._log_share = access.log_share[kind]
        size = len(variables.zones)
        cell = self.classes.of_chooser.astype(np.int64) * size + origin
        cells, row = numbered(cell)
        self.row = row.astype(np.int32, copy=False)
        self.row_class, self.row_origin = np.divmod(cells, size)
        needed = len(self.row_class) * (8 * size + 16 * len(self.segments))
        require_memory(
            needed,
            "the model",
            f"{counted(len(self.classes), 'class', 'classes')} of workers on {counted(size, 'zone')}",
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

    def mode_utilities(self, model: Model, rows: slice, is_open: BoolArray) -> FloatArray:
        """Return the utilities of a block of rows by mode, row and zone."""
        origins, weights = self.row_origin[rows], self.money_weights(rows)
        return mode_utilities(
            model,
            self.classes.levels[self.row_class[rows.start], len(self.travel_terms) :],
            lambda term: self.variables.transformed(term, origins, is_open, weights),
            (len(origins), len(is_open)),
        )

    def _logsum(self, model: Model, rows: slice, is_open: BoolArray) -> FloatArray:
        logsum = np.logaddexp.reduce(self.mode_utilities(model, rows, is_open))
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
        origins, zones = self.row_origin[rows], utility.shape[1]
        curves = [model.lengths[number] for number in self.curves_of(rows)]
        by_level = sum(
            (np.interp(LEVEL_KM, own.km, own.constants) for own in curves), np.zeros(LEVELS)
        )
        tables = [
            (own.constants, district)
            for own, district in zip(model.pairs, self.districts, strict=True)
        ]
        if curves and not tables:  # the curves are added with the first table
            tables = [(np.zeros((0, 0)), np.full(zones, -1))]
        for constants, district in tables:
            homes, home = np.unique(district[origins], return_inverse=True)
            by_pair = np.pad(pick(constants, homes, 0.0), ((0, 0), (0, 1)))
            levels = (
                self._levels
                if curves
                else np.broadcast_to(np.zeros(zones, np.uint8), (zones, zones))
            )
            add_constants(
                utility,
                levels,
                origins,
                0 * origins,
                home,
                district.astype(np.int64),
                by_level[None],
                by_pair,
            )
            by_level = 0 * by_level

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
        return Utility(
            travel, self.attraction(model, is_open), self.row, self.segments.of_chooser, weight
        )

    def attraction(self, model: Model, is_open: BoolArray) -> FloatArray:
        """Work out the utilities that do not depend on the origin, by segment and zone."""
        attraction = self._log_share + np.zeros(len(is_open))
        for number, bands in zip(self.zone_terms, self.segments.levels.T, strict=True):
            term = model.term[number]
            coefficients = np.append(term.coefficients, 0.0)[bands] * model.factor(term)
            attraction += coefficients[:, None] * self.variables.transformed(term, None, is_open)
        return attraction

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
            for levels in self.classes.levels[:, len(self.travel_terms) :]:
                names |= {term.variable for _, term, _ in mode_terms(model, levels) if term}
        return names
