"""The example city at benchmark sizes, made once and kept in the work folder."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from benchmarks.measure import Cost, tool

SINGAPORE, ZONES = 5_400_000, 1087


def city(work: Path, persons: int, zones: int = ZONES) -> Path:
    """Return the folder of a city."""
    folder = work / f"city-{persons}-{zones}"
    if not (folder / "summary.json").exists():
        tool("example", folder, "--persons", persons, "--zones", zones)
    return folder


def zone_shapes(folder: Path) -> np.ndarray:
    """Return a city's zones, in the order of their ids."""
    return shapely.get_parts(shapely.from_geojson((folder / "zones.geojson").read_text()))


def skims_of(folder: Path) -> Path:
    """Return a long table of a city's times."""
    path = folder.with_name(f"{folder.name}-skims.csv")
    if not path.exists():
        shapes = zone_shapes(folder)
        centres = shapely.get_coordinates(shapely.centroid(shapes))
        km = np.hypot(*(centres[:, None] - centres).T).ravel() / 1000 + 0.2
        ids = [f"Z{number:0{len(str(len(shapes)))}}" for number in range(1, len(shapes) + 1)]
        pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
        times = {"car_time": 3 + 2 * km, "pt_time": 10 + 3.5 * km}
        pd.DataFrame(times, pairs).round(2).to_csv(path)
    return path


def assign(folder: Path, *options: object) -> Cost:
    """Run ``assign`` on a city, with skims from a file and no report."""
    out = folder.with_name("out")
    return tool(
        "assign", folder, "--skims", skims_of(folder), "--no-report", "--out", out, *options
    )
