"""What chance alone gives, against draws."""

import numpy as np
import pytest

from matsim_workplace.fitting.validation import Counts, flow_fit


@pytest.mark.parametrize("sample", [1.0, 0.1, 0.01])
def test_the_figures_by_chance_are_the_means_over_poisson_draws(sample):
    rng = np.random.default_rng(0)
    target = rng.lognormal(2, 1.5, (10, 10))
    drawn = rng.poisson(target, (2000, 10, 10))
    geh = np.sqrt(2 * ((drawn - target) / sample) ** 2 / ((drawn + target) / sample))
    found = flow_fit(Counts(target, target, drawn[0]), sample)
    common = np.minimum(drawn, target).sum(axis=(1, 2)) / target.sum()
    assert found["common_part"] == pytest.approx(common[0])
    assert found["geh_share"] == pytest.approx((geh[0] < 5).mean())
    assert found["common_part_by_chance"] == pytest.approx(common.mean(), abs=0.002)
    assert found["geh_share_by_chance"] == pytest.approx((geh < 5).mean(), abs=0.005)
