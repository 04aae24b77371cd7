"""`assign --base B --no-plans` takes its workers from the base, unless an input has changed."""

import logging
import os

import pytest
from builders import column, facility, worker
from grid_city import GridCity

import matsim_workplace as mw
from matsim_workplace.formats import compression
from matsim_workplace.scenario.people import read
from matsim_workplace.skims.routing import transit

TABLES = "assignments.csv", "zones.csv", "flows.csv", "fit.csv", "workers.parquet"


@pytest.fixture
def passes(monkeypatch):
    """The first passes that are made."""
    made, first_pass = [], read.read_workers

    def spy(*arguments, **more):
        made.append(1)
        return first_pass(*arguments, **more)

    monkeypatch.setattr(read, "read_workers", spy)
    return made


@pytest.fixture
def city(tmp_path):
    city = GridCity(tmp_path, workers=360, jobs=20)
    city.times()
    city.base = city.assign("base").folder
    return city


def what_if(base, name="policy", **settings):
    return mw.assign(base=base, out=base.parent / name, no_plans=True, no_report=True, **settings)


def assert_as_if_read(result, base, **settings):
    (base / "input_workers.arrow").unlink()
    again = what_if(base, "read", **settings)
    for name in TABLES:
        assert (result.folder / name).read_bytes() == (again.folder / name).read_bytes()
    for key in ("assumptions", "warnings", "base", "persons", "verdict"):
        assert result.summary[key] == again.summary[key]


def test_no_person_is_read_and_the_result_is_the_same(city, passes):
    slower = city.times(1.5).rename(city.folder / "slower.csv")
    result = what_if(city.base, skims=slower)
    assert result.summary["base"]["changed_zone"] > 0
    assert what_if(result.folder, "on it").summary["base"]["changed_facility"] == 0
    assert not passes
    assert_as_if_read(result, city.base, skims=slower)
    assert len(passes) == 1


def test_an_attribute_that_the_base_did_not_read_is_read(city, passes, caplog):
    with caplog.at_level(logging.INFO):
        result = what_if(city.base, only={"sector": "a"})
    assert len(passes) == 1
    assert 'did not read the attribute "sector"' in caplog.text
    assert result.summary["assigned"] == 180


def test_changed_plans_are_noticed(city):
    city.people[0] = worker("p0", (510_000, 5_510_000), "fz00", "pt")
    city.population(city.people)
    result = what_if(city.base)
    assert result.summary["base"]["differences"] == ["population"]
    assert column(result, "assignments", "home_zone")["p0"] == "z55"


def test_a_moved_facility_is_noticed(town):
    town.population([worker(f"p{n}", "house", "office") for n in range(4)])
    town.centroids(a=(1000, 1000), b=(9000, 1000))
    office = facility("office", (5000, 5000), 9)
    town.facilities([facility("house", (1000, 1000), offers="home"), office])
    base = town.assign("base", model="basic").folder
    town.facilities([office, facility("house", (2000, 1000), offers="home")])
    assert column(what_if(base), "assignments", "distance_km", float)["p0"] == 5


@pytest.mark.parametrize(("home", "km", "reads"), [({"link": "l"}, 5, 1), ((2000, 1000), 5, 0)])
def test_another_network_counts_only_where_links_give_the_places(town, passes, home, km, reads):
    town.population([worker(f"p{n}", home, (5000, 5000)) for n in range(4)])
    town.centroids(a=(1000, 1000), b=(9000, 1000))
    for name, east in (("base", 1000), ("policy", 2000)):
        ends = (east - 100, 1000), (east + 100, 1000)
        town.network({"l": ends, "back": ends[::-1]})
        passes.clear()
        result = (
            town.assign(name, model="basic") if name == "base" else what_if(town.folder / "base")
        )
    assert column(result, "assignments", "distance_km", float)["p0"] == km
    assert len(passes) == reads


def test_other_activity_types_are_noticed(city, passes):
    with pytest.raises(mw.InputError, match="no worker has a home"):
        what_if(city.base, home_types=["house"])


def test_a_damaged_table_is_not_used(city, passes):
    path = city.base / "input_workers.arrow"
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert what_if(city.base).summary["base"]["changed_facility"] == 0
    assert len(passes) == 1


def test_opening_times_and_a_missing_work_point_survive_the_table(town, passes):
    hours = '<opentime start_time="07:00:00" end_time="18:00:00"/></activity>'
    places = [
        facility(name, (x, 0), 9).replace("</activity>", hours)
        for name, x in (("f", 900), ("g", 5000))
    ]
    town.facilities(places)
    town.population([worker(f"p{n}", (300, 300 * n), "f" if n else None) for n in range(8)])
    base = town.assign("base", model="basic").folder
    result = what_if(base)
    assert len(passes) == 1
    assert_as_if_read(result, base)


def test_a_file_is_hashed_again_though_its_size_and_date_are_as_before(tmp_path, monkeypatch):
    monkeypatch.setattr(compression, "_BLOCK_BYTES", 1)
    (path := tmp_path / "f").write_bytes(b"a")
    before, first = path.stat(), compression.sha256(path)
    path.write_bytes(b"b")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (first[:8], compression.sha256(path)[:8]) == ("ca978112", "3e23e816")


def test_transit_is_routed_again_only_if_it_differs(tmp_path, monkeypatch):
    city = mw.write_example(tmp_path / "city", persons=600, zones=9)
    base = mw.assign(city, out=tmp_path / "base", no_report=True).folder
    routed, route = [], transit.add_transit_times
    monkeypatch.setattr(transit, "add_transit_times", lambda *given: routed.append(route(*given)))
    toll = {"tolls": tmp_path / "city/toll.xml", "value_of_time": 12}
    result = what_if(base, **toll)
    assert not routed
    for other in (
        {"schedule": tmp_path / "city/schedule_new_line.xml.gz"},
        {"window": "08:00-09:00"},
    ):
        routed.clear()
        what_if(base, "other", **other)
        assert routed
    routed.clear()
    (base / "transit_times.npz").write_bytes(b"PK\x03\x04 damaged")
    assert_as_if_read(result, base, **toll)
    assert routed
