import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from matsim_workplace.errors import InputError
from matsim_workplace.formats.tables.reader import read_table
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Journal

CLEAN = "zone_id,jobs\n007,1234.5\nZürich,2\n"


def read(tmp_path, content=None, **dialect):
    if content is not None:
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(tmp_path / "t", ["zone_id", "jobs"], Dialect(**dialect))
    ids = table.ids("zone_id", unique=True).to_pylist()
    return dict(zip(ids, table.amounts("jobs"), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", mark) for mark in (",", ";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(
            f"sep=;\nZone ID;JOBS\n007;{number}\nZürich;2"
            for number in ("1234,5", "1.234,5", "1'234.5", "1 234,50", "1,2345E3")
        ),
        'zone_id,jobs\n"007","1,234.5"\nZürich, "2"',
        'zone_id,jobs,note\n007,1234.5,"a\nb"\nZürich,2,5" pipe',
        f"Jobs by zone, 2020\n\n{CLEAN}zone_id,jobs\nTotal,1236.5\nSource: census\n",
        CLEAN + "Total of all zones,1236.5",
    ],
)
def test_however_it_was_saved_the_table_is_the_same(tmp_path, content):
    assert read(tmp_path, content) == {"007": 1234.5, "Zürich": 2}


def test_a_cell_may_hold_a_large_polygon(tmp_path):
    assert read(tmp_path, f"zone_id,jobs,wkt\na,1,{'1 2 ' * 50_000}") == {"a": 1}


@pytest.mark.parametrize("name", ["Somme", "Total Energies", "Sum Valley"])
def test_a_place_named_like_a_total_is_kept(tmp_path, name):
    assert read(tmp_path, f"{CLEAN}{name},9")[name] == 9


def test_a_row_that_is_left_out_is_reported(tmp_path):
    journal = Journal()
    read(tmp_path, CLEAN + "Total,1", journal=journal)
    assert journal.assumptions == ['t, line 4 ("Total") is left out as a total.']


@pytest.mark.parametrize(("decimal", "jobs"), [(".", 1.234), (",", 1234)])
def test_the_user_settles_names_and_decimal_marks(tmp_path, decimal, jobs):
    found = read(tmp_path, "taz;jobs\na;1.234", decimal=decimal, columns={"zone_id": "TAZ"})
    assert found == {"a": jobs}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("zone_id;jobs\na;1.234", "line 2: .*does not settle"),
        ("zone_id;jobs\na;1.5\nb;2,5", "line 3: .*does not settle"),
        (CLEAN + "c,1,5", "line 4: 3 cells"),
        (CLEAN + "c,many", "line 4: .*not a number"),
        (CLEAN + "c,-1", "line 4: .*negative"),
        (CLEAN + "c:1,", "line 4: .*no value"),
        (CLEAN + "007,1", "line 4: duplicate"),
        (CLEAN + '"c,1\nd,2', "line 4: a quote"),
        (CLEAN + '"c,1\nd,2\n"e,3', "line 4: a quote"),
        ("zone_id,job\na,1", 'no column "jobs"'),
        ("zone_id,jobs,jobs\na,1,2", "two columns"),
        ("zone_id,jobs\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 broken", "cannot be read"),
        (b"PAR1 broken", "cannot be read"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_spreadsheet_s_stored_numbers_have_no_decimal_mark(tmp_path, decimal):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in (["Title"], [], ["zone_id", "n"], ["007", 1.234], [12, "2,5"], ["Total", 3.734]):
        sheet.append(row)
    book.save(tmp_path / "t")
    assert read(tmp_path, decimal=decimal, columns={"jobs": "n"}) == {"007": 1.234, "12": 2.5}


@pytest.mark.parametrize("decimal", [None, ","])
def test_parquet_keeps_long_ids_and_skips_shapes(tmp_path, decimal):
    columns = {"zone_id": [360610001001.0], "jobs": [1.234], "shape": [b"\xff"], "tags": [[1]]}
    parquet.write_table(pa.table(columns), tmp_path / "t")
    assert read(tmp_path, decimal=decimal) == {"360610001001": 1.234}


def test_ids_match_as_text_but_for_a_zero_fraction(tmp_path):
    (path := tmp_path / "t").write_text("zone_id\n12.0\n007\n7\n1e1")
    table = read_table(path, ["zone_id"], Dialect())
    assert table.find("zone_id", pa.array(["7", "12", "10"])).tolist() == [1, -1, 0, -1]
