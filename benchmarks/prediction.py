"""Predict each region from its homes and jobs alone, with a model that has not seen it."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commuting import DATA
from benchmarks.measure import row
from benchmarks.pooling import REGIONS, Census, censuses, pooled_models
from matsim_workplace import assign
from matsim_workplace.model.model import Model
from tests.census import read_census, square

_MOST_WORKERS = 500_000


def _tdlm(census: Census) -> float:
    """Score the law of Lenormand, Bassolas and Ramasco (2016)."""
    spacing = np.sort(census.km, axis=1)[:, 1:4].mean(axis=1) ** 2
    area = census.zones.get("area_km2", spacing).mean()
    return census.scores(census.balanced(-0.3028 * area**-0.1665 * census.km))[0]


def _predicted(work: Path, region: str, census: Census, model: Model) -> tuple[float, ...]:
    """Return the common part and the mean of the drawn flows, and the elasticity to time."""
    flows, ids = read_census(DATA / region)[1], census.zones.index
    sample = min(1.0, round(_MOST_WORKERS / flows.sum(), 2))
    homes = np.repeat(ids, np.rint(flows.sum(axis=1) * sample).astype(int))
    persons = pd.DataFrame({"home_zone": homes, "employed": True})
    persons.to_csv(work / "persons.csv", index_label="person_id")
    pd.DataFrame({"jobs": flows.sum(axis=0)}, ids).to_csv(work / "jobs.csv")
    model.write(work)
    result = assign(
        **{name: work / f"{name}.csv" for name in ("persons", "jobs")},
        zones=DATA / region / "zones.csv",
        model=work / "model.toml",
        sample=sample,
        no_plans=True,
        no_report=True,
        out=work / "predicted",
    )
    drawn = square(result.table("flows"), ids, "workers")
    return *census.scores(drawn), result.summary["realism"]["time_elasticity"]


def benchmark(work: Path) -> None:
    """Lengths are between the zones' centres, so a commute within a zone counts as none."""
    if not DATA.is_dir():
        row("prediction", "not measured: ../shared/data/commuting is not beside this checkout")
        return
    table = []
    for region, census, model in zip(REGIONS, censuses(), pooled_models()[1], strict=False):
        table.append(own := (_tdlm(census), *_predicted(work, region, census, model)))
        figure = "TDLM {:.3f}, ours {:.3f}; mean {:.2f} x; elasticity {:.2f}".format(*own)
        row(region, figure, "elasticity -0.06 to -0.7", -0.7 <= own[3] <= -0.06)
    peer, ours, ratio, _ = np.transpose(table)
    figure, miss = f"{ours.mean():.3f}, TDLM {peer.mean():.3f}", np.abs(ratio - 1)
    row("the mean common part", figure, "0.02 above", ours.mean() >= peer.mean() + 0.02)
    row("the mean commute's average miss", f"{miss.mean():.1%}", "20%", miss.mean() <= 0.2)
    row("its worst miss", f"{miss.max():.1%}", "45%", miss.max() <= 0.45)
