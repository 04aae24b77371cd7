"""A result beside its references, and beside what chance alone would give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    StringArray,
    begins_run,
    join,
    marked,
    stable_order,
    stack,
    strings,
    sums,
)
from matsim_workplace.assignment.expected import Trips
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.choice.logit import Logit
from matsim_workplace.fitting.realism import Elasticity, market_elasticity
from matsim_workplace.fitting.references import Commutes, References
from matsim_workplace.parallel import both
from matsim_workplace.scenario.commutes import ENDS
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.store.summary import FitFigures, FlowFitFigures

_GEH, KS_95 = 5.0, 1.358


@dataclass(frozen=True)
class Counts:
    """Some counts as they are to be, as the model expects them, and as they were drawn.

    An estimate draws nothing, and is judged by what it expects.
    """

    target: FloatArray
    expected: FloatArray
    assigned: FloatArray

    @classmethod
    def undrawn(cls, target: FloatArray, expected: FloatArray) -> "Counts":
        return cls(target, expected, expected)

    @property
    def common_part(self) -> float:
        """``Σ min(target, assigned) / Σ target``."""
        return float(np.minimum(self.target, self.assigned).sum() / self.target.sum())

    def summed(self, group: IntArray, size: int) -> "Counts":
        """Add the counts up by their groups, leaving out those in none."""
        return Counts(
            *(sums(group[group >= 0], own[group >= 0], size) for own in vars(self).values())
        )

    def between(self, districts: Districts) -> "Counts":
        """Add flows between zones up to districts."""
        size, of_zone = len(districts), districts.of_zone.astype(np.int64)
        coarse = self.summed(of_zone[:, None] * size + of_zone, size**2)
        return Counts(*(own.reshape(size, size) for own in vars(coarse).values()))

    def pairs(self, names: StringArray, least: float) -> Columns:
        """List the flows that have any workers, or are expected to have the `least`."""
        home, work = np.nonzero(
            (self.target > 0) | (self.assigned >= least) | (self.expected >= least)
        )
        ends = {"origin": names.take(home), "destination": names.take(work)}
        return ends | {name: own[home, work] for name, own in vars(self).items()}


def _geh(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(2 * (first - second) ** 2 / np.maximum(first + second, 1e-300)))


def flow_fit(held: Counts, sample: float) -> dict[str, float]:
    """Return the common part, and the share of pairs with GEH under 5 at full scale.

    Beside each is its mean for Poisson draws from the target itself, which no drawn result beats.
    """
    target, used = held.target[held.target > 0], (held.target > 0) | (held.assigned > 0)
    # The mean of |X − μ| for a Poisson X is 2 μ P(X = floor(μ)).
    whole = np.floor(target)
    stray = target @ np.exp(xlogy(whole, target) - target - gammaln(whole + 1))
    limit = _GEH**2 * sample
    middle, half = target + limit / 4, np.sqrt(limit**2 / 16 + limit * target)
    within = pdtr(np.ceil(middle + half) - 1, target) - np.nan_to_num(
        pdtr(np.floor(middle - half), target)
    )
    return {
        "common_part": held.common_part,
        "common_part_by_chance": 1 - stray / target.sum(),
        "geh_share": np.mean(_geh(held.target[used], held.assigned[used]) / np.sqrt(sample) < _GEH),
        "geh_share_by_chance": within.mean(),
    }


def _between(
    districts: Districts, logit: Logit, prices: FloatArray, origin: IntArray
) -> FloatArray:
    """Add up the expected flows by pair of districts. `origin` is each row's zone."""
    order = stable_order(districts.of_zone)
    starts = np.flatnonzero(begins_run(districts.of_zone[order]))
    by_row = logit.map_flows(
        prices, lambda _, flows: np.add.reduceat(flows.take(order, axis=1), starts, axis=1)
    )
    by_pair = np.zeros((len(districts) + 1,) * 2)  # the last row and column take the zones in none
    np.add.at(
        by_pair,
        np.ix_(districts.of_zone[origin], districts.of_zone[order[starts]]),
        np.concatenate(by_row),
    )
    return by_pair[:-1, :-1]


def _expected(placement: Placement, known: References, threads: int) -> tuple[FloatArray, Commutes]:
    """Return the expected flows between the districts, and a sample of the expected commutes."""
    market, samples = placement.market, []
    by_pair = np.zeros((len(known.districts) if known.flows else 0,) * 2)
    for part, prices in zip(market.parts, placement.prices, strict=True):
        price, precision = prices.shadow_price, np.float32
        logit = Logit(part.utility, part.is_open, precision=precision, threads=threads)
        if known.flows:
            by_pair += _between(known.districts, logit, price, part.design.row_origin)
        if known.lengths or known.further:
            _, zone, km, weight, worker = Trips(market, part).draw(logit, price)
            samples.append({"worker": worker, "zone": zone, "km": km, "weight": weight})
    return by_pair, Commutes(**stack(samples)) if samples else Commutes.none()


