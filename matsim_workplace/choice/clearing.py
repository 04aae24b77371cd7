"""The exact assignment: the highest total of ``V + ε`` that keeps within every capacity.

At the clearing prices everyone holds their best destination, and only full destinations have a
price. Starting from the smooth prices of Algorithm 1:

1. shortlist each chooser's best few destinations;
2. step the prices on the shortlists' counts, which removes most of the excess;
3. gather the options that are nearly as good as a chooser's best, and clear the market among those
   by shortest paths;
4. check every chooser against all destinations at the new prices, add the options that were
   missed, and go back to 3 until there are none.

The set of options only grows, so this ends, and the last check proves the result optimal.
"""

import math
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    begins_run,
    group_starts,
    stable_order,
)
from matsim_workplace.choice.augment import augment
from matsim_workplace.choice.reach import InfeasibleError
from matsim_workplace.choice.shortlist import Shortlists, Tastes
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import kernel, map_blocks

_PRICE_STEPS = 40
_NEAR_OPTIONS = 24.0  # about this many are gathered into and out of each destination
_FEWEST_FOR_LIFT = 1000
_TIE = 1e-9


@dataclass(frozen=True)
class Clearing:
    """Each chooser's destination, and prices at which that is their best."""

    destination: IntArray
    prices: FloatArray


@kernel
def _pick(
    destination: IntArray, value: FloatArray, prices: FloatArray, slot: IntArray, net: FloatArray
) -> IntArray:
    """Find the best of each shortlist, and count how many pick each destination."""
    load = np.zeros(len(prices), np.int64)
    for n in range(len(destination)):
        best, where = -math.inf, 0
        for option in range(destination.shape[1]):
            surplus = value[n, option] - prices[max(destination[n, option], 0)]
            where = option if surplus > best else where
            best = max(best, surplus)
        slot[n], net[n] = where, best
        load[destination[n, where]] += 1
    return load


@kernel
def _near(
    destination: IntArray,
    value: FloatArray,
    prices: FloatArray,
    held: IntArray,
    net: FloatArray,
    margin: FloatArray,
    near: BoolArray,
) -> None:
    """Mark the options that come within the margin of either destination."""
    for n in range(len(destination)):
        for option in range(destination.shape[1]):
            j = destination[n, option]
            gap = net[n] - (value[n, option] - prices[j])
            near[n, option] = j >= 0 and j != held[n] and gap < max(margin[j], margin[held[n]])


