"""The scanner against lxml on real files, compared as whole columns.

Each file is scanned to its end, and its first two chunks are compared. Set WHOLE_XML_FILES=1 to
compare all chunks.
"""

import gzip
import os
import re

from lxml import etree

from matsim_workplace.formats.xml import document
from matsim_workplace.formats.xml.document import Document

RECORDS = ["person", "event", "link", "node", "facility", "household", "module", "vehicle"]
RECORDS += ["transitLine", "stopFacility"]
PIECE = 1 << 19


def test_every_real_file_reads_as_in_lxml(data, monkeypatch):
    monkeypatch.setattr(document, "CHUNK_BYTES", PIECE)
    paths = sorted([*data.rglob("*.xml"), *data.rglob("*.xml.gz")])
    assert len(paths) > 40
    for path in paths:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            head = file.read(1 << 16)
        root = re.search(rb"<([A-Za-z]\w*)", re.sub(rb"(?s)<!--.*?-->", b"", head))[1].decode()
        # A schedule's routes hold <link> elements that are no records.
        records = RECORDS[-2:] if root == "transitSchedule" else RECORDS[:-2]
        file = Document(path, roots=[root], records=records)
        parser = etree.XMLPullParser(["start"], huge_tree=True)
        for number, chunk in enumerate(file.map(lambda chunk: chunk, threads=2)):
            if number < 2 or os.environ.get("WHOLE_XML_FILES"):
                compare(chunk, parser, file)


def compare(chunk, parser, file):
    parser.feed(str(chunk.data[:-1].data, "utf-8").encode(file.encoding))
    by_tag = {}
    for _, element in parser.read_events():
        by_tag.setdefault(element.tag, []).append(element)
    assert sum(map(len, by_tag.values())) == len(chunk.start), file.path
    for tag, elements in by_tag.items():
        rows = chunk.named(tag.rpartition("}")[2])
        pairs = [dict(element.items()) for element in elements]
        for name in set().union(*pairs):
            if "}" not in name:
                expected = [pair.get(name) for pair in pairs]
                assert chunk.strings(rows, name).to_pylist() == expected, (file.path, tag, name)
        if (chunk.end[rows] >= 0).all() and not any(map(len, elements)):
            expected = [element.text or "" for element in elements]
            assert chunk.text(rows).to_pylist() == expected, (file.path, tag)
        for element, end in zip(elements, chunk.end[rows], strict=True):
            if end >= 0 and tag in RECORDS:
                element.clear()
