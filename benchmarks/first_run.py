"""The small example on a new installation, which has no compiled kernels yet."""

import os
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.cities import city
from benchmarks.measure import against, best_of, row, tool


def benchmark(work: Path) -> None:
    """Give numba an empty cache. Both runs write the report."""
    once = partial(tool, "assign", city(work, 8000, 60), "--out", work / "out")
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        first, second = once(), best_of(3, once)[0]
    against("a first run on the small example, against its second", first, second, 5)
    row("the second", f"{second.seconds:.1f} s", "4 s", second.seconds < 4)
