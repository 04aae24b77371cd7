"""Each limit in docs/reference/inputs.md: just that size is accepted, and one step more is refused."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from builders import Town, facility, term, worker, workers
from pyarrow import parquet

from matsim_workplace import InputError
from matsim_workplace.formats import gis
from matsim_workplace.formats.tables import table_files
from matsim_workplace.formats.xml import document
from matsim_workplace.scenario.zones import zone_files
from matsim_workplace.skims import files as skim_files

MB = 1 << 20
JOBS = ["facility_id", "jobs"]


def padded(setting, start, end=""):
    return lambda town, size: town.write(setting, "a.toml", start.ljust(size - len(end)) + end)


def in_plans(content):
    """Put text into the second person. It is then two deep."""

    def write(town, size):
        town.population(
            [worker("a"), worker("b").replace(">", ">" + content(size), 1), worker("c")]
        )

    return write


def nested(depth):
    return "<a>" * (depth - 1) + "<a/>" + "</a>" * (depth - 1)


def long_person(town, kilobytes):
    in_plans(lambda size: " " * (size - len(worker("b")) - 100))(town, kilobytes << 10)


def long_opening_comment(town, kilobytes):
    text = town.settings["population"].read_text()
    comment = f"<!--{' ' * ((kilobytes << 10) - 300)}--><population>"
    town.write("population", "plans.xml", text.replace("<population>", comment))


def config(town, size):
    padding = f"<!--{' ' * 1017}-->" * (size // 1024 - 1)
    town.write("config", "config.xml", f"<config>{padding}</config>".ljust(size))


def deep_config(town, depth):
    town.write("config", "config.xml", f"<config>{nested(depth - 1)}</config>")


def terms(town, count):
    town.model(*(term("distance", -0.001, f"t{n}") for n in range(count)))


def modes(town, count, terms=1):
    own = "".join(term("distance", -0.001, f"t{n}") for n in range(terms))
    own = own.replace("[[term]]", "[[mode.term]]")
    town.model(term("mode_logsum", 1), *(f'[[mode]]\nname = "m{n}"\n{own}' for n in range(count)))


def banded(name, count):
    bands = f'{{ attribute = "{name}", limits = {list(range(count))} }}'
    return term("distance", -0.1, name, bands=bands)


def band_limits(town, count):
    town.population(workers(3, a=1))
    town.model(banded("a", count))


def classes(town, count):
    town.population([worker(n, a=n % 50, b=n // 50) for n in range(count)])
    town.model(banded("a", 50), banded("b", 50))


def centroids(town, count):
    town.table("zones", "zone_id,x,y", *((n, n * 900, 0) for n in range(count)))


def external_zones(town, count):
    centroids(town, 2)
    town.table("external_zones", "zone_id,x,y,jobs", *((n, n * 900, 0, 1) for n in range(2, count)))


def omx(town, count):
    centroids(town, 2)
    with h5py.File(town.write("skims", "skims.omx", ""), "w") as file:
        file["data/car_time"] = np.full((count, count), 2.0)
        file["lookup/zone_id"] = np.arange(count)
    town.model(term("car_time", -0.1))


def columns(town, count):
    town.table(
        "jobs", ",".join(JOBS + [f"c{n}" for n in range(count - 2)]), ("f", 3, *[""] * (count - 2))
    )


def job_rows(town, count):
    town.facilities([facility(f"f{n}", (900, n)) for n in range(count)])
    return [(f"f{n}", 3) for n in range(count)]


def text_cells(town, pairs):
    town.table("jobs", ",".join(JOBS), *job_rows(town, pairs))


def parquet_cells(town, pairs):
    table = pa.table(list(map(list, zip(*job_rows(town, pairs), strict=True))), names=JOBS)
    parquet.write_table(table, town.write("jobs", "jobs.parquet", ""))


def sheet_cells(town, pairs):
    book = openpyxl.Workbook()
    for row in (JOBS, *job_rows(town, pairs - 1)):
        book.active.append(row)
    book.save(town.write("jobs", "jobs.xlsx", ""))


def workbook(town, size):
    sheet_cells(town, 2)
    with zipfile.ZipFile(town.settings["jobs"], "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("pad", " " * (size - sum(info.file_size for info in archive.infolist())))


def geojson(town, size):
    text = town.polygons(a=(-99, -99, 999, 999)).read_text()
    return town.write("zones", "zones.geojson", text.ljust(size))


def zipped_zones(town, size):
    path = geojson(town, size // 2)
    with zipfile.ZipFile(town.write("zones", "zones.zip", ""), "w") as archive:
        archive.write(path, path.name)
        archive.writestr("pad", " " * (size - size // 2))


# Where the real size is too much for a quick test: the constant's modules, its name and a small value.
ZONES = (zone_files, skim_files), "MAX_ZONES", 12
RECORD = (document,), "MAX_RECORD_BYTES", MB
BYTES = (table_files, gis), "MAX_TABLE_BYTES", MB
CELLS = (table_files,), "MAX_CELLS", 20
SHEET = (table_files,), "MAX_SHEET_CELLS", 20

# A function that writes input of some size, the largest size, the error, and any constant to lower.
EDGES = {
    "zones": (centroids, 12, "more than 12 zones", ZONES),
    "external zones": (external_zones, 12, "more than 12 zones", ZONES),
    "OMX": (omx, 24, "up to 24 zones", ZONES),
    "terms": (terms, 500, "term.*at most 500", None),
    "modes": (modes, 50, "mode.*at most 50\\b", None),
    "terms of a mode": (lambda town, n: modes(town, 1, n), 500, "term.*at most 500", None),
    "band limits": (band_limits, 200, "limits.*at most 200", None),
    "classes": (classes, 2000, "more than 2,000 classes", None),
    "person": (long_person, 1024, "within 1 MB", RECORD),
    "comment": (long_opening_comment, 1024, "within 1 MB", RECORD),
    "depth": (in_plans(lambda depth: nested(depth - 2)), 100, "more than 100 deep", None),
    "config depth": (deep_config, 256, "depth", None),
    "attributes": (
        in_plans(lambda count: "<a" + "".join(f' a{n}=""' for n in range(count)) + "/>"),
        200,
        "more than 200 attributes",
        None,
    ),
    "table": (padded("jobs", "facility_id,jobs\nf,3"), MB, "1 MB, which is the limit", BYTES),
    "workbook": (workbook, MB, "1 MB, which is the limit for a table", BYTES),
    "columns": (columns, 5000, "more than 5,000 columns", None),
    "cells": (text_cells, 10, "more than 20 cells", CELLS),
    "Parquet cells": (parquet_cells, 10, "more than 20 cells", CELLS),
    "sheet cells": (sheet_cells, 10, "more than 20 cells", SHEET),
    "GeoJSON": (geojson, MB, "1 MB, which is the limit for a GIS file", BYTES),
    "zipped zones": (zipped_zones, MB, "1 MB, which is the limit for a GIS file", BYTES),
    "config": (config, 16 * MB, "16 MB, which is the limit for a config", None),
    "settings": (padded("scenario", "seed = 1"), MB, "1 MB, which is the limit", None),
    "model": (padded("model", term("distance", -0.1)), MB, "1 MB, which is the limit", None),
}


def assign(folder, write, size):
    town = Town(folder)
    town.population(workers(3))
    town.facilities([facility("f", (900, 0), 3000)])
    write(town, size)
    return town.assign()


@pytest.mark.parametrize("edge", EDGES)
def test_a_limit_is_where_it_is_stated(tmp_path, monkeypatch, edge):
    write, size, message, lowered = EDGES[edge]
    if lowered:
        modules, name, value = lowered
        for module in modules:
            monkeypatch.setattr(module, name, value)
    assert len(assign(tmp_path / "at", write, size).table("assignments")) >= 3
    with pytest.raises(InputError, match=message):
        assign(tmp_path / "past", write, size + 1)


@pytest.mark.parametrize(
    "row",
    [
        f"Zones | {zone_files.MAX_ZONES:,}; an OMX file may hold {2 * zone_files.MAX_ZONES:,} |",
        f"record or token | {document.MAX_RECORD_BYTES / MB:g} MB;",
        f"A table | {table_files.MAX_TABLE_BYTES / MB:,g} MB,",
        f" {table_files.MAX_CELLS / 1e6:g} million cells ({table_files.MAX_SHEET_CELLS / 1e6:g} million",
        f"zip of zones | {gis.MAX_TABLE_BYTES / MB:,g} MB |",
    ],
)
def test_the_manual_states_the_real_value_of_each_lowered_limit(row):
    manual = (Path(__file__).parents[2] / "docs/reference/inputs.md").read_text(encoding="utf-8")
    assert row in manual.partition("## Limits")[2]
