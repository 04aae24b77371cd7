"""The noise that MATSim's runs leave in the difference between two loops."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from matsim_workplace.arrays import FloatArray
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import CONGESTION

FEWEST_RUNS = 2


def rests_on_runs(result: Base) -> bool:
    """Tell whether a result's times come from a loop, its own or its base's."""
    return result.file(CONGESTION) is not None


def own_runs(result: Base) -> int:
    """Count the runs that a result's own loop made."""
    return len(result.summary["loop"]["rounds"]) if "loop" in result.summary else 0


def half_width(runs: Sequence[FloatArray], sides: int) -> FloatArray:
    """Return the 95% noise of a difference of means, by Welch's t.

    Each round goes on from the last one's plans with the same MATSim seed, so the runs are far from
    independent. Their mean is therefore taken to be as noisy as a single run.

    Parameters
    ----------
    runs
        For one side or both, some figures under each single run, with a row for each run.
    sides
        How many sides rest on runs. One whose runs are not known is as noisy as the other.
    """
    variances = [np.var(own, axis=0, ddof=1) for own in runs]
    total = np.sum(variances, axis=0)
    shares = [
        (variance / (total + 1e-300)) ** 2 / (len(own) - 1)
        for variance, own in zip(variances, runs, strict=True)
    ]
    freedom = 1 / np.maximum(np.sum(shares, axis=0), 1e-6)
    return np.asarray(stdtrit(freedom, 0.975) * np.sqrt(total * sides / len(runs)))
