"""Shadow prices that keep expected demand within capacity (Vitins et al. 2016, Algorithm 1)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.choice.logit import Load, Logit
from matsim_workplace.choice.reach import Reach
from matsim_workplace.journal import Advance, ignore

_MEMORY = 12
_SHOWN_PASSES = (0, 1, 10)
_MAX_LEAP = 10.0  # of a price beyond its plain step, in one pass
_FULL = 1e-9  # a region with fewer spare places than this share has none


class Anderson:
    """Mixes the last few steps of ``x ← g(x)`` so that their residuals nearly cancel."""

    def __init__(self, memory: int) -> None:
        self._images: deque[FloatArray] = deque(maxlen=memory + 1)
        self._residuals: deque[FloatArray] = deque(maxlen=memory + 1)

    def forget(self) -> None:
        """Start again from plain steps."""
        self._images.clear()
        self._residuals.clear()

    def step(self, point: FloatArray, image: FloatArray, weight: FloatArray) -> FloatArray:
        """Return the next point, given ``image = g(point)`` and a weight for each residual."""
        self._images.append(image)
        self._residuals.append(image - point)
        if len(self._images) == 1:
            return image
        residuals = np.array(self._residuals) * weight
        mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        return np.asarray(image - mix @ np.diff(np.array(self._images), axis=0))


@dataclass(frozen=True)
class Prices:
    """Shadow prices, and how they were reached.

    Attributes
    ----------
    shadow_price
        ``λ = −log β`` for each destination; infinite where there is no capacity.
    demand
        Expected choosers at those prices.
    imbalance
        At each destination, the demand over capacity, or the room that is left under a price.
    history
        The largest imbalance at pass 0, 1, and so on.
    early
        The prices and the demand at the passes that the paper shows. At pass 0 there are no prices.
    """

    shadow_price: FloatArray
    demand: FloatArray
    imbalance: FloatArray
    history: list[float]
    converged: bool
    early: dict[int, tuple[FloatArray, FloatArray]]

    @property
    def passes(self) -> int:
        return len(self.history) - 1


class _Levels:
    """Pins the level of prices in each region, to which demand is blind."""

    def __init__(self, region: IntArray, is_open: BoolArray) -> None:
        self._region, self._is_open = region, is_open

    def lowered(self, prices: FloatArray) -> FloatArray:
        lowest = np.full(self._region.max() + 1, np.inf)
        np.minimum.at(lowest, self._region[self._is_open], prices[self._is_open])
        return np.where(self._is_open, prices - lowest[self._region], 0.0)


def balance(
    logit: Logit,
    capacity: FloatArray,
    *,
    accelerate: bool = True,
    tolerance: float = 1e-3,
    max_passes: int = 2000,
    start: FloatArray | None = None,
    reach: Reach | None = None,
    advance: Advance = ignore,
) -> Prices:
    """Find the shadow prices that keep expected demand within capacity.

    Iterates ``β ← min(β · capacity / demand(β), 1)`` (the paper's Eq. 9) until no destination is
    more than `tolerance` choosers over, and none with a price has more than that room.

    That step is a descent on the dual objective ``Σ_n logsum_n(λ) + Σ_j capacity_j λ_j``. With
    `accelerate`, Anderson's method leaps ahead of it, and a leap that raises the objective is
    taken back. A region with no spare places fixes its prices only up to a constant; the lowest is
    made zero.

    Parameters
    ----------
    capacity
        Places at each destination: zero where `logit` has it closed, infinite for no limit.
    """
    is_open = logit.is_open
    reach = reach or Reach.of(logit.utility, is_open)
    region = reach.regions()
    levels = _Levels(region, is_open)
    limited = is_open & np.isfinite(capacity)
    limit = np.where(limited, capacity, 0.0)
    # Where all must fill, the bound at zero says nothing, and would only bend the leaps.
    wanted = np.bincount(region[reach.patterns.argmax(axis=1)], reach.choosers, region.max() + 1)
    all_fill = (np.bincount(region, capacity) <= wanted * (1 + _FULL))[region] & accelerate
    floor = np.where(all_fill & limited, -np.inf, 0.0)

    def plain_step(prices: FloatArray, load: Load) -> FloatArray:
        ratio = np.maximum(load.demand, 1e-300) / np.where(limited, capacity, 1.0)
        stepped = prices + np.maximum(np.log(ratio), -100.0)
        return np.where(limited, np.maximum(stepped, floor), 0.0)

    prices = np.zeros(len(capacity)) if start is None else np.where(limited, start, 0.0)
    prices = np.where(np.isfinite(prices), prices, 0.0)
    anderson, history = Anderson(_MEMORY), []
    early = {0: (0 * prices, logit.demand(0 * prices).demand)} if prices.any() else {}
    fallback: FloatArray | None = None
    best, leap = np.inf, _MAX_LEAP
    while True:
        load = logit.demand(prices)
        reported = levels.lowered(prices)
        over = np.where(limited, load.demand - limit, 0.0)
        imbalance = np.where(reported > 0, np.abs(over), np.maximum(over, 0.0))
        history.append(float(imbalance.max()))
        if len(history) - 1 in _SHOWN_PASSES:
            early.setdefault(len(history) - 1, (reported, load.demand))
        advance(1)
        converged = history[-1] <= tolerance
        if converged or len(history) > max_passes:
            shadow_price = np.where(is_open, reported, np.inf)
            return Prices(shadow_price, load.demand, imbalance, history, converged, early)
        stepped = plain_step(prices, load)
        if not accelerate:
            prices = stepped
            continue
        objective = load.logsum + float(limit @ prices)
        if fallback is not None and objective > best + logit.rounding * (abs(best) + wanted.sum()):
            anderson.forget()
            prices, fallback, leap = fallback, None, max(leap / 4, 1e-3)
            continue
        best = objective
        ahead = anderson.step(prices, stepped, np.sqrt(limit)) - stepped
        # A price that the plain step leaves at zero stays there.
        ahead[(stepped == 0) & (floor == 0)] = 0.0
        size = np.abs(ahead).max()
        fallback = stepped if size else None
        prices = np.maximum(stepped + ahead * min(1.0, leap / max(size, 1e-300)), floor)
        leap = min(leap * 1.5, _MAX_LEAP)


def rough_prices(
    logit: Logit, capacity: FloatArray, start: FloatArray | None, reach: Reach | None = None
) -> FloatArray:
    """Balance to a thousandth of the mean demand, which is enough for one step of a fit."""
    slack = 1e-3 * logit.utility.counts.sum(axis=1).sum() / len(capacity)
    return balance(
        logit, capacity, tolerance=slack, max_passes=200, start=start, reach=reach
    ).shadow_price
