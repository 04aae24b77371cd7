"""The multinomial logit in factored form, so that no array has a row for each chooser."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.parallel import blocks, kernel, map_blocks, ordered_map

Result = TypeVar("Result")

LARGE_CELLS = 50_000_000
_BLOCK_CELLS = 1 << 17
_BLOCKS_A_TASK = 16
_THREAD_CELLS = 1 << 21  # on fewer, a thread takes longer to start than it saves
_MAX_DRIFT = 30.0  # single precision holds weights down to exp(−87)
# How far segments may differ in a destination's utility, and still share a row's exponentials.
_MAX_CONTRAST, _MAX_SINGLE_CONTRAST = 150.0, 20.0
_LOWEST_SINGLE = -60.0  # lower weights count for nothing, and their products are slow


@dataclass(frozen=True)
class Utility:
    """``V[n, j] = travel[row[n], j] + attraction[segment[n], j]``.

    Attributes
    ----------
    travel
        A row for each origin and class of chooser that occurs; single precision but in estimation.
        A pair that cannot be chosen is minus infinity.
    attraction
        A row for each segment of choosers.
    row, segment
        Each chooser's row of the two.
    weight
        How many each chooser stands for in expected demand; one if None.
    """

    travel: FloatArray
    attraction: FloatArray
    row: IntArray = field(default_factory=lambda: np.empty(0, np.int32))
    segment: IntArray = field(default_factory=lambda: np.empty(0, np.int32))
    weight: FloatArray | None = None

    @property
    def destinations(self) -> int:
        return int(self.travel.shape[1])

    @property
    def is_large(self) -> bool:
        """Whether the pairs of rows and destinations outweigh all else in a run."""
        return self.travel.size > LARGE_CELLS

    @property
    def enough_precision(self) -> Any:
        """The precision for figures that no draw and no fitted coefficient rests on."""
        return np.float32 if self.is_large else np.float64

    @cached_property
    def counts(self) -> FloatArray:
        """The number of choosers in each row and segment."""
        shape = len(self.travel), len(self.attraction)
        cells = self.row.astype(np.int64) * shape[1] + self.segment
        counts = np.bincount(cells, self.weight, shape[0] * shape[1])
        return counts.reshape(shape).astype(np.float64)


@dataclass(frozen=True)
class Load:
    """Expected choosers at each destination, and the sum of all choosers' logsums."""

    demand: FloatArray
    logsum: float


@dataclass(frozen=True)
class Probabilities:
    """``p[r, s, j] = by_row[g, r, j] × by_segment[g, s, j] / total[r, s]`` for a block of rows.

    All segments are in one group ``g``, unless they differ too much. Then each is a group of its own.
    `level` is the logarithm that was taken out of the weights of each row and segment.
    """

    by_row: FloatArray
    by_segment: FloatArray
    level: FloatArray

    def _sums(self, by_row: FloatArray, by_segment: FloatArray) -> FloatArray:
        return np.hstack(list(by_row @ by_segment.transpose(0, 2, 1)), dtype=np.float64)

    @cached_property
    def total(self) -> FloatArray:
        return np.maximum(self._sums(self.by_row, self.by_segment), 1e-290)

    @property
    def logsum(self) -> FloatArray:
        """``log Σ_j exp(V − λ)`` by row and segment."""
        return np.asarray(np.log(self.total) + self.level)

    def mean(self, values: FloatArray) -> FloatArray:
        """Return by row and segment the mean of values by destination, or by row and destination."""
        if values.ndim == 1:
            valued = (self.by_segment * values).astype(self.by_segment.dtype)
            return self._sums(self.by_row, valued) / self.total
        return self._sums(self.by_row * values, self.by_segment) / self.total

    def _shares(self, choosers: FloatArray) -> FloatArray:
        shares = (choosers / self.total).astype(self.by_segment.dtype)
        return shares.reshape(len(shares), len(self.by_row), -1).transpose(1, 0, 2)

    def flows(self, choosers: FloatArray) -> FloatArray:
        """Return the expected flows by row and destination, of choosers by row and segment."""
        if choosers.shape[1] == 1:
            return _flows(
                self.by_row[0], self.by_segment[0, 0].astype(np.float64), choosers.ravel()
            )
        flows = np.multiply(self.by_row, self._shares(choosers) @ self.by_segment, dtype=np.float64)
        return np.asarray(flows[0] if len(flows) == 1 else flows.sum(axis=0))

    def load(self, choosers: FloatArray) -> Load:
        """Return those flows' sums by destination, without making the flows."""
        if choosers.shape[1] == 1:
            factors = self.by_segment[0, 0].astype(np.float64)
            total, pull = _pull(self.by_row[0], factors, choosers.ravel())
            return Load(
                pull * factors, float(choosers.ravel() @ (np.log(total) + self.level[:, 0]))
            )
        pulls = self._shares(choosers).transpose(0, 2, 1) @ self.by_row
        demand = (pulls * self.by_segment).sum(axis=(0, 1), dtype=np.float64)
        return Load(demand, float(np.vdot(choosers, np.where(choosers > 0, self.logsum, 0.0))))


