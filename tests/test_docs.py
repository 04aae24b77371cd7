import inspect
import pydoc
import re
from pathlib import Path

import pytest

import matsim_workplace as mw
from matsim_workplace.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_settings_page_lists_exactly_the_settings():
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8").partition("## All settings")[2]
    listed = {flag.replace("-", "_") for flag in re.findall(r"^\| `--([a-z-]+)", page, re.M)}
    assert listed == set(Settings.model_fields)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M) if anchor else []
        slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
        if not file.exists() or (anchor and anchor not in slugs):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_the_api_page_lists_exactly_the_public_names_with_their_arguments():
    rows = dict(
        re.findall(r"^\| `(\w+)` \|(.*?)\|", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    )
    assert set(rows) - {"passed", "persons", "unchecked"} == set(mw.__all__)
    for name in mw.__all__:
        if inspect.isfunction(function := getattr(mw, name)):
            listed = re.findall(r"(?:`|, )\**(\w+)", rows[name])
            assert listed == list(inspect.signature(function).parameters)


def test_help_shows_the_settings_of_each_function():
    shown = pydoc.render_doc(mw.assign, renderer=pydoc.plaintext)
    assert re.search(r"max_zones : N, default 1000\s+Most zones to make", shown)
    assert "add_jobs : path, optional" in shown
    assert "rounds :" not in shown
    assert "rounds : N, optional" in mw.loop.__doc__
