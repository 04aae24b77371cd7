import gc
import os
from pathlib import Path

import pytest
from builders import town  # noqa: F401
from hypothesis import HealthCheck, settings

# Seeded, and with no deadline because the first call of a kernel compiles it.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of real public scenarios, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data, with the real scenarios, is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def example():
    """The small synthetic city. Copy it before changing anything in it."""
    return ROOT / "example_scenario"


@pytest.fixture(scope="session")
def matsim_command():
    """A command that runs MATSim on `{config}`."""
    if not (command := os.environ.get("MATSIM_COMMAND")):
        pytest.skip("MATSIM_COMMAND is not set, as in: java -cp matsim.jar ...RunMatsim {config}")
    return command


def pytest_configure(config):
    """Give each parallel worker its own cores, since threads that wait for one only lose time."""
    worker, count = (os.environ.get(f"PYTEST_XDIST_WORKER{end}") for end in ("", "_COUNT"))
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[int(worker[2:]) :: int(count)] or cores)


def pytest_collection_finish():
    """What the imports made is no garbage, so the collector need not search it again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def any_shortage(monkeypatch):
    """Let jobs be scaled up by any factor, so that tiny towns reach that code."""
    monkeypatch.setattr("matsim_workplace.assignment.notes.MOST_SCALE_UP", float("inf"))
