"""The log likelihood of observed choices on the full choice set, with or without prices inside."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import xlogy

from matsim_workplace.arrays import FloatArray, IntArray, sums
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.prices import balance
from matsim_workplace.fitting.estimation.moments import Choices, Moments, counts_of

_PRECISION = 1e-10  # of the balance, as a share of all choosers
_RIDGE = 1e-10  # where all places fill, the level of prices is free


@dataclass(frozen=True)
class Observed:
    """Choices that were made, sorted by row.

    Attributes
    ----------
    squared_weight
        For the robust errors: the sum of the squared weights of those whom an entry stands for.
    """

    row: IntArray
    segment: IntArray
    destination: IntArray
    weight: FloatArray
    squared_weight: FloatArray


class PricedMarket:
    """All choosers and the capacities, which together set the prices."""

    def __init__(self, choices: Choices, capacity: FloatArray) -> None:
        self.choices, self.capacity = choices, capacity
        self._last: FloatArray | None = None

    def prices(self, beta: FloatArray) -> FloatArray | None:
        """Return the shadow prices, or None if they do not converge."""
        logit = Logit(self.choices.utility(beta), threads=self.choices.threads)
        tolerance = _PRECISION * self.choices.counts.sum()
        found = balance(
            logit, self.capacity, tolerance=tolerance, max_passes=1000, start=self._last
        )
        if not found.converged:
            return None
        self._last = found.shadow_price
        return found.shadow_price


class Likelihood:
    """``Σ weight × log P(chosen) − Σ penalty × β² / 2``. `choices` must count just the observed choosers."""

    def __init__(
        self,
        choices: Choices,
        observed: Observed,
        market: PricedMarket | None = None,
        penalty: FloatArray | None = None,
    ) -> None:
        self.penalty = np.zeros(len(choices.zonal)) if penalty is None else penalty
        self.choices, self.observed, self.market = choices, observed, market
        self.arrivals = np.bincount(observed.destination, observed.weight, choices.zonal.shape[2])
        sums = (observed.weight[span] @ values for span, values in self.chosen(choices.zonal))
        self.sums = sum(sums, np.zeros(len(choices.zonal)))

    def chosen(self, zonal: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield runs of observations with the variables of what they chose."""
        observed = self.observed
        for block in self.choices.blocks:
            span = slice(*np.searchsorted(observed.row, [block.rows.start, block.rows.stop]))
            values = zonal[:, observed.segment[span], observed.destination[span]]
            values[block.columns] += block.values[
                :, observed.row[span] - block.rows.start, observed.destination[span]
            ]
            yield span, values.T

    @property
    def null(self) -> float:
        """The log likelihood of equal shares among what each chooser can reach."""
        options = np.concatenate([block.available.sum(axis=1) for block in self.choices.blocks])
        return -float(self.observed.weight @ np.log(options[self.observed.row]))

    def at(self, beta: FloatArray) -> "Point":
        """Evaluate at some coefficients."""
        return Point(self, beta)


@dataclass(frozen=True)
class _Everyone:
    """The whole market at a point.

    Attributes
    ----------
    price_slopes, demand_slopes
        By coefficient and destination: ``dλ/dβ``, and ``d demand/dβ`` with the prices following.
    surprise
        ``R⁻¹ (observed − expected arrivals)``.
    room
        Infinite where a destination is full.
    """

    moments: Moments
    price_slopes: FloatArray
    surprise: FloatArray
    demand_slopes: FloatArray
    room: FloatArray


