"""Inputs of awkward shapes, against the ordinary case."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cities import SINGAPORE, assign, city, zone_shapes
from benchmarks.measure import Cost, against, best_of

_STEEP = '[[term]]\nname = "decay"\nvariable = "car_time"\ncoefficient = -1.0\n'


def _best(folder: Path, *options: object) -> Cost:
    return best_of(2, lambda: assign(folder, *options))[0]


def scattered(path: Path, centres: np.ndarray, jobs: np.ndarray) -> Path:
    """Write new workplaces within 30 m of some points."""
    x, y = (centres + np.random.default_rng(0).uniform(-30, 30, centres.shape)).round(1).T
    pd.DataFrame(
        {"facility_id": [f"new{n}" for n in range(len(x))], "x": x, "y": y, "jobs": jobs}
    ).to_csv(path, index=False)
    return path


def benchmark(work: Path) -> None:
    """Measure on a tenth of Singapore, but for the sample."""
    whole, folder, hundredth = (city(work, SINGAPORE // part) for part in (1, 10, 100))
    ordinary, rng = _best(folder), np.random.default_rng(0)
    centres = np.array([shape.point_on_surface().coords[0] for shape in zone_shapes(folder)])
    jobs = round(1.02 * 0.352 * SINGAPORE / 10)
    singles = scattered(work / "singles.csv", rng.choice(centres, jobs), np.ones(jobs))
    places = np.concatenate([np.repeat(centres[:1], 20_000, axis=0), centres])
    tower = scattered(
        work / "tower.csv",
        places,
        np.append(np.full(20_000, 2), np.full(len(centres), (jobs - 40_000) // len(centres) + 1)),
    )
    (work / "steep.toml").write_text(_STEEP)
    for what, options in {
        "no spare jobs": ("--jobs-per-worker", 1),
        "one job per workplace": ("--jobs", singles),
        "one zone with 20,000 workplaces": ("--jobs", tower),
        "steep decay (−1 a minute)": ("--model", work / "steep.toml"),
    }.items():
        against(what, _best(folder, *options), ordinary, 3)
    sample = _best(hundredth, "--facilities", whole / "facilities.xml.gz", "--sample", 0.01)
    against("a 1% sample on all 160,000 workplaces", sample, _best(hundredth), 3)
