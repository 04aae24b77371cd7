"""Random markets, and slow and obvious solutions to compare with."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st
from scipy import optimize, special

from matsim_workplace.arrays import strings
from matsim_workplace.choice.draws import gumbel_table
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.shortlist import Tastes
from matsim_workplace.ids import keys_of

KINDS = ["spare", "no spare", "closed", "unlimited", "one zone", "regions", "holes", "steep"]
seeds = st.integers(0, 2**32)


def keys(count, prefix=""):
    """Sequential ids, which are the usual ones and the hardest for a hash."""
    return keys_of(strings(f"{prefix}{number}" for number in range(count)))


@dataclass(frozen=True)
class Market:
    utility: Utility
    capacity: np.ndarray

    @property
    def values(self):
        utility = self.utility
        return utility.travel[utility.row].astype(float) + utility.attraction[utility.segment]

    def demand(self, threads=1):
        return Logit(self.utility, self.capacity > 0, threads=threads)

    def keys(self):
        return keys(len(self.utility.row)), keys(len(self.capacity), "z")

    def tastes(self, seed=0, threads=1):
        return Tastes(self.utility, *self.keys(), seed=seed, threads=threads)

    def random_values(self, seed=0):
        return self.values + gumbel_table(*self.keys(), seed)

    def probabilities(self, prices):
        return special.softmax(np.where(self.capacity > 0, self.values - prices, -np.inf), axis=1)

    def with_utility(self, **changes):
        return replace(self, utility=replace(self.utility, **changes))


def market_of(travel, row, capacity):
    travel, row = np.array(travel, np.float32), np.array(row, np.int64)
    utility = Utility(travel, np.zeros((1, travel.shape[1])), row, np.zeros_like(row))
    return Market(utility, np.array(capacity, float))


def random_market(seed, kind, choosers=None, zones=None, decay=None):
    """Make a market that is feasible, since its capacities hold one random assignment."""
    rng = np.random.default_rng(seed)
    choosers = choosers or int(rng.integers(1, 60))
    zones = 1 if kind == "one zone" else zones or int(rng.integers(2, rng.choice([8, 30])))
    rows, segments = int(rng.integers(1, 2 * zones + 1)), int(rng.integers(1, 4))
    distance = np.linalg.norm(rng.random((rows, 1, 2)) - rng.random((zones, 2)), axis=2)
    travel = -(decay or (300 if kind == "steep" else rng.choice([1, 8]))) * distance
    reachable = np.ones((rows, zones), bool)
    if kind == "regions":
        region = rng.integers(0, 3, zones)
        reachable = rng.choice(region, rows)[:, None] == region
    if kind == "holes":
        reachable = rng.random((rows, zones)) < 0.4
        reachable[np.arange(rows), rng.integers(0, zones, rows)] = True
    row, segment = rng.integers(0, rows, choosers), rng.integers(0, segments, choosers)
    held = np.where(reachable[row], rng.gumbel(size=(choosers, zones)), -np.inf).argmax(axis=1)
    capacity = np.bincount(held, minlength=zones).astype(float)
    if kind in ("spare", "holes"):
        capacity += rng.integers(1, 3, zones)
    elif kind == "unlimited":
        capacity[rng.random(zones) < 0.4] = np.inf
    elif kind == "closed":
        capacity[1] += capacity[0] + 1
        capacity[0] = 0
    elif kind != "no spare" and rng.random() < 0.5:
        capacity += rng.integers(0, 2, zones)
    travel = np.where(reachable, travel, -np.inf).astype(np.float32)
    return Market(Utility(travel, rng.normal(size=(segments, zones)), row, segment), capacity)


def city(choosers, zones, jobs_per_chooser, seed=0):
    """Make a market with homes all over and the jobs in its centre; also return its distances."""
    rng = np.random.default_rng(seed)
    points = rng.random((zones, 2)) * 30
    distance = np.linalg.norm(points[:, None] - points, axis=2) + 0.5
    jobs = rng.lognormal(size=zones) * np.exp(-np.linalg.norm(points - 15, axis=1) / 8)
    capacity = jobs / jobs.sum() * choosers * jobs_per_chooser
    market = market_of(-0.25 * distance, rng.integers(0, zones, choosers), capacity)
    return market.with_utility(attraction=np.log(jobs)[None]), distance


def best_assignment(values, capacity):
    """Solve with a column for each single place. Raises ValueError if there is no solution."""
    places = np.repeat(np.arange(len(capacity)), np.minimum(capacity, len(values)).astype(int))
    if len(places) < len(values):
        raise ValueError("too few places")
    return places[optimize.linear_sum_assignment(values[:, places], maximize=True)[1]]