@dataclass(frozen=True)
class Validation:
    """The result's counts for each of the references, and its response to travel time.

    Attributes
    ----------
    ks_distance
        The largest gap between the cumulative shares of commute lengths in the result and the reference.
    """

    references: References
    lengths: list[Counts]
    flows: Counts | None
    further: list[Counts]
    ks_distance: float
    sample: float
    elasticity: Elasticity

    @classmethod
    def of(cls, placement: Placement, known: References, *, threads: int = 1) -> "Validation":
        market, km = placement.market, placement.distance_km
        in_expectation, response = both(
            lambda: _expected(placement, known, threads),
            lambda: market_elasticity(market, placement.prices, threads=threads),
            threads,
        )
        by_pair, trips = in_expectation
        lengths, flows, workers = [], None, market.scenario.workers
        for own in known.lengths:
            mine = marked(own.workers, len(workers))[trips.worker]
            counts = own.stayers + own.counts(trips.km[mine], trips.weight[mine])
            expected = counts * own.target.sum() / max(counts.sum(), 1e-300)
            lengths.append(Counts(own.target, expected, own.counts(km[own.workers])))
        if wanted := known.flows:
            expected = (by_pair + wanted.stayers) * wanted.target.any(axis=1, keepdims=True)
            drawn = known.districts.flows(
                workers.home_zone[wanted.workers], placement.zone[wanted.workers]
            )
            flows = Counts(wanted.target, expected, drawn)
        further = []
        for other in known.further:
            movers = market.movers
            placed = Commutes(movers, placement.zone[movers], km[movers], np.ones(len(movers)))
            further.append(Counts(other.target, other.measure(trips), other.measure(placed)))
        gap = _ks_distance(known, lengths, km)
        return cls(known, lengths, flows, further, gap, market.scenario.sample, response)

    def table(self) -> Columns:
        """Return fit.csv: a row for each band of length, pair of districts with workers, and so on."""

        def rows(kind: str, groups: StringArray, columns: Columns) -> Columns:
            rounded = {name: columns[name].round(3) for name in ("target", "expected", "assigned")}
            return {"kind": strings([kind] * len(groups)), "group": groups, **rounded}

        known = self.references
        parts = [
            rows("length", strings(own.names), vars(counts))
            for own, counts in zip(known.lengths, self.lengths, strict=True)
        ]
        if self.flows:
            pairs = self.flows.pairs(known.districts.names, 0.0005)
            ends = {name: pairs[name] for name in ENDS}
            parts.append(
                rows("flow", join(ends["origin"], " to ", ends["destination"]), pairs) | ends
            )
        for other, counts in zip(known.further, self.further, strict=True):
            parts.append(rows(other.kind, strings(other.names), vars(counts)))
        return stack(parts)

    def figures(self) -> FitFigures:
        """Return what the summary says of the fit."""
        figures, known = FitFigures(), self.references
        if self.lengths:
            file = known.tables.lengths_file
            # The input is a sample too, so the two differ by more than a result does from a target.
            sizes = (
                [min(held.target.sum() for held in self.lengths)]
                if file
                else [np.isfinite(known.input_km).sum()] * 2
            )
            figures["lengths"] = {
                "against": file.name if file else "input",
                "ks_distance": round(self.ks_distance, 4),
                "ks_distance_by_chance": round(
                    min(KS_95 * float(np.sqrt(sum(1 / size for size in sizes))), 1.0), 4
                ),
            }
        if self.flows and known.flows:
            shares = {
                name: round(float(value), 4)
                for name, value in flow_fit(self.flows, self.sample).items()
            }
            against = known.tables.flows.path.name if known.tables.flows else "input"
            figures["flows"] = cast(
                FlowFitFigures,
                {"against": against, "districts": len(known.flows.districts), **shares},
            )
        return figures


def _ks_distance(known: References, lengths: Sequence[Counts], km: FloatArray) -> float:
    """Against a target, that is the largest at the bands' ends in any group. Else it is over all commutes."""
    if known.tables.lengths:
        return max(
            float(np.abs(np.cumsum(held.assigned - held.target)).max() / held.target.sum())
            for held in lengths
        )
    if not (commuted := np.isfinite(known.input_km)).any():
        return 0.0
    before, after = (np.sort(values[commuted]).round(6) for values in (known.input_km, km))
    gaps = (
        np.arange(1, len(own) + 1) - np.searchsorted(other, own, "right")
        for own, other in ((before, after), (after, before))
    )
    return float(max(gap.max() for gap in gaps) / len(before))
