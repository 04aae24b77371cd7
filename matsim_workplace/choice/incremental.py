"""The incremental logit, and who switches under it. Arrays have a row for each kind of chooser."""

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, normalised

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def shifted(shares: FloatArray, change: FloatArray) -> FloatArray:
    """Return ``p'[m] ∝ p[m] × exp(change[m])``."""
    return normalised(shares * np.exp(change))


def transitions(
    shares: FloatArray, change: FloatArray, own: IntArray, is_open: BoolArray | bool = True
) -> FloatArray:
    """Return the probabilities of the alternatives after a change, for choosers who have their `own`.

    A chooser stays with the probability ``min(1, p' / p)``, and else takes one that gains and `is_open`, in
    proportion to its gain. That turns ``p`` into ``p'`` with the fewest switches.
    """
    rows, mean = np.arange(len(own)), (shares * np.exp(change)).sum(axis=1)
    gains = np.maximum(shifted(shares, change) - shares, 0) * is_open
    gains[rows, own] = 0
    stay = np.minimum(np.exp(change[rows, own]) / np.maximum(mean, 1e-300), 1)
    stay[gains.sum(axis=1) < 1e-12] = 1
    found = normalised(gains) * (1 - stay[:, None])
    found[rows, own] = stay
    return np.asarray(found)


def expected_gain(
    shares: FloatArray, change: FloatArray, own: IntArray, gain: FloatArray
) -> FloatArray:
    """Return the mean `gain` of the alternatives that choosers have while a change grows from nothing.

    Over choosers whose `own` follow the shares, with ``gain = change / μ``, its mean is the change in the
    logsum, ``log Σ p exp(change) / μ``. For a small change it is the rule of a half.
    """
    steps = zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True)
    mean = sum(weight * transitions(shares, part * change, own) for part, weight in steps)
    return np.asarray((mean * gain).sum(axis=1))
