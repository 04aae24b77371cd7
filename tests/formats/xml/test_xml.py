"""The compiled scanner, held equal to lxml."""

import gzip
import random

import numpy as np
import pytest
from lxml import etree

from matsim_workplace.arrays import strings
from matsim_workplace.errors import InputError
from matsim_workplace.formats.compression import write_gzip
from matsim_workplace.formats.xml import document, lexis
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.splice import Splice, attribute

TAGS = ["a", "ab", "recs", "é", "n-1.x", "名"]
NAMES = ["id", "x", "xx", "_y", "ñ"]
WORDS = [
    "a", "1.5", " ", "\t", "\n", "\r", "\r\n", ">", "] ", "=", "/", "?", "!", "é", "€", "😀",
    "\x85",
    "&amp;", "&lt;", "&gt;", "&quot;", "&apos;", "&#10;", "&#13;", "&#x9;", "&#0233;", "&#x1F600;",
    "&#x20aC;", "&amp;lt;",
]  # fmt: skip
ASIDES = [
    "<!---->", "<!-- <rec id='no'> - & ]]> <? -->", "<?pi?>", "<?xml-s <rec > ? <!-- ?>",
]  # fmt: skip
SECTIONS = ["<![CDATA[]]>", "<![CDATA[<rec/> &amp; \r\n]] <!--]]]>", "<?é é?>", '"', "'"]
SMALL = (
    '<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE root SYSTEM "r.dtd">\n<!-- c --><root x="1">'
    "<a><rec id='é&amp;' x=\"&#65;\"><ab>t&lt;<![CDATA[<]]></ab><?p i?></rec>\n<rec/></a>"
    '<!-- <rec> --><rec id="2"><é xx="" /></rec ></root><?p?>'
).encode()


def random_element(rng, tag, depth):
    def space(least):
        return "".join(rng.choices([" ", "\t", "\n", "\r\n"], k=rng.randint(least, 2)))

    text = f"<{tag}"
    for name in rng.sample(NAMES, rng.randint(0, 4)):
        quote, other = rng.sample("\"'", 2)
        value = "".join(rng.choices([*WORDS, other, "]]>"], k=rng.randint(0, 5)))
        text += f"{space(1)}{name}{space(0)}={space(0)}{quote}{value}{quote}"
    if depth and rng.random() < 0.3:
        return f"{text}{space(0)}/>"
    text += space(0) + ">"
    for _ in range(rng.randint(0, 4) if depth else 6):
        text += "".join(rng.choices(WORDS + ASIDES + SECTIONS, k=rng.randint(0, 3)))
        if depth < 3 and rng.random() < 0.6:
            text += random_element(rng, rng.choice(TAGS) if depth else "rec", depth + 1)
    return f"{text}</{tag}{space(0)}>"


def random_document(rng):
    codec, name, mark = rng.choice(
        [
            ("utf-8", None, ""),
            ("utf-8", "UTF-8", ""),
            ("utf-8", "utf-8", "\ufeff"),
            ("utf-16-le", "UTF-16", "\ufeff"),
            ("utf-16-be", "UTF-16", "\ufeff"),
            ("utf-16-le", "UTF-16LE", ""),
            ("latin-1", "ISO-8859-1", ""),
            ("cp1252", "windows-1252", ""),
        ]
    )
    declaration = f"<?xml version='1.0' encoding = \"{name}\" standalone='no' ?>" if name else ""
    doctype = rng.choice(["", "<!DOCTYPE root>", "<!DOCTYPE root PUBLIC '-//a' \"b/r.dtd\" [ ]>"])
    before, between, after = rng.choices([*ASIDES, "", "\r\n"], k=3)
    text = mark + declaration + before + doctype + between + random_element(rng, "root", 0) + after
    return (text if "utf" in codec else text.replace("名", "m")).encode(codec, "ignore")


def by_lxml(content):
    root = etree.fromstring(content)
    return [
        [
            (
                [element.get(name) for name in NAMES],
                element.xpath("string()"),
                [sum(child.tag == name for child in element) for name in TAGS],
            )
            for element in root.xpath(f"//rec/descendant-or-self::{tag}")
        ]
        for tag in ["rec", *TAGS]
    ]


def by_scanner(path, threads=1):
    found = [[] for _ in range(len(TAGS) + 1)]
    file = Document(path, roots=["root"], records=["rec"])
    for chunk in file.map(lambda chunk: chunk, threads=threads):
        records = chunk.named("rec")
        if not len(records):
            continue
        for column, tag in zip(found, ["rec", *TAGS], strict=True):
            rows = chunk.named(tag)
            start = chunk.start[rows, None]
            rows = rows[((chunk.start[records] <= start) & (start < chunk.end[records])).any(1)]
            if not len(rows):
                continue
            values = zip(*(chunk.strings(rows, name).to_pylist() for name in NAMES), strict=True)
            counts = [np.bincount(chunk.children(rows, t)[1], minlength=len(rows)) for t in TAGS]
            texts = chunk.text(rows).to_pylist()
            column += zip(map(list, values), texts, np.array(counts).T.tolist(), strict=True)
    return found


