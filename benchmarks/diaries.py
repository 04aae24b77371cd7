"""All of Singapore with routed plans, as after a MATSim run."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, default_run, diaries, floor
from benchmarks.measure import against, within


def benchmark(work: Path) -> None:
    """Run the default once."""
    folder = diaries(work, SINGAPORE)
    default = default_run(folder)
    against("the default on routed diaries, against the floor", default, floor(folder), 6)
    within(default, 1.5 * 1.3)
