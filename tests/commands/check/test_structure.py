"""The DTD rules against lxml's validation with MATSim's own DTDs."""

import copy
import random

import pytest
from lxml import etree

from matsim_workplace.formats.matsim.structure import breaches
from matsim_workplace.formats.xml import document

BLOCK = '<attributes><attribute name="a" class="java.lang.String">b</attribute></attributes>'
OPEN = '<capacity value="3"/><opentime day="mon" start_time="1" end_time="2"/>'
OLD_PLAN = """<plan selected="yes"><act type="h" x="1" y="2"/>
    <leg mode="car"><route>1 2</route></leg><act type="w" link="1"/></plan>"""
FACILITY = f'<facility id="1" x="1" y="2"><activity type="w">{OPEN}</activity>{BLOCK}</facility>'
# The root, what opens it, and a record with every element that the DTD has.
SAMPLES = {
    "plans_v4.dtd": (
        "plans",
        "",
        f"""<person id="1" sex="f"><travelcard type="ch-GA"/>
        <desires><actDur type="h" dur="1"/></desires><knowledge>
        <activityspace type="bean" activity_type="all"><param name="a" value="1"/></activityspace>
        <activity type="w"><location id="1">{OPEN}</location></activity>
        </knowledge>{OLD_PLAN}</person>""",
    ),
    "population_v5.dtd": ("population", "", f'<person id="1" employed="no">{OLD_PLAN}</person>'),
    "population_v6.dtd": (
        "population",
        BLOCK,
        f"""<person id="1">{BLOCK}<plan selected="no">{BLOCK}<activity type="h">{BLOCK}</activity>
        <leg mode="car">{BLOCK}<route type="links">1 2</route></leg><activity type="w"/>
        </plan></person>""",
    ),
    "facilities_v1.dtd": ("facilities", BLOCK, FACILITY),
    "facilities_v2.dtd": ("facilities", BLOCK, FACILITY),
}


@pytest.fixture(scope="module")
def dtds(data):
    return {name: etree.DTD(str(data / "dtd" / name)) for name in SAMPLES}


def sample(name):
    root, opening, record = SAMPLES[name]
    return etree.fromstring(f"<{root}>{opening}\n{record}\n{record}\n{record}</{root}>")


def declared(dtds):
    """Every attribute that any of the DTDs has."""
    return [a for dtd in dtds.values() for e in dtd.iterelements() for a in e.iterattributes()]


def mutate(root, dice, names, values):
    node = dice.choice(list(root.iter())[1:])
    parent, other = node.getparent(), dice.choice(list(root.iter()))
    match dice.randrange(9):
        case 0:
            parent.insert(dice.randrange(len(parent)), node)
        case 1:
            node.addnext(copy.deepcopy(node))
        case 2:
            parent.remove(node)
        case 3:
            other.insert(dice.randint(0, len(other)), copy.deepcopy(node))
        case 4:
            node.tag = dice.choice(["note", "act", "activity", "attributes", "route"])
        case 5:
            other.set(dice.choice(names), dice.choice(values))
        case 6 if node.attrib:
            del node.attrib[dice.choice(node.keys())]
        case 7:
            setattr(node, dice.choice(["text", "tail"]), dice.choice([" ", "\n", "word"]))
        case 8:
            other.append(comment := etree.Comment(" aside "))
            comment.tail = dice.choice(["", " ", "word"])


def accepted(root, name, path):
    path.write_bytes(etree.tostring(root))
    record = "facility" if root.tag == "facilities" else "person"
    file = document.Document(path, roots=[root.tag], records=[record])
    return not any(file.map(lambda chunk: len(breaches(chunk, name))))


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files_are_judged_as_lxml_judges_them(name, dtds, tmp_path, monkeypatch):
    dice, verdicts = random.Random(name), []
    names = sorted({found.name for found in declared(dtds)} - {"lang"})
    for turn in range(100):
        monkeypatch.setattr(document, "CHUNK_BYTES", 256 if turn % 5 == 0 else 1 << 16)
        mutate(root := sample(name), dice, names, ["yes", "true", "1"])
        if root.xpath("//person//person | //facility//facility"):
            continue  # which no reader takes
        verdicts.append(dtds[name].validate(root))
        verdict = accepted(root, name, tmp_path / "file.xml")
        assert verdict == verdicts[-1], etree.tostring(root).decode()
    assert 10 < sum(verdicts) < 80


@pytest.mark.parametrize("name", SAMPLES)
def test_each_attribute_and_listed_value_is_allowed_just_where_the_dtd_allows_it(
    name, dtds, tmp_path
):
    pairs = {(a.name, value) for a in declared(dtds) for value in [*a.values(), "other"]}
    root, expected = sample(name), []
    record = root[-1]
    del root[:]
    for tag in dict.fromkeys(node.tag for node in record.iter()):
        for key, value in sorted(pair for pair in pairs if pair[0] != "lang"):
            root.append(twin := copy.deepcopy(record))
            list(twin.iter(tag))[-1].set(key, value)
            expected.append(dtds[name].validate(twin))
    (path := tmp_path / "file.xml").write_bytes(etree.tostring(root))

    def sound(chunk):
        starts = chunk.start[breaches(chunk, name)]
        rows = chunk.named(record.tag)
        return starts.searchsorted(chunk.start[rows]) == starts.searchsorted(chunk.end[rows])

    file = document.Document(path, roots=[root.tag], records=[record.tag])
    assert [verdict for part in file.map(sound) for verdict in part] == expected