@pytest.mark.parametrize("chunk_bytes", [3, 50, 1 << 16])
def test_random_documents_read_as_in_lxml_and_copy_unchanged(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    rng, path = random.Random(chunk_bytes), tmp_path / "a.xml"
    for turn in range(60):
        path.write_bytes(content := random_document(rng))
        assert by_scanner(path, threads=1 + turn % 2) == by_lxml(content), content
        file = Document(path, roots=["root"], records=["rec"])
        write_gzip(tmp_path / "copy.gz", file.edited(lambda chunk: Splice(chunk).apply()))
        assert gzip.decompress((tmp_path / "copy.gz").read_bytes()) == content


def test_a_chunk_may_end_at_any_byte(tmp_path, monkeypatch):
    (path := tmp_path / "a.xml").write_bytes(SMALL)
    for size in range(1, len(SMALL) + 1):
        monkeypatch.setattr(document, "CHUNK_BYTES", size)
        assert by_scanner(path) == by_lxml(SMALL)


def accepted(path, content):
    path.write_bytes(content)
    try:
        list(Document(path, roots=["root"], records=["rec"]).map(id))
    except InputError as error:
        assert str(path) in str(error)
        return False
    return True


@pytest.mark.parametrize("chunk_bytes", [16, 1 << 16])
def test_truncation_at_every_byte_is_refused(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    whole = [size for size in range(len(SMALL) + 1) if accepted(tmp_path / "a.xml", SMALL[:size])]
    assert whole == [SMALL.index(b"</root>") + 7, len(SMALL)]


@pytest.mark.parametrize("chunk_bytes", [40, 1 << 16])
def test_mutated_documents_are_refused_where_lxml_refuses(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    rng, path = random.Random(chunk_bytes), tmp_path / "a.xml"
    pieces = [bytes([byte]) for byte in b"<>&\"'/=!?-[]; a1#x\0\x0b\x0c\xff\xc3"] + [
        b"", b"", b"", b"]]>", b"--", b"&#0;", b"&#xD800;", b"&#xFFFE;", b"&#x110000;", b"&#;",
        b"&nbsp;", b"\xef\xbf\xbf", b"\xed\xa0\x80", b"\xc3\x97", b' id="3"', b"</a>", b"<a>",
        b"</rec>", b"</root>", b"<root/>", b"<?xml version='1.0'?>", b"<!DOCTYPE a>",
    ]  # fmt: skip
    refused, differences = 0, []
    for _ in range(2000):
        at = rng.randrange(len(SMALL) + 1)
        content = SMALL[:at] + rng.choice(pieces) + SMALL[at + rng.choice([0, 0, 1, 1, 4]) :]
        try:
            expected = by_lxml(content)
        except etree.XMLSyntaxError:
            expected = None
        refused += expected is None
        if accepted(path, content):
            # Python knows more spellings of an encoding than libxml2, such as "utf--8".
            known = b'"utf-8"' in content or b'encoding="' not in content
            if (expected is not None or known) and by_scanner(path) != expected:
                differences.append(content)
        elif expected is not None and at > SMALL.index(b"<root") + 5:
            differences.append(content)
    assert not differences, "\n".join(map(repr, differences))
    assert 1000 < refused < 1900


def test_a_name_cut_within_a_character_ends_inside_its_buffer():
    beyond = np.frombuffer(b"a\xe5\0\x8dbc\0", np.uint8).copy()
    assert lexis.name_end(beyond, 0) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<root>\n<rec/>\n<rec>\n<a></b></rec></root>", "line 4: .*does not match"),
        (b"<root>\n<rec/>\n<rec id='\xe9'/></root>", "line 3: .*not UTF-8"),
        (b"<root>\n<rec/>\n<rec id=", "line 3: .*truncated"),
        (b"<!DOCTYPE root [<!ENTITY a 'b'>]><root>&a;</root>", "declares entities"),
        (b"\n<?xml version='1.0'?><root/>", "line 2: malformed XML before the root"),
        (b"<?xml version='1.0' encoding='klingon'?><root/>", "unknown encoding"),
        (b"<network/>", "<network>, not <root>"),
        (b"<root>" + b"<a>" * 200, "nested more than"),
    ],
)
def test_errors_name_the_line_and_the_cause(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(document, "CHUNK_BYTES", 8)
    (path := tmp_path / "a.xml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        by_scanner(path)


def test_written_text_reads_back_unchanged():
    text = "a\"'<&>\t\r\n]]> é"
    assert etree.fromstring(f"<a{attribute('x', strings([text]))[0].as_py()}/>").get("x") == text


def test_numbers_are_read_as_java_reads_them(tmp_path):
    (path := tmp_path / "a.xml").write_text(
        '<root><a x="1e3" y="1" z="1,5"/><a x=" 2.5d" y="+.5"/><a x="Infinity" y="-Infinity"/>'
        '<a x="" y="1"/></root>'
    )
    chunk = Document(path, roots=["root"], records=["rec"]).head
    expected = [[1000, 1], [2.5, 0.5], [np.nan] * 2, [np.nan] * 2]
    np.testing.assert_equal(chunk.points(chunk.named("a")), expected)
    with pytest.raises(InputError, match='z="1,5" is not a number'):
        chunk.numbers(chunk.named("a"), "z")
