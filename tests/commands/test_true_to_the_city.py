"""Real cities: the default keeps their commutes and feels time, and Leeds meets its census."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from builders import Town, facility, worker
from pyproj import Transformer
from scipy.cluster.vq import kmeans2

import matsim_workplace as mw

FILES = "population", "facilities", "network"
CITIES = {
    "siouxfalls-2014": (
        "Siouxfalls_population.25pct.xml.gz",
        "Siouxfalls_facilities.xml.gz",
        "Siouxfalls_network_PT.xml",
    ),
    "cottbus-v5": ("cb-taxiplans.xml.gz", None, "network.xml.gz"),
    "zurich-lesson3": ("plans.xml.gz", "facilities.xml.gz", "network.xml.gz"),
}


@pytest.mark.parametrize("name", CITIES)
def test_the_stated_elasticity_is_that_of_a_slower_run(name, data, tmp_path, record_property):
    files = {k: data / name / file for k, file in zip(FILES, CITIES[name], strict=True) if file}
    base = mw.assign(**files, out=tmp_path / "base", no_report=True, no_plans=True)
    times = mw.skim(**files, out=tmp_path / "times.omx")
    with h5py.File(slower := shutil.copy(times, tmp_path / "slower.omx"), "r+") as file:
        for skim, matrix in file["data"].items():
            matrix[:] = matrix[:] * (1.2 if skim.endswith("_time") else 1)
    after = mw.assign(
        base=base.folder, skims=slower, out=tmp_path / "after", no_report=True, no_plans=True
    )
    ratio = after.summary["mean_distance_km"] / base.summary["mean_distance_km"]
    found, stated = np.log(ratio) / np.log(1.2), base.summary["realism"]["time_elasticity"]
    record_property("run and stated", f"{found:.3f} {stated:.3f}")
    assert -0.7 < found < -0.1
    assert stated == pytest.approx(found, abs=0.04)


def test_leeds_meets_its_census(data, tmp_path, record_property):
    """A tenth of the census's commuters, with no workplaces, and 2% spare jobs."""
    flows = pd.read_csv(data / "leeds-commuting/flows.csv").iloc[:, :3]
    flows.columns = "origin", "destination", "workers"
    zones = pd.read_csv(data / "leeds-commuting/centroids.csv", index_col=0)
    to_metres = Transformer.from_crs(4326, 27700, always_xy=True)
    points = np.column_stack(to_metres.transform(*zones.to_numpy()[:, -2:].T)).round()
    at = dict(zip(zones.index, map(tuple, points), strict=True))
    district = dict(zip(at, kmeans2(points, 12, minit="++", seed=1)[1].astype(str), strict=True))
    homes, jobs = (flows.groupby(end)["workers"].sum() for end in ("origin", "destination"))

    town = Town(tmp_path)
    town.centroids(**at)
    town.table("districts", "zone_id,district", *district.items())
    town.population(
        [worker(f"{z}-{n}", at[z]) for z, count in homes.items() for n in range(round(count / 10))]
    )
    town.facilities([facility(z, at[z], round(1.02 * count)) for z, count in jobs.items()])
    town.table("target_flows", "origin,destination,workers", *flows.to_numpy())
    base = town.assign(sample=0.1)

    census = flows.groupby([flows[end].map(district) for end in ("origin", "destination")])
    large = census["workers"].sum().loc[lambda workers: workers >= 500]
    fit = base.table("fit").query("kind == 'flow'").set_index(["origin", "destination"])
    error = (10 * fit["expected"][large.index] / large - 1).abs()
    record_property("pairs and largest error", f"{len(large)} {error.max():.4f}")
    assert len(large) > 50
    assert error.max() < 0.03
    load = base.table("assignments")["facility_id"].value_counts()
    assert (load <= np.ceil(0.1 * (1.02 * jobs[load.index]).round())).all()
    same = mw.assign(base=base.folder, out=tmp_path / "same", no_report=True)
    assert same.summary["base"]["changed_facility"] == 0
