"""Means and covariances of a logit's variables over all destinations, in factored form.

Variable ``k`` of a chooser in row ``r`` and segment ``s`` is ``X[k, r, j] + Z[k, s, j]``. The weight
``exp(V)`` is then a product ``W[r, j] × F[s, j]``, and every sum over destinations a matrix product.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, sums
from matsim_workplace.choice.logit import Logit, Probabilities, Utility
from matsim_workplace.parallel import ordered_map

Result = TypeVar("Result")


@dataclass(frozen=True)
class Block:
    """``X`` for some rows: the variables that are not zero there, and what those rows can choose."""

    rows: slice
    columns: IntArray
    values: FloatArray
    available: BoolArray

    @classmethod
    def of(
        cls, rows: slice, columns: Sequence[int], values: FloatArray, available: BoolArray
    ) -> "Block":
        """Measure each variable from one destination's value, which changes no probability."""
        level = values[:, np.arange(len(available)), available.argmax(axis=1), None]
        return cls(
            rows, np.array(columns, np.int64), np.where(available, values - level, 0.0), available
        )

    def utility(self, beta: FloatArray) -> FloatArray:
        return np.where(self.available, np.tensordot(beta[self.columns], self.values, 1), -np.inf)


@dataclass(frozen=True)
class Choices:
    """Choosers with linear utilities ``Σ_k β[k] × variable[k] − price``.

    Attributes
    ----------
    zonal
        ``Z``.
    counts
        The choosers' weight in each row and segment.
    """

    blocks: Sequence[Block]
    zonal: FloatArray
    counts: FloatArray
    threads: int = 1

    def utility(self, beta: FloatArray) -> Utility:
        """Return the utilities, with one chooser for each row and segment that has any."""
        travel = np.concatenate([block.utility(beta) for block in self.blocks])
        row, segment = np.nonzero(self.counts)
        return Utility(
            travel, np.tensordot(beta, self.zonal, 1), row, segment, self.counts[row, segment]
        )


