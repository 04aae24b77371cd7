"""A first run's compiling: it is shown, and a second process takes the kernels of the choice."""

import contextlib
import os
import subprocess
import sys

import numba
import pytest
from builders import workers

from matsim_workplace import ids
from matsim_workplace.commands import compiling
from matsim_workplace.journal import Journal, ignore

# In a new process, since other tests compile further forms of the kernels.
_NEW_FORMS = """
import sys, matsim_workplace
from matsim_workplace.choice import augment, clearing, places, rehearsal, shortlist
kernels = shortlist._scan, clearing._pick, clearing._near, augment.augment, places._take_turns
rehearsal.rehearse()
print(*(len(kernel.signatures) for kernel in kernels))
matsim_workplace.assign(population=sys.argv[1], out=sys.argv[2], no_report=True)
print(*(len(kernel.signatures) for kernel in kernels))
"""


def test_the_rehearsal_compiles_just_what_a_run_needs(town):
    plans = town.population([*workers(3, work=(900, 0)), *workers(3, (0, 900), (0, 0), "q")])
    command = [sys.executable, "-c", _NEW_FORMS, plans, town.folder / "out"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["1"] * 10


class Steps(Journal):
    def __init__(self):
        super().__init__()
        self.names = []

    @contextlib.contextmanager
    def step(self, name, *_):
        self.names.append(name)
        yield ignore


@pytest.mark.parametrize(("threads", "helpers"), [(1, 0), (2, 1)])
def test_a_miss_of_the_cache_is_shown_and_no_helper_outlives_the_run(
    monkeypatch, tmp_path, threads, helpers
):
    started, popen, journal = [], subprocess.Popen, Steps()

    def start(command, **more):
        started.append(popen([sys.executable, "-c", "import time; time.sleep(60)"], **more))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(numba.config, "CACHE_DIR", os.fspath(tmp_path))
    with compiling.compiling_aside(journal, threads):
        assert numba.njit(cache=True)(ids.mix.py_func)(0) == 0
    assert journal.names == ["Compiling for this machine, only once"]
    assert [helper.poll() is not None for helper in started] == [True] * helpers
