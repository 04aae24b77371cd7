"""Constants that pull modelled counts toward observed ones, as far as the counts bear out.

Each observed count is taken as Poisson around ``modelled × r``, where the ratio ``r`` has a gamma
distribution with the mean 1 and the shape `k`. Its expected value, given the count, is
``(k + observed) / (k + modelled)``.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from matsim_workplace.arrays import FloatArray

MAX_CONSTANT = 8.0
_WEAKEST, _STRONGEST = 0.05, 1e4


def prior_strength(observed: FloatArray, modelled: FloatArray) -> float:
    """Return the `k` under which the observed counts are likeliest: that of a negative binomial.

    `modelled` must be at the scale of the observed counts. A large `k` says that chance explains the
    differences.
    """
    used = modelled > 0
    counts, means = observed[used], modelled[used]
    seen = counts[counts > 0]

    def loss(log_k: float) -> float:
        k = np.exp(log_k)
        spread = (gammaln(seen + k) - gammaln(k)).sum() - counts.sum() * log_k
        return -float(spread - (counts + k) @ np.log1p(means / k))

    bounds = np.log(_WEAKEST), np.log(_STRONGEST)
    return float(
        np.exp(minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-3}).x)
    )


def shrunk_constants(observed: FloatArray, modelled: FloatArray, k: float) -> FloatArray:
    """Return ``log((k + observed) / (k + modelled))``, within bounds, so that nothing is ruled out for ever.

    `modelled` are the counts without these constants, at the scale of the observed ones.
    """
    return np.asarray(np.clip(np.log((k + observed) / (k + modelled)), -MAX_CONSTANT, MAX_CONSTANT))
