"""``compare`` against the ``assign`` that made one of its two results."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, city, skims_of, slower_skims
from benchmarks.measure import against, tool, within


def benchmark(work: Path, folder: Path | None = None) -> None:
    """The two differ in their skims."""
    folder = folder or city(work, SINGAPORE)
    slower = slower_skims(folder)
    base, other = work / "base", work / "policy"
    assigning = tool("assign", folder, "--skims", skims_of(folder), "--no-report", "--out", base)
    tool("assign", "--base", base, "--skims", slower, "--no-report", "--out", other)
    comparing = min(
        (tool("compare", base, other, "--no-report", "--out", work / "effect") for _ in range(2)),
        key=lambda cost: cost.seconds,
    )
    against("`compare`, against `assign`", comparing, assigning, 1)
    within(comparing, 2)
