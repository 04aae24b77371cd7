"""A model's coefficients as one vector, and its variables laid out for estimation."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, sums
from matsim_workplace.fitting.estimation.likelihood import Observed
from matsim_workplace.fitting.estimation.moments import Block, Choices
from matsim_workplace.fitting.estimation.newton import Parameters
from matsim_workplace.memory import require_memory
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model, Term
from matsim_workplace.parallel import ordered_map


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of some terms, one for each band, and then of their scales.

    Attributes
    ----------
    first
        Where each term's, or mode's, coefficients begin.
    """

    names: list[str]
    first: dict[str, int]
    start: Parameters

    @classmethod
    def of(cls, model: Model, *, modes: bool = False) -> "Coefficients":
        """List the workplace model's coefficients, or those of its mode choice model."""
        terms: Iterable[Term] = model.term
        if modes:
            constants = [
                Term(name=m.name, variable="", coefficient=m.constant, fixed=m.fixed)
                for m in model.mode
            ]
            terms = [
                *constants,
                *{term.name: term for mode in model.mode for term in mode.term}.values(),
            ]
        entries: list[tuple[str, float, bool, str | None]] = []
        first = {}
        for term in terms:
            first[term.name] = len(entries)
            names = (
                [f"{term.name}_{label}" for label in term.bands.labels]
                if term.bands
                else [term.name]
            )
            entries += [
                (name, value, term.fixed, term.scale)
                for name, value in zip(names, term.coefficients, strict=True)
            ]
        variables, used = len(entries), {entry[3] for entry in entries}
        for scale in (scale for scale in model.scale if scale.name in used):
            first[scale.name] = len(entries)
            entries.append((scale.name, scale.coefficient, scale.fixed, None))
        labels, values, fixed, scales = zip(*entries, strict=True)
        position = np.array([-1 if name is None else first[name] for name in scales[:variables]])
        return cls(list(labels), first, Parameters(np.array(values), ~np.array(fixed), position))

    def by_term(self, model: Model, value: Callable[[Term], float]) -> FloatArray:
        """Return a value of each workplace term at its coefficients, and 0 at the scales."""
        values = np.zeros(len(self.names))
        for term in model.term:
            values[self.first[term.name] :][: len(term.coefficients)] = value(term)
        return values

    def applied(self, model: Model, values: FloatArray) -> Model:
        """Return the model with these coefficients at new values."""

        def updated(part: Any, field: str = "coefficient") -> Any:
            if (at := self.first.get(part.name)) is None:
                return part
            bands = len(part.coefficients) if getattr(part, "bands", None) else 0
            rounded = [float(f"{value:.10g}") for value in values[at : at + max(bands, 1)]]
            return part.model_copy(update={field: rounded if bands else rounded[0]})

        modes = [
            updated(mode, "constant").model_copy(update={"term": list(map(updated, mode.term))})
            for mode in model.mode
        ]
        parts = {"term": list(map(updated, model.term)), "scale": list(map(updated, model.scale))}
        return model.model_copy(update={**parts, "mode": modes})


def choices_of(
    design: Design, model: Model, is_open: BoolArray, *, diagonal: bool = True
) -> Choices:
    """Lay out the variables of the open zones, with nobody counted yet.

    Without `diagonal`, nobody can choose the zone that they live in.
    """
    coefficients, size = Coefficients.of(model), int(is_open.sum())
    columns, segments = len(coefficients.start.scale), len(design.segments)
    needed = (
        8 * size * (len(design.row_class) * (len(design.travel_terms) + 5) + 5 * columns * segments)
    )
    require_memory(
        needed, "the model", "its terms", "Use fewer zones, or fewer conditions and bands."
    )

    def block(rows: slice) -> Block:
        terms = list(design.travel_values(model, rows, is_open))
        values = np.empty((len(terms), rows.stop - rows.start, size))
        for number, (_, _, matrix) in enumerate(terms):
            values[number] = matrix[:, is_open]
        available = np.asarray(~np.isnan(values).any(axis=0))
        if not diagonal:
            available &= np.flatnonzero(is_open) != design.row_origin[rows, None]
        return Block.of(
            rows,
            [coefficients.first[term.name] + band for term, band, _ in terms],
            values,
            available,
        )

    zonal = np.zeros((columns, segments, size))
    for number, bands in zip(design.zone_terms, design.segments.levels.T, strict=True):
        term, met = model.term[number], np.flatnonzero(bands >= 0)
        values = design.variables.transformed(term, None, is_open)[0, is_open]
        zonal[coefficients.first[term.name] + bands[met], met] = values - values[0]
    blocks = list(ordered_map(block, design.row_blocks(), design.threads))
    return Choices(blocks, zonal, np.zeros((len(design.row_class), segments)), design.threads)


def merged(cells: Sequence[IntArray], weight: FloatArray, squared_weight: FloatArray) -> Observed:
    """Join the observations that have the same row, segment and destination."""
    shape = tuple(int(index.max(initial=0)) + 1 for index in cells)
    keys, owner = np.unique(
        np.ravel_multi_index(tuple(index[weight > 0] for index in cells), shape),
        return_inverse=True,
    )
    row, segment, destination = np.unravel_index(keys, shape)
    return Observed(
        row,
        segment,
        destination,
        *(sums(owner, w[weight > 0], len(keys)) for w in (weight, squared_weight)),
    )
