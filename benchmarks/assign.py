"""``assign``, file to file, for all of Singapore: with no settings, and with a named model."""

from functools import partial
from pathlib import Path

from benchmarks.cities import SINGAPORE, assign, city, default_run, floor
from benchmarks.measure import against, best_of, memory_against, within


def benchmark(work: Path) -> None:
    """Hold both against the floor, and against each other."""
    whole = city(work, SINGAPORE)
    default, named, least = best_of(
        2, *(partial(own, whole) for own in (default_run, assign, floor))
    )
    against("the default, against the floor", default, least, 6 * 1.3)
    against("`--model singapore-2016`, against the floor", named, least, 6)
    within(named, 1.5)
    against("the default, against the named model", default, named, 1.3)
    memory_against(default, named, 1.3)
