"""All of Singapore on fine zones that the tool makes, with straight-line times."""

from pathlib import Path

from benchmarks.cities import PLANS, SINGAPORE, ZONES, both_kinds, city
from benchmarks.measure import Cost, against, row, tool, within


def _assign(folder: Path, zones: int) -> Cost:
    files = "--population", folder / PLANS, "--facilities", folder / "facilities.xml.gz"
    options = "--model", "singapore-2016", "--max-zones", zones, "--no-report"
    return tool("assign", *files, *options, "--out", folder.with_name("out"))


def benchmark(work: Path) -> None:
    """Hold 10,000 zones against the usual number, and run the limit."""
    for kind, folder in both_kinds(work).items():
        fine = _assign(folder, 10_000)
        against(f"10,000 zones on {kind}, against {ZONES:,}", fine, _assign(folder, ZONES), 2)
        within(fine, 3.5)
    limit = _assign(city(work, SINGAPORE), 20_000)
    row("20,000 zones", str(limit), "12 GB", limit.gigabytes <= 12)
