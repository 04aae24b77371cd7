"""All of Singapore on fine zones that the tool makes, with straight-line times."""

from pathlib import Path

from benchmarks.cities import PLANS, SINGAPORE, city
from benchmarks.measure import against, memory_against, tool


def benchmark(work: Path) -> None:
    """Hold the default against a named model."""
    folder = city(work, SINGAPORE)
    files = "--population", folder / PLANS, "--facilities", folder / "facilities.xml.gz"
    for zones in 8_000, 10_000:
        options = "assign", *files, "--max-zones", zones, "--no-report", "--out", work / "out"
        default, named = tool(*options), tool(*options, "--model", "singapore-2016")
        against(f"the default on {zones:,} zones, against a named model", default, named, 2)
        memory_against(default, named, 1.3)
