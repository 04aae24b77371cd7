"""The options of scenario studies, against a run without them."""

from pathlib import Path

import numpy as np

from benchmarks.cities import SINGAPORE, assign, city, zone_shapes
from benchmarks.measure import against
from benchmarks.shapes import scattered


def benchmark(work: Path) -> None:
    """Measure on a tenth of Singapore. Runs take turns, so that a slow spell hits all alike."""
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
    turns = [{what: assign(folder, *options) for what, options in cases.items()} for _ in range(3)]
    best = {
        what: min((turn[what] for turn in turns), key=lambda cost: cost.seconds) for what in cases
    }
    plain = best.pop("")
    for what, cost in best.items():
        against(f"{what}, against none of these", cost, plain, 1.25)
