"""Make docs/report.png from the example city. Needs the `test` extra, and chromium on the PATH."""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import matsim_workplace

DOCS = Path(__file__).parent

if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
    sys.exit("There is no chromium on the PATH.")
with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    result = matsim_workplace.assign(DOCS.parent / "example_scenario", out=Path(folder) / "out")
    browser = driver.chromium.launch(executable_path=chromium)
    page = browser.new_page(viewport={"width": 1100, "height": 900}, offline=True)
    page.goto((result.folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    page.click("summary")  # folds the assumptions away
    box = page.locator("figure:has([data-chart=map-prices])").bounding_box()
    top = {"x": 0, "y": 0, "width": 1100, "height": box["y"] + box["height"] + 10}
    page.screenshot(path=DOCS / "report.png", clip=top, full_page=True)
