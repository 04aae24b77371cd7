"""However a table, an XML file or a settings file was saved, the commands give the same result."""

import bz2
import csv
import gzip
import io
import lzma
import re
import shutil
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyogrio.raw
import pytest
import shapely
from builders import Town, activity, column, facility, leg, person, plan, term, worker
from judge import content, parse
from pyarrow import parquet

from matsim_workplace import InputError, assign, estimate

IDS = ["007", "NA", "1e3", "12", "Zürich"]
POINTS = [(1000.5 + 2500 * n, 1200.25 + 1700 * (n % 2)) for n in range(5)]
PAIRS = [(a, b) for a in range(5) for b in range(5)]
TABLES = {
    "zones": [["zone_id", "x", "y"], *([name, *at] for name, at in zip(IDS, POINTS, strict=True))],
    "jobs": [["zone_id", "jobs"], *([name, 1000.5 + 700 * n] for n, name in enumerate(IDS))],
    "skims": [
        ["origin", "destination", "car_time"],
        *([IDS[a], IDS[b], 2.25 + 5.5 * abs(a - b) + a] for a, b in PAIRS),
    ],
    "survey": [
        ["origin", "destination", "weight"],
        *([IDS[a], IDS[b], 4000.5 // (1 + abs(a - b)) + 0.5] for a, b in PAIRS),
    ],
    "flows": [
        ["origin", "destination", "workers"],
        *([IDS[a], IDS[b], 3000.5 // (1 + abs(a - b)) + 0.25] for a, b in PAIRS),
    ],
}
MODEL = term("car_time", -0.1) + term("jobs", 1.0, transform='"log"', fixed="true")


def cells(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def delimited(rows, mark=",", number=str, encoding="utf-8", **options):
    text = io.StringIO()
    rows = cells(rows, lambda cell: number(cell) if isinstance(cell, float) else cell)
    csv.writer(text, delimiter=mark, **{"lineterminator": "\n"} | options).writerows(rows)
    return text.getvalue().encode(encoding)


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def in_a_report(rows):
    total = ["Total", *[""] * (len(rows[0]) - 2), sum(row[-1] for row in rows[1:])]
    return [["Table 4: the region in 2030"], [], *rows[:3], [""] * len(total), *rows[3:], total, []]


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in cells(rows, lambda cell: 12.0 if cell == "12" else cell):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def as_parquet(rows):
    file = io.BytesIO()
    parquet.write_table(pa.table(list(map(list, zip(*rows[1:], strict=True))), rows[0]), file)
    return file.getvalue()


TABLE_FORMS = {
    "semicolons, decimal commas, cp1252": lambda rows: delimited(rows, ";", german, "cp1252"),
    "tabs, UTF-16": lambda rows: delimited(rows, "\t", encoding="utf-16", lineterminator="\r\n"),
    "BOM, quotes, thousands": lambda rows: delimited(
        rows, ",", "{:,}".format, "utf-8-sig", quoting=csv.QUOTE_ALL
    ),
    "capitals and spaces": lambda rows: delimited(
        cells([[name.upper().replace("_", " ") for name in rows[0]], *rows[1:]], " {} ".format)
    ),
    "title, empty rows, total": lambda rows: delimited(in_a_report(rows)),
    "xlsx": lambda rows: workbook(in_a_report(rows)),
    "Parquet": as_parquet,
}


def region(folder):
    town = Town(folder)
    town.population([worker(f"p{n}é", POINTS[n % 5], (50, n)) for n in range(40)])
    for name in ("zones", "jobs", "skims"):
        town.write(name, f"{name}.csv", delimited(TABLES[name]).decode())
    town.model(MODEL)
    town.settings["sample"] = 0.004
    return town


def outcome(town, table=None, data=None):
    """Run the command that reads a table, and return the files that depend on it."""
    settings = town.settings | {"out": town.folder / (table or "out"), "no_report": True}
    if table:
        settings[table] = town.folder / "saved"
        settings[table].write_bytes(data)
    if table in ("survey", "flows"):
        folder, names = estimate(**settings).folder, ("estimates.csv", "flows.csv")
    else:
        folder, names = assign(**settings).folder, ("assignments.csv", "zones.csv")
    return [(folder / name).read_text("utf-8") for name in names]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    town = region(tmp_path_factory.mktemp("clean"))
    return {name: outcome(town, name, delimited(rows)) for name, rows in TABLES.items()}


def test_ids_stay_as_typed(clean):
    for text in (clean["zones"][1], clean["flows"][1], clean["survey"][1]):
        assert {row[0] for row in list(csv.reader(text.splitlines()))[1:]} == set(IDS)


@pytest.mark.parametrize("form", TABLE_FORMS)
@pytest.mark.parametrize("table", TABLES)
def test_every_form_of_every_table_gives_the_clean_result(tmp_path, clean, table, form):
    assert outcome(region(tmp_path), table, TABLE_FORMS[form](TABLES[table])) == clean[table]


@pytest.mark.parametrize("table", ["jobs", "skims", "survey", "flows"])
def test_an_id_with_a_zero_fraction_or_split_accents_finds_its_zone(tmp_path, clean, table):
    spelling = {"12": "12.0", "Zürich": "Zu\u0308rich"}
    rows = cells(TABLES[table], lambda cell: spelling.get(cell, cell))
    assert outcome(region(tmp_path), table, delimited(rows)) == clean[table]


@pytest.mark.parametrize("table", TABLES)
def test_an_unsettled_decimal_mark_is_named(tmp_path, table):
    with pytest.raises(InputError, match=r"(?s)saved, line 2: .*1\.234.*--decimal"):
        outcome(region(tmp_path), table, delimited(TABLES[table], ";", lambda number: "1.234"))


@pytest.mark.parametrize("table", ["jobs", "skims", "survey"])
def test_an_id_that_lost_its_zeros_finds_its_zone_and_that_is_said(tmp_path, clean, table, caplog):
    rows = cells(TABLES[table], lambda cell: "7" if cell == "007" else cell)
    with caplog.at_level("INFO"):
        assert outcome(region(tmp_path), table, delimited(rows)) == clean[table]
    assert "leading zeros" in caplog.text


@pytest.mark.parametrize(("in_table", "in_model"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_a_land_use_is_one_however_its_accents_are_composed(tmp_path, in_table, in_model):
    town, use = region(tmp_path), unicodedata.normalize(in_table, "Büro")
    rows = [(name, 1000, use) for name in IDS[1:]]
    town.table("jobs", "zone_id,jobs,land_use", (IDS[0], 9000, "Bu\u0308ro"), *rows)
    town.model(MODEL, term(unicodedata.normalize(in_model, "jobs_büro"), 0.0, "offices"))
    jobs = column(town.assign(), "zones", "jobs_büro", float)
    assert jobs == dict.fromkeys(IDS, 1000) | {IDS[0]: 9000}


@pytest.mark.parametrize("form", ["utf-8-sig", "utf-16", "cp1252", "zip"])
def test_polygons_may_be_in_any_encoding_or_zipped_with_their_folder(tmp_path, form):
    town, boxes = region(tmp_path), [(x - 900, 0, x + 900, 4000) for x, _ in POINTS]
    path = town.polygons(**dict(zip(IDS, boxes, strict=True)))
    expected = outcome(town)
    if form == "zip":
        (tmp_path / "gis").mkdir()
        shapes, ids = shapely.to_wkb(shapely.box(*np.array(boxes).T)), np.array(IDS, object)
        layer = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
        pyogrio.raw.write(tmp_path / "gis/taz.shp", shapes, [ids], ["zone_id"], **layer)
        town.settings["zones"] = shutil.make_archive(tmp_path / "taz", "zip", tmp_path, "gis")
        with zipfile.ZipFile(town.settings["zones"], "a") as archive:
            archive.writestr("__MACOSX/gis/._taz.shp", "")
    else:
        path.write_bytes(path.read_text().replace("\\u00fc", "ü").encode(form))
    assert outcome(town) == expected


def declared(name, codec=None):
    return lambda text: text.replace("utf-8", name).encode(codec or name)


def replaced(pattern, new):
    return lambda text: re.sub(pattern, new, text).encode()


XML_FORMS = {
    "Latin-1": declared("ISO-8859-1"),
    "Windows-1252": declared("windows-1252"),
    "UTF-16": declared("UTF-16"),
    "UTF-16 with no BOM": declared("UTF-16", "utf-16-be"),
    "UTF-8 that says UTF-16": declared("utf-16", "utf-8"),
    "UTF-16 that says UTF-8": declared("utf-8", "utf-16"),
    "BOM that says Latin-1": declared("ISO-8859-1", "utf-8-sig"),
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "single quotes": replaced('"', "'"),
    "one line": replaced("\n", ""),
    "no prolog": replaced(r"<[?!].*>\n", ""),
    "local DOCTYPE": replaced(r"http://www.matsim.org/files", ".."),
    "beyond the DTD": replaced(r"<(person|facility|link|module) ", r'<note/><\1 by = "me" '),
    "gzip members": lambda text: b"".join(map(gzip.compress, text.encode().splitlines(True))),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


def matsim_outcome(folder, save):
    """Assign from a config, with every XML file saved in one way."""
    town = Town(folder)
    home, work = activity("home", (0, 0), "08:00:00"), activity("work", "é0", "17:00:00")
    town.population(
        [
            *(worker(f"é{n}", POINTS[1 + n % 4], "é0") for n in range(12)),
            person("no legs", plan(home, work, home)),
            person("ends in a leg", plan(home, leg(), work, leg())),
        ],
        name="plans.xml.gz",
    )
    town.facilities([facility(f"é{n}", at, 4 * n) for n, at in enumerate(POINTS)])
    town.network(dict(enumerate(zip(POINTS, POINTS[1:] + POINTS[:1], strict=True))))
    town.households(
        {"members": ["é0", "é1"], "cars": 1}, {"members": [f"é{n}" for n in range(2, 12)]}
    )
    town.config(
        plans={"inputPlansFile": "plans.xml.gz"},
        facilities={"inputFacilitiesFile": "facilities.xml"},
        network={"inputNetworkFile": "network.xml"},
        households={"inputFile": "households.xml"},
    )
    for path in list(folder.glob("*.xml*")):
        text = content(path).decode()
        prolog = "" if text.startswith("<?") else '<?xml version="1.0" encoding="utf-8"?>\n'
        path.write_bytes(save(prolog + text))
    out = assign(folder, out=folder / "out", no_report=True).folder
    roots = [parse(content(out / name)) for name in ("plans.xml.gz", "facilities.xml.gz")]
    nodes = [node for root in roots for node in root.iter() if node.tag != "note"]
    return (out / "assignments.csv").read_text("utf-8"), [
        (node.tag, (node.text or "").strip(), {**node.attrib, "by": None}) for node in nodes
    ]


@pytest.fixture(scope="module")
def clean_xml(tmp_path_factory):
    found = matsim_outcome(tmp_path_factory.mktemp("clean"), str.encode)
    assert found[0].count("assigned") == 14
    return found


@pytest.mark.parametrize("form", XML_FORMS)
def test_every_form_of_xml_gives_the_clean_result(tmp_path, clean_xml, form):
    assert matsim_outcome(tmp_path, XML_FORMS[form]) == clean_xml


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_settings_and_models_from_a_windows_editor_give_the_clean_result(tmp_path, clean, encoding):
    region(tmp_path / "Données")
    files = {"population": "plans.xml", "model": "my-model.toml"}
    files |= {name: f"{name}.csv" for name in ("zones", "jobs", "skims")}
    settings = "".join(f"{name} = 'Données\\{file}'\n" for name, file in files.items())
    texts = {
        "workplace.toml": settings + "sample = 0.004",
        "Données/my-model.toml": "# é\n" + MODEL,
    }
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    out = assign(tmp_path, out=tmp_path / "out", no_report=True).folder
    assert (out / "assignments.csv").read_text("utf-8") == clean["jobs"][0]


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ('jobs = "C:\\Users\\jobs.csv"', "single ones"),
        ('jobs = "data\\new\\towns.csv"', "single ones"),
        ("jobs = “jobs.csv”", "straight quotes"),
    ],
)
def test_windows_habits_that_toml_forbids_are_explained(tmp_path, line, remedy):
    (tmp_path / "workplace.toml").write_bytes(line.encode())
    with pytest.raises(InputError, match=rf"(?s)workplace\.toml.*{remedy}"):
        assign(tmp_path, out=tmp_path / "out", no_report=True)
