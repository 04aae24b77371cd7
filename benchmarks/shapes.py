"""Inputs of awkward shapes, against the ordinary case."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from xopen import xopen

from benchmarks.cities import SINGAPORE, assign, city, zone_shapes
from benchmarks.measure import Cost, against, row, tool

_STEEP = '[[term]]\nname = "decay"\nvariable = "car_time"\ncoefficient = -1.0\n'
_ROUTE = b'><route type="links" start_link="1" end_link="2">' + b"123 " * 30 + b"</route></leg>"


def _best(folder: Path, *options: object) -> Cost:
    return min((assign(folder, *options) for _ in range(2)), key=lambda cost: cost.seconds)


def scattered(path: Path, centres: np.ndarray, jobs: np.ndarray) -> Path:
    """Write new workplaces within 30 m of some points."""
    x, y = (centres + np.random.default_rng(0).uniform(-30, 30, centres.shape)).round(1).T
    pd.DataFrame(
        {"facility_id": [f"new{n}" for n in range(len(x))], "x": x, "y": y, "jobs": jobs}
    ).to_csv(path, index=False)
    return path


def _routed(source: Path, target: Path) -> Path:
    """Write a population again with routes, and with five plans a person."""
    if not target.exists():
        with xopen(source, "rb") as plain, xopen(target, "wb", compresslevel=1) as routed:
            rest = b""
            while block := plain.read(1 << 22):
                text, end, rest = (rest + block).rpartition(b"</person>")
                text = re.sub(rb'(<leg mode="\w+") />', rb"\1" + _ROUTE, text + end)
                routed.write(
                    re.sub(
                        rb'(?s)<plan selected="yes">(.*?</plan>)',
                        rb"\g<0>" + rb'<plan selected="no">\1' * 4,
                        text,
                    )
                )
            routed.write(rest)
    return target


def benchmark(work: Path) -> None:
    """Measure on a tenth of Singapore, but for the sample and the 10,000 zones."""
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

    routed = assign(
        folder, "--population", _routed(folder / "population.xml.gz", work / "routed.xml.gz")
    )
    figure = f"{routed.gigabytes:.2f} GB against {ordinary.gigabytes:.2f} GB"
    row(
        "memory for five routed plans a person",
        figure,
        "no more",
        routed.gigabytes <= ordinary.gigabytes,
    )
    files = [f"--{name}={whole / name}.xml.gz" for name in ("population", "facilities")]
    fine = tool(
        "assign",
        *files,
        "--model",
        "singapore-2016",
        "--max-zones",
        10_000,
        "--no-report",
        "--out",
        work / "out",
    )
    row(
        "all of Singapore on 10,000 zones, with straight-line times",
        str(fine),
        "8 GB",
        fine.gigabytes < 8,
    )
