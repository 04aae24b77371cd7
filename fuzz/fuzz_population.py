"""Scan a population, read all of it, move its work activities, and have lxml read the result."""

import zlib
from pathlib import Path

import numpy as np
from harness import run
from lxml import etree

from matsim_workplace.arrays import strings
from matsim_workplace.formats.matsim.plan_edits import Moves, edit_plans, locations
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.xml.chunk import Chunk

_V6 = """<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE population SYSTEM "population_v6.dtd">
<population><attributes><attribute name="c" class="s">EPSG:2056</attribute></attributes>
<!-- <person id="0"> --><person id="é&amp;&#49;"><attributes>
<attribute name="income" class="d"><![CDATA[5<]]></attribute></attributes>
<plan selected="yes" score="1"><activity type="home" x="1" y="2e1" end_time="07:00:00"/>
<leg mode="walk" trav_time="00:10"><attributes><attribute name="routingMode" class="s">pt
</attribute></attributes><route>1 2</route></leg><activity type="pt interaction" link="s"/>
<leg mode="pt"/><activity type='work' facility="f" max_dur="8:00"></activity><leg mode="car"/>
</plan><?note x?><plan/></person><person id="2"/></population>
"""
_V4 = (
    '<plans><person id="1" age="3"><plan><act type="h" x="1" y="2" dur="60"/><leg mode="car"/>'
    '<act type="w" link="1"/></plan></person></plans>'
)
SEEDS = [
    _V6.encode(),
    _V6.replace("utf-8", "latin-1").encode("latin-1"),
    _V4.encode(),
    _V4.encode("utf-16"),
    _V4.replace("plans", "population").replace("><", ">\r\n<").encode(),
]
WORDS = ["<person id='3'>", "</person>", "<plan>", "</plan>", "<leg mode='a'/>", "<!--", "-->"]
WORDS += ["<act type='w'/>", "<![CDATA[", "]]>", "&#x", "&lt;", "<?", "?>", " x='1'", "/>"]


def target(data: bytes, path: Path) -> None:
    """Read and edit a population. If it was well-formed, the result must be too."""
    file = Population(path)
    file.properties()

    def edit(chunk: Chunk) -> bytes:
        persons = Persons(chunk)
        persons.ids.validate(full=True)
        for values in persons.attributes(np.arange(len(persons)), ["income", "age"])[0].values():
            values.to_pylist()
        persons.activity_times(np.arange(len(persons.plan_rows)))
        chunk.numbers(persons.activity_rows, "x")
        is_work = np.array([name.startswith("w") for name in persons.types], bool)
        chosen = is_work[persons.activity_type] & persons.plan_selected[persons.activity_plan]
        place = {"facility": 'ж"&', "link": None, "x": "7.5", "y": "8", "z": None}
        values = {name: strings([text] * chosen.sum()) for name, text in place.items()}
        moves = Moves(np.flatnonzero(chosen), locations(file, **values))
        return edit_plans(file, persons, moves, drop_routes=len(data) % 2 == 1).tobytes()

    written = zlib.decompressobj(-15).decompress(file.pack(b"".join(file.map(edit))).packed)
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    try:
        etree.fromstring(path.read_bytes(), parser)
    except etree.XMLSyntaxError:
        return
    etree.fromstring(written, parser)


if __name__ == "__main__":
    run(target, SEEDS, WORDS)
