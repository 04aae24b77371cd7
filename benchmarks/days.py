"""Moving stops, changing modes and shifting departures, where half of the workers have a stop."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, ZONES, assign, city
from benchmarks.measure import against, best_of

_WITHOUT = "--no-move-stops", "--no-change-modes", "--no-shift-departures"


def benchmark(work: Path, persons: int = SINGAPORE // 10, zones: int = ZONES) -> None:
    """Measure the best of three."""
    folder = city(work, persons, zones, stops=True)
    default, without = best_of(3, lambda: assign(folder), lambda: assign(folder, *_WITHOUT))
    against(f"the default, against `{' '.join(_WITHOUT)}`", default, without, 1.3)
