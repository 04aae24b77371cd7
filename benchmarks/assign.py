"""``assign``, file to file, for all of Singapore and for a tenth of it."""

import sys
from pathlib import Path

from benchmarks.cities import SINGAPORE, assign, city, skims_of
from benchmarks.measure import against, row, run, tool

_READ = "import matsim, sys\nfor _ in matsim.plan_reader(sys.argv[1]): pass"
_COPY = """import shutil, sys
from isal import igzip
with igzip.open(sys.argv[1]) as source, igzip.open(sys.argv[2], "wb") as target:
    shutil.copyfileobj(source, target, 1 << 22)"""
# Timed within the run, since two whole runs differ by more than the report takes.
_REPORT = """import contextlib, sys, time
from matsim_workplace.journal import Journal, ignore
from matsim_workplace.workflows.resolve import resolve
from matsim_workplace.workflows.assign import run_assign
class Stopwatch(Journal):
    @contextlib.contextmanager
    def step(self, name, *_, **__):
        start = time.perf_counter()
        yield ignore
        if name in ("Checking the result", "Writing the report"):
            print(time.perf_counter() - start)
watch = Stopwatch()
run_assign(resolve(sys.argv[1], {"skims": sys.argv[2], "out": sys.argv[3]}, watch), watch)"""


def benchmark(work: Path) -> None:
    """Measure against readers of the same file, and against itself."""
    whole, tenth = city(work, SINGAPORE), city(work, SINGAPORE // 10)
    plans, small = whole / "population.xml.gz", assign(tenth)
    turns = [(assign(whole), assign(whole, "--threads", 1)) for _ in range(2)]
    ours, one = (min(costs, key=lambda cost: cost.seconds) for costs in zip(*turns, strict=True))
    against(
        "`assign --no-report`, against `plan_reader` only reading",
        ours,
        run(sys.executable, "-c", _READ, plans),
        0.5,
    )
    against(
        "the same, against unpacking and packing with isal",
        ours,
        run(sys.executable, "-c", _COPY, plans, work / "copy.gz"),
        4,
    )
    row("its peak memory", f"{ours.gigabytes:.2f} GB", "2 GB", ours.gigabytes < 2)
    gain = one.seconds / ours.seconds
    row(
        "2 threads against 1",
        f"{gain:.2f} x as fast ({one.seconds:.1f} s on one)",
        "1.6 x",
        gain >= 1.6,
    )
    growth = ours.seconds / small.seconds, ours.gigabytes / small.gigabytes
    row(
        f"from a tenth of the persons ({small})",
        "{:.1f} x the time, {:.1f} x the memory".format(*growth),
        "11 x",
        max(growth) <= 11,
    )

    out = work / "out"
    steps = run(sys.executable, "-c", _REPORT, whole, skims_of(whole), out).output.split()[-2:]
    checking, more = map(float, steps)
    share = checking / ours.seconds
    row("the run's check of its own result", f"{share:.1%} ({checking:.2f} s)", "3%", share < 0.03)
    megabytes = (out / "report.html").stat().st_size / 1e6
    row(
        "the report",
        f"{more:+.1f} s, {megabytes:.1f} MB",
        "10 s, 10 MB",
        more < 10 and megabytes < 10,
    )
    again = min(
        (tool("assign", city(work, 8000, 60), "--out", out) for _ in range(3)),
        key=lambda cost: cost.seconds,
    )
    row(
        "a second run on the small example, with its report",
        f"{again.seconds:.1f} s",
        "4 s",
        again.seconds < 4,
    )
    seconds = min(tool("--help").seconds for _ in range(3))
    row("`--help`", f"{seconds:.2f} s", "0.5 s", seconds < 0.5)
