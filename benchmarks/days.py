"""Moving stops, changing modes and shifting departures, where half of the workers have a stop."""

from pathlib import Path

from benchmarks.cities import SINGAPORE, ZONES, assign
from benchmarks.measure import against
from matsim_workplace.example.folder import write_city
from matsim_workplace.journal import Journal

_WITHOUT = "--no-move-stops", "--no-change-modes", "--no-shift-departures"


def _city(work: Path, persons: int, zones: int) -> Path:
    folder = work / f"city-{persons}-{zones}-stops"
    if not folder.exists():
        unfinished = folder.with_suffix(".part")
        unfinished.mkdir(parents=True, exist_ok=True)
        write_city(unfinished, persons, zones, 0, Journal(), stop_share=0.5)
        unfinished.rename(folder)
    return folder


def benchmark(work: Path, persons: int = SINGAPORE // 10, zones: int = ZONES) -> None:
    """Measure the best of three. Runs take turns, so that a slow spell hits both alike."""
    folder = _city(work, persons, zones)
    turns = [(assign(folder), assign(folder, *_WITHOUT)) for _ in range(3)]
    default, without = (
        min(costs, key=lambda cost: cost.seconds) for costs in zip(*turns, strict=True)
    )
    against(f"the default, against `{' '.join(_WITHOUT)}`", default, without, 1.3)
