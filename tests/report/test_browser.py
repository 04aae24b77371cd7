"""The pages in a real browser. The `visit` fixture fails on any complaint or request."""

import re

import numpy as np
import pandas as pd
import pytest
from charts import MARKS
from lxml import etree

import matsim_workplace as mw

CHARTS = {"assign": 23, "compare": 12, "estimate": 3, "loop": 15}


@pytest.mark.parametrize("command", CHARTS)
def test_every_chart_draws_offline_and_fits_a_phone(results, visit, command):
    page = visit(results[command].folder / "report.html", width=390)
    drawn = page.eval_on_selector_all(
        "[data-chart]",
        """(charts, marks) => charts.map((chart) => [...chart.querySelectorAll(marks)]
            .map((mark) => mark.getBoundingClientRect()).some((box) => box.width + box.height > 0))""",
        MARKS,
    )
    assert drawn == [True] * CHARTS[command]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_map_zooms_and_moves_with_a_true_scale_bar(results, visit):
    page = visit(results["compare"].folder / "report.html")
    figure = page.locator("figure:has([data-chart=map-workers])")
    zones = results["compare"].table("zones").query("assigned_change != 0")

    def view():
        page.evaluate("new Promise(requestAnimationFrame)")
        dots = figure.locator(".role-mark.mark-symbol > path").evaluate_all(
            "(dots) => dots.map((dot) => dot.transform.baseVal[0].matrix.e)"
        )
        bar = abs(float(figure.locator(".role-mark line").get_attribute("x2")))
        km = float(figure.locator(".role-mark text").text_content().removesuffix(" km"))
        assert np.ptp(dots) / bar * km == pytest.approx(np.ptp(zones["x"]) / 1000, rel=0.01)
        return np.array(dots)

    first = view()
    figure.get_by_label("Zoom in").click()
    assert np.ptp(view()) == pytest.approx(1.6 * np.ptp(first))
    figure.locator(".map").dblclick()
    near = view()
    assert np.ptp(near) == pytest.approx(3.2 * np.ptp(first))
    box = figure.locator(".map").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 150, box["y"] + 100)
    page.mouse.up()
    assert view() == pytest.approx(near + 50)
    figure.get_by_text("Reset").click()
    assert view() == pytest.approx(first)


def test_the_buttons_save_a_chart(results, visit):
    page, saved = visit(results["estimate"].folder / "report.html"), {}
    for kind in ("SVG", "PNG"):
        with page.expect_download() as download:
            page.locator("figure:has([data-chart=trip-lengths])").get_by_text(kind).click()
        saved[download.value.suggested_filename] = download.value.path().read_bytes()
    assert "Modelled" in etree.fromstring(saved["trip-lengths.svg"]).itertext()
    assert saved["trip-lengths.png"].startswith(b"\x89PNG")
    assert int.from_bytes(saved["trip-lengths.png"][16:20]) > 1000  # its width


def test_a_notebook_shows_the_report(results, visit, tmp_path):
    cell = tmp_path / "cell.html"
    cell.write_text(f"<meta charset=utf-8>{results['estimate']._repr_html_()}", "utf-8")
    frame = visit(cell).frames[-1]
    assert frame.locator("[data-chart] svg.marks").count() == CHARTS["estimate"]
    assert re.match("The fit converged", frame.inner_text(".verdict"))


def test_the_page_of_options_leads_with_their_table_and_keeps_names_as_text(
    example, visit, tmp_path
):
    quick, markup = {"no_plans": True, "no_report": True}, "<img src=x onerror=alert(1)>"
    districts = pd.read_csv(example / "districts.csv")
    districts["district"] += "<b>"
    districts.to_csv(file := tmp_path / "districts.csv", index=False)
    base = mw.assign(
        example, districts=file, value_of_time=15, out=tmp_path / "today", **quick
    ).folder
    changes = {
        markup: {"tolls": example / "toll.xml"},
        "rail": {"schedule": example / "schedule_new_line.xml.gz"},
    }
    others = [
        mw.assign(base=base, out=tmp_path / name, **own, **quick).folder
        for name, own in changes.items()
    ]
    effect = mw.compare(base, *others, out=tmp_path / "effect")
    page = visit(effect.folder / "report.html")
    assert page.locator("h2").all_inner_texts()[:5] == [
        "The options",
        "Winners and losers",
        "Jobs within reach",
        "Maps",
        "Method and assumptions",
    ]
    assert page.locator("th").all_inner_texts()[1:4] == ["today (base)", markup, "rail"]
    assert page.locator("img, main b").count() == 0
    assert (
        f"{effect.table('options')['commute_km'][2]:,.0f}"
        in page.locator("table").first.inner_text()
    )
    toll, rail = (page.locator(f"[data-chart=map-option-{n}]") for n in (1, 2))
    assert (
        toll.locator("path[stroke='#c4001d']").count()
        == rail.locator("path[stroke='#007a3d']").count()
        == 1
    )
    assert rail.locator("path[stroke='#c4001d']").count() == 0
    assert districts["district"][0] in toll.locator("text").all_text_contents()
