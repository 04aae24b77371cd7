"""Whether `estimate` finds the coefficients that surveys were drawn from, within its errors."""

from pathlib import Path

import numpy as np

from benchmarks.measure import row
from matsim_workplace import estimate
from tests.surveys import Island, misses, write_quickly

_DRAWS = 100


def _misses(island: Island, folder: Path, draws: int, *, with_prices: bool) -> np.ndarray:
    """Return each miss in standard errors, by draw and coefficient."""
    settings = island.write(folder) | {"out": folder / "out", "no_report": True}
    surveys = (write_quickly(island.survey(seed), folder / "survey.csv") for seed in range(draws))
    return np.array(
        [misses(estimate(survey=path, with_prices=with_prices, **settings)) for path in surveys]
    )


def benchmark(work: Path) -> None:
    """Measure once at the paper's size, and on repeated smaller draws."""
    for persons, zones, draws in ((12_292, 1087, 1), (4000, 100, _DRAWS), (40_000, 100, _DRAWS)):
        free, tight = Island(persons, zones), Island(persons, zones, jobs_per_worker=1.2)
        for island, with_prices in ((free, False), (tight, False), (tight, True)):
            found = np.abs(_misses(island, work / "recovery", draws, with_prices=with_prices))
            covered = np.mean(found < 1.96)
            what = f"{draws} x {persons:,} commutes, {island.full:,} of {zones:,} zones full"
            figure = (
                f"{covered:.1%} of the intervals cover; the worst miss is {found.max():.1f} errors"
            )
            what += ", `--with-prices`" if with_prices else ", plain"
            if draws > 1 and (with_prices or island is free):
                row(what, figure, "95%", abs(covered - 0.95) < 0.015)
            else:
                row(what, figure)
