"""Skims in the forms that other tools write give the run that a plain table gives."""

import h5py
import numpy as np
import pandas as pd
import pytest
from grid_city import KM, ZONES, GridCity

import matsim_workplace as mw

MINUTES = 2 + 2 * np.round(np.maximum(KM, 1))  # whole numbers, so that no unit rounds them
MODEL = """
[[term]]
name = "time"
variable = "car_time"
coefficient = -0.1
"""


@pytest.fixture
def city(tmp_path):
    city = GridCity(tmp_path, workers=360, jobs=20)
    city.model(MODEL)
    return city


def long_table(path, **skims):
    pairs = pd.MultiIndex.from_product([ZONES, ZONES], names=["origin", "destination"])
    pd.DataFrame({name: values.ravel() for name, values in skims.items()}, pairs).to_csv(path)
    return path


def square(folder):
    pd.DataFrame(MINUTES, ZONES, ZONES).to_csv(folder / "car_time.csv")
    return {"skims": folder / "car_time.csv"}


def omx_sum(folder):
    with h5py.File(folder / "skims.omx", "w") as file:
        file["data/IVT"], file["data/WAIT"] = 4 * (MINUTES - 2), np.full_like(MINUTES, 4)
        file["lookup/zone"] = np.array(ZONES, "S")
    return {"skims": folder / "skims.omx", "columns": {"car_time": "0.25*IVT+0.5*WAIT"}}


def stacked_periods(folder):
    table = pd.read_csv(long_table(folder / "periods.csv", car_time=MINUTES))
    both = pd.concat([table.assign(period="PM", car_time=9), table.assign(period="AM")])
    both.to_csv(folder / "periods.csv", index=False)
    return {"skims": folder / "periods.csv", "rows": {"period": "AM"}}


@pytest.mark.parametrize("form", [square, omx_sum, stacked_periods])
def test_each_form_gives_the_plain_tables_run_and_is_kept_on_a_base(city, tmp_path, form):
    plain = city.assign(skims=long_table(tmp_path / "plain.csv", car_time=MINUTES))
    expected = plain.table("assignments")
    result = city.assign(**form(tmp_path), out=tmp_path / "form")
    assert result.table("assignments").equals(expected)
    again = mw.assign(base=result.folder, out=tmp_path / "again", no_report=True)
    assert again.summary["base"] == {"differences": [], "changed_zone": 0, "changed_facility": 0}


def test_distances_in_metres_give_the_run_in_km(city, tmp_path):
    city.model(MODEL.replace("car_time", "car_distance"))
    km = np.round(KM) + 1
    expected = city.assign(skims=long_table(tmp_path / "km.csv", car_distance=km))
    metres = long_table(tmp_path / "m.csv", car_distance=1000 * km)
    result = city.assign(skims=metres, distance_unit="m", out=tmp_path / "metres")
    assert result.table("assignments").equals(expected.table("assignments"))
