import gzip
import json

import numpy as np
import pandas as pd
import pytest
import shapely
from lxml import etree

import matsim_workplace as mw


def contents(folder):
    """Compressors differ between machines, so files are compared by what they hold."""
    unpack = {".gz": gzip.decompress}
    return {p.name: unpack.get(p.suffix, bytes)(p.read_bytes()) for p in folder.iterdir()}


def test_the_example_in_the_repository_is_the_generators_output(example, tmp_path):
    fresh, kept = contents(mw.write_example(tmp_path / "city")), contents(example)
    assert sorted(fresh) == sorted(kept)
    assert [name for name in kept if fresh[name] != kept[name]] == []
    assert sum(path.stat().st_size for path in example.iterdir()) < 1.5e6


def test_the_input_plans_keep_within_capacities_that_bind(example):
    plans, facilities = (etree.parse(example / f"{n}.xml.gz") for n in ("population", "facilities"))
    held = pd.Series(plans.xpath("//plan/activity[@type='work'][1]/@facility")).value_counts()
    jobs = pd.Series(
        map(float, facilities.xpath("//activity[@type='work']/capacity/@value")),
        facilities.xpath("//facility[activity/@type='work']/@id"),
    )
    assert held.sum() == 0.352 * 8000
    assert jobs.sum() / held.sum() == pytest.approx(1.02, abs=0.001)
    assert (held <= jobs[held.index]).all()
    assert len(set(facilities.xpath("//attribute[@name='land_use']/text()"))) == 8


def test_the_files_are_valid_against_matsims_dtds(example, data):
    for name, dtd in [
        ("population", "population_v6"),
        ("facilities", "facilities_v2"),
        ("network", "network_v2"),
    ]:
        etree.DTD(data / "dtd" / f"{dtd}.dtd").assertValid(etree.parse(example / f"{name}.xml.gz"))


@pytest.mark.parametrize(("persons", "zones"), [(100, 1), (100, 27), (3000, 500)])
def test_any_size_gives_zones_that_tile_the_island_and_all_have_jobs(tmp_path, persons, zones):
    city = mw.write_example(tmp_path / "city", persons=persons, zones=zones, seed=3)
    shapes = shapely.get_parts(shapely.from_geojson((city / "zones.geojson").read_text()))
    assert len(shapes) == zones
    assert shapely.area(shapes).sum() == pytest.approx(shapely.union_all(shapes).area, rel=1e-4)
    result = mw.assign(city, out=tmp_path / "out", no_report=True)
    assert result.summary["persons"] == persons
    assert result.summary["assigned"] == round(0.352 * persons)
    assert (result.table("zones")["jobs"] > 0).all()


@pytest.mark.parametrize("size", [{"persons": 5}, {"zones": 0}, {"persons": 100, "zones": 90}])
def test_a_size_out_of_range_is_refused(tmp_path, size):
    with pytest.raises(mw.InputError, match="out of range"):
        mw.write_example(tmp_path / "city", **size)
    assert not (tmp_path / "city").exists()


def test_a_little_noise_on_the_skims_moves_few_workers(tmp_path):
    city = mw.write_example(tmp_path / "city", persons=200_000, zones=100)
    features = json.loads((city / "zones.geojson").read_text())["features"]
    ids = [feature["properties"]["zone_id"] for feature in features]
    centres = np.array([shapely.geometry.shape(f["geometry"]).centroid.coords[0] for f in features])
    km = np.hypot(*(centres[:, None] - centres).T).ravel() / 1000 + 0.5
    pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
    skims = pd.DataFrame({"car_time": 3 + 2 * km, "pt_time": 10 + 3.5 * km}, pairs)
    zones = []
    for noise in (0.0, 0.03):
        noisy = skims * (1 + noise * np.random.default_rng(0).standard_normal(skims.shape))
        noisy.to_csv(tmp_path / "skims.csv")
        result = mw.assign(
            city, skims=tmp_path / "skims.csv", out=tmp_path / "out", no_report=True, no_plans=True
        )
        zones.append(result.table("assignments")["work_zone"])
    changed = (zones[0] != zones[1]).mean()
    assert 0.005 < changed < 0.03


def test_the_first_run_has_the_default_model_and_is_green(example, tmp_path):
    result = mw.assign(example, out=tmp_path / "out", no_report=True)
    assert result.summary["moved"] > 0.9 * result.summary["workers"]
    assert result.summary["model"] == "travel time, fitted"
    assert {row["standing"] for row in result.summary["verdict"]} == {"green"}


def test_the_tolls_close_a_ring_around_the_centre_and_the_config_names_none(example):
    network = etree.parse(example / "network.xml.gz")
    inside = {
        node.get("id")
        for node in network.iter("node")
        if np.hypot(float(node.get("x")) - 29_500, float(node.get("y")) - 30_000) < 3000
    }
    roads = network.xpath("//link[@modes='car']")
    entering = [r.get("id") for r in roads if r.get("to") in inside and r.get("from") not in inside]
    assert len(entering) > 5
    for name, amount in (("toll_low", 2), ("toll", 4), ("toll_high", 8)):
        toll = etree.parse(example / f"{name}.xml")
        assert toll.xpath("/roadpricing[@type='link']/links/link/@id") == entering
        assert toll.xpath("number(/roadpricing/cost/@amount)") == amount
    assert "toll" not in (example / "config.xml").read_text()


def test_the_input_days_could_be_lived(example):
    trips = []
    for person in etree.parse(example / "population.xml.gz").iter("person"):
        steps, has_car = person.find("plan"), person.findtext(".//*[@name='carAvail']") == "always"
        if not steps.xpath("activity[@type='work']"):
            continue
        ends = [step.get("end_time") for step in steps if step.get("end_time")]
        assert ends == sorted(ends)
        for start, leg, end in zip(steps[::2], steps[1::2], steps[2::2], strict=False):
            km = np.hypot(*(float(start.get(a)) - float(end.get(a)) for a in "xy")) / 1000
            way = f"{start.get('type')} {end.get('type')}"
            trips.append((way, leg.get("mode"), km, has_car, pd.Timedelta(ends[0]).seconds / 3600))
    trips = pd.DataFrame(trips, columns=["way", "mode", "km", "has_car", "leaves_h"])
    km = trips.groupby("mode")["km"]
    assert km.max()["walk"] < 3
    assert km.max()["bike"] < 15
    assert km.min()["pt"] > 0.4
    assert trips.query("mode == 'car'")["has_car"].all()
    assert {"home shop", "shop work", "work shop", "shop home"} <= set(trips["way"])
    by_transit = trips.query("way == 'home work' and mode == 'pt'")
    assert by_transit["km"].corr(by_transit["leaves_h"]) < -0.3
