"""``--match`` on more and more sectors, with stayers among them."""

from pathlib import Path

import numpy as np

from benchmarks.measure import row, tool
from tests.builders import Town, facility, worker

_WORKERS, _WORKPLACES, _SIDE_M = 20_000, 10_000, 20_000


def _arguments(folder: Path, sectors: int) -> list[str]:
    town, random = Town(folder), np.random.default_rng(0)
    homes, jobs = (random.integers(0, _SIDE_M, (size, 2)) for size in (_WORKERS, _WORKPLACES))
    town.population(
        worker(
            n, tuple(home), f"f{n * 7 % _WORKPLACES}", sector=f"s{n % sectors}", moves=n % 11 > 0
        )
        for n, home in enumerate(homes.tolist())
    )
    ids = [f"f{n}" for n in range(_WORKPLACES)]
    town.facilities(
        facility(name, tuple(point), 3, sector=f"s{n % sectors}")
        for n, (name, point) in enumerate(zip(ids, jobs.tolist(), strict=True))
    )
    return [
        *town.arguments(),
        "--match=sector=sector",
        "--only=moves=true",
        "--model=basic",
        "--max-zones=100",
    ]


def benchmark(work: Path) -> None:
    """Measure the same workers and workplaces in 10, 100 and 1,000 sectors."""
    costs = {count: tool(*_arguments(work / "sectors", count)) for count in (10, 100, 1000)}
    for few, many in ((10, 100), (100, 1000)):
        ratio = costs[many].seconds / costs[few].seconds
        figure = f"{ratio:.1f} x ({costs[many]} against {costs[few]})"
        row(f"`--match` on {many:,} sectors, against {few}", figure, "10 x", ratio <= 10)
