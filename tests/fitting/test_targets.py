"""A census's flows and lengths, alone and with the other options."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import column, said, term
from grid_city import CENTRES, DISTRICT, DISTRICTS, KM, SHARES, ZONES, GridCity, gap

import matsim_workplace as mw

BANDS = [(0, 2, 30), (2, 4, 15), (4, 8, 40), (8, "", 15)]


@pytest.fixture
def city(tmp_path):
    city = GridCity(tmp_path, has_work=False)
    city.census()
    return city


def fit_rows(result, kind):
    return result.table("fit").query("kind == @kind").set_index("group")


def band_shares(km):
    return np.histogram(km, [0, 2, 4, 8, np.inf])[0] / len(km) * 100


def assert_expected(result, rel=0.01):
    flows = fit_rows(result, "flow")
    assert flows["expected"].to_numpy() == pytest.approx(flows["target"], rel=rel, abs=0.5)


@pytest.mark.parametrize("model", [None, "basic", "logsum"])
def test_any_model_meets_the_flows(city, model):
    result = city.assign(model=model)
    flows = fit_rows(result, "flow")
    assert flows.loc["SW to NE", "target"] == 0.4 * 900
    assert_expected(result)
    assert gap(result) < 0.05
    assert result.summary["over_capacity"] == 0
    commutes = result.table("assignments")[["home_zone", "work_zone"]].map(DISTRICT.get)
    assert flows["assigned"].to_dict() == commutes.agg(" to ".join, axis=1).value_counts().to_dict()
    common = np.minimum(flows["target"], flows["assigned"]).sum() / 3600
    assert result.summary["fit"]["flows"]["common_part"] == pytest.approx(common, abs=1e-4)


def test_a_base_holds_the_constants_and_a_corridor_still_draws(city):
    city.times()
    base = city.assign()
    same = mw.assign(base=base.folder, out=city.folder / "same", no_report=True)
    assert same.summary["base"]["changed_facility"] == 0
    west, east = (np.array([DISTRICT[z] == name for z in ZONES]) for name in ("SW", "SE"))
    city.times(np.where(np.outer(west, east), 0.5, 1))
    faster = city.assign("faster", base=base.folder)
    before, after = (fit_rows(r, "flow").loc["SW to SE"] for r in (base, faster))
    assert after["target"] == before["target"]
    assert after["assigned"] > 1.3 * before["assigned"]


def test_every_form_of_districts_gives_the_same_workplaces(city):
    wanted = column(city.assign(), "assignments", "facility_id")
    table = city.table(None, "zone_id,district", *reversed(DISTRICT.items()))
    features = [
        {
            "type": "Feature",
            "properties": {"district": name},
            "geometry": shapely.geometry.mapping(
                shapely.MultiPoint(CENTRES[[DISTRICT[z] == name for z in ZONES]]).envelope.buffer(
                    1e3
                )
            ),
        }
        for name in DISTRICTS
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    for path in (table, city.write(None, "districts.geojson", text)):
        assert column(city.assign("other", districts=path), "assignments", "facility_id") == wanted


def test_flows_between_zones_are_met_as_they_are_or_added_up(city):
    lines = [(a, b, 3 if a == b else 1) for a in ZONES for b in dict.fromkeys([a, "z" + a[:0:-1]])]
    city.table("target_flows", "origin,destination,workers", *lines)
    assert fit_rows(city.assign(), "flow").loc["NW to SE", "target"] == 900 / 4
    by_zone = city.assign("zones", districts=None)
    assert fit_rows(by_zone, "flow").loc["z05 to z50", "expected"] == pytest.approx(25, rel=0.03)


def test_without_jobs_the_target_gives_them(city):
    del city.settings["facilities"]
    city.census(shares := pd.DataFrame([[0.7, 0.1, 0.1, 0.1]] * 4, DISTRICTS, DISTRICTS))
    result = city.assign()
    jobs = result.table("zones").set_index("zone_id")["jobs"].groupby(DISTRICT).sum()
    assert jobs["SW"] == pytest.approx(0.7 * 3600, abs=1)
    assert gap(result, shares) < 0.05


def test_capacities_outrank_the_target(city):
    city.census(pd.DataFrame([[0.7, 0.1, 0.1, 0.1]] * 4, DISTRICTS, DISTRICTS))
    result = city.assign()
    assert 'target_flows.csv in "SW: 2,520 workers for 1,440 places' in said(
        result, "model.target_over_capacity"
    )
    assert result.summary["over_capacity"] == 0


def test_a_sample_takes_the_same_target(tmp_path):
    city = GridCity(tmp_path, workers=720, has_work=False)
    city.census()
    result = city.assign(sample=0.2)
    assert fit_rows(result, "flow").loc["SW to NE", "target"] == 0.4 * 180
    assert_expected(result)


def test_stayers_count_toward_it(tmp_path):
    city = GridCity(tmp_path)
    city.census(shares := pd.DataFrame(0.25, DISTRICTS, DISTRICTS))
    result = city.assign(only="fixed=false")
    assert result.summary["assigned"] == 3085
    assert_expected(result)
    assert gap(result, shares) < 0.04


def test_sectors_meet_it_together(city):
    lines = [(z, "a", 100 - 10 * int(z[1])) for z in ZONES] + [
        (z, "b", 50 + 10 * int(z[1])) for z in ZONES
    ]
    city.table("jobs", "zone_id,sector,jobs", *lines)
    result = city.assign(match="sector=sector")
    assert_expected(result, 0.02)
    assert gap(result) < 0.05


def test_in_commuters_take_their_places_first(city):
    city.table("in_commuters", "zone_id,workers", *((z, 40) for z in ZONES))
    result = city.assign()
    assert max(column(result, "zones", "assigned", int).values()) == 120
    assert_expected(result)


@pytest.mark.parametrize("with_flows", [False, True])
def test_lengths_are_met(city, with_flows):
    city.table("target_lengths", "from_km,below_km,workers", *BANDS)
    result = city.assign(**({} if with_flows else {"target_flows": None, "districts": None}))
    km = result.table("assignments")["distance_km"]
    assert band_shares(km) == pytest.approx([30, 15, 40, 15], abs=2)
    assert fit_rows(result, "length")["assigned"].to_numpy() == pytest.approx(36 * band_shares(km))
    assert (gap(result) < 0.05) == with_flows


def test_each_mode_has_its_own_lengths(city):
    far = [(0, 2, 5), (2, 4, 15), (4, 8, 40), (8, "", 40)]
    lines = [
        *((*band, "Car" if band[0] else "ＣＡＲ.") for band in BANDS),
        *((*band, "transit") for band in far),
    ]
    city.table("target_lengths", "from_km,below_km,workers,mode", *lines)
    km = city.assign(target_flows=None).table("assignments")["distance_km"]
    assert band_shares(km[city.mode == "car"]) == pytest.approx([30, 15, 40, 15], abs=3)
    assert band_shares(km[city.mode == "pt"]) == pytest.approx([5, 15, 40, 40], abs=3)


def test_lengths_that_the_city_has_no_room_for_are_warned_of(city):
    assert KM.max() < 20
    city.table("target_lengths", "from_km,below_km,workers", (0, 20, 1), (20, 40, 1))
    city.model(term("distance", -0.2))
    assert "20 to 40 km, 0 for 1,800" in said(city.assign(target_flows=None), "model.bands_missed")


FLOWS, LENGTHS = "origin,destination,workers", "from_km,below_km,workers"


@pytest.mark.parametrize(
    ("setting", "header", "lines", "message"),
    [
        ("target_flows", FLOWS, [("SW", "NE", 1), ("SW", "Mars", 1)], r"line 3.*Mars"),
        ("target_flows", FLOWS, [("SW", "NE", 1), ("SW", "NE", 2)], r"line 3.*duplicate"),
        ("target_flows", FLOWS, [("SW", "NE", -1)], r"line 2"),
        ("target_flows", FLOWS, [("SW", "NE", 0)], r"empty"),
        ("target_flows", FLOWS, [], r"no rows"),
        ("target_lengths", LENGTHS, [(0, 5, 1), (4, 9, 1)], r"line 3.*overlaps"),
        ("target_lengths", LENGTHS, [(0, "", 1), (4, 9, 1)], r"line 3.*overlaps"),
        ("target_lengths", LENGTHS, [(5, 5, 1)], r"line 2.*does not end above"),
        ("target_lengths", LENGTHS + ",mode", [(0, 5, 1, "rocket")], r"no mover commutes by"),
        ("districts", "zone_id,district", list(DISTRICT.items())[1:], r"no district.*z00"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(city, setting, header, lines, message):
    city.table(setting, header, *lines)
    with pytest.raises(mw.InputError, match=rf"{setting}\.csv.*{message}"):
        city.assign()
    assert not (city.folder / "out").exists()


def test_a_district_that_the_target_lacks_follows_the_model(city):
    city.census(SHARES.drop("NW"))
    assert "the 900 workers who live there follow the model alone" in said(
        city.assign(), "model.target_lacks_origin"
    )


def test_constants_by_zone_follow_the_model_but_not_to_other_zones_with_the_same_ids(city):
    model = city.assign().folder / "model.toml"
    del city.settings["target_flows"], city.settings["districts"]
    again = city.assign("again", model=model)
    assert gap(again) < 0.05
    assert not said(again, "model.constants_left_out", "model.pairs_do_not_apply")
    city.centroids(**dict(zip(ZONES, np.random.default_rng(0).permutation(CENTRES), strict=True)))
    assert "do not apply to 36 of 36 zones" in said(
        city.assign("other", model=model), "model.pairs_do_not_apply"
    )


def test_a_district_with_jobs_that_it_sends_nobody_to_is_named(city):
    city.census(SHARES.drop(columns="NW"))
    assert 'sends nobody to "NW"' in said(city.assign(), "model.target_lacks_destination")


def test_districts_that_differ_only_in_case_are_warned_of(city):
    lines = [(zone, name.lower() if zone == "z00" else name) for zone, name in DISTRICT.items()]
    city.table("districts", "zone_id,district", *lines)
    assert said(city.assign(target_flows=None), "zones.twin_districts")
