import shutil

import pytest
from loop_town import LoopTown
from playwright.sync_api import sync_playwright

import matsim_workplace

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="package")
def tab():
    """One for all tests, since a new one takes longer than most of them."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on the PATH to open the report in")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_OFFLINE)
        yield browser.new_page(offline=True)


@pytest.fixture
def visit(tab):
    """Opens a page and waits for its charts. It may not complain, nor ask for anything else."""
    faults, own = [], ["data:", "blob:", "about:"]
    listeners = {
        "console": lambda said: said.type in ("error", "warning") and faults.append(said.text),
        "pageerror": lambda error: faults.append(str(error)),
        "request": lambda asked: asked.url.startswith(tuple(own)) or faults.append(asked.url),
    }

    def open_page(file, width=1280):
        own.append(file.as_uri())
        tab.goto("about:blank")
        tab.set_viewport_size({"width": width, "height": 900})
        tab.goto(file.as_uri())
        tab.frames[-1].wait_for_selector("body[data-drawn]", timeout=120_000)
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []


@pytest.fixture(scope="package")
def results(example, tmp_path_factory):
    """A result of each command, by its name."""
    out, survey = tmp_path_factory.mktemp("reports"), example / "survey.csv"
    base = matsim_workplace.assign(example, survey=survey, out=out / "base")
    line = matsim_workplace.assign(
        example,
        base=base.folder,
        schedule=example / "schedule_new_line.xml.gz",
        out=out / "line",
        no_report=True,
    )
    return {
        "assign": base,
        "compare": matsim_workplace.compare(base.folder, line.folder, out=out / "change"),
        "estimate": matsim_workplace.estimate(example, survey=survey, out=out / "fit"),
        "loop": LoopTown(out / "loop").loop(2, no_report=False),
    }
