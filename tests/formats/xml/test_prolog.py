"""What stands before and after the root, held equal to lxml on every Python that CI runs."""

import ast
import re
from itertools import product
from pathlib import Path

import pytest
from lxml import etree

import matsim_workplace
from matsim_workplace.errors import InputError
from matsim_workplace.formats.xml.document import Document

GOOD = [
    "", "\r\n", "<!---->", "<!-- a comment -->", "<!-- a - b -> <root> ?> -->\n<!--c-->",
    "<?a?>", "<?xml-stylesheet href='a?b>c' ??>",
]  # fmt: skip
BAD = ["<!-- a -- b -->", "<!-- a --->", "<!-- \x01 -->", "<!-- a", "<?xml a?>", "<?a?>b?>", "a"]
DOCTYPES = {
    "": "",
    "<!DOCTYPE root>": "",
    '<!DOCTYPE root SYSTEM "files/dtd/a_v6.dtd">': "a_v6.dtd",
    "<!DOCTYPE root PUBLIC '-//A//B' 'b.dtd' [ <!-- ] --> <?a ]>?> ] >": "b.dtd",
}


def read(path, text):
    path.write_bytes(text.encode())
    document = Document(path, roots=["root"], records=["rec"])
    assert sum(document.map(lambda chunk: len(chunk.named("rec")))) == 1
    return document


@pytest.mark.parametrize("declaration", ["", "\ufeff<?xml version='1.0' encoding='UTF-8'?>"])
@pytest.mark.parametrize("doctype", DOCTYPES)
def test_comments_and_instructions_may_stand_around_the_root(tmp_path, declaration, doctype):
    for one, other in product(GOOD, GOOD):
        text = f"{declaration}{one}{doctype}{other}<root><rec/></root>{one}{other}"
        etree.fromstring(text.encode())
        document = read(tmp_path / "a.xml", text)
        assert document.dtd == DOCTYPES[doctype]
        assert text.encode()[slice(*document.doctype_span)] == doctype.encode()


@pytest.mark.parametrize(
    "form", ["\n{}ROOT", "<!DOCTYPE root [{}]>ROOT", "<!DOCTYPE root>{}ROOT", "ROOT{}"]
)
@pytest.mark.parametrize("aside", BAD)
def test_broken_ones_are_refused(tmp_path, form, aside):
    text = form.format(aside).replace("ROOT", "<root><rec/></root>")
    with pytest.raises(etree.XMLSyntaxError):
        etree.fromstring(text.encode())
    with pytest.raises(InputError, match="line"):
        read(tmp_path / "a.xml", text)


@pytest.mark.parametrize("size", [*range((1 << 18) - 35, 1 << 18, 3), 1 << 20])
def test_a_long_comment_may_stand_before_the_root(tmp_path, size):
    text = f"<!--{'a' * size}--><!DOCTYPE root><root><rec/></root>"
    assert read(tmp_path / "a.xml", text).root == "root"


def test_no_pattern_is_possessive_or_atomic():
    """Python's `re` matches those wrongly before 3.11.5."""
    feature = re.compile(r"(?:[])}.]|\\[a-zA-Z])[*+?]\+|\{[\d,]+\}\+|\(\?>")
    found = [
        f"{path.name}, line {node.lineno}"
        for path in Path(matsim_workplace.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and feature.search(repr(node.value))
    ]
    assert found == []
