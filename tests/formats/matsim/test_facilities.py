import gzip

import numpy as np
import pytest
from lxml import etree

from matsim_workplace.arrays import strings
from matsim_workplace.errors import InputError
from matsim_workplace.formats.matsim.facilities import (
    FacilityUpdate,
    read_facilities,
    write_facilities,
)
from matsim_workplace.formats.xml import document

ODD = 'n"<&>é€'
OLD = '<attribute name="price" class="java.lang.Double">9</attribute>'
KEPT = '<attribute name="use" class="java.lang.String">shop</attribute>'
BODY = f"""
<facility id="a" x="1.0" y="2"/>
<facility id="b" linkId="l"><activity type="work"/><attributes/></facility>
<facility id="c" x="3" y="4"><activity type="work"><capacity value="5"/></activity>
  <activity type="work_2"><capacity value="2.5"/></activity>
  <attributes>{OLD}{KEPT}</attributes></facility>
<facility id="d" x="3" y="4"><activity type="home"><capacity value="1"/></activity>
  <activity type="work"><opentime start_time="08:00:00" end_time="09:00:00"/></activity></facility>
<facility id="e" x="3" y="4"><attributes>{OLD}</attributes></facility>
"""


def is_work(name):
    return name.startswith("work")


def source(tmp_path, body=BODY, version=2, encoding="utf-8"):
    head = f'<?xml version="1.0" encoding="{encoding}"?>'
    head += f'<!DOCTYPE facilities SYSTEM "facilities_v{version}.dtd">'
    (path := tmp_path / "in.xml").write_text(f"{head}<facilities>{body}</facilities>", encoding)
    return read_facilities(path, is_work, ["use"])


def write(path, facilities, ids=("a", "b", "c", "d", ODD)):
    known = set(facilities.ids.to_pylist()) if facilities else set()
    new = np.array([n for n, name in enumerate(ids) if name not in known], int)
    one, size = strings(["1"] * len(ids)), len(ids)
    update = FacilityUpdate(
        strings(ids), new, one, one, one, strings([None] * size), "work", is_work,
        np.arange(size) + 10.0, {"price": ("Double", one)}, {"note": ("String", strings([ODD]))},
    )  # fmt: skip
    write_facilities(path, facilities and facilities.file, update)
    return etree.fromstring(gzip.decompress(path.read_bytes()))


def test_places_capacities_and_attributes_are_read(tmp_path):
    found = source(tmp_path)
    assert found.offers.tolist() == [False, True, True, True, False]
    np.testing.assert_equal(found.capacity, [np.nan, np.nan, 7.5, np.nan, np.nan])
    np.testing.assert_equal(found.points[:2], [[1, 2], [np.nan, np.nan]])
    assert (found.x[0].as_py(), found.link[1].as_py()) == ("1.0", "l")
    assert found.attributes["use"].to_pylist() == [None, None, "shop", None, None]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('id="b"', 'id="a"', 'line 3: duplicate facility id "a", first used in line 2'),
        ('value="5"', 'value="-5"', "line 4: a negative capacity"),
        ('id="b"', "", 'line 3: <facility> has no "id"'),
    ],
)
def test_bad_facilities_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        source(tmp_path, BODY.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8", "iso-8859-1", "utf-16"])
@pytest.mark.parametrize("chunk_bytes", [20, 1 << 16])
def test_an_update_is_in_order_escaped_and_idempotent(tmp_path, monkeypatch, encoding, chunk_bytes):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    first, second = tmp_path / "1.gz", tmp_path / "2.gz"
    root = write(first, source(tmp_path, encoding=encoding))
    assert root.xpath("facility/@id") == [*"abcde", ODD]
    assert root.xpath("attributes/attribute/text()") == [ODD]
    assert root.xpath("facility[.//@name='price']/@id") == [*"abcd", ODD]
    assert root.xpath("//attribute[@name='use']/text()") == ["shop"]
    assert not root.xpath(
        "//attributes/following-sibling::activity | //opentime/following-sibling::*"
    )
    written = read_facilities(first, is_work)
    np.testing.assert_equal(written.capacity, [10, 11, 7.5, 13, np.nan, 14])
    write(second, written)
    assert gzip.decompress(second.read_bytes()) == gzip.decompress(first.read_bytes())


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("body", [BODY, "", "<attributes/>", None])
def test_output_is_valid_against_its_dtd(tmp_path, data, version, body):
    root = write(tmp_path / "out.gz", None if body is None else source(tmp_path, body, version))
    name = root.getroottree().docinfo.system_url.rpartition("/")[2]
    etree.DTD(data / "dtd" / name).assertValid(root)
    assert root[-1].get("id") == ODD


@pytest.mark.parametrize("name", ["triangle/facilities.xml", "melun/facilities.xml.gz"])
def test_real_facilities_stay_valid(tmp_path, data, name):
    found = read_facilities(data / name, is_work)
    root = write(tmp_path / "out.gz", found, [*found.ids.to_pylist()[::2], ODD])
    etree.DTD(data / "dtd" / found.file.dtd).assertValid(root)
    assert root.xpath("facility/@id") == [*found.ids.to_pylist(), ODD]