@partial(kernel, reorder=True)
def _pull(
    weights: FloatArray, factors: FloatArray, counts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For one segment, return the rows' denominators and ``(counts / those) @ weights``."""
    totals, pull = np.ones(len(counts)), np.zeros(len(factors))
    for number in range(len(counts)):
        if counts[number] <= 0:
            continue
        row, total = weights[number], 0.0
        for column in range(len(row)):
            total += row[column] * factors[column]
        totals[number], share = total, counts[number] / total
        for column in range(len(row)):
            pull[column] += share * row[column]
    return totals, pull


@partial(kernel, reorder=True)
def _flows(weights: FloatArray, factors: FloatArray, counts: FloatArray) -> FloatArray:
    """For one segment, return the flows of `counts` choosers in each row."""
    flows = np.empty(weights.shape)
    for number in range(len(counts)):
        row, own, total = weights[number], flows[number], 1e-290
        for column in range(len(row)):
            total += row[column] * factors[column]
        share = counts[number] / total
        for column in range(len(row)):
            own[column] = row[column] * factors[column] * share
    return flows


class Logit:
    """``p[n, j] = exp(V[n, j] − λ[j]) / Σ_k exp(V[n, k] − λ[k])`` (the paper's Eq. 8).

    Every chooser must reach an open destination. Pin BLAS to one thread for results that repeat to
    the bit.

    Parameters
    ----------
    precision
        In double precision, `demand` and `map_flows` keep the rows' weights from one call to the next.
        Single precision is good to about seven digits, and holds no second matrix beside the utilities.
        It is used only where the segments are alike enough for it.
    keeps_single
        Keep the weights in single precision too, which is the fastest for many passes.
    """

    def __init__(
        self,
        utility: Utility,
        is_open: BoolArray | None = None,
        *,
        precision: Any = np.float64,
        keeps_single: bool = False,
        threads: int = 1,
    ) -> None:
        self.utility, attraction = utility, utility.attraction
        self.is_open: BoolArray = np.asarray(
            np.isfinite(attraction).any(axis=0) if is_open is None else is_open
        )
        self._threads = min(threads, 1 + utility.travel.size * len(attraction) // _THREAD_CELLS)
        attraction = np.where(self.is_open, attraction, -np.inf)
        self._segment_level = attraction.max(axis=1, initial=-1e300)
        own = np.where(self.is_open, attraction - self._segment_level[:, None], 0.0)
        shared = own.max(axis=0, keepdims=True)
        contrast = np.where(np.isfinite(own), shared - own, 0.0).max()
        self._shared = shared if contrast <= _MAX_CONTRAST else own
        self._own = (own - np.nan_to_num(self._shared, neginf=0)).reshape(
            len(self._shared), -1, own.shape[1]
        )
        self._fits_single = contrast <= _MAX_SINGLE_CONTRAST and utility.travel.itemsize == 4
        self.precision = precision if self._fits_single else np.float64
        self._keeps_single = keeps_single and self._fits_single
        step = max(_BLOCK_CELLS // self._shared.size, 16)
        self._blocks = blocks(len(utility.travel), step)
        self._kept: dict[int, tuple[FloatArray, FloatArray]] = {}
        self._kept_at: FloatArray | None = None

    @property
    def rounding(self) -> float:
        """The error in the sum of the logsums, relative to its size."""
        return 1e-8 if self.precision == np.float32 else 1e-12

    def _offsets(self, prices: FloatArray) -> FloatArray:
        return np.where(self.is_open, self._shared - np.where(self.is_open, prices, 0.0), -np.inf)

    def _by_row(self, travel: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return weights relative to each row's best, so that steep decay does not underflow."""
        values = np.add(travel, offsets[:, None], dtype=offsets.dtype)
        best = values.max(axis=2, keepdims=True, initial=-1e38)
        values -= best
        if offsets.itemsize == 4:
            np.maximum(values, _LOWEST_SINGLE, out=values)
        return np.exp(values, out=values), best[:, :, 0].T + self._segment_level

    def at(self, prices: FloatArray | None = None) -> Callable[[FloatArray], Probabilities]:
        """Return what turns a block of travel utilities into its probabilities at some prices."""
        exact = self._offsets(np.zeros(len(self.is_open)) if prices is None else prices)
        offsets = exact.astype(self.precision)
        rest = np.subtract(exact, offsets, out=np.zeros(exact.shape), where=np.isfinite(exact))
        by_segment = (np.exp(self._own + rest[:, None]) * self.is_open).astype(self.precision)

        def probabilities(travel: FloatArray) -> Probabilities:
            by_row, level = self._by_row(travel, offsets)
            return Probabilities(by_row, by_segment, level)

        return probabilities

    def _blockwise(self, prices: FloatArray) -> Callable[[slice], Probabilities]:
        """As `at`, for the blocks of rows. Kept weights are made again once the prices have drifted."""
        travel, prices = self.utility.travel, np.where(self.is_open, prices, 0.0)
        if self.precision == np.float32 or len(self._shared) > 1:
            probabilities = self.at(prices)
            return lambda rows: probabilities(travel[rows])
        if self._kept_at is None or np.ptp(np.append(prices - self._kept_at, 0.0)) > _MAX_DRIFT:
            self._kept, self._kept_at = {}, prices
        offsets = self._offsets(self._kept_at)
        by_segment = np.exp(self._own - (prices - self._kept_at))
        if self._keeps_single:
            rounded = offsets.astype(np.float32)
            by_segment *= np.exp(
                np.subtract(offsets, rounded, out=np.zeros(offsets.shape), where=self.is_open)
            )
            offsets = rounded

        def kept(rows: slice) -> Probabilities:
            if rows.start not in self._kept:
                by_row, level = self._by_row(travel[rows], offsets)
                if not self._keeps_single:
                    np.putmask(by_row, by_row < (1e-37 if self._fits_single else 1e-300), 0.0)
                self._kept[rows.start] = (
                    by_row.astype(np.float32, copy=False) if self._fits_single else by_row,
                    level,
                )
            return Probabilities(self._kept[rows.start][0], by_segment, self._kept[rows.start][1])

        return kept

    def demand(self, prices: FloatArray) -> Load:
        """Return ``Σ_n p[n, j]`` at some prices."""
        probabilities, counts = self._blockwise(prices), self.utility.counts

        def task(cut: slice) -> Load:
            return _total([probabilities(rows).load(counts[rows]) for rows in self._blocks[cut]])

        size = min(len(self._blocks) // 4 + 1, _BLOCKS_A_TASK)
        return _total(map_blocks(task, len(self._blocks), size, self._threads))

    def map_flows(
        self, prices: FloatArray, function: Callable[[slice, FloatArray], Result]
    ) -> list[Result]:
        """Call ``function(rows, flows)`` on blocks of the expected flows by row and destination."""
        probabilities, counts = self._blockwise(prices), self.utility.counts
        return self._map(lambda rows: function(rows, probabilities(rows).flows(counts[rows])))

    def logsums(self, prices: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return by row and segment the logsum, and the price that a chooser expects to pay."""
        probabilities, paid = self.at(prices), np.where(self.is_open, prices, 0.0)

        def block(rows: slice) -> FloatArray:
            own = probabilities(self.utility.travel[rows])
            return np.stack([own.logsum, own.mean(paid)])

        logsum, price = np.concatenate(self._map(block), axis=1)
        return logsum, price

    def _map(self, function: Callable[[slice], Result]) -> list[Result]:
        return list(ordered_map(function, self._blocks, min(self._threads, len(self._blocks))))


def _total(loads: list[Load]) -> Load:
    return Load(np.sum([load.demand for load in loads], axis=0), sum(load.logsum for load in loads))
