"""Files are read as their makers write them."""

import sys

import numpy as np
import pyarrow as pa
import pytest
import shapely
from builders import element, facility, workers
from defaults.street import edit, flows, placed, refusal, residents, staff, street, xml
from pyogrio import raw
from toll_files import skims

from matsim_workplace import check
from matsim_workplace.formats.spool import Spool

TITLE = 'Bureau of Counts\n\n"Journeys to work"\n"Unit","People"\n\n'
REMARKS = '\n"Note","Cells are rounded."\n\n"Free to reuse"\n'
AS_LIST = '"Lives in","Works in","People",\n' + "".join(
    f'"{a}","{b}",{n},\n' for a, b, n in flows()
)
AS_MATRIX = (
    '"Works in","a","b","c","Total",\n"Lives in",\n'
    '"a",12,4,4,20,\n"b",4,12,4,20,\n"c",4,4,12,20,\n"Total",20,20,20,60,\n'
)


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (AS_LIST, {"columns": "origin=Lives in,destination=Works in,workers=People"}),
        (AS_MATRIX, {}),
    ],
    ids=["list", "matrix"],
)
def test_a_census_is_read_between_its_title_and_its_remarks(town, table, settings):
    street(town, jobs=None)
    town.write("target_flows", "census.csv", TITLE + table + REMARKS)
    assert staff(town.assign(**settings), "home_zone") == {"a": 20, "b": 20, "c": 20}


@pytest.mark.parametrize("columns", ["household_id=id", "households.household_id=id"])
def test_naming_the_key_of_the_households_leaves_that_of_the_zones(town, columns):
    town.table("zones", "id,x,y", (7, 0, 0), (8, 2000, 0))
    town.table("jobs", "zone_id,jobs", (7, 2), (8, 2))
    town.table("households", "id,home_zone", (1, 8), (2, 7))
    town.table("persons", "person_id,hhid,employed", *((n, n // 2, "true") for n in (2, 3, 4)))
    result = town.assign(model="basic", zone_id="id", columns=columns)
    assert placed(result, "home_zone") == {"2": "8", "3": "8", "4": "7"}


def test_a_control_character_in_a_header_does_not_reach_the_xml(town):
    street(town, jobs=1)
    town.table("households", "household_id,home_zone,floor\x0barea", (1, "a", 85), (2, "b", 60))
    town.table("persons", "person_id,household_id,employed", (1, 1, "true"), (2, 2, "true"))
    households = xml(town.assign(model="basic").folder / "households.xml.gz")
    found = households.iterfind(".//{*}attribute")
    assert [own.text for own in found if own.get("name").startswith("floor")] == ["85", "60"]


def test_an_opening_time_may_end_at_the_largest_long(town):
    town.population(workers(4, work="mill"))
    path = town.facilities([facility("mill", (2000, 0), 5)])
    hours = element("opentime", start_time="06:00:00", end_time=f"{2**63 - 1}:00:00")
    edit(path, "</activity>", hours + "</activity>")
    result = town.assign(model="basic")
    assert staff(result) == {"mill": 4}
    assert not check(result.folder).faults


def test_a_full_disk_under_the_spool_raises_once_and_not_again_on_closing(monkeypatch):
    resource, ignored = pytest.importorskip("resource"), []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    spool, limits = Spool(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            spool.put(pa.record_batch({"n": [1, 2, 3]}))
        del spool
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not ignored


def test_a_layer_of_homes_is_refused_as_no_table(town):
    residents(town, "household_id", lambda n: [n % 2])
    points = shapely.to_wkb(shapely.points([(3900, 0), (100, 0)]))
    path = town.folder / "dwellings.gpkg"
    fields = [np.array([0, 1])], ["household_id"]
    raw.write(path, points, *fields, geometry_type="Point", crs="EPSG:25832", driver="GPKG")
    message = refusal(town.assign, households=path, crs="EPSG:25832")
    assert "dwellings.gpkg: this is a GeoPackage" in message and "CSV" in message


def test_spaces_may_separate_the_columns(town):
    street(town, jobs=1)
    town.write("persons", "people.dat", "person_id employed home_zone\n1 1 c\n2 0 b\n3 1 a\n")
    assert placed(town.assign(model="basic"), "home_zone") == {"1": "c", "3": "a"}


def test_a_count_suppressed_as_minus_999_is_nobody(town):
    street(town, jobs=None)
    lines = [(a, b, -999 if (a, b) == ("c", "a") else n) for a, b, n in flows()]
    town.table("target_flows", "origin,destination,workers", *lines)
    assert staff(town.assign(), "home_zone") == {"a": 20, "b": 20, "c": 16}


def test_flows_with_an_end_beyond_the_zones_are_left_out(town):
    street(town, jobs=None)
    beyond = ("a", "far", 3), ("far", "b", 5), ("far", "far", 30)
    town.table("target_flows", "origin,destination,workers", *flows(), *beyond)
    result = town.assign()
    assert staff(result, "home_zone") == staff(result, "work_zone") == {"a": 20, "b": 20, "c": 20}


def test_a_visum_matrix_may_list_each_origin_with_a_minus_sign(town):
    town.table("zones", "zone_id,x,y", (10, 0, 0), (20, 5000, 0))
    text = "$E;D2\n* Hours\n7.00 9.00\n* Scale\n1.00\n-10 10 2.50 20 9.25\n-20 10 11.50\n20 3.00\n"
    town.write("skims", "car_time.mtx", text)
    times = skims(town).car_time.to_dict()
    assert times == {(10, 10): 2.5, (10, 20): 9.25, (20, 10): 11.5, (20, 20): 3}
