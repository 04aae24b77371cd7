"""Take the manual's pictures of the example city. Needs the `test` extra, and chromium on the PATH."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
WIDTH = 1000


def _follow(page, folder):
    """Run the commands of a page of the manual."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-ec", "".join(blocks)], cwd=folder, env=os.environ | {"PATH": path}, check=True
    )


def _shoot(browser, report, name, without=()):
    """Save the top of a report, down to its first map, but for the sections of some headings."""
    page = browser.new_page(viewport={"width": WIDTH, "height": 900}, offline=True)
    page.goto(report.as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = false)")
    for heading in without:
        page.locator(f"section:has(h2:text('{heading}'))").evaluate("part => part.hidden = true")
    box = page.locator("figure:has([data-chart*=map])").first.bounding_box()
    top = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 10}
    page.screenshot(path=ROOT / "docs" / name, clip=top, full_page=True)


if __name__ == "__main__":
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("There is no chromium on the PATH.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        shutil.copytree(ROOT / "example_scenario", Path(folder, "example_scenario"))
        _follow("getting-started.md", folder)
        _follow("guides/appraise.md", folder)
        browser = driver.chromium.launch(executable_path=chromium)
        _shoot(browser, Path(folder, "output/report.html"), "report.png")
        tables = "Winners and losers", "Jobs within reach"
        _shoot(browser, Path(folder, "appraisal/report.html"), "options.png", tables)
