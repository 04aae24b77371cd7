"""Tables in memory, results as arguments, and results with no folder."""

import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
import shapely

import matsim_workplace as mw
from matsim_workplace import InputError

QUICK = {"no_report": True}
ZONES = pd.DataFrame(
    {"zone_id": ["01", "02", "03"], "x": [500_000, 503_000, 506_000], "y": 5_500_000}
)
JOBS = pd.DataFrame({"zone_id": ZONES["zone_id"], "jobs": [40, 70, 30]})
PERSONS = pd.DataFrame({
    "person_id": range(120),
    "home_zone": pd.Categorical(np.tile(ZONES["zone_id"], 40)),
    "employed": np.arange(120) % 6 > 0,
    "income": np.linspace(1000.5, 6000.5, 120),
})  # fmt: skip
MINUTES = pd.DataFrame([[3, 9, 20], [8, 3, 9], [21, 10, 3]], *[list(ZONES["zone_id"])] * 2)
TABLES = {"persons": PERSONS, "zones": ZONES, "jobs": JOBS}
PARK = pd.DataFrame({"facility_id": ["park"], "x": 500_100, "y": 5_500_000, "jobs": 30})


def as_files(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in tables}


def same(first, second):
    return first.table("assignments").equals(second.table("assignments"))


@pytest.mark.parametrize(
    "convert",
    [lambda table: table, polars.from_pandas, lambda table: table.set_index(table.columns[0])],
)
def test_tables_in_memory_give_what_files_give(tmp_path, convert):
    frames = {name: convert(table) for name, table in TABLES.items()}
    assert same(
        mw.assign(**frames, **QUICK),
        mw.assign(**as_files(tmp_path, **TABLES), out=tmp_path / "out", **QUICK),
    )


def test_a_geodataframe_gives_what_its_file_gives(tmp_path):
    boxes = shapely.buffer(shapely.points(ZONES[["x", "y"]]), 1500, cap_style="square")
    zones = geopandas.GeoDataFrame(ZONES[["zone_id"]], geometry=boxes, crs=25832)
    zones.to_file(tmp_path / "zones.gpkg")
    first, second = (
        mw.assign(**TABLES | {"zones": own}, **QUICK) for own in (zones, tmp_path / "zones.gpkg")
    )
    assert same(first, second)
    sites = geopandas.GeoDataFrame(
        PARK[["facility_id", "jobs"]], geometry=shapely.points(PARK[["x", "y"]]), crs=25832
    )
    park = (
        mw.assign(base=first, add_jobs=sites, **QUICK)
        .table("assignments")
        .query("facility_id == 'park'")
    )
    assert park["work_x"].mean() == pytest.approx(500_100, abs=0.1)


def test_square_skims_in_any_order_give_what_a_long_table_gives(tmp_path):
    long = MINUTES.stack().rename("car_time").rename_axis(["origin", "destination"]).reset_index()
    square = {"car_time": MINUTES.iloc[[2, 0, 1], ::-1]}
    assert same(
        mw.assign(**TABLES, skims=square, **QUICK),
        mw.assign(**TABLES, **as_files(tmp_path, skims=long), **QUICK),
    )


def test_an_error_names_the_argument_and_the_row():
    jobs = JOBS.assign(jobs=[40, -7, 30]).set_axis(list("abc"))
    with pytest.raises(InputError, match=r"^the argument jobs, row 2 \(index b\): jobs is -7"):
        mw.assign(**TABLES | {"jobs": jobs})


def test_results_are_arguments_and_show_themselves():
    base = mw.assign(**TABLES, **QUICK)
    effect = mw.compare(base, mw.assign(base=base, add_jobs=PARK, **QUICK), **QUICK)
    assert list(effect.table("options")["result"].str.split("-").str[0]) == ["base", "add_jobs"]
    assert "Distance to work, km" in effect._repr_html_()
    assert all(text in base._repr_html_() for text in ("Commute lengths", "Mean commute, km"))
    assert mw.check(base).passed


def test_a_saved_result_outlives_python_serves_as_a_base_and_can_be_bundled(tmp_path):
    files = as_files(tmp_path, **TABLES, park=PARK)
    script = f"""
import pandas as pd, matsim_workplace as mw
read = lambda name: pd.read_csv(name + ".csv", dtype={{"zone_id": str, "home_zone": str}})
base = mw.assign(**{{name: read(name) for name in {list(TABLES)}}}, no_report=True)
mw.assign(base=base, add_jobs=read("park"), no_report=True).save("kept")
print(base.folder)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    assert not Path(done.stdout.strip()).exists()
    for path in files.values():
        path.unlink()
    bundle = mw.bundle(tmp_path / "kept", out=tmp_path / "bundle")
    for base in (tmp_path / "kept", bundle):
        again = mw.assign(base=base, **QUICK)
        assert again.summary["base"] == {
            "differences": [],
            "changed_zone": 0,
            "changed_facility": 0,
        }
    assert mw.compare(bundle / "base", bundle, **QUICK).summary["changed_facility"] > 0


def test_editors_can_complete_every_setting(example):
    script = runpy.run_path(example.parent / "scripts" / "keywords.py")
    assert script["FILE"].read_text() == script["source"](), "Run python scripts/keywords.py."
    assert {"persons", "add_jobs", "telework"} <= inspect.signature(mw.assign).parameters.keys()
