"""A fit on a sample of the home zones serves all of them."""

import numpy as np
import pytest
from grid_city import GridCity, district_shares, gap

from matsim_workplace.fitting import fit, thinning


def test_a_fit_on_a_third_of_the_home_zones_keeps_the_commutes(tmp_path, monkeypatch):
    monkeypatch.setattr(thinning, "_MOST_CELLS", 1)
    monkeypatch.setattr(thinning, "_FEWEST_ORIGINS", 14)
    origins = []

    def watched(*arguments, **options):
        thin = thinning.with_fewer_origins(*arguments, **options)
        origins.append(len(np.unique(thin.scenario.workers.home_zone)))
        return thin

    monkeypatch.setattr(fit, "with_fewer_origins", watched)
    city = GridCity(tmp_path)
    result = city.assign(districts="borough")
    table = result.table("assignments")
    assert origins
    assert max(origins) <= 18
    assert table["home_zone"].tolist() == city.input["home_zone"].tolist()
    assert table["distance_km"].mean() == pytest.approx(city.input["distance_km"].mean(), rel=0.05)
    assert gap(result, district_shares(city.input)) < 0.06
