"""Estimates against the truth, and against reference values for Leeds."""

import numpy as np
import pandas as pd
import pytest
from builders import said, term
from surveys import Island, misses, write_quickly

from matsim_workplace import InputError, estimate


def fit(island, folder, **settings):
    survey = write_quickly(island.survey(0), folder / "survey.csv")
    files = island.write(folder)
    return estimate(survey=survey, out=folder / "out", no_report=True, **files, **settings)


def assert_recovered(result):
    found = misses(result).to_numpy()
    assert np.abs(found).max() < 3.5
    assert 0.7 < np.sqrt(np.mean(found**2)) < 1.3


def test_the_papers_44_coefficients_are_recovered_at_the_papers_size(tmp_path):
    result = fit(Island(), tmp_path)
    sizes = [result.summary[key] for key in ("observations", "alternatives", "coefficients")]
    assert sizes == [12_292, 1087, 44]
    assert result.summary["log_likelihood_null"] == pytest.approx(-12_292 * np.log(1087))
    assert_recovered(result)


def test_under_binding_capacities_only_the_fit_with_prices_recovers_them(tmp_path):
    island = Island(12_292, 150, jobs_per_worker=1.2)
    assert misses(fit(island, tmp_path)).abs().max() > 6
    assert_recovered(fit(island, tmp_path, with_prices=True))


def test_where_every_zone_fills_the_terms_that_prices_absorb_are_named(tmp_path):
    result = fit(Island(3000, 40), tmp_path, with_prices=True, jobs_per_worker=1)
    table = result.table("estimates")
    held = table["name"][table["status"] == "held"].tolist()
    uses = ("business", "commercial", "residential", "service")
    assert held == ["size", *(f"{use}_from_8000" for use in uses)]
    assert all(f'"{name}" is collinear with' in said(result, "model.collinear") for name in held)


def test_two_steps_hold_the_eta_of_a_fit_without_the_bands(tmp_path):
    island = Island(3000, 40)
    found = fit(island, tmp_path, two_step=True).table("estimates").set_index("name")
    files = {name: tmp_path / f"{name}.csv" for name in ("survey", "zones", "jobs", "skims")}
    text, model = (tmp_path / "start.toml").read_text("utf-8"), tmp_path / "by-hand.toml"

    def by_hand(text):
        model.write_text(text, "utf-8")
        result = estimate(model=model, out=tmp_path / "out", no_report=True, **files)
        return result.table("estimates").set_index("name")

    columns = ["value", "std_err"]
    eta = by_hand(text.partition('[[term]]\nname = "business"')[0]).loc["no_car_time", columns]
    start = "car_available = false }\ncoefficient = "
    second = by_hand(text.replace(f"{start}0.0", f"{start}{eta['value']}\nfixed = true"))
    second.loc["no_car_time", columns] = eta
    pd.testing.assert_frame_equal(found[columns], second[columns], atol=1e-5)
    assert found.loc["no_car_time", "status"] == "first step"


@pytest.fixture
def leeds(data, tmp_path):
    def run(zones="centroids.csv", **settings):
        return estimate(
            flows=data / "leeds-commuting/flows.csv",
            zones=data / "leeds-commuting" / zones,
            columns="origin=geo_code1,destination=geo_code2,workers=all",
            out=tmp_path / "out",
            no_report=True,
            **settings,
        )

    return run


def test_leeds_reaches_a_common_part_of_85_percent(leeds):
    summary = leeds(with_prices=True).summary
    assert (summary["observations"], summary["alternatives"]) == (236_326, 107)
    assert summary["common_part_of_commuters"] >= 0.85


def test_leeds_polygons_lack_a_zone_which_is_named(leeds):
    result = leeds("zones.geojson", with_prices=True)
    assert result.summary["common_part_of_commuters"] >= 0.85
    assert '"E02002401"' in said(result, "model.commutes_outside")
    with pytest.raises(InputError, match="E02002401"):
        leeds("zones.geojson", strict=True)


@pytest.mark.parametrize(
    ("with_prices", "decay", "common"), [(False, -1.197, 0.832), (True, -1.214, 0.842)]
)
def test_leeds_gives_the_reference_decay(leeds, tmp_path, with_prices, decay, common):
    model = tmp_path / "power.toml"
    size = term("jobs", 1.0, transform='"log"', fixed="true")
    model.write_text(term("distance", 0.0, transform='"log"') + size)
    result = leeds(model=model, with_prices=with_prices)
    assert result.table("estimates")["value"][0] == pytest.approx(decay, abs=1e-3)
    assert result.summary["common_part_of_commuters"] == pytest.approx(common, abs=1e-3)