class _Market:
    """The state of the search: who holds what, and the options gathered so far."""

    def __init__(
        self, tastes: Tastes, capacity: FloatArray, prices: FloatArray, advance: Advance
    ) -> None:
        self.tastes, self.size = tastes, len(capacity)
        self.everyone = np.arange(len(tastes))
        self.closed = np.where(capacity > 0, 0.0, np.inf)
        self.capacity = np.minimum(capacity, len(tastes) + 1).astype(np.int64)
        self.prices = np.where((capacity > 0) & (capacity <= len(tastes)), prices, 0.0)
        # On a thin sample the clearing prices lie far from the smooth ones.
        self.width = 6 if len(tastes) > 100 * self.size else 16
        self.lists = tastes.shortlists(
            self.everyone, self.prices + self.closed, self.width, advance
        )
        self.bound_prices = self.prices
        self.slot, self.net = np.empty(len(tastes), np.int8), np.empty(len(tastes))
        self.held: IntArray = np.empty(len(tastes), np.int64)
        self.held_value: FloatArray = np.empty(len(tastes))
        self.option_key: IntArray = np.empty(0, np.int64)
        self.option_value: FloatArray = np.empty(0)

    def pick(self, prices: FloatArray) -> IntArray:
        """Let everyone pick from their shortlist, and return the load of each destination."""
        lists = self.lists

        def part(rows: slice) -> IntArray:
            return _pick(
                lists.destination[rows], lists.value[rows], prices, self.slot[rows], self.net[rows]
            )

        return np.asarray(sum(map_blocks(part, len(self.net), 100_000, self.tastes.threads)))

    def imbalance(self, load: IntArray, prices: FloatArray) -> int:
        over = load - self.capacity
        return int(np.where(prices > 0, np.abs(over), np.maximum(over, 0)).sum())

    def step_prices(self) -> None:
        """Move the prices as Algorithm 1 does, but on the counts, and keep the best."""
        prices, least = self.prices, math.inf
        for step in range(_PRICE_STEPS):
            load = self.pick(prices)
            if (imbalance := self.imbalance(load, prices)) < least:
                self.prices, least = prices, imbalance
            if imbalance <= self.size // 10:
                return
            change = np.log((load + 1.0) / (self.capacity + 1.0))
            change += self._lift(load, prices > 0)
            prices = np.maximum(prices + change * min(1.0, 12 / (step + 1)), 0.0)

    def _lift(self, load: IntArray, is_priced: BoolArray) -> FloatArray:
        """Return Newton's step for the level of all prices, which single steps hardly move.

        Raising it by δ sends about ``δ u (1 − u / n)`` to the destinations with no price, which hold ``u``.
        """
        unpriced, over = load[~is_priced].sum(), (load - self.capacity)[is_priced].sum()
        response = unpriced * (1 - unpriced / len(self.net))
        return np.asarray(
            is_priced
            * (np.clip(over / response, -0.5, 0.5) if response > _FEWEST_FOR_LIFT else 0.0)
        )

    def favourites(self) -> tuple[IntArray, FloatArray]:
        """Return everyone's best destination, scanning again where a shortlist may miss it."""
        self.pick(self.prices)
        is_open = self.closed == 0
        self.lists.bound[:] += (self.bound_prices - self.prices)[is_open].max(initial=-np.inf)
        self.bound_prices = self.prices
        if len(doubtful := np.flatnonzero(self.net < self.lists.bound)):
            fresh = self.tastes.shortlists(doubtful, self.prices + self.closed, self.width)
            self.lists.destination[doubtful] = fresh.destination
            self.lists.value[doubtful], self.lists.bound[doubtful] = fresh.value, fresh.bound
            self.slot[doubtful] = 0
            self.net[doubtful] = fresh.value[:, 0] - self.prices[fresh.destination[:, 0]]
        best = self.everyone, self.slot
        return self.lists.destination[best].astype(np.int64), self.lists.value[best]

    def add_options(self, choosers: IntArray, destination: IntArray, value: FloatArray) -> None:
        """Gather options, along with what those choosers hold now."""
        keys = [choosers * self.size + destination, choosers * self.size + self.held[choosers]]
        values = np.concatenate([self.option_value, value, self.held_value[choosers]])
        self.option_key, first = np.unique(np.concatenate([self.option_key, *keys]), True)
        self.option_value = values[first]

    def has_options(self, choosers: IntArray, destination: IntArray) -> BoolArray:
        keys = choosers * self.size + destination
        return np.asarray(
            np.append(self.option_key, -1)[np.searchsorted(self.option_key, keys)] == keys
        )

    def add_near_options(self, count: float) -> None:
        lists, near = self.lists, np.empty(self.lists.value.shape, bool)
        margin = count / (np.bincount(self.held, minlength=self.size) + count / 4)
        _near(lists.destination, lists.value, self.prices, self.held, self.net, margin, near)
        choosers, slots = np.nonzero(near)
        self.add_options(choosers, lists.destination[choosers, slots], lists.value[choosers, slots])

    def add_ways_out(self, stuck: BoolArray) -> None:
        """Gather the cheapest moves out of destinations that are overfull among themselves."""
        inside = np.flatnonzero(stuck[self.held])
        ways: Shortlists = self.tastes.shortlists(
            inside, np.where(stuck, np.inf, self.prices + self.closed), 1
        )
        target, value = ways.destination[:, 0], ways.value[:, 0]
        places = int(self.capacity[stuck].sum())
        if (target < 0).sum() > places:
            raise InfeasibleError(np.flatnonzero(stuck), (target < 0).sum(), places)
        loss = (
            self.held_value[inside] - self.prices[self.held[inside]] - value + self.prices[target]
        )
        # The cheapest of all, and the cheapest of each destination, as parts may be stuck apart.
        order = np.lexsort((loss, self.held[inside]))
        owner = self.held[inside][order]
        rank = np.arange(len(order)) - np.searchsorted(owner, owner)
        excess = np.maximum(np.bincount(self.held, minlength=self.size) - self.capacity, 0)
        wanted = np.zeros(len(inside), bool)
        wanted[order[rank < 4 + 2 * excess[owner]]] = True
        wanted[np.argsort(loss, kind="stable")[: 4 * int(excess.sum())]] = True
        wanted &= target >= 0
        if not wanted.any():
            raise InfeasibleError(np.flatnonzero(stuck), len(inside), places)
        self.add_options(inside[wanted], target[wanted], value[wanted])

    def solve(self) -> BoolArray:
        """Clear the market among the gathered options; return the destinations left stuck."""
        owner, destination = np.divmod(self.option_key, self.size)
        # The search takes a destination's choosers together, so they are put side by side.
        order = stable_order(self.held[owner])
        owner, destination, value = owner[order], destination[order], self.option_value[order]
        is_first = begins_run(owner)
        movers, group = owner[is_first], np.cumsum(is_first) - 1
        first, net = group_starts(group, len(movers)), value - self.prices[destination]
        # A tie goes to what the chooser holds, which keeps a market that has cleared as it is.
        held = np.lexsort((-net - _TIE / 8 * (destination == self.held[owner]), group))[first[:-1]]
        self.held[movers] = destination[held]
        load = np.bincount(self.held, minlength=self.size)
        self.prices = self.prices.copy()
        stuck = augment(first, destination, value, held, load, self.capacity, self.prices)
        self.held[movers], self.held_value[movers] = destination[held], value[held]
        return stuck


def clear(
    tastes: Tastes, capacity: FloatArray, start: FloatArray, *, advance: Advance = ignore
) -> Clearing:
    """Assign every chooser so that the total of ``V + ε`` is highest within the capacities.

    Parameters
    ----------
    capacity
        Whole places at each destination; infinite for no limit.
    start
        Prices to start from. They affect the time taken, not the assignment.

    Raises
    ------
    InfeasibleError
        If the choosers cannot all be placed.
    """
    market = _Market(tastes, capacity, start, advance)
    if (lost := market.lists.destination[:, 0] < 0).any():
        raise InfeasibleError(np.empty(0, np.int64), lost.sum(), 0)
    market.step_prices()
    market.held, market.held_value = market.favourites()
    market.add_near_options(_NEAR_OPTIONS)
    while True:
        while (stuck := market.solve()).any():
            market.add_ways_out(stuck)
        best, value = market.favourites()
        missed = np.flatnonzero(market.net > market.held_value - market.prices[market.held] + _TIE)
        # Among huge utilities, rounding can make an option look better that was already weighed.
        missed = missed[~market.has_options(missed, best[missed])]
        if not len(missed):
            return Clearing(market.held, market.prices + market.closed)
        market.add_options(missed, best[missed], value[missed])
        market.add_near_options(_NEAR_OPTIONS)
