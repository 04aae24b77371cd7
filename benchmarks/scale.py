"""Ten times Singapore, to show where one machine ends."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, city, default_run, tenfold
from benchmarks.measure import against, within


def benchmark(work: Path) -> None:
    """The workplaces are the same, with ten times the places."""
    whole, options = city(work, SINGAPORE), ("--jobs-per-worker", 1.02)
    before, large, after = (default_run(own, *options) for own in (whole, tenfold(whole), whole))
    usual = min(before, after, key=lambda cost: cost.seconds)
    against("54 million persons, against 5.4 million", large, usual, 11)
    within(large, 16)
