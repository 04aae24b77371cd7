"""Grouping signs beside decimal marks: the right value, or an error."""

import pytest

from matsim_workplace.errors import InputError
from matsim_workplace.formats.tables.reader import read_table
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Journal

GAPS = [" ", "\u00a0", "\u202f", "\u2009", "'", "’"]
STYLES = [(".", ","), (",", "."), *((gap, mark) for gap in GAPS for mark in ".,")]


def read(tmp_path, *cells, text=None, **dialect):
    text = text or "zone_id;jobs\n" + "".join(f"z{n};{cell}\n" for n, cell in enumerate(cells))
    (tmp_path / "t").write_bytes(text.encode())
    return read_table(tmp_path / "t", ["jobs"], Dialect(**dialect)).numbers("jobs").tolist()


@pytest.mark.parametrize(("sign", "mark"), STYLES)
def test_any_grouping_sign_goes_with_any_number_of_decimals(tmp_path, sign, mark):
    for value in (1200.5, 1200.25, 1200.125, -12200.125, 123200.125, 1234567.125, 1200.0625):
        cell = f"{value:,}".translate({ord(","): sign, ord("."): mark})
        assert read(tmp_path, cell) == read(tmp_path, cell, decimal=mark) == [value]
        assert read(tmp_path, cell, f"1{sign}300", f"2{mark}125") == [value, 1300, 2.125]
        with pytest.raises(InputError, match=r"line 2: .*not a number if the decimal mark is"):
            read(tmp_path, cell, decimal="," if mark == "." else ".")


def test_indian_groups_are_read(tmp_path):
    assert read(tmp_path, "1,23,456.125", "12,34,56,789") == [123456.125, 123456789]


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize(
    "cell",
    ["1 200'300", "1,200 300", "1.200 300", "1 200,300.5", "1'200.300,5", "1 200,300,400",
     "1 20,125", "123 45 678", "1 234 56 789", "1200 125", "1 200,125 5"],
)  # fmt: skip
def test_mixed_or_uneven_groups_are_refused(tmp_path, cell, decimal):
    with pytest.raises(InputError, match=r"line 2: .*not a number"):
        read(tmp_path, cell, decimal=decimal)


def test_both_marks_in_a_column_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not settle"):
        read(tmp_path, "1 200,125", "2.5")


def test_decimal_commas_in_quotes_cast_doubt_on_a_point(tmp_path):
    text = 'area,jobs\n"2,5",1.200\n3,950'
    assert read(tmp_path, text=text, decimal=",") == [1200, 950]
    with pytest.raises(InputError, match=r"line 2: .*does not settle"):
        read(tmp_path, text=text)


@pytest.mark.parametrize(("area", "said"), [("2", 1), ("2.5", 0)])
def test_a_point_among_whole_numbers_is_a_stated_assumption(tmp_path, area, said):
    journal = Journal()
    assert read(tmp_path, text=f"area,jobs\n{area},1.200\n3,950", journal=journal) == [1.2, 950]
    assert len(journal.notes) == said
