"""Slopes with length that keep the mean commute of each mode and each kind of day.

Bands fix how many commute how far, but not how long the longest commutes are. Nor do they say who
has which: those who go home for lunch live near, and make the trip four times. So without the slopes
the commutes would be right, and the daily km wrong.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from matsim_workplace.arrays import FloatArray, normalised
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.fitting.means import Range, Submarket, fit_decay
from matsim_workplace.fitting.references import SHORTEST_KM, Commutes, ModeGroup, Reference
from matsim_workplace.journal import Advance
from matsim_workplace.model.choosers import Traits
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import LengthCurve, Model
from matsim_workplace.scenario.commutes import FEW_COMMUTERS

_MISS = 0.03  # of a mean, beyond which the slopes are fitted
_MOST_ZONES = 3000  # on more, the kinds of day would take too much memory
_STOPS, _TWICE = "stops_on_way", "commutes_twice"
# Ways to split a mode's commuters, the finest first.
_SPLITS = (
    [{_TWICE: twice, _STOPS: stops} for twice, stops in product((False, True), repeat=2)],
    [{_TWICE: False, _STOPS: False}, {_TWICE: False, _STOPS: True}, {_TWICE: True}],
    [{_TWICE: False}, {_TWICE: True}],
    [{_STOPS: False}, {_STOPS: True}],
)
_LABELS = {_STOPS: ("direct", "with stops"), _TWICE: ("once", "twice")}


def _by_kind_of_day(group: ModeGroup, traits: Traits, km: FloatArray) -> list[ModeGroup]:
    """Split a group as finely as its commuters allow, unless the parts' means are all alike."""
    rows = np.flatnonzero(group.members(traits) & np.isfinite(km))
    kind = 2 * traits.values[_TWICE][rows] + traits.values[_STOPS][rows]
    counts, totals = (np.bincount(kind, weights, 4).reshape(2, 2) for weights in (None, km[rows]))
    for split in _SPLITS:
        cells = [
            tuple(int(when[name]) if name in when else slice(None) for name in (_TWICE, _STOPS))
            for when in split
        ]
        if min(counts[cell].sum() for cell in cells) < FEW_COMMUTERS:
            continue
        parts = [
            ModeGroup(
                ", ".join([group.label, *(_LABELS[name][is_so] for name, is_so in when.items())]),
                group.when | when,
                max(totals[cell].sum() / counts[cell].sum(), SHORTEST_KM),
            )
            for when, cell in zip(split, cells, strict=True)
        ]
        if any(abs(part.mean_km / group.mean_km - 1) > _MISS for part in parts):
            return parts
        break
    return [group]


def groups_to_slope(
    market: Market, modes: Sequence[ModeGroup], reached_km: Sequence[float], input_km: FloatArray
) -> list[ModeGroup]:
    """Return who gets a slope of their own: nobody, if the means that are `reached_km` will do."""
    groups = list(modes)
    if len(market.scenario.zones) <= _MOST_ZONES:
        traits, km = market.scenario.workers.traits.subset(market.movers), input_km[market.movers]
        groups = [part for mode in modes for part in _by_kind_of_day(mode, traits, km)]
    misses = (abs(km / mode.mean_km - 1) for mode, km in zip(modes, reached_km, strict=True))
    return groups if len(groups) > len(modes) or max(misses) > _MISS else []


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

    def measure(commutes: Commutes) -> FloatArray:
        own = traits.subset(commutes.worker, {name for group in groups for name in group.when})
        weights = np.array([group.members(own) * commutes.weight for group in groups])
        return np.asarray(normalised(weights) @ commutes.km)

    target = np.array([group.mean_km for group in groups])
    return Reference("mean_km", [group.label for group in groups], target, measure)
