"""The paper's Figure 1: how long commutes take, as the prices settle."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.assignment.market import Part
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.prices import Prices
from matsim_workplace.errors import InputError
from matsim_workplace.people.traits import CAR_ATTRIBUTES
from matsim_workplace.people.workers import Status
from matsim_workplace.report.charts import lines
from matsim_workplace.report.content import Chart, Section
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.commutes import read_commute_table, table_commutes
from matsim_workplace.skims.matrices import commute_minutes
from matsim_workplace.workflows.resolve import Sources

_BINS, _MOST_CELLS = 30, 5_000_000
_WIDTHS = np.array([0.25, 0.5, 1, 2, 3, 5, 10, 20, 30, 60, 120, 600])

Passes = dict[str, list[tuple[FloatArray, FloatArray]]]


def shown_passes(prices: list[Prices]) -> Passes:
    """Return each part's prices and demand at passes 0, 1 and 10, as far as they came, and the last."""
    last = max(part.passes for part in prices)
    final = [(part.shadow_price, part.demand) for part in prices]
    passes = {
        f"Pass {number}" + ("" if number else " (no prices)"): [
            part.early.get(number, end) for part, end in zip(prices, final, strict=True)
        ]
        for number in (0, 1, 10)
        if number < last or not number
    }
    return passes | {f"Last pass ({last})": final}


def _tally(band: IntArray, bins: int, rows: slice, flows: FloatArray) -> FloatArray:
    return np.bincount(band[rows].ravel(), flows.ravel(), bins + 1)


def _expected(
    outcome: Outcome, part: Part, prices: list[FloatArray], width: float, bins: int, threads: int
) -> FloatArray:
    """Count a part's expected workers by band of time, at each of some prices."""
    utility, has_car = part.utility, outcome.scenario.traits.car_available[part.movers]
    counts = np.zeros((len(prices), bins + 1))
    for name, users in (("car_time", has_car), ("pt_time", ~has_car)):
        if not users.any():
            continue
        # With thousands of zones, evenly spaced origins stand for all.
        rows = np.unique(utility.row[users])
        rows = rows[:: len(rows) * utility.destinations // _MOST_CELLS + 1]
        kept = users & np.isin(utility.row, rows)
        some = replace(
            utility,
            travel=utility.travel[rows],
            row=np.searchsorted(rows, utility.row[kept]),
            segment=utility.segment[kept],
        )
        band = np.minimum(
            outcome.skims.get(name)[part.design.row_origin[rows]] / width, bins
        ).astype(np.int16)
        demand = Demand(some, part.is_open, threads=threads)
        for total, price in zip(counts, prices, strict=True):
            parts = demand.map_flows(price, partial(_tally, band, bins))
            total += np.sum(parts, axis=0) * users.sum() / kept.sum()
    return counts


def _observed(outcome: Outcome, sources: Sources) -> tuple[str, FloatArray, FloatArray]:
    """Return the commutes to hold the model against: their name, their minutes and their weights."""
    if sources.settings.survey and (outcome.placement.market.status == Status.NOT_SELECTED).any():
        sources.journal.assume("The report leaves out the survey, since --only places just some.")
    elif sources.settings.survey:
        try:
            return "Survey", *_surveyed(sources.settings.survey, outcome, sources)
        except InputError as error:  # a curve is not worth a finished assignment
            sources.journal.warn(f"The report leaves out the survey. {error}")
    commuted = outcome.assigned & np.isfinite(outcome.scenario.previous_km)
    minutes = outcome.minutes_to(outcome.scenario.work_zone)[commuted]
    return "Input plans", minutes, np.ones(len(minutes))


def _surveyed(file: Path, outcome: Outcome, sources: Sources) -> tuple[FloatArray, FloatArray]:
    scenario, table = outcome.scenario, read_commute_table(file, sources)
    knows_cars = any(
        name in table
        for name in (*CAR_ATTRIBUTES, sources.settings.car_attribute or "car_available")
    )
    survey = table_commutes(
        table, "survey", scenario.zones, scenario.space, ["car_available"] * knows_cars, sources
    )
    size = len(survey.weight)
    share = (
        survey.traits.car_available
        if knows_cars
        else np.full(size, scenario.traits.car_available.mean())
    )
    if not knows_cars:
        sources.journal.assume(
            "The survey does not say who has a car, so its times mix car and transit as "
            "the plans do."
        )
    weight = np.append(survey.weight * share, survey.weight * (1 - share))
    ends = (
        np.where(weight > 0, np.tile(end, 2), -1) for end in (survey.origin, survey.destination)
    )
    return (
        commute_minutes(outcome.skims.get, next(ends), next(ends), np.arange(2 * size) < size),
        weight,
    )


def commute_time_section(outcome: Outcome, sources: Sources) -> Section:
    """Draw the density and the cumulative distribution."""
    passes, placement = shown_passes(outcome.placement.prices), outcome.placement
    name, minutes, weight = _observed(outcome, sources)
    known, assigned = np.isfinite(minutes), outcome.travel_time_min[outcome.assigned]
    longest = np.quantile(
        np.concatenate([minutes[known], assigned[np.isfinite(assigned)], [1.0]]), 0.99
    )
    width = float(_WIDTHS[min(np.searchsorted(_WIDTHS, longest / _BINS), len(_WIDTHS) - 1)])
    bins = min(int(longest / width) + 2, 4 * _BINS)
    expected = sum(
        _expected(
            outcome,
            part,
            [shown[number][0] for shown in passes.values()],
            width,
            bins,
            sources.threads,
        )
        for number, part in enumerate(placement.market.parts)
    )
    counts = dict(zip(passes, np.asarray(expected), strict=True))
    if known.any():
        counts = {
            name: np.bincount(
                np.minimum(minutes[known] / width, bins).astype(int), weight[known], bins + 1
            )
        } | counts
    shares = {series: values[:-1] / values.sum() for series, values in counts.items()}
    edges, reference = width * np.arange(bins + 1), name if known.any() else None
    cumulative = {series: np.append(0, np.cumsum(values)) for series, values in shares.items()}
    axis = "Commute (minutes)"
    return Section(
        "How long commutes take",
        "The model's commutes before shadow prices, and as the prices settle. Times are between "
        "zones: by car for those who have one, and else by transit.",
        [
            Chart(
                "times-density",
                "Share of workers by commute time",
                lines(
                    edges[:-1] + width / 2,
                    shares,
                    axis,
                    f"Share of workers per {width:g} min",
                    y_format=".0%",
                    reference=reference,
                ),
            ),
            Chart(
                "times-cumulative",
                "Share of workers within a commute time",
                lines(
                    edges,
                    cumulative,
                    axis,
                    "Cumulative share of workers",
                    y_format=".0%",
                    reference=reference,
                ),
            ),
        ],
    )
