import numpy as np
import pytest
from choice.markets import Market, city
from scipy import optimize

from matsim_workplace.choice.prices import balance
from matsim_workplace.fitting.means import Range, Submarket, fit_decay


class Town:
    """A city with groups of choosers, each of which has a row for every origin."""

    def __init__(self, groups, jobs_per_chooser, seed=0, zones=30):
        market, self.distance = city(3000, zones, jobs_per_chooser, seed)
        self.group, self.origin = np.divmod(np.arange(groups * zones), zones)
        self.members = np.random.default_rng(seed).integers(0, groups, 3000)
        self.market = market.with_utility(row=self.members * zones + market.utility.row)

    def at(self, theta) -> Market:
        travel = -np.asarray(theta)[self.group, None] * self.distance[self.origin]
        return self.market.with_utility(travel=travel.astype(np.float32))

    def means(self, theta):
        market = self.at(theta)
        shares = market.probabilities(balance(market.demand(), market.capacity).shadow_price)
        lengths = (shares * self.distance[self.origin[market.utility.row]]).sum(axis=1)
        return np.bincount(self.members, lengths) / np.bincount(self.members)

    def fit(self, target):
        market = Submarket(
            lambda theta: self.at(theta).utility,
            self.market.capacity,
            self.group,
            self.origin,
            self.distance,
        )
        return fit_decay([market], np.array(target), Range.for_distance(np.array(target)))


@pytest.mark.parametrize("jobs_per_chooser", [np.inf, 1.2, 1.0])
@pytest.mark.parametrize("theta", [[0.2], [-0.05], [0.05, 0.3], [0.02, 0.15, 0.8]])
def test_meets_the_means_that_a_known_decay_gives(theta, jobs_per_chooser):
    town = Town(len(theta), jobs_per_chooser)
    target = town.means(theta)
    decay = town.fit(target)
    assert town.means(decay.theta) == pytest.approx(target, rel=0.005)
    assert decay.mean == pytest.approx(town.means(decay.theta), rel=0.005)
    assert decay.theta == pytest.approx(theta, rel=0.1, abs=0.005)


def test_a_target_out_of_reach_comes_near_the_least_possible_mean_and_shows_the_miss():
    town = Town(1, 1.0)
    homes, size = np.bincount(town.market.utility.row), len(town.distance)
    sums = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    totals = np.concatenate([homes, town.market.capacity])
    least = optimize.linprog(town.distance.ravel(), A_eq=sums, b_eq=totals).fun / 3000
    decay = town.fit([least / 2])
    assert least * 0.995 < decay.mean[0] < least * 1.03
    assert decay.mean == pytest.approx(town.means(decay.theta), rel=0.005)


def test_one_zone_has_nothing_to_fit():
    assert Town(1, 1.0, zones=1).fit([3.0]).mean == pytest.approx([0.5])
