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
    begins_run,
    join,
    stable_order,
    stack,
    strings,
)
from matsim_workplace.assignment.expected import Trips
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.rough import quick_demand
from matsim_workplace.fitting.references import References
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.store.summary import FitFigures, FlowFitFigures

_GEH, _KS_95 = 5.0, 1.358


@dataclass(frozen=True)
class Counts:
    """Some counts as they are to be, as the model expects them, and as they were drawn."""

    target: FloatArray
    expected: FloatArray
    assigned: FloatArray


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
        "common_part": np.minimum(held.target, held.assigned).sum() / target.sum(),
        "common_part_by_chance": 1 - stray / target.sum(),
        "geh_share": np.mean(_geh(held.target[used], held.assigned[used]) / np.sqrt(sample) < _GEH),
        "geh_share_by_chance": within.mean(),
    }


def _between(
    districts: Districts, demand: Demand, prices: FloatArray, origin: IntArray
) -> FloatArray:
    """Add up the expected flows by pair of districts. `origin` is each row's zone."""
    order = stable_order(districts.of_zone)
    starts = np.flatnonzero(begins_run(districts.of_zone[order]))
    by_row = demand.map_flows(
        prices, lambda _, flows: np.add.reduceat(flows.take(order, axis=1), starts, axis=1)
    )
    by_pair = np.zeros((len(districts) + 1,) * 2)  # the last row and column take the zones in none
    np.add.at(
        by_pair,
        np.ix_(districts.of_zone[origin], districts.of_zone[order[starts]]),
        np.concatenate(by_row),
    )
    return by_pair[:-1, :-1]


@dataclass(frozen=True)
class Validation:
    """The counts by band of length, for each of the references' groups, and by pair of districts.

    Attributes
    ----------
    ks_distance
        The largest gap between the cumulative shares of commute lengths in the result and the reference.
    """

    references: References
    lengths: list[Counts]
    flows: Counts | None
    ks_distance: float
    sample: float

    @classmethod
    def of(
        cls, placement: Placement, km: FloatArray, known: References, *, threads: int = 1
    ) -> "Validation":
        """`km` is each worker's commute in the result."""
        market, workers = placement.market, placement.market.scenario.workers
        by_band, by_pair = (
            [own.stayers.copy() for own in known.lengths],
            np.zeros((len(known.flows.districts) if known.flows else 0,) * 2),
        )
        group = np.full(len(workers), -1, np.int8)
        for number, own in enumerate(known.lengths):
            group[own.workers] = number
        for part, prices in zip(market.parts, placement.prices, strict=True):
            demand, origin = (
                quick_demand(part.utility, part.is_open, threads=threads),
                part.design.row_origin,
            )
            if known.flows:
                by_pair += _between(known.flows.districts, demand, prices.shadow_price, origin)
            if known.lengths:
                _, _, drawn_km, weight, worker = Trips(market, part).draw(
                    demand, prices.shadow_price
                )
                for number, (own, counts) in enumerate(zip(known.lengths, by_band, strict=True)):
                    counts += own.counts(
                        drawn_km[group[worker] == number], weight[group[worker] == number]
                    )
        lengths = [
            Counts(
                own.target,
                counts * own.target.sum() / max(counts.sum(), 1e-300),
                own.counts(km[own.workers]),
            )
            for own, counts in zip(known.lengths, by_band, strict=True)
        ]
        flows = None
        if wanted := known.flows:
            rows, expected = (
                wanted.workers,
                (by_pair + wanted.stayers) * wanted.target.any(axis=1, keepdims=True),
            )
            flows = Counts(
                wanted.target,
                expected,
                wanted.districts.flows(workers.home_zone[rows], placement.zone[rows]),
            )
        return cls(known, lengths, flows, _ks_distance(known, lengths, km), market.scenario.sample)

    def table(self) -> Columns:
        """Return fit.csv: a row for each band of length, and for each pair of districts that has workers."""
        parts = [
            {
                "kind": strings(["length"] * len(held.target)),
                "group": strings(own.names),
                **vars(held),
            }
            for own, held in zip(self.references.lengths, self.lengths, strict=True)
        ]
        if (held := self.flows) and (wanted := self.references.flows):
            home, work = np.nonzero(
                (held.target > 0) | (held.assigned > 0) | (held.expected >= 0.0005)
            )
            origin, destination = (
                wanted.districts.names.take(home),
                wanted.districts.names.take(work),
            )
            parts.append({
                "kind": strings(["flow"]).take(0 * home),
                "group": join(origin, " to ", destination),
                **{name: values[home, work].round(3) for name, values in vars(held).items()},
                "origin": origin,
                "destination": destination,
            })  # fmt: skip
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
                    min(_KS_95 * float(np.sqrt(sum(1 / size for size in sizes))), 1.0), 4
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
