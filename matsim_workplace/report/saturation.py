"""The paper's Figure 2: how full the zones would be, as the prices settle."""

import numpy as np

from matsim_workplace.arrays import concat, join
from matsim_workplace.report.charts import heat_map, label, lines, quantity, scatter
from matsim_workplace.report.commute_times import shown_passes
from matsim_workplace.report.content import Chart, Records, Section, records
from matsim_workplace.results.outcome import Outcome

_HIGHEST = 4.0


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
        "Demand ÷ free jobs",
        scale={"domain": [0, float(y_edges[-1])], "clamp": True, "nice": False},
        axis={"format": ".0%"},
    )
    table, dots, cells = {"zone": names.filter(limited), "free": free}, [], []
    for number, (title, ratio) in enumerate(ratios.items()):
        table[field := f"ratio{number}"] = ratio
        tips = [
            label("zone", "Zone"),
            quantity("free", "Free jobs", format=","),
            quantity(field, "Demand ÷ free jobs", format=".0%"),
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
