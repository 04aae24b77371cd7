"""Input past a stated limit is refused within a cap on memory and time, and nothing is fetched."""

import gzip
import json
import re
import socketserver
import subprocess
import sys
import threading
import zipfile

import h5py
import openpyxl
import pytest
from builders import Town, facility, term, worker, workers

from matsim_workplace import InputError

# Writable memory, unlike address space, does not grow with the libraries that are mapped.
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
import matsim_workplace
for command, settings in json.load(sys.stdin):
    try:
        getattr(matsim_workplace, command)(**settings)
        print(json.dumps("accepted"), flush=True)
    except Exception as error:
        print(json.dumps(f"{type(error).__name__}: {error}"), flush=True)
"""
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


def endless(setting, start, filler):
    """A small file that unpacks to 4 GB."""

    def write(town):
        member = gzip.compress(filler * ((1 << 22) // len(filler)))
        town.write(setting, "large", "").write_bytes(gzip.compress(start) + member * 1024)

    return write


def text(setting, content):
    return lambda town: town.write(setting, "odd.toml" if setting == "scenario" else "odd", content)


def numbered(setting, header, count, line):
    return lambda town: town.table(setting, header, *map(line, range(count)))


def stray_cell(town):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "zone_id", "oops"
    book.save(town.write("jobs", "jobs.xlsx", ""))


def overstated_archive(setting, name):
    def write(town):
        with zipfile.ZipFile(town.write(setting, name, ""), "w") as archive:
            archive.writestr("xl/worksheets/sheet1.xml", "")
            archive.infolist()[0].file_size = 3 << 30

    return write


def vast_matrix(town):
    with h5py.File(town.write("skims", "skims.omx", ""), "w") as file:
        file.create_dataset("data/car_time", (10**6, 10**6), "f4", chunks=(100, 100))


def zones_by_name(town):
    town.table("flows", "origin,destination,workers", *((n, n, 1) for n in range(100_000)))
    town.table("skims", "origin,destination,car_time", (0, 1, 5))
    town.model(term("car_time", -0.1))
    del town.settings["population"], town.settings["facilities"]


def sectors(town):
    town.population([worker(n, trade=f"t{n}") for n in range(1001)])
    town.facilities([facility("f", (900, 0), 2000, trade="t0")])
    town.settings["match"] = "trade=trade"


def classes(town):
    town.population([worker(n, a=n % 50, b=n // 50) for n in range(2500)])
    bands = {name: f'{{ attribute = "{name}", limits = {list(range(50))} }}' for name in "ab"}
    town.model(*(term("distance", -0.1, name, bands=bands[name]) for name in bands))


PERSON = b'<population><person id="1">'
CASES = {
    "person": (endless("population", PERSON, b"<plan/>"), "within 64 MB"),
    "token": (endless("population", b'<population><person id="', b"1"), "within 64 MB"),
    "comment": (
        endless("facilities", b"<facilities><!--", b"<facility ".ljust(64)),
        "64 MB|truncated|ends",
    ),
    "nesting": (text("population", PERSON.decode() + "<a>" * 10**5), "more than 100 deep"),
    "attributes": (
        text("population", "<population" + "".join(f' a{n}=""' for n in range(10**5)) + "/>"),
        "more than 200 attributes",
    ),
    "entities": (
        text(
            "population", f'<!DOCTYPE population [<!ENTITY e0 "a">{LAUGHS}]><population a="&e12;"/>'
        ),
        "never expanded",
    ),
    "config entities": (
        text("config", f'<!DOCTYPE config [<!ENTITY e0 "a">{LAUGHS}]><config a="&e12;"/>'),
        "(?i)entit",
    ),
    "config nesting": (text("config", "<config>" + "<a>" * 10**5), "depth"),
    "config": (endless("config", b"<config>", b"<a/>"), "16 MB, which is the limit for a config"),
    "model": (endless("model", b"", b"# a\n"), "1 MB, which is the limit for a TOML file"),
    "settings": (text("scenario", "# a\n" * 10**6), "1 MB, which is the limit for a TOML file"),
    "settings nesting": (text("scenario", "a = " + "[" * 10**5), "not valid TOML.*recursion"),
    "settings name": (text("scenario", "a." * 400_000 + "a = 1"), "more than 100 deep"),
    "table": (endless("jobs", b"zone_id,jobs\n", b"a,1\n"), "2,000 MB, which is the limit"),
    "workbook": (overstated_archive("jobs", "jobs.xlsx"), "2,000 MB, which is the limit"),
    "zipped zones": (overstated_archive("zones", "zones.zip"), "2,000 MB, which is the limit"),
    "columns": (text("jobs", "zone_id" + ",a" * 5000 + "\n1"), "more than 5,000 columns"),
    "cells": (text("jobs", "zone_id" + ",a" * 4000 + "\n" * 10**6 + "1"), "500,000,000 cells"),
    "stray cell": (stray_cell, "30,000,000 cells"),
    "zones": (numbered("zones", "zone_id,x,y", 20_001, lambda n: (n, n, 0)), "20,000 zones"),
    "zones by name": (zones_by_name, "20,000 zones"),
    "external zones": (
        numbered("external_zones", "zone_id,x,y,jobs", 100_000, lambda n: (n, 9000 + n, 0, 1)),
        "20,000 zones",
    ),
    "matrix": (vast_matrix, "up to 40,000 zones"),
    "land uses": (
        numbered("jobs", "facility_id,jobs,land_use", 100_000, lambda n: ("f", 1, n)),
        "more than 200 land uses",
    ),
    "sectors": (sectors, "more than 1,000 sectors"),
    "classes": (classes, "more than 2,000 classes"),
    "terms": (text("model", "".join(term("jobs", 1, n + 1) for n in range(501))), "at most 500"),
}


def small(folder):
    town = Town(folder)
    town.population(workers(3))
    town.facilities([facility("f", (900, 0), 3)])
    return town


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    """Run all cases in one capped process. If it dies, the cases from there on have no answer."""
    pytest.importorskip("resource")
    runs = []
    for write, _ in CASES.values():
        write(town := small(tmp_path_factory.mktemp("limit")))
        settings = town.settings | {"out": town.folder / "out", "no_report": True, "threads": 1}
        runs.append(["estimate" if "flows" in settings else "assign", settings])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(runs, default=str),
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    answers = dict(zip(CASES, map(json.loads, done.stdout.splitlines()), strict=False))
    return {name: answers.get(name, f"exit {done.returncode}: {done.stderr}") for name in CASES}


@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused_under_a_cap(refusals, case):
    assert refusals[case].startswith("InputError")
    assert re.search(CASES[case][1], refusals[case])
    assert len(refusals[case]) < 1000


@pytest.fixture
def listener(monkeypatch):
    """The address of a local server, which fails the test if anything connects to it."""
    callers = []
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socketserver.TCPServer(("127.0.0.1", 0), lambda *call: callers.append(call)) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield f"http://127.0.0.1:{server.server_address[1]}"
        server.shutdown()
        thread.join()
    assert callers == []


def test_no_dtd_is_fetched(tmp_path, listener):
    town = small(tmp_path)
    town.network({"1": ((0, 0), (900, 0)), "2": ((900, 0), (0, 0))})
    for path in (*town.settings.values(), config := town.config()):
        path.write_text(path.read_text().replace("http://www.matsim.org", listener))
    assert len(town.assign(config=config).table("assignments")) == 3


@pytest.mark.parametrize("root", ["population", "config"])
def test_no_external_entity_is_fetched(tmp_path, listener, root):
    entities = f'<!ENTITY e SYSTEM "{listener}/e"><!ENTITY % p SYSTEM "{listener}/p">%p;'
    (town := small(tmp_path)).write(
        root, "a.xml", f"<!DOCTYPE {root} [{entities}]><{root}>&e;</{root}>"
    )
    with pytest.raises(InputError, match="never expanded"):
        town.assign()


def test_a_file_that_a_config_names_by_address_is_not_fetched(town, listener):
    with pytest.raises(InputError, match="never fetched"):
        town.assign(config=town.config(plans={"inputPlansFile": f"{listener}/plans.xml"}))


POINTERS = {
    "virtual layer": '<OGRVRTDataSource><OGRVRTLayer name="zones"><SrcDataSource>URL/z.json'
    "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>",
    "web service": "<OGRWFSDataSource><URL>URL/wfs</URL></OGRWFSDataSource>",
    "pipeline": '{"type": "gdal_streamed_alg", "command_line": "gdal vector pipeline ! read '
    'URL/z.json ! write --of stream streamed_dataset"}',
    "linked CRS": '{"type": "FeatureCollection", "crs": {"type": "link", "properties": '
    '{"href": "URL/crs", "type": "proj4"}}, "features": []}',
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("kind", POINTERS)
def test_a_gis_file_that_points_elsewhere_is_not_followed(tmp_path, listener, kind, zipped):
    town = small(tmp_path)
    path = town.write("zones", "zones.geojson", POINTERS[kind].replace("URL/", f"{listener}/"))
    if zipped:
        with zipfile.ZipFile(town.write("zones", "zones.zip", ""), "w") as archive:
            archive.write(path, path.name)
    with pytest.raises(InputError, match=r"cannot be read as a GIS file|never fetched"):
        town.assign()
