"""Numbers, times and labels that are read straight from the bytes, held equal to Python and lxml."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from matsim_workplace import InputError
from matsim_workplace.formats.matsim.times import format_times, read_times
from matsim_workplace.formats.xml.chunk import Chunk


def scanned(values):
    text = "<r>" + "".join("<e/>" if v is None else f'<e v="{v}"/>' for v in values) + "</r>"
    data = np.frombuffer(text.encode() + b"\0", np.uint8).copy()
    chunk = Chunk("f.xml", data, offset=0, first_line=1, first=True, last=True)
    return chunk, chunk.named("e"), text


@given(st.lists(st.from_regex(r"-?[0-9]{1,12}(\.[0-9]{0,12})?([eE]-?[0-9])?", fullmatch=True)))
def test_numbers_are_pythons_to_the_bit(texts):
    chunk, rows, _ = scanned(texts)
    assert chunk.numbers(rows, "v").tobytes() == np.array([*map(float, texts)]).tobytes()


@pytest.mark.parametrize("text", ["-", ".", "1.2.3", "1-2", "--1", "1,5"])
def test_a_near_number_is_refused(text):
    chunk, rows, _ = scanned([text])
    with pytest.raises(InputError, match="not a number"):
        chunk.numbers(rows, "v")


def test_times_in_every_form():
    chunk, rows, _ = scanned(["07:30:15", "99:59:59", "7:30", "100:00:00", None, "12345.50"])
    np.testing.assert_equal(
        read_times(chunk, rows, "v"), [27015, 359_999, 27000, 360_000, np.nan, 12345.5]
    )


@pytest.mark.parametrize("last", [129_599, 129_600, 400_000])
def test_many_times_are_written_as_few_are(last):
    seconds = np.append(np.arange(0, 100_000, 61), last)
    expected = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds]
    assert format_times(seconds).to_pylist() == expected


@pytest.mark.parametrize("distinct", [3, 511, 512, 513, 3000])
def test_labels_are_lxmls_values_however_many_and_however_spelled(distinct):
    values = [*(f"m{n % distinct}" for n in range(4000)), None, "", "&#109;1", "a\tb", "a b"]
    chunk, rows, text = scanned(values)
    labels = chunk.labels(rows, "v")
    assert labels.text().to_pylist() == [child.get("v") for child in etree.fromstring(text)]
    assert len(set(labels.names)) == len(labels.names)


def test_tags_so_dense_that_the_first_tables_overflow():
    chunk, rows, _ = scanned(["1", None] * 3000)
    assert len(rows) == 6000
    assert np.nansum(chunk.numbers(rows, "v")) == 3000
