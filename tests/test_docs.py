import pydoc
import re
import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest

import matsim_workplace as mw
from matsim_workplace.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_generated_reference_is_current():
    for path, text in runpy.run_path(ROOT / "scripts/reference.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "Run python scripts/reference.py"


def test_the_reference_lists_exactly_the_settings_and_the_public_names():
    options, api = (
        (ROOT / f"docs/reference/{name}.md").read_text("utf-8") for name in ("options", "api")
    )
    listed = {flag.replace("-", "_") for flag in re.findall(r"^\| `--([a-z-]+)", options, re.M)}
    assert listed == set(Settings.model_fields)
    assert set(re.findall(r"^## (\w+)", api, re.M)) == set(mw.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        text = file.read_text("utf-8") if anchor and file.exists() else ""
        headings = re.findall(r"^#+ (.*)", text, re.M)
        slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
        if not file.exists() or (anchor and anchor not in slugs):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_help_shows_the_settings_of_each_function():
    shown = pydoc.render_doc(mw.assign, renderer=pydoc.plaintext)
    assert re.search(r"max_zones : int, default 1000\s+Most zones to make", shown)
    assert "add_jobs : table, optional" in shown
    assert "rounds :" not in shown
    assert "rounds : int, optional" in mw.loop.__doc__


def test_the_notebook_is_stored_without_outputs_and_runs_to_an_appraisal(tmp_path):
    notebook = nbformat.read(ROOT / "examples/appraisal.ipynb", as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.append(
        nbformat.v4.new_code_cell(
            "today, _, free = options.itertuples()\n"
            "assert free.welfare_change_min > 0 and free.revenue < today.revenue"
        )
    )
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