class Point:
    """A likelihood at given coefficients. Derivatives are worked out when first asked for.

    With a market, they are those of ``LL(β, λ(β))``. Full destinations stay full, so
    ``dλ/dβ = R⁻¹ ∂demand/∂β`` over those, where ``R`` is the response of demand to a fall in prices.
    Each variable then acts through its value less its effect on the price.
    """

    def __init__(self, likelihood: Likelihood, beta: FloatArray, full: Sequence[int] = ()) -> None:
        """`full` are destinations with room that the derivatives are to treat as having none."""
        self._of, self.beta, market = likelihood, beta, likelihood.market
        self._also_full = list(full)
        self.pool: IntArray = np.empty(0, np.int64)  # of each observation, if they are pooled
        prices = market.prices(beta) if market else np.zeros(len(likelihood.arrivals))
        self.prices = np.zeros(len(likelihood.arrivals)) if prices is None else prices
        self.moments = Moments(likelihood.choices, beta, self.prices)
        value = beta @ likelihood.sums - likelihood.arrivals @ self.prices - self.moments.logsum
        value -= (likelihood.penalty * beta) @ beta / 2
        self.value = float(value) if prices is not None and np.isfinite(value) else -np.inf

    @cached_property
    def _everyone(self) -> _Everyone:
        market = self._of.market
        assert market is not None
        moments = Moments(market.choices, self.beta, self.prices)
        demand, by_beta, response = moments.responses()
        full = (self.prices > 0) | (demand >= market.capacity - 10 * _PRECISION * demand.sum())
        full[self._also_full] = True
        sides = np.vstack([by_beta, self._of.arrivals - self.moments.flows().sum(axis=0)])
        solved = np.zeros(sides.shape)
        if full.any():
            matrix = response[np.ix_(full, full)] + np.diag(_RIDGE * demand[full] + 1e-300)
            solved[:, full] = cho_solve(cho_factor(matrix), sides[:, full].T).T
        room = np.where(full, np.inf, market.capacity - demand)
        return _Everyone(moments, solved[:-1], solved[-1], by_beta - solved[:-1] @ response, room)

    def nearly_full(self, covariance: FloatArray) -> list[int]:
        """Return the destinations with less room than their demand's standard error, least first.

        `covariance` is that of `beta`.
        """
        if self._of.market is None:
            return []
        slopes, room = self._everyone.demand_slopes, self._everyone.room
        error = np.sqrt(np.maximum((slopes * (covariance @ slopes)).sum(axis=0), 0.0))
        near = np.flatnonzero(room < error)
        return list(near[np.argsort(room[near] / error[near])])

    def with_full(self, destinations: Sequence[int]) -> "Point":
        """Return this point as it would be if some destinations with room had just filled."""
        twin = type(self)(self._of, self.beta, destinations)
        twin.pool = self.pool
        return twin

    def _net(self, choices: Choices) -> FloatArray:
        if self._of.market is None:
            return choices.zonal
        return choices.zonal - self._everyone.price_slopes[:, None]

    @cached_property
    def _means(self) -> FloatArray:
        return self.moments.means(self._net(self._of.choices))

    @property
    def squared_means(self) -> FloatArray:
        """Each variable's, summed over the choosers: the size of what cancels in `information`."""
        return np.tensordot(self._of.choices.counts, self._means**2, 2)

    @cached_property
    def gradient(self) -> FloatArray:
        observed = self._of.sums - self._of.penalty * self.beta
        if self._of.market:
            observed = observed - self._everyone.price_slopes @ self._of.arrivals
        return np.asarray(observed - np.tensordot(self._of.choices.counts, self._means, 2))

    @cached_property
    def information(self) -> FloatArray:
        """The expected negative Hessian, which is never indefinite."""
        covariance = self.moments.covariance(self._net(self._of.choices), self._means)
        return np.asarray(covariance + np.diag(self._of.penalty))

    @cached_property
    def hessian(self) -> FloatArray:
        if self._of.market is None:
            return -self.information
        # The prices' own curvature counts as far as observed arrivals differ from expected ones.
        everyone, surprise = self._everyone.moments, self._everyone.surprise
        net = self._net(self._of.market.choices)
        return np.asarray(
            -self.information - everyone.coskewness(net, everyone.means(net), surprise)
        )

    @property
    def observed(self) -> Observed:
        return self._of.observed

    def _scores(self) -> Iterator[tuple[slice, FloatArray]]:
        for span, values in self._of.chosen(self._net(self._of.choices)):
            yield span, values - self._means[self.observed.row[span], self.observed.segment[span]]

    @cached_property
    def score_products(self) -> FloatArray:
        """The middle of the sandwich that gives robust errors."""
        squares = self.observed.squared_weight
        return np.asarray(
            sum((scores.T * squares[span]) @ scores for span, scores in self._scores())
        )


class PooledLikelihood(Likelihood):
    """``Σ_c n[c] × log Σ_{i in c} home[i] × P(i)``, where only the totals of some pools are observed.

    `observed` lists each choice that a `pool` may hold, with weights that add up to its total ``n``.
    ``home[i]`` is the share of the pool's choosers who are in that choice's row.
    """

    def __init__(
        self,
        choices: Choices,
        observed: Observed,
        pool: IntArray,
        market: PricedMarket | None = None,
        penalty: FloatArray | None = None,
    ) -> None:
        super().__init__(choices, observed, market, penalty)
        self.pool, self.totals = pool, np.bincount(pool, observed.weight)
        cell = np.unique(pool * np.int64(len(choices.counts)) + observed.row, return_inverse=True)[
            1
        ]
        self.home = np.bincount(cell, observed.weight)[cell] / self.totals[pool]

    @property
    def null(self) -> float:
        nothing = np.zeros(len(self.penalty))
        return PooledLikelihood(self.choices, self.observed, self.pool).at(nothing).value

    def at(self, beta: FloatArray) -> "Point":
        first, observed = Point(self, beta), self.observed
        utility = np.concatenate([values @ beta for _, values in self.chosen(self.choices.zonal)])
        net = utility - first.prices[observed.destination]
        joint = self.home * np.exp(net - first.moments.logsums[observed.row, observed.segment])
        chance = np.bincount(self.pool, joint)
        if first.value == -np.inf or not (chance[self.totals > 0] > 0).all():
            first.value = -np.inf
            return first
        weight = joint * self.totals[self.pool] / chance[self.pool]
        counts = counts_of(self.choices, observed.row, observed.segment, weight)
        shared = replace(observed, weight=weight, squared_weight=weight)
        point = _PooledPoint(
            Likelihood(replace(self.choices, counts=counts), shared, self.market, self.penalty),
            beta,
        )
        point.pool = self.pool
        point.value = float(xlogy(self.totals, chance).sum() - (self.penalty * beta) @ beta / 2)
        return point


class _PooledPoint(Point):
    """The point of the choices that the pools most likely hold, with Louis' (1982) derivatives."""

    @cached_property
    def score_products(self) -> FloatArray:
        observed, size = self.observed, int(self.pool.max()) + 1
        totals = np.zeros((size, len(self.beta)))
        for span, scores in self._scores():
            np.add.at(totals, self.pool[span], scores * observed.weight[span, None])
        return np.asarray(
            totals.T / np.maximum(sums(self.pool, observed.weight, size), 1e-300) @ totals
        )

    @cached_property
    def information(self) -> FloatArray:
        return np.asarray(self.score_products + np.diag(self._of.penalty))

    @cached_property
    def hessian(self) -> FloatArray:
        whole = Point(self._of, self.beta, self._also_full)
        return whole.hessian + whole.score_products - self.score_products
