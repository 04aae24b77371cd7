"""The paper's Figures 1 and 2: commute times and full zones, as the prices settle."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, concat, join
from matsim_workplace.assignment.expected import expected_times
from matsim_workplace.choice.prices import Prices
from matsim_workplace.errors import InputError
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.report.charts import heat_map, label, lines, quantity, scatter
from matsim_workplace.report.content import Chart, Records, Section, records
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.commutes import Region, read_commute_table, table_commutes
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.settings import CommuteInputs
from matsim_workplace.skims.matrices import commute_minutes
from matsim_workplace.vocabulary import CAR_ATTRIBUTES, spellings

_BINS = 30
_WIDTHS = np.array([0.25, 0.5, 1, 2, 3, 5, 10, 20, 30, 60, 120, 600])

ObservedTimes = tuple[str, FloatArray, FloatArray]  # their name, minutes and weights
Passes = dict[str, list[tuple[FloatArray, FloatArray]]]

_HIGHEST = 4.0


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
    outcome: Outcome,
    survey: Path | None,
    tables: TableReader,
    settings: CommuteInputs,
    journal: Journal,
) -> ObservedTimes:
    """Return the commutes to hold the model against: a survey's, or else the input's."""
    workers = outcome.scenario.workers
    if survey and (outcome.placement.market.status == Status.NOT_SELECTED).any():
        journal.assume(
            "model.survey_left_out",
            "The report leaves out the survey, since --only places just some.",
        )
    elif survey:
        try:
            return "Survey", *_surveyed(
                read_commute_table(survey, tables, "survey"), outcome, settings, journal
            )
        except InputError as error:  # a curve is not worth a finished assignment
            journal.warn("model.survey_unreadable", f"The report leaves out the survey. {error}")
    minutes = outcome.minutes_to(workers.work_zone)[
        outcome.ledger.placed & np.isfinite(workers.commute_km)
    ]
    return "Input plans", minutes, np.ones(len(minutes))


def _surveyed(
    table: Table, outcome: Outcome, settings: CommuteInputs, journal: Journal
) -> tuple[FloatArray, FloatArray]:
    scenario = outcome.scenario
    knows_cars = any(
        spellings([*CAR_ATTRIBUTES, settings.car_attribute or "car_available"], table.names)
    )
    survey = table_commutes(
        table,
        "survey",
        Region(scenario.zones, scenario.space),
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
            "model.survey_cars",
            "The survey does not say who has a car, so its times mix car and transit as "
            "the plans do.",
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


def saturation_section(outcome: Outcome) -> tuple[list[Section], dict[str, Records]]:
    """Draw expected workers over free jobs in each limited zone, if there is one; return the data too."""
    markets, ids = outcome.placement.market.parts, outcome.scenario.zones.ids
    free = np.concatenate([part.capacity.zone_free for part in markets])
    names = concat(join(ids, f", {p.sector.name}") if p.sector.name else ids for p in markets)
    what = "one sector of a zone" if markets[0].sector.name else "a zone"
    if not (limited := np.isfinite(free) & (free > 0)).any():
        return [], {}
    passes, free = shown_passes(outcome.placement.prices), free[limited]
    ratios = {
        title: np.concatenate([demand for _, demand in parts])[limited] / free
        for title, parts in passes.items()
    }
    top = min(
        np.ceil(4 * max(np.quantile(ratio, 0.99) for ratio in ratios.values())) / 4 + 0.25, _HIGHEST
    )
    top = max(top, 1.25)
    x_edges = np.geomspace(free.min() / 1.2, free.max() * 1.2, 17)
    step = 0.1 if top <= 2 else 0.2
    y_edges = np.arange(-step / 2, top + step, step).clip(
        0
    )  # so that 100% is in the middle of a cell
    x = quantity(
        "free",
        "Free jobs in the zone",
        scale={"type": "log", "domain": x_edges[[0, -1]].tolist(), "nice": False},
        axis={"grid": False, "format": ",.0f"},
    )
    y = quantity(
        "",
        "Logit ÷ free jobs",
        scale={"domain": [0, float(y_edges[-1])], "clamp": True, "nice": False},
        axis={"format": ".0%"},
    )
    table, dots, cells = {"zone": names.filter(limited), "free": free}, [], []
    for number, (title, ratio) in enumerate(ratios.items()):
        table[field := f"ratio{number}"] = ratio
        tips = [
            label("zone", "Zone"),
            quantity("free", "Free jobs", format=","),
            quantity(field, "Logit ÷ free jobs", format=".0%"),
        ]
        note = f"{(ratio > 1.005).sum():,} of {len(free):,} overfull"
        dots.append(
            Chart(
                f"saturation-{number}",
                title,
                scatter("saturation", x, y | {"field": field}, tips, 1.0),
                note,
            )
        )
        cells.append(
            Chart(
                f"saturation-heat-{number}",
                title,
                heat_map(free, np.minimum(ratio, top), x_edges, y_edges, (x, y), "Zones", 1.0),
            )
        )
    text = (
        f"Each dot is {what}. Above the dashed line, more workers would choose it than it has "
        "jobs, and its shadow price rises until they fit. Dots at the top edge may lie beyond it."
    )
    sections = [
        Section("How full the zones would be", text, dots, narrow=True),
        Section(
            "The same, as a count of zones",
            "Where the dots above hide each other, these show how many there are.",
            cells,
            narrow=True,
        ),
    ]
    return sections, {"saturation": records(table)}


def convergence_chart(history: list[float]) -> Chart:
    """Draw the largest imbalance at each pass."""
    shown = np.unique(np.linspace(0, len(history) - 1, 200).round().astype(int))
    series = {"Imbalance": np.maximum(np.array(history)[shown], 1e-4)}
    spec = lines(
        shown,
        series,
        "Pass",
        "Largest imbalance (workers)",
        y_format=",.4~r",
        log=True,
        whole_x=True,
    )
    return Chart(
        "convergence",
        "Shadow prices",
        spec,
        "The zone that is furthest over capacity, or that has a price and room.",
    )
