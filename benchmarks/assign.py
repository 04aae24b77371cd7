"""``assign``, file to file, against ``matsim.plan_reader`` only reading the same plans."""

import sys
from pathlib import Path

from benchmarks.cities import assign, city
from benchmarks.measure import row, run

_READ = "import matsim, sys\nfor _ in matsim.plan_reader(sys.argv[1]): pass"


def benchmark(work: Path) -> None:
    """Measure on a tenth of Singapore."""
    folder = city(work, 540_000)
    ours, reader = assign(folder), run(sys.executable, "-c", _READ, folder / "population.xml.gz")
    ratio = ours.seconds / reader.seconds
    figure = f"{ratio:.2f} x ({ours.seconds:.1f} s against {reader.seconds:.1f} s)"
    row("`assign` on 540,000 persons, against `plan_reader`", figure, "1.5 x", ratio <= 1.5)
    row("its peak memory", f"{ours.gigabytes:.2f} GB", "1.5 GB", ours.gigabytes < 1.5)
