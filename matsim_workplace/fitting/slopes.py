"""Slopes with length that keep the mean commute of each mode, kind of day and class of workers.

Bands fix how many commute how far, but not how long the longest commutes are. Nor do they say who
has which: those who go home for lunch live near, and make the trip four times. So without the slopes
the commutes would be right, and the daily km wrong.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import FloatArray, sums
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.fitting.means import Range, Submarket, fit_decay
from matsim_workplace.fitting.references import SHORTEST_KM, Commutes, ModeGroup, Reference
from matsim_workplace.journal import Advance
from matsim_workplace.model.choosers import Traits, classify
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import COMMUTE_CLASS, LengthCurve, Model
from matsim_workplace.scenario.commutes import FEW_COMMUTERS

_MISS = 0.03  # of a mean, beyond which the slopes are fitted
# Each group takes a matrix of the zones, so these bound the memory.
_MOST_CELLS, _MOST_GROUPS, _FINE_ZONES = 20_000_000, 100, 3000
_STOPS, _TWICE = "stops_on_way", "commutes_twice"
_LABELS = {_STOPS: ("direct", "with stops"), _TWICE: ("once", "twice")}


@dataclass(frozen=True)
class _Leaf:
    """A mode's commuters of some kinds of day and classes.

    `cells` has their number and their km by commuting twice, by stops and by class.
    """

    mode: ModeGroup
    cells: FloatArray
    within: tuple[range, ...]

    @cached_property
    def totals(self) -> FloatArray:
        return np.asarray(self.cells[np.ix_(*self.within)].sum(axis=(0, 1, 2)))

    @property
    def mean_km(self) -> float:
        return max(float(self.totals[1] / self.totals[0]), SHORTEST_KM)

    def splits(self, axes: Sequence[int]) -> Iterator[tuple[float, list["_Leaf"]]]:
        """Yield each way to split it into two that differ, with the likelihood that this gains."""
        for axis in axes:
            for at in range(1, len(own := self.within[axis])):
                parts = [
                    replace(self, within=(*self.within[:axis], side, *self.within[axis + 1 :]))
                    for side in (own[:at], own[at:])
                ]
                if min(part.totals[0] for part in parts) >= FEW_COMMUTERS:
                    gaps = np.log([part.mean_km / self.mean_km for part in parts])
                    if np.abs(gaps).max() > _MISS:
                        yield float(-gaps @ [part.totals[0] for part in parts]), parts

    def group(self) -> ModeGroup:
        labels, when = [self.mode.label], dict(self.mode.when)
        for name, own in zip((_TWICE, _STOPS), self.within, strict=False):
            if len(own) == 1:
                labels.append(_LABELS[name][own[0]])
                when[name] = bool(own[0])
        if len(own := self.within[2]) < self.cells.shape[2]:
            labels.append(f"class {own[0]}" + f" to {own[-1]}" * (len(own) > 1))
            when[COMMUTE_CLASS] = {"from": own.start, "below": own.stop}
        return ModeGroup(", ".join(labels), when, self.mean_km)


def groups_to_slope(
    market: Market, modes: Sequence[ModeGroup], reached_km: Sequence[float], input_km: FloatArray
) -> list[ModeGroup]:
    """Return who gets a slope of their own: nobody, if the means that are `reached_km` will do.

    The modes are split where that gains most, again and again, as far as the memory allows.
    """
    rows, zones, rule = (
        np.flatnonzero(np.isfinite(input_km)),
        len(market.scenario.zones),
        market.model.groups,
    )
    names = [_TWICE, _STOPS, *[COMMUTE_CLASS] * bool(rule)]
    traits = market.scenario.workers.traits.subset(rows, [*names, "commute_mode"])
    shape = 2, 2, len(rule.limits) + 1 if rule else 1
    cell = np.ravel_multi_index(
        [traits.values[n].astype(np.int8) for n in names], shape[: len(names)]
    )
    leaves = []
    for mode in modes:
        own = mode.members(traits)
        totals = [
            np.bincount(cell[own], km, math.prod(shape)) for km in (None, input_km[rows][own])
        ]
        leaves.append(
            _Leaf(
                mode,
                np.column_stack(totals).astype(float).reshape(*shape, 2),
                tuple(map(range, shape)),
            )
        )
    axes, each = ([2], 2) if zones > _FINE_ZONES else ([0, 1, 2], 4)
    most = min(max(_MOST_CELLS // zones**2, each * len(modes)), _MOST_GROUPS)
    while len(leaves) < most and (
        ways := [
            (gain, n, parts) for n, leaf in enumerate(leaves) for gain, parts in leaf.splits(axes)
        ]
    ):
        _, number, parts = max(ways, key=lambda way: way[0])
        leaves[number : number + 1] = parts
    misses = (abs(km / mode.mean_km - 1) for mode, km in zip(modes, reached_km, strict=True))
    is_needed = len(leaves) > len(modes) or max(misses) > _MISS
    return [leaf.group() for leaf in leaves] if is_needed else []


def with_slopes(
    market: Market,
    groups: Sequence[ModeGroup],
    longest_km: float,
    *,
    threads: int,
    advance: Advance,
) -> Model:
    """Add for each group a constant that runs straight with the length, and is level from `longest_km`."""
    scenario, model, end_km = market.scenario, market.model, float(f"{longest_km:.3g}")

    def sloped(theta: FloatArray) -> Model:
        curves = [
            LengthCurve(
                name=f"mean of {group.label}",
                km=[0.0, end_km],
                constants=[0.0, round(-own * end_km, 4) + 0.0],
                when=group.when,
            )
            for group, own in zip(groups, theta.tolist(), strict=True)
        ]
        return model.model_copy(update={"lengths": model.lengths + curves})

    def submarket(part: SectorMarket) -> Submarket:
        part.forget_utility()
        own, origin = (
            scenario.workers.traits.subset(part.movers),
            scenario.workers.home_zone[part.movers],
        )
        design = Design(
            sloped(within.start),
            own,
            origin,
            part.design.variables,
            access=part.design.access,
            threads=threads,
        )
        return Submarket(
            lambda theta: design.utility(sloped(theta), part.is_open),
            part.capacity.zone_free,
            group=design.classes.levels[:, -len(groups) :].argmax(axis=1)[design.row_class],
            origin=design.row_origin,
            distance=expected_km(scenario, part.movers, part.capacity, part.sector.size),
        )

    target_km = np.array([group.mean_km for group in groups])
    within = Range(0 * target_km, -2 / target_km, 2 / target_km, 1 / target_km)
    markets = list(map(submarket, market.parts))
    return sloped(
        fit_decay(
            markets, target_km, within, tolerance=0.005, threads=threads, advance=advance
        ).theta
    )


def mean_reference(groups: Sequence[ModeGroup], traits: Traits) -> Reference:
    """Return the groups' mean commutes in km, as figures to validate."""
    classes = classify(
        traits, [LengthCurve(name="", km=[0], constants=[0], when=own.when) for own in groups]
    )
    is_member = (classes.levels >= 0).T

    def measure(commutes: Commutes) -> FloatArray:
        own = classes.of_chooser[commutes.worker]
        km, weight = (
            is_member @ sums(own, values, len(classes))
            for values in (commutes.km * commutes.weight, commutes.weight)
        )
        return np.asarray(km / np.maximum(weight, 1e-300))

    target = np.array([group.mean_km for group in groups])
    return Reference("mean_km", [group.label for group in groups], target, measure)
