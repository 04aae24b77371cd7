"""Who switches between two sets of probabilities, when both draws share their tastes.

With ``p`` before, ``q`` after, ``r = q / p`` and ``D(t) = Σ max(t p, q)``, a chooser takes ``j`` both
times with the probability ``q[j] / D(r[j])``. They go from ``j`` to a ``k`` with a higher ``r`` with the
probability ``p[j] q[k] (G[k] − G[j])``, where ``G[j] = ∫ dt / D(t)²`` up to ``r[j]``. So in the order of
``r``, every sum over the switches is a running sum.
"""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.parallel import kernel

_TINY = 1e-100


@kernel
def _walk(
    p: FloatArray, q: FloatArray, ratio: FloatArray, order: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the probabilities of staying, and ``G``."""
    stay, integral = np.empty(p.shape), np.empty(p.shape)
    for row in range(len(p)):
        below, above, last_ratio, last_size, total = 0.0, 1.0, 0.0, 1.0, 0.0
        for j in order[row]:
            size = ratio[row, j] * below + above
            total += (ratio[row, j] - last_ratio) / (size * last_size)
            stay[row, j], integral[row, j] = q[row, j] / size, total
            below, above = below + p[row, j], max(above - q[row, j], 0.0)
            last_ratio, last_size = ratio[row, j], size
    return stay, integral


@kernel
def _crossings(
    p: FloatArray, q: FloatArray, integral: FloatArray, order: IntArray, label: IntArray, size: int
) -> FloatArray:
    """Return the probability of entering or leaving each set of destinations, less its squared mean."""
    variance = np.zeros((len(p), size))
    for row in range(len(p)):
        own, all_p, all_pg, all_q, all_qg = np.zeros((size, 5)), 0.0, 0.0, 0.0, 0.0
        for j in order[row]:
            g, mine = integral[row, j], own[label[row, j]]
            variance[row, label[row, j]] += q[row, j] * (g * (all_p - mine[0]) - all_pg + mine[1])
            mine[0], mine[1] = mine[0] + p[row, j], mine[1] + p[row, j] * g
            all_p, all_pg = all_p + p[row, j], all_pg + p[row, j] * g
        for j in order[row, ::-1]:
            g, mine = integral[row, j], own[label[row, j]]
            variance[row, label[row, j]] += p[row, j] * (all_qg - mine[3] - g * (all_q - mine[2]))
            mine[2], mine[3] = mine[2] + q[row, j], mine[3] + q[row, j] * g
            all_q, all_qg = all_q + q[row, j], all_qg + q[row, j] * g
        for number in range(size):
            variance[row, number] -= (own[number, 2] - own[number, 0]) ** 2
    return variance


@kernel
def _spread(
    p: FloatArray, q: FloatArray, integral: FloatArray, order: IntArray, values: FloatArray
) -> FloatArray:
    variance = np.zeros(len(p))
    for row in range(len(p)):
        p0 = p1 = p2 = g0 = g1 = g2 = mean = 0.0
        for j in order[row]:
            x, g, w = values[row, j], integral[row, j], p[row, j]
            squares = x * x * (g * p0 - g0) - 2 * x * (g * p1 - g1) + g * p2 - g2
            variance[row] += q[row, j] * squares
            mean += (q[row, j] - w) * x
            p0, p1, p2 = p0 + w, p1 + w * x, p2 + w * x * x
            g0, g1, g2 = g0 + w * g, g1 + w * x * g, g2 + w * x * x * g
        variance[row] -= mean * mean
    return variance


@dataclass(frozen=True)
class Switching:
    """A row for each kind of chooser. Variances are those of one chooser's change."""

    before: FloatArray
    after: FloatArray
    stay: FloatArray
    _integral: FloatArray
    _order: IntArray

    @classmethod
    def between(cls, before: FloatArray, after: FloatArray) -> "Switching":
        """Couple two tables of probabilities, whose rows add up to one."""
        ratio = (after + _TINY) / (before + _TINY)
        order = np.argsort(ratio, axis=1)
        return cls(before, after, *_walk(before + _TINY, after + _TINY, ratio, order), order)

    def variance(self) -> FloatArray:
        """Return the variance of the change at each destination."""
        change = self.after - self.before
        return np.asarray(np.maximum(self.before + self.after - 2 * self.stay - change**2, 0))

    def variance_in_sets(self, label: IntArray, size: int) -> FloatArray:
        """Return that in each set of destinations. `label` numbers the sets, from 0 to below `size`."""
        label = np.ascontiguousarray(np.broadcast_to(label, self.before.shape), np.int32).copy()
        found = _crossings(self.before, self.after, self._integral, self._order, label, size)
        return np.maximum(found, 0)

    def variance_of(self, values: FloatArray) -> FloatArray:
        """Return that of a value of the chosen destination, such as its distance."""
        values = np.array(values, np.float64)
        return np.maximum(_spread(self.before, self.after, self._integral, self._order, values), 0)
