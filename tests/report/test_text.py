"""Users' ids and names stay text, wherever they go."""

import csv
import json
import re
import string

import pytest
import yaml
from builders import Town, facility, rows, term, worker
from charts import Plotted
from judge import content, parse

import matsim_workplace

SCRIPT = "</script><script>window.ran=1</script><!--"
NAMES = [
    SCRIPT,
    "<img src=x onerror=window.ran=1>",
    "\"a\" & 'b' {{7*7}}",
    "=1+1",
    "@x: [a](b) *c* #d",
]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("named"))
    places = {name: (2000 * number, 500 * number**2) for number, name in enumerate(NAMES)}
    town.population(worker(name, home, NAMES[0], mode=name) for name, home in places.items())
    town.facilities(facility(name, (x + 50, y), 1) for name, (x, y) in places.items())
    with town.write("zones", "zones.csv", "").open("w", newline="") as file:
        csv.writer(file).writerows([("zone_id", "x", "y"), *((n, *p) for n, p in places.items())])
    town.model(f"assumptions = {json.dumps(NAMES)}", term("distance", -0.2))
    return town, town.assign(no_report=False)


def test_names_stay_text_in_the_page_its_charts_and_their_tooltips(named, visit):
    page = visit(named[1].folder / "report.html")
    assert set(NAMES) <= set(page.locator("td").all_text_contents())
    assert all(name in page.text_content(".assumed") for name in NAMES)
    tips = []
    for dot in page.locator("[data-chart=map-jobs] .role-mark.mark-symbol > path").all():
        dot.hover()
        tips.append(page.locator("#vg-tooltip-element td.value").first.text_content())
    assert sorted(tips) == sorted(NAMES)
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_names_stay_text_in_the_dashboard(named):
    folder = named[1].folder
    layout = yaml.safe_load((folder / "dashboard-workplace.yaml").read_text("utf-8"))["layout"]
    notes = layout["row1"][1]["content"]
    assert all(name in re.sub(r"\\(.)", r"\1", notes) for name in NAMES)
    unescaped = re.sub(r"\\.|^- (\*\*Warning:\*\*)?", "", notes, flags=re.M)
    assert not set(unescaped) & set(string.punctuation)
    files = [card["config"] for row in list(layout.values())[1:] for card in row]
    assert "charts/map-prices.vega.json" in files
    assert all((folder / name).is_file() for name in files)


def test_names_stay_text_in_the_xml(named):
    plans, places = (
        parse(content(named[1].folder / f"{n}.xml.gz")) for n in ("plans", "facilities")
    )
    assert sorted(plans.xpath("//activity[@type='work']/@facility")) == sorted(NAMES)
    assert places.xpath("//attribute[@name='workplaceZone']/text()") == NAMES


def test_formulas_are_guarded_in_the_tables_and_restored_by_the_readers(named):
    town, result = named
    same = matsim_workplace.compare(result.folder, result.folder, out=town.folder / "same")
    for owner, table, name in (
        (result, "assignments", "person_id"),
        (result, "assignments", "facility_id"),
        (result, "flows", "origin"),
        (result, "zones", "zone_id"),
        (same, "zones", "zone_id"),
    ):
        assert {row[name] for row in rows(owner, table)} == {
            *NAMES[:3],
            *("'" + n for n in NAMES[3:]),
        }
        assert set(owner.table(table)[name]) == set(NAMES)
    again = town.assign("again", zones=result.folder / "zones.csv")
    assert (
        set(again.table("zones")["zone_id"])
        == set(Plotted(same).dataset("zones")["zone"])
        == set(NAMES)
    )


def test_a_notebook_shows_a_result_with_no_report_as_text(named):
    result = named[0].assign("plain")
    result.summary["warnings"].append(SCRIPT)
    cells = parse(result._repr_html_().encode())
    assert cells.xpath("//tr[td='Workers']/td/text()") == ["Workers", "5"]
    assert cells.xpath("//p/text()")[-1].strip() == SCRIPT
    with pytest.raises(matsim_workplace.InputError, match="no charts"):
        result.save_charts(named[0].folder / "images")
