"""The paper's Figure 1: how long commutes take, as the prices settle."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.assignment.expected import expected_times
from matsim_workplace.choice.prices import Prices
from matsim_workplace.errors import InputError
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.report.charts import lines
from matsim_workplace.report.content import Chart, Section
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.commutes import read_commute_table, table_commutes
from matsim_workplace.scenario.people.attributes import CAR_ATTRIBUTES
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.settings import People
from matsim_workplace.skims.matrices import commute_minutes

_BINS = 30
_WIDTHS = np.array([0.25, 0.5, 1, 2, 3, 5, 10, 20, 30, 60, 120, 600])

ObservedTimes = tuple[str, FloatArray, FloatArray]  # their name, minutes and weights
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


def observed_times(
    outcome: Outcome, survey: Path | None, tables: TableReader, settings: People, journal: Journal
) -> ObservedTimes:
    """Return the commutes to hold the model against: a survey's, or else the input's."""
    workers = outcome.scenario.workers
    if survey and (outcome.placement.market.status == Status.NOT_SELECTED).any():
        journal.assume("The report leaves out the survey, since --only places just some.")
    elif survey:
        try:
            return "Survey", *_surveyed(
                read_commute_table(survey, tables), outcome, settings, journal
            )
        except InputError as error:  # a curve is not worth a finished assignment
            journal.warn(f"The report leaves out the survey. {error}")
    minutes = outcome.minutes_to(workers.work_zone)[
        outcome.ledger.placed & np.isfinite(workers.commute_km)
    ]
    return "Input plans", minutes, np.ones(len(minutes))


def _surveyed(
    table: Table, outcome: Outcome, settings: People, journal: Journal
) -> tuple[FloatArray, FloatArray]:
    scenario = outcome.scenario
    knows_cars = any(
        name in table for name in (*CAR_ATTRIBUTES, settings.car_attribute or "car_available")
    )
    survey = table_commutes(
        table,
        "survey",
        scenario.zones,
        scenario.space,
        settings,
        journal,
        needed=["car_available"] * knows_cars,
    )
    size = len(survey.weight)
    share = (
        survey.traits.car_available
        if knows_cars
        else np.full(size, scenario.workers.traits.car_available.mean())
    )
    if not knows_cars:
        journal.assume(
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


def commute_time_section(outcome: Outcome, observed: ObservedTimes, threads: int) -> Section:
    """Draw the density and the cumulative distribution."""
    passes, placement = shown_passes(outcome.placement.prices), outcome.placement
    name, minutes, weight = observed
    known, assigned = np.isfinite(minutes), outcome.travel_time_min[outcome.ledger.placed]
    longest = np.quantile(
        np.concatenate([minutes[known], assigned[np.isfinite(assigned)], [1.0]]), 0.99
    )
    width = float(_WIDTHS[min(np.searchsorted(_WIDTHS, longest / _BINS), len(_WIDTHS) - 1)])
    bins = min(int(longest / width) + 2, 4 * _BINS)
    expected = sum(
        expected_times(
            placement.market,
            part,
            [shown[number][0] for shown in passes.values()],
            width,
            bins,
            threads,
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
