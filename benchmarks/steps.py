"""What threads, the check and the report do to a run with no settings."""

import sys
from pathlib import Path

from benchmarks.cities import PLANS, SINGAPORE, city, default_run, skims_of
from benchmarks.measure import against, row, run, tool

_READ = "import matsim, sys\nfor _ in matsim.plan_reader(sys.argv[1]): pass"
# Timed within the run, since two whole runs differ by more than the report takes.
_REPORT = """import contextlib, sys, time
from matsim_workplace.journal import Journal, ignore
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.assign import run_assign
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
    whole, small = city(work, SINGAPORE), default_run(city(work, SINGAPORE // 10))
    ours, one = default_run(whole), default_run(whole, "--threads", 1)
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
    seconds = min(tool("--help").seconds for _ in range(3))
    row("`--help`", f"{seconds:.2f} s", "0.5 s", seconds < 0.5)
    reading = run(sys.executable, "-c", _READ, whole / PLANS)
    against("`assign --no-report`, against `plan_reader` only reading", ours, reading, 0.5)
