"""Reading populations, and moving their activities."""

import gzip

import numpy as np
import pytest
from lxml import etree

from matsim_workplace.arrays import strings
from matsim_workplace.errors import InputError
from matsim_workplace.formats.matsim.plan_edits import Moves, edit_plans, locations
from matsim_workplace.formats.matsim.population import DTDS, Persons, Population
from matsim_workplace.formats.matsim.times import format_times, parse_time

HOME = '<activity type="home" link="h" end_time="07:00:00"/>'
WORK = '<activity x="1" type="work" y="2" z="3" link="old" facility="f" max_dur="08:00"/>'
STAGE = '<activity type="pt interaction" link="s" max_dur="0"/>'


def leg(mode, routing=None):
    stated = f'<attribute name="routingMode" class="java.lang.String">{routing}</attribute>'
    block = f"<attributes>{stated}</attributes>" if routing else ""
    return f'<leg mode="{mode}" trav_time="00:10:00">{block}<route>1 2</route></leg>'


def population(tmp_path, body, version=6, doctype=True):
    root = "plans" if version == 4 else "population"
    if version < 6:
        body = body.replace("<activity", "<act").replace(' z="3"', "")
    if version == 4:
        body = body.replace("max_dur", "dur")
    head = f'<!DOCTYPE {root} SYSTEM "{DTDS[version]}">' if doctype else ""
    (path := tmp_path / "plans.xml").write_text(f"{head}<{root}>{body}</{root}>")
    return Population(path)


def one_plan(tmp_path, steps, version=6):
    file = population(tmp_path, f'<person id="1"><plan>{steps}</plan></person>', version)
    return list(file.map(Persons))[-1]


def move_work(file, link=None, drop_routes=False):
    def edit(chunk):
        persons = Persons(chunk)
        is_work = np.array([name.startswith("w") for name in persons.types], bool)
        chosen = is_work[persons.activity_type] & persons.plan_selected[persons.activity_plan]
        place = {"facility": 'n"&', "link": link, "x": "7.50", "y": "8", "z": None}
        values = {name: strings([value] * chosen.sum()) for name, value in place.items()}
        moves = Moves(np.flatnonzero(chosen), locations(file, **values))
        return edit_plans(file, persons, moves, drop_routes=drop_routes).tobytes()

    return b"".join(file.map(edit))


@pytest.mark.parametrize("version", [4, 5, 6])
def test_the_version_is_told_and_named_without_a_doctype(tmp_path, version):
    body = f'<person id="0"/><person id="1"><plan>{HOME}</plan></person>'
    file = population(tmp_path, body, version, doctype=False)
    assert file.version == version
    assert (
        etree.fromstring(move_work(file)).getroottree().docinfo.system_url.endswith(DTDS[version])
    )


@pytest.mark.parametrize(
    ("marks", "chosen"), [("no no", 0), ("no yes no", 1), ("yes no yes", 2), ("- -", 0), ("", None)]
)
def test_the_last_selected_plan_counts_or_else_the_first(tmp_path, marks, chosen):
    plans = "".join(f'<plan selected="{m}"/>'.replace(' selected="-"', "") for m in marks.split())
    persons = list(population(tmp_path, f'<person id="1">{plans}</person>').map(Persons))[-1]
    assert persons.plan_selected.tolist() == [n == chosen for n in range(len(marks.split()))]


@pytest.mark.parametrize(
    ("trip", "mode"),
    [
        (leg("car"), "car"),
        (leg("walk"), "walk"),
        (leg("walk", "pt"), "pt"),
        (leg("transit_walk"), "pt"),
        (leg("drt_fallback"), "drt"),
        (leg("walk") + STAGE + leg("bus") + STAGE + leg("walk"), "pt"),
        (leg("access_walk") + STAGE.replace("pt", "bike") + leg("bike"), "bike"),
    ],
)
def test_main_modes(tmp_path, trip, mode):
    persons = one_plan(tmp_path, HOME + trip + WORK + leg("ride") + HOME)
    assert persons.trip_modes(np.arange(4)).text().to_pylist() == [None, mode, "ride", None]
    assert persons.trip_legs.tolist() == [0, trip.count("<leg"), 1, 0]
    assert persons.trip_after.tolist() == [1, 2, 3]


