"""Polygons with holes, overlaps, no area or other units."""

import json

import pytest
import shapely
from builders import column, facility, said, term, workers
from judge import point, read_facilities

from matsim_workplace import InputError

TOWN, COUNTY = shapely.box(4000, 4000, 6000, 6000), shapely.box(0, 0, 10_000, 10_000)


def zones(town, *shapes, crs=None):
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in shapes
    ]
    more = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    text = json.dumps({"type": "FeatureCollection", "features": features, **more})
    town.write("zones", "zones.geojson", text)


@pytest.mark.parametrize("county", [COUNTY, COUNTY - TOWN], ids=["overlap", "hole"])
def test_a_zone_around_another_has_its_centre_and_its_jobs_outside_that(town, county):
    zones(town, ("town", TOWN), ("county", county))
    town.population(workers(1500, (5000, 5000)))
    town.table("jobs", "zone_id,jobs", ("town", 100), ("county", 2500))
    town.model(term("distance", -0.1))
    result = town.assign()
    centre = [column(result, "zones", axis, float)["county"] for axis in "xy"]
    assert (COUNTY - TOWN).contains(shapely.Point(centre))
    assert 'The middle of the zones "county" lies outside them' in said(
        result, "zones.centre_moved"
    )
    sites = read_facilities(result.folder / "facilities.xml.gz")
    inside = {name for name, node in sites.items() if TOWN.contains(shapely.Point(point(node)))}
    assert inside == {f"workplace_town_{n}" for n in range(1, 11)}


def test_plans_with_no_crs_are_in_that_of_the_zones(town):
    x, y = 990_000, 200_000  # feet on Long Island
    zones(town, ("all", shapely.box(x - 100, y - 100, x + 20_000, y + 100)), crs="EPSG:2263")
    town.population(workers(5, (x, y), (x + 16_404, y)))
    assert town.assign().summary["mean_distance_km"] == pytest.approx(5, abs=0.01)


def test_a_polygon_with_no_area_can_be_read_again(town):
    sliver = shapely.Polygon([(0, -9), (50, -9), (100, -9)])
    zones(town, ("town", TOWN), ("sliver", sliver))
    town.population(workers(5, (5000, 5000)))
    town.facilities([facility("a", (5500, 5000), 5)])
    again = town.assign(zones=town.assign("first").folder / "zones.gpkg")
    assert column(again, "zones", "assigned", int) == {"sliver": 0, "town": 5}


def test_the_parts_of_a_zone_are_to_be_merged_and_not_removed(town):
    zones(town, ("a", TOWN), ("a", shapely.box(0, 0, 9, 9)))
    town.population(workers(5, (5000, 5000), (5500, 5000)))
    with pytest.raises(InputError, match="Merge the parts"):
        town.assign()
