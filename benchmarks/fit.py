"""The fitted default against a named model, for all of Singapore."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, city, skims_of
from benchmarks.measure import against, best_of, row, tool


def benchmark(work: Path) -> None:
    """Name the files one by one, since the city's own settings name a model."""
    whole = city(work, SINGAPORE)
    files = [f"--{name}={whole / name}.xml.gz" for name in ("population", "facilities")]
    plain = "assign", *files, "--no-report", "--out", work / "out"
    zoned = *plain, "--zones", whole / "zones.geojson", "--skims", skims_of(whole)
    fitted, named = best_of(
        2, lambda: tool(*zoned), lambda: tool(*zoned, "--model", "singapore-2016")
    )
    against("the default, against `--model singapore-2016`", fitted, named, 1.25)
    more = fitted.gigabytes / named.gigabytes
    row("its peak memory", f"{more:.2f} x", "1.1 x", more <= 1.1)
    fine = tool(*plain, "--max-zones", 10_000)
    row("the default on 10,000 zones", str(fine), "8 GB", fine.gigabytes < 8)