@pytest.mark.parametrize("version", [4, 5, 6])
def test_missing_times_follow_from_legs_and_durations(tmp_path, version):
    steps = HOME + leg("walk") + STAGE + leg("pt") + WORK + leg("car") + '<activity type="home"/>'
    start, end = one_plan(tmp_path, steps, version).activity_times(np.array([0]))
    assert (start / 60).tolist() == [0, 440, 930]
    assert (end / 60).tolist() == [420, 920, 1440]


def test_times_are_read_and_written_as_matsim_does():
    texts = ["7:05", "25:00:01.5", "90", "-00:30:00", "undefined", "", "-Infinity"]
    np.testing.assert_equal([*map(parse_time, texts)], [25500, 90001.5, 90, -1800, *[np.nan] * 3])
    assert format_times(np.array([59.6, 360000])).to_pylist() == ["00:01:00", "100:00:00"]
    for text in ("7:60", "7h", "inf", "1_0"):
        with pytest.raises(ValueError, match=text):
            parse_time(text)


def test_inline_and_nested_attributes_are_found(tmp_path):
    block = '<attributes><attribute name="income" class="c"> 5 </attribute></attributes>'
    body = f'<person id="1" age="3">{block}</person><person id="2"/><person id="3"/>'
    persons = Persons(population(tmp_path, body).head)
    found, names = persons.attributes(np.arange(2), iter(["income", "age", "sex"]))
    assert names == ["age", "income"]
    assert [found[name].to_pylist() for name in names] == [["3", None], ["5", None]]


def test_a_bad_time_names_its_line(tmp_path):
    with pytest.raises(InputError, match='line 2: end_time="7 am" is not a time'):
        one_plan(tmp_path, '\n<activity type="h" end_time="7 am"/>').activity_times(np.array([0]))


@pytest.mark.parametrize("version", [4, 5, 6])
@pytest.mark.parametrize("link", [None, "new"])
def test_a_move_follows_the_recipe(tmp_path, version, link):
    pt, bike = ("pt", "bike") if version == 6 else (None, None)
    ride = leg("walk", pt) + STAGE + leg("bus", pt)
    day = HOME + ride + WORK + leg("car") + HOME + leg("bike", bike) + HOME
    other = f"<person  id='2'><plan score='1'>{HOME}{ride}{HOME}</plan><plan/></person>"
    plans = f'<plan>{day}</plan><plan score="9" selected="yes">{day}</plan><plan>{day}</plan>'
    file = population(tmp_path, f'<person id="1">{plans}</person>{other}', version)
    edited, original = move_work(file, link), file.path.read_bytes()
    assert edited.endswith(original[original.index(b"<person  id") :])
    (plan,) = etree.fromstring(edited)[0]
    assert dict(plan.attrib) == {"selected": "yes"}
    place = {"type": "work", "facility": 'n"&', "x": "7.50", "y": "8"}
    place |= {"dur" if version == 4 else "max_dur": "08:00"} | ({"link": link} if link else {})
    assert dict(plan[2].attrib) == place
    assert [dict(plan[n].attrib) for n in (1, 3)] == [{"mode": "pt"}, {"mode": "car"}]
    assert plan.xpath("leg[route]/@mode") == (["bike"] if version == 6 else [])
    assert plan.xpath(".//attribute/text()") == (["pt", "car", "bike"] if version == 6 else [])

    bare = etree.fromstring(move_work(file, link, drop_routes=True))
    assert not bare.xpath("//route")
    assert bare[1].xpath("plan/leg/@mode") == ["pt"]


@pytest.mark.parametrize(
    "name",
    [
        "pt-tutorial/v4/0.plans.xml.gz",
        "pt-tutorial/v6/0.plans.xml.gz",
        "triangle/plans.xml.gz",
        "corsica-run/output_plans.xml.gz",
    ],
)
def test_edited_real_plans_are_valid_and_keep_their_activities(data, name):
    file = Population(data / name)
    before = etree.fromstring(gzip.decompress(file.path.read_bytes()))
    after = etree.fromstring(move_work(file))
    etree.DTD(data / "dtd" / DTDS[file.version]).assertValid(after)
    main = "//plan[@selected='yes']/*[@type and not(contains(@type, 'interaction'))]/@type"
    assert after.xpath(main) == before.xpath(main)
    moved = after.xpath("//plan/*[@x='7.50']")
    assert moved
    for activity in moved:
        assert not activity.xpath("(preceding-sibling::*[1] | following-sibling::*[1])/route")
