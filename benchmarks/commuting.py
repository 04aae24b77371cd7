"""How well `estimate` predicts census flows that it has not seen, against boosted trees."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import row, run
from benchmarks.peers import python_of
from matsim_workplace import Result, assign, estimate
from tests.census import common_part, read_census, rebalanced, square

DATA = Path(__file__).parent.parent.parent / "shared" / "data" / "commuting"
REGIONS = ("leeds", "bristol", "paris", "austin", "sardinia", "netherlands-2014")
_TARGETS = {"leeds": 0.87, "sardinia": 0.90}
_SEEDS = range(3)
_MODELS: dict[str, dict[str, Any]] = {
    "gravity": {},
    "context": {"model": "context"},
    "pivot": {"model": "context", "pivot": True},
}
_KM_A_DEGREE = 111.2
_PLAN = (
    '<plan><activity type="home" x="{x}" y="{y}" end_time="08:00:00"/><leg mode="car"/>'
    '<activity type="work"/></plan>'
)


def _fit(work: Path, region: str, **settings: Any) -> Result:
    files = {"flows": DATA / region / "flows.csv.gz", "zones": DATA / region / "zones.csv"}
    return estimate(**files, with_prices=True, out=work / "commuting", no_report=True, **settings)


def _held_out(result: Result) -> float:
    return float(result.summary["holdout"]["common_part_of_commuters"])


def _trees(work: Path, region: str, gravity: Result) -> list[float]:
    """Score the trees, without and with coordinates, on the home zones that `gravity` left out."""
    zones, flows = read_census(DATA / region)
    if "lon" in zones:
        km = zones[["lon", "lat"]] * [np.cos(np.radians(zones["lat"].mean())), 1] * _KM_A_DEGREE
    else:
        km = zones[["x", "y"]] / 1000
    held = zones.index.isin(gravity.summary["holdout"]["origins"])
    given, found = work / "trees-in.npz", work / "trees-out.npz"
    np.savez(
        given,
        flows=flows * ~held[:, None],
        gravity=square(gravity.table("flows"), zones.index),
        seen=~held,
        km=km.to_numpy(),
        area=zones["area_km2"].to_numpy(),
        workers=flows.sum(axis=1),
        jobs=flows.sum(axis=0),
    )
    script = Path(__file__).parent / "peers" / "lightgbm_flows.py"
    run(python_of(work, "lightgbm"), script, given, found)
    with np.load(found) as both:
        return [common_part(flows[held], rebalanced(own, flows)[held]) for own in both.values()]


def _origins(work: Path, region: str) -> list[float]:
    """Return the mean scores of each of `_MODELS`, and then that of the better trees."""
    scores, trees = [], []
    for seed in _SEEDS:
        for name, settings in _MODELS.items():
            result = _fit(work, region, holdout_origins=0.5, seed=seed, **settings)
            scores.append(_held_out(result))
            if name == "gravity":
                trees.append(_trees(work, region, result))
    return [*np.reshape(scores, (len(_SEEDS), -1)).mean(axis=0), np.mean(trees, axis=0).max()]


def _assigned(work: Path, region: str, model: Path) -> Any:
    """Return the flows that `assign` draws for a region's workers and jobs."""
    zones, flows = read_census(DATA / region)
    plans, jobs = work / "commuters.xml.gz", work / "commuter-jobs.csv"
    zones[[]].assign(jobs=flows.sum(axis=0)).to_csv(jobs)
    with gzip.open(plans, "wt", compresslevel=1) as file:
        file.write("<population>\n")
        for (name, zone), workers in zip(zones.iterrows(), flows.sum(axis=1), strict=True):
            plan = _PLAN.format(x=zone["x"], y=zone["y"])
            people = (f'<person id="{name}-{n}">{plan}</person>\n' for n in range(int(workers)))
            file.write("".join(people))
        file.write("</population>\n")
    files = {"population": plans, "jobs": jobs, "zones": DATA / region / "zones.csv"}
    result = assign(**files, model=model, sample=1, out=work / "commuters", no_report=True)
    return square(result.table("flows"), zones.index, "workers")


def _scores(scores: Any) -> str:
    return ", ".join(f"{n} {v:.3f}" for n, v in zip([*_MODELS, "trees"], scores, strict=True))


def benchmark(work: Path) -> None:
    """Measure the common part of commuters, with each zone's workers and jobs known."""
    if not DATA.is_dir():
        row("commuting", "not measured: ../shared/data/commuting is not beside this checkout")
        return
    table = []
    for region in REGIONS:
        table.append(scores := _origins(work, region))
        least = _TARGETS.get(region)
        target = (f"pivot {least:.2f}", scores[2] >= least) if least else ()
        row(f"held-out origins, {region}", _scores(scores), *target)
    means = np.mean(table, axis=0)
    row("the mean of the six", _scores(means), "pivot above trees", means[2] > means[3])

    sampled = np.array(
        [
            [_held_out(_fit(work, "leeds", holdout=0.95, seed=seed, **own)) for seed in _SEEDS]
            for own in _MODELS.values()
        ]
    ).mean(axis=1)
    figure = ", ".join(f"{name} {v:.3f}" for name, v in zip(_MODELS, sampled, strict=True))
    row("Leeds from a 5% sample", figure, "pivot 0.875", sampled[2] >= 0.875)

    zones, later = read_census(DATA / "netherlands-2014")
    forecasts = {}
    for name, settings in _MODELS.items():
        flows = (result := _fit(work, "netherlands-2006", **settings)).table("flows")
        forecasts[name] = common_part(later, rebalanced(square(flows, zones.index), later))
    old = rebalanced(square(flows, zones.index, "observed"), later)
    forecasts["the flows of 2006"] = common_part(later, old)
    figure = ", ".join(f"{name} {value:.3f}" for name, value in forecasts.items())
    row("the Netherlands of 2014 from 2006", figure, "pivot 0.92", forecasts["pivot"] >= 0.92)
    drawn = common_part(later, _assigned(work, "netherlands-2014", result.folder / "model.toml"))
    row("the same pivot, drawn by `assign` for every worker", f"{drawn:.3f}", "0.92", drawn >= 0.92)