class Moments:
    """Some choices at given coefficients and prices.

    Attributes
    ----------
    logsum
        Summed over the choosers. NaN at coefficients so wild that the weights cannot be factored.
    logsums
        By row and segment.
    """

    def __init__(
        self, choices: Choices, beta: FloatArray, prices: FloatArray | None = None
    ) -> None:
        self._choices, utility = choices, choices.utility(beta)
        probabilities = Logit(utility).at(prices)

        def weigh(block: Block) -> tuple[Probabilities, FloatArray]:
            own = probabilities(utility.travel[block.rows])
            return own, own.logsum

        parts, logsums = zip(*ordered_map(weigh, choices.blocks, choices.threads), strict=True)
        self._weights, self._factors = [own.by_row[0] for own in parts], parts[0].by_segment[0]
        occupied, total = choices.counts > 0, np.concatenate([own.total for own in parts])
        self._total = np.where(occupied, total, 1.0)
        self._share = choices.counts / self._total
        self.logsums = np.concatenate(logsums)
        is_usable = len(parts[0].by_row) == 1 and (self._total > 1e-280).all()
        self.logsum = (
            float(choices.counts[occupied] @ self.logsums[occupied]) if is_usable else np.nan
        )

    def _map(self, function: Callable[[Block, FloatArray], Result]) -> Iterator[Result]:
        pairs = zip(self._choices.blocks, self._weights, strict=True)
        return ordered_map(lambda pair: function(*pair), pairs, self._choices.threads)

    def flows(self) -> FloatArray:
        """Return the expected choosers from each row to each destination."""
        parts = self._map(
            lambda block, weights: weights * (self._share[block.rows] @ self._factors)
        )
        return np.concatenate(list(parts))

    def means(self, zonal: FloatArray, tilt: FloatArray | float = 1.0) -> FloatArray:
        """Return ``E[tilt[j] × variable]`` by row, segment and variable, with `zonal` as ``Z``."""
        factors = self._factors * tilt
        column, segment = np.nonzero(zonal.any(axis=2))
        weighted = zonal[column, segment] * factors[segment]

        def part(block: Block, weights: FloatArray) -> FloatArray:
            sums = np.zeros((len(weights), len(factors), len(zonal)))
            sums[:, segment, column] = weights @ weighted.T
            sums[:, :, block.columns] += np.moveaxis((block.values * weights) @ factors.T, 0, -1)
            return sums

        return np.asarray(np.concatenate(list(self._map(part))) / self._total[:, :, None])

    def _products(self, zonal: FloatArray, share: FloatArray, factors: FloatArray) -> FloatArray:
        """Return ``Σ share[r, s] W[r, j] factors[s, j] × variable[k] × variable[l]``."""

        def part(
            block: Block, weights: FloatArray
        ) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
            mine, weighted = share[block.rows], block.values * weights
            travel = np.tensordot(weighted * (mine @ factors), block.values, ((1, 2), (1, 2)))
            return block.columns, travel, mine.T @ weighted, mine.T @ weights

        products, mixed, load = (
            np.zeros((len(zonal),) * 2),
            np.zeros(zonal.shape),
            np.zeros(factors.shape),
        )
        for columns, travel, block_mixed, block_load in self._map(part):
            products[np.ix_(columns, columns)] += travel
            mixed[columns] += block_mixed
            load += block_load
        cross = np.tensordot((mixed + zonal * load / 2) * factors, zonal, ((1, 2), (1, 2)))
        return np.asarray(products + cross + cross.T)

    def _outer(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return np.tensordot(first * self._choices.counts[:, :, None], second, ((0, 1), (0, 1)))

    def covariance(self, zonal: FloatArray, means: FloatArray) -> FloatArray:
        """Return the variables' covariance over destinations, summed over the choosers."""
        return np.asarray(
            self._products(zonal, self._share, self._factors) - self._outer(means, means)
        )

    def coskewness(self, zonal: FloatArray, means: FloatArray, other: FloatArray) -> FloatArray:
        """As `covariance`, of ``(other[j] − its mean) × variable[k] × variable[l]``, both centred."""
        tilted = self._factors * other
        other_mean = (
            np.concatenate(list(self._map(lambda _, weights: weights @ tilted.T))) / self._total
        )
        cross = self._outer(means, self.means(zonal, other) - other_mean[:, :, None] * means)
        raw = self._products(zonal, self._share, tilted)
        raw -= self._products(zonal, self._share * other_mean, self._factors)
        return np.asarray(raw - cross - cross.T)

    def responses(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the demand, and its derivatives by each coefficient and by each price's fall."""
        zonal, counts = self._choices.zonal, self._choices.counts
        means = self.means(zonal)

        def part(block: Block, weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
            share = self._share[block.rows]
            load = self._factors * (share.T @ weights)
            by_beta = (zonal * load).sum(axis=1)
            by_beta[block.columns] += (block.values * (weights * (share @ self._factors))).sum(
                axis=1
            )
            cells = np.nonzero(share)
            root = np.sqrt(counts[block.rows][cells])[:, None]
            chances = (
                weights[cells[0]]
                * self._factors[cells[1]]
                * (root / self._total[block.rows][cells][:, None])
            )
            return (
                load.sum(axis=0),
                by_beta - (means[block.rows][cells] * root).T @ chances,
                chances.T @ chances,
            )

        parts = self._map(part)
        demand, by_beta, overlap = next(parts)
        for more in parts:
            demand, by_beta = demand + more[0], by_beta + more[1]
            overlap += more[2]
        return demand, by_beta, np.diag(demand) - overlap


def counts_of(choices: Choices, row: IntArray, segment: IntArray, weight: FloatArray) -> FloatArray:
    """Add weights up by row and segment."""
    shape = choices.counts.shape
    return sums(row.astype(np.int64) * shape[1] + segment, weight, shape[0] * shape[1]).reshape(
        shape
    )
