"""Tables in the forms that statistics offices and other tools publish."""

import zipfile

import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.tables.reader import TableReader, read_table
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.commutes import Region
from matsim_workplace.scenario.jobs.job_tables import read_job_table
from matsim_workplace.scenario.jobs.zone_jobs import jobs_of_zones, on_zones
from matsim_workplace.scenario.targets import read_flow_target
from matsim_workplace.scenario.zones.district_files import read_districts
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import read_zone_file, zones_from
from matsim_workplace.settings import Settings


@pytest.fixture
def city(tmp_path):
    def read(text, districts=None, **dialect):
        (tmp_path / "z.csv").write_text("zone_id,wkt\n01,POINT (0 0)\n02,POINT (900 0)\n")
        (tmp_path / "d.csv").write_text(districts or "")
        with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
            archive.writestr("table.csv", text)
        settings = Settings(zones=tmp_path / "z.csv", districts=districts and tmp_path / "d.csv")
        tables, journal, space = TableReader(Dialect(**dialect)), Journal(), Space(None, None)
        file = read_zone_file(settings, tables, journal)
        zones = zones_from(file, space, journal)
        groups = read_districts(settings, file, zones, space, tables, journal)
        if not text.startswith("zone_id"):
            return read_flow_target(
                path, Region(zones, space, groups), settings, tables, journal
            ).workers.tolist()
        jobs = on_zones(read_job_table(path, settings, tables, journal), zones, groups, journal)
        return jobs_of_zones(jobs, zones, journal)["jobs"].tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        ",01,02,Total\n01,5,,5\n02,3,4,7\nTotal,8,4,12\n",
        "$V;D2\n0 24\n2\n2\n1 2\n* Obj 1\n2.5 0\n1.5 2\n",
        "$O\n0 24\n1\n1 1 5\n2 1 3\n2 2 4\n",
        "origin;destination;workers\n1;1;5\n;2;*\n;Total;5\n2;1;3\n;2;4\n_____\nProvisional\n",
    ],
)
def test_flows_are_the_same_in_each_form(city, text):
    assert city(text) == [[5, 0], [3, 4]]


def test_stacked_years_need_a_choice(city):
    text = "year,origin,destination,workers\n2020,01,02,1\n2021,01,02,7\n"
    with pytest.raises(InputError, match="--rows year="):
        city(text)
    assert city(text, rows={"year": "2021"}) == [[0, 7], [0, 0]]


def test_jobs_of_other_areas_reach_the_zones(city):
    assert city("zone_id,jobs\n01,4\n02,x\n03,9\n") == [4, 0]
    assert city("zone_id,jobs\nA,8\n", "zone_id,district\n01,A\n02,A\n") == [4, 4]
    assert city("zone_id,jobs\na,1\nb,2\nc,4\n", "zone_id,district\na,01\nb,01\nc,02\n") == [3, 4]


def test_rounded_ids_and_dates_are_refused(city):
    with pytest.raises(InputError, match="rounded"):
        city("zone_id,jobs\n3.6E+14,4\n")
    with pytest.raises(InputError, match="createdate"):
        city("zone_id,c000,createdate\n01,4,20240101\n")


def test_a_column_may_be_a_sum(tmp_path):
    (path := tmp_path / "t.csv").write_text("A,B\n100,300\n")
    table = read_table(path, (), Dialect({"pt_time": "0.01*A+0.02*B"}))
    assert table.numbers("pt_time").tolist() == [7]


def test_full_width_digits_are_numbers(tmp_path):
    (path := tmp_path / "t.csv").write_text("A,B\n１２,x\n３．５,y\n7,z\n", "utf-8")
    assert read_table(path, (), Dialect()).numbers("a").tolist() == [12, 3.5, 7]
