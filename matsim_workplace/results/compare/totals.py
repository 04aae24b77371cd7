"""A result's whole city: expected values over all its workers, at full scale, for one trip to work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matsim_workplace.arrays import Columns, FloatArray, IntArray, strings
from matsim_workplace.assignment.expected_commutes import PAYMENTS
from matsim_workplace.choice.logit import Logit
from matsim_workplace.results.compare.compared import ComparedResult
from matsim_workplace.results.compare.groups import labelled
from matsim_workplace.results.expectation import Expectation
from matsim_workplace.scenario.people.status import Status


@dataclass(frozen=True)
class CityTotals:
    """The trips, km, hours and payments leave out the days that are spent at home.

    Attributes
    ----------
    shares
        Of the commuters, by mode.
    flows
        The workers between the districts, of which the last is none.
    """

    workers: float
    commuters: float
    commute_km: float
    commute_hours: float
    shares: dict[str, float]
    revenue: float
    flows: FloatArray

    @classmethod
    def of(
        cls, side: ComparedResult, stored: Expectation | None, district: IntArray, *, by_mode: bool
    ) -> "CityTotals":
        """Add a result up. Stayers count as they are, and so does everyone if nothing is `stored`.

        `by_mode` takes the time of each worker's own mode, and not of a car or else transit.
        """
        scale, placed = 1 / side.result.summary["sample"], side.placed
        has_work = placed | np.isfinite(side["distance_km"]) | (side["work_zone"] >= 0)
        trips = (has_work & (side["status"] != Status.WORKS_AT_HOME)) * side.presence * scale

        def total(name: str, expected: str = "") -> float:
            values = side.workers.get(name, np.zeros(len(side)))
            if stored and (means := stored.values.get(expected or name)) is not None:
                values = np.where(side["kind"] >= 0, means[side["kind"]], values)
            return float(np.nan_to_num(values, posinf=0) @ trips)

        modes = labelled(side["mode"])
        by_name = dict(zip(modes.names, modes.total(trips).tolist(), strict=True))
        for name, more in side.result.summary.get("unswitched", {}).items():
            by_name[name] = by_name.get(name, 0) + more * scale
        return cls(
            len(side) * scale,
            commuters := float(trips.sum()),
            total("distance_km"),
            total("travel_time_min", "mode_time_min" * by_mode) / 60,
            {name: own / commuters for name, own in by_name.items() if own > 0},
            sum(total(name) for name in PAYMENTS),
            _flows(side, stored, district) * scale,
        )


def _flows(side: ComparedResult, stored: Expectation | None, district: IntArray) -> FloatArray:
    size = int(district.max(initial=-1)) + 2
    is_drawn = (
        (side["home_zone"] >= 0) & (side["work_zone"] >= 0) & (side["kind"] < 0 if stored else True)
    )
    home, work = (district[side[end][is_drawn]] % size for end in ("home_zone", "work_zone"))
    flows = np.bincount(home * size + work, minlength=size**2).reshape(size, size).astype(float)
    if stored:
        kind = side["kind"][placed := side["kind"] >= 0]
        origin = np.zeros(len(stored.utility.travel), np.int64)
        origin[stored.row[kind]] = side["home_zone"][placed]
        workers = np.bincount(kind, minlength=len(stored.row)).astype(float)
        logit = Logit(
            replace(stored.utility, row=stored.row, segment=stored.segment, weight=workers),
            precision=np.float32,
        )
        members = sparse.csr_array(
            (np.ones(len(district)), (np.arange(len(district)), district % size)),
            (len(district), size),
        )
        by_row = logit.map_flows(np.zeros(len(district)), lambda _, own: own @ members)
        np.add.at(flows, district[origin] % size, np.concatenate(by_row))
    return flows


def options_table(
    names: Sequence[str], totals: Sequence[CityTotals], welfare: Sequence[tuple[float, float]]
) -> Columns:
    """Return options.csv, from each result's name, totals, and welfare in minutes and in money."""
    modes = sorted({mode for own in totals for mode in own.shares})
    figures = ("workers", "commuters", "commute_km", "commute_hours")
    minutes, money = np.array(welfare, float).T
    return {
        "result": strings(names),
        **{name: np.array([getattr(own, name) for own in totals]).round(2) for name in figures},
        **{
            f"share_{m}": np.array([own.shares.get(m, 0.0) for own in totals]).round(5)
            for m in modes
        },
        "welfare_change_min": minutes.round(4),
        "welfare_change_money": money.round(2),
        "revenue": np.array([own.revenue for own in totals]).round(2),
    }
