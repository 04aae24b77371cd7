"""``compare`` against the ``assign`` that made its base, and three options against one."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, city, skims_of, slower_skims
from benchmarks.measure import against, tool, within


def benchmark(work: Path) -> None:
    """The options are slower cars, dearer driving and a dearer fare."""
    folder, base = city(work, SINGAPORE), work / "base"
    quick = "--no-plans", "--no-report", "--out"
    today = (
        "--skims",
        skims_of(folder),
        "--value-of-time",
        12,
        "--costs",
        "car_per_km=0.2,pt_base=1",
    )
    assigning = tool("assign", folder, *today, *quick, base)
    options = {
        work / "slower": ("--skims", slower_skims(folder)),
        work / "fuel": ("--costs", "car_per_km=0.3"),
        work / "fare": ("--costs", "pt_base=2"),
    }
    for out, policy in options.items():
        tool("assign", "--base", base, *policy, *quick, out)
    one, three = (
        tool("compare", base, *own, "--out", work / "effect")
        for own in ([work / "slower"], options)
    )
    against("`compare` with its page, against `assign --no-plans`", one, assigning, 1)
    within(one, 2)
    against("three options, against one", three, one, 3)
