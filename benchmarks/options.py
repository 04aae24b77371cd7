"""The options of scenario studies, against a run without them."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cities import SINGAPORE, assign, city, zone_shapes
from benchmarks.measure import against, best_of
from benchmarks.shapes import scattered


def benchmark(work: Path) -> None:
    """Measure on a tenth of Singapore."""
    folder, base = city(work, SINGAPORE // 10), work / "base"
    middle = np.array(zone_shapes(folder)[0].point_on_surface().coords)
    cases = {
        "": ("--no-move-stops", "--no-change-modes", "--no-shift-departures"),
        "moving stops, changing modes and shifting departures (the default)": (),
        "`--keep-current`": ("--keep-current", "--out", base),
        "`--base` with `--add-jobs`": (
            "--base",
            base,
            "--add-jobs",
            scattered(work / "park.csv", middle, np.array([3800])),
        ),
        "`--only`": ("--only", "carAvail=always"),
        "`--match` on 8 sectors": ("--match", "sector=land_use"),
    }
    runs = (partial(assign, folder, *options) for options in cases.values())
    best = dict(zip(cases, best_of(3, *runs), strict=True))
    plain = best.pop("")
    for what, cost in best.items():
        against(f"{what}, against none of these", cost, plain, 1.25)
