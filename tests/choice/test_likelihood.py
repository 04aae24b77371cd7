from dataclasses import replace

import numpy as np
import pytest
from surveys import chances, draw

from matsim_workplace.fitting.estimation.likelihood import Likelihood, Observed, PricedMarket
from matsim_workplace.fitting.estimation.moments import Block, Choices
from matsim_workplace.fitting.estimation.newton import Parameters, maximise

ZONES, SEGMENTS = 7, 2
# Two travel variables that share the last value as their scale, one of both kinds, and one zonal.
TRUE = Parameters(np.array([-1.0, 0.5, 0.4, 0.6, 0.8]), np.arange(5) > 0, np.array([4, 4, -1, -1]))


class Crowd:
    """Choosers, both factored and as a plain array of chooser × variable × zone."""

    def __init__(self, seed, rows, persons):
        random = np.random.default_rng(seed)
        travel, available = random.normal(size=(4, rows, ZONES)), random.random((rows, ZONES)) > 0.1
        travel[3] = travel[1, :2] = 0
        zonal = np.random.default_rng(0).normal(size=(4, SEGMENTS, ZONES))
        zonal[:2] = 0
        blocks = [
            Block.of(span, columns, travel[columns, span], available[span])
            for span, columns in ((slice(0, 2), [0, 2]), (slice(2, rows), [0, 1, 2]))
        ]
        self.row = np.sort(random.integers(rows, size=persons))
        self.segment = random.integers(SEGMENTS, size=persons)
        counts = np.zeros((rows, SEGMENTS))
        np.add.at(counts, (self.row, self.segment), 1)
        self.choices, self.available = Choices(blocks, zonal, counts), available[self.row]
        self.values = (travel[:, self.row] + zonal[:, self.segment]).swapaxes(0, 1)

    def utility(self, values):
        beta = values[:4] * [values[4], values[4], 1, 1]
        return np.where(self.available, beta @ self.values, -np.inf)


class Case:
    def __init__(self, jobs_per_worker=None, *, separate=False, persons=300):
        self.sample = Crowd(1, 6, persons)
        self.everyone = Crowd(2, 9, 1000) if separate else self.sample
        shares = np.arange(1, ZONES + 1) / np.arange(1, ZONES + 1).sum()
        self.capacity = jobs_per_worker and shares * jobs_per_worker * len(self.everyone.row)

    def chances(self, values):
        factor = chances(self.everyone.utility(values), 1.0, self.capacity, 1e-14)[1]
        self.full = int((factor < 1 - 1e-9).sum())
        return chances(self.sample.utility(values) + np.log(factor))[0]

    def likelihood(self, chosen):
        ones = np.ones(len(chosen))
        observed = Observed(self.sample.row, self.sample.segment, chosen, ones, ones)
        market = (
            None if self.capacity is None else PricedMarket(self.everyone.choices, self.capacity)
        )
        return Likelihood(self.sample.choices, observed, market)


def differences(function, values, step=1e-4):
    steps = step * np.eye(len(values))
    return np.array([function(values + s) - function(values - s) for s in steps]) / (2 * step)


@pytest.mark.parametrize(
    ("jobs_per_worker", "separate", "priced"),
    [
        (None, False, [0]),
        (1.3, False, range(2, 6)),
        (1.3, True, range(2, 6)),
        (1.0, False, [ZONES - 1]),
        (1.0, True, [ZONES - 1]),
    ],
)
def test_value_and_derivatives_equal_finite_differences_of_a_plain_logit(
    jobs_per_worker, separate, priced
):
    case = Case(jobs_per_worker, separate=separate)
    # Drawn from other values, so that the terms which vanish at the best fit count.
    chosen = draw(chances(case.sample.utility(TRUE.values * 0.5))[0], np.random.default_rng(3))

    def each(values):
        return np.log(case.chances(values)[np.arange(len(chosen)), chosen])

    def slope(values):
        return differences(each, values).sum(axis=1)

    point = case.likelihood(chosen).at(TRUE.beta)
    assert point.value == pytest.approx(each(TRUE.values).sum(), rel=1e-8)
    assert case.full in priced
    assert TRUE.jacobian.T @ point.gradient == pytest.approx(slope(TRUE.values), 1e-5, 1e-5)
    assert TRUE.hessian(point) == pytest.approx(differences(slope, TRUE.values), 1e-4, 2e-3)
    scores = differences(each, TRUE.values)
    assert TRUE.pulled_back(point.score_products) == pytest.approx(scores @ scores.T, 1e-5, 1e-5)


@pytest.mark.parametrize("jobs_per_worker", [None, 1.3])
def test_95_percent_intervals_cover_the_truth_about_that_often(jobs_per_worker):
    case, random, covered = Case(jobs_per_worker, separate=True), np.random.default_rng(4), []
    true = case.chances(TRUE.values)
    for _ in range(100):
        fit = maximise(case.likelihood(draw(true, random)), TRUE)
        assert fit.restless is None
        errors = np.array(fit.errors())[:, 1:]
        covered.append(np.abs(fit.parameters.values - TRUE.values)[1:] < 1.96 * errors)
    assert np.mean(covered, axis=(0, 2)) == pytest.approx([0.95, 0.95], abs=0.03)


@pytest.mark.parametrize("start", [[0, 0, 0, 1], [0, 0, 0, 0], [40, -40, 40, -3], [0, 0, 1e4, 50]])
def test_any_starting_values_lead_to_the_same_fit(start):
    case = Case()
    likelihood = case.likelihood(draw(case.chances(TRUE.values), np.random.default_rng(5)))
    fit = maximise(likelihood, replace(TRUE, values=np.array([-1.0, *start])))
    assert fit.restless is None
    best = maximise(likelihood, TRUE).parameters.values
    assert fit.parameters.values == pytest.approx(best, abs=1e-4)


def test_a_zone_with_a_sliver_of_room_counts_as_full_in_the_errors():
    case = Case(1.6, separate=True, persons=3000)
    chosen = draw(case.chances(TRUE.values), np.random.default_rng(6))
    best = maximise(case.likelihood(chosen), TRUE).parameters.values
    shares, factor = chances(case.everyone.utility(best), 1.0, case.capacity, 1e-14)
    demand, ample = shares.sum(axis=0), case.capacity
    with_room = np.flatnonzero(factor > 1 - 1e-9)

    def leave(zones, room):
        case.capacity = ample.copy()
        case.capacity[zones] = demand[zones] * (1 + room)

    def plain_errors():
        def total(values):
            return np.log(case.chances(values)[np.arange(len(chosen)), chosen]).sum()

        hessian = differences(lambda values: differences(total, values), best)
        return np.sqrt(np.diag(np.linalg.inv(-hessian[1:, 1:])))

    def errors():
        fit = maximise(case.likelihood(chosen), replace(TRUE, values=best))
        assert fit.parameters.values == pytest.approx(best, abs=1e-5)
        return fit.errors()[0][1:]

    narrow = plain_errors()
    assert errors() == pytest.approx(narrow, rel=1e-3)
    widened = []
    for zone in with_room:
        leave(zone, -0.001)
        wide = np.maximum(narrow, plain_errors())
        leave(zone, 0.001)
        assert errors() == pytest.approx(wide, rel=0.01)
        widened.append((wide / narrow).max())
    assert max(widened) > 1.05
    leave(with_room, 0.001)
    assert np.isfinite(errors()).all()
