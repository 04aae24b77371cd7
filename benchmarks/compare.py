"""``compare`` against the ``assign`` that made one of its two results."""

from pathlib import Path

import pandas as pd

from benchmarks.cities import SINGAPORE, city, skims_of
from benchmarks.measure import against, row, tool


def benchmark(work: Path, folder: Path | None = None) -> None:
    """Slow the car trips into a tenth of the zones by five minutes."""
    folder = folder or city(work, SINGAPORE)
    skims, slower = pd.read_csv(skims_of(folder)), work / "slower-skims.csv"
    zones = skims.destination.unique()
    skims.loc[skims.destination.isin(zones[: len(zones) // 10]), "car_time"] += 5
    skims.to_csv(slower, index=False)
    del skims
    base, other = work / "base", work / "policy"
    assigning = tool("assign", folder, "--skims", skims_of(folder), "--no-report", "--out", base)
    tool("assign", "--base", base, "--skims", slower, "--no-report", "--out", other)
    comparing = min(
        (tool("compare", base, other, "--no-report", "--out", work / "effect") for _ in range(2)),
        key=lambda cost: cost.seconds,
    )
    against("`compare`, against `assign`", comparing, assigning, 1)
    row("its peak memory", f"{comparing.gigabytes:.2f} GB", "2 GB", comparing.gigabytes < 2)
