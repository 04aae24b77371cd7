"""The method on plain arrays, for those who have no MATSim files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import FloatArray, KeyArray, as_text, strings
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.prices import balance
from matsim_workplace.choice.reach import InfeasibleError, Reach
from matsim_workplace.choice.shortlist import Tastes
from matsim_workplace.commands.inputs import validated
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.ids import IdIndex, keys_of


@dataclass(frozen=True)
class Allocation:
    """What `allocate` found.

    Attributes
    ----------
    destination
        For each chooser, the column that they get.
    shadow_price, demand
        For each destination, Algorithm 1's price (infinite if it has no place), and the expected
        choosers at those prices.
    converged
        Whether the prices did. The exact assignment does not depend on that.
    """

    destination: NDArray[np.int64]
    shadow_price: NDArray[np.float64]
    demand: NDArray[np.float64]
    converged: bool


def _numbers(values: ArrayLike, name: str) -> FloatArray:
    try:
        return np.asarray(values, np.float64, order="C")
    except (TypeError, ValueError):
        problem = "this is not an array of numbers"
        raise bad_input(name, problem, "Give numbers only, in rows of one length.") from None


def _keys(ids: Sequence[Any] | None, size: int, name: str) -> KeyArray:
    texts = as_text(np.arange(size)) if ids is None else strings(map(str, ids))
    if len(texts) != size or len(IdIndex(texts).repeats()):
        raise bad_input(name, f"these are not {size:,} different ids", "Give one id for each.")
    return keys_of(texts)


def allocate(
    utility: ArrayLike,
    capacity: ArrayLike,
    *,
    choosers: ArrayLike | None = None,
    chooser_ids: Sequence[Any] | None = None,
    destination_ids: Sequence[Any] | None = None,
    method: Literal["exact", "sample"] = "exact",
    seed: int = 0,
    threads: int | None = None,
) -> Allocation:
    """Give each chooser a destination by the capacity-balanced logit.

    Parameters
    ----------
    utility
        A row for each kind of chooser, such as an origin, and a column for each destination. Minus
        infinity or a mask rules a destination out. It is held in single precision, from each
        row's best.
    capacity
        Whole places at each destination; infinity for no limit.
    choosers
        Each chooser's row. By default there is one chooser for each row.
    chooser_ids, destination_ids
        What the draws are keyed on, so that they last when others come or go. By default, positions.

    Raises
    ------
    InputError
        If the arrays do not fit together, or the choosers cannot all be placed.
    """
    settings = validated({"method": method, "seed": seed, "threads": threads}, "allocate")
    values, places = _numbers(utility, "utility"), _numbers(capacity, "capacity")
    values = np.where(np.ma.getmask(utility), -np.inf, values)
    places = np.where(np.ma.getmask(capacity), np.nan, places)
    if values.ndim != 2 or not values.size or places.shape != values.shape[1:]:
        problem = f"its shape {values.shape} does not fit that of capacity, {places.shape}"
        raise bad_input(
            "utility",
            problem,
            "Give a row for each kind of chooser, and a column for each capacity.",
        )
    if not (values < np.inf).all():
        where = f"utility{np.argwhere(~(values < np.inf))[0].tolist()}"
        raise bad_input(where, "this is NaN or infinite", "Write -inf for what cannot be chosen.")
    if (wrong := ~((places >= 0) & (places == np.floor(places)))).any():
        raise bad_input(
            f"capacity[{wrong.argmax()}]", "this is not a whole number from 0 up", "Round it."
        )
    row = np.arange(len(values)) if choosers is None else np.asarray(choosers)
    if (
        row.ndim != 1
        or row.dtype.kind not in "iu"
        or not len(row)
        or not 0 <= row.min() <= row.max() < len(values)
    ):
        raise bad_input(
            "choosers",
            "these are not rows of utility",
            f"Give whole numbers from 0 to {len(values) - 1}.",
        )

    is_open, count = places > 0, settings.thread_count
    values = np.where(is_open, values, -np.inf)
    if (lost := (best := values.max(axis=1))[row] == -np.inf).any():
        problem = f"the choosers {listing(np.flatnonzero(lost))} can reach no place"
        raise bad_input("utility", problem, "Leave them out, or open a destination to them.")
    used, row = np.unique(row, return_inverse=True)
    # A finite stand-in for "never", such as -1e300, must not overflow.
    travel = values[used] - best[used, None]
    travel = np.where(travel < -1e30, -np.inf, travel).astype(np.float32)
    factored = Utility(travel, np.zeros((1, len(places))), row, np.zeros(len(row), np.int32))
    keys = (
        _keys(chooser_ids, len(row), "chooser_ids"),
        _keys(destination_ids, len(places), "destination_ids"),
    )
    with threadpool_limits(1, "blas"):
        try:
            (reach := Reach.of(factored, is_open)).check(places)
        except InfeasibleError as error:
            problem = f"{error}, at the destinations {listing(error.destinations)}"
            raise bad_input("capacity", problem, "Add places.") from None
        prices = balance(Logit(factored, is_open, threads=count), places, reach=reach)
        tastes = Tastes(factored, *keys, seed=settings.seed, threads=count)
        chosen = (
            clear(tastes, places, prices.shadow_price).destination
            if method == "exact"
            else tastes.best(prices.shadow_price)
        )
    price, demand = (
        np.asarray(values, np.float64) for values in (prices.shadow_price, prices.demand)
    )
    return Allocation(chosen.astype(np.int64), price, demand, prices.converged)
