"""A new installation's first run: show that it compiles, and let a second process share the work.

numba compiles one kernel at a time in a process. So while this one compiles the kernels that read
files and route, another compiles those of the choice into the cache, where they are found later.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from matsim_workplace.journal import Journal

_FIRST = (
    "matsim_workplace.formats.xml.scanner",
    "matsim_workplace.ids",
)  # every run begins with these


def _start_helper(stack: ExitStack) -> None:
    """Its failure does no harm, since this process compiles whatever it does not find."""
    if not Path(sys.executable or "").name.lower().startswith("python"):  # as within a GIS program
        return
    with suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", "matsim_workplace.choice.rehearsal"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        stack.enter_context(helper)
        stack.callback(helper.kill)


class _Watcher(event.Listener):  # type: ignore[misc]
    """Hears of each kernel that is not in the cache."""

    def __init__(self, journal: Journal, stack: ExitStack, *, may_share: bool) -> None:
        self._journal, self._stack, self._may_share = journal, stack, may_share
        self._outer: Any = None  # numba's lock lets only one thread in here at a time
        self._step = ExitStack()

    def on_start(self, news: Any) -> None:
        kernel = news.data["dispatcher"]
        if not kernel.py_func.__module__.startswith("matsim_workplace."):
            return
        if self._may_share and kernel.py_func.__module__ in _FIRST and kernel.stats.cache_path:
            self._may_share = False
            _start_helper(self._stack)
        if self._outer is None:
            self._outer = kernel
            self._step.enter_context(self._journal.step("Compiling for this machine, only once"))

    def on_end(self, news: Any) -> None:
        if news.data["dispatcher"] is self._outer:
            self._outer = None
            self._step.close()


@contextmanager
def compiling_aside(journal: Journal, threads: int) -> Iterator[None]:
    """Watch for compiling while some work is done. No process outlives it."""
    with ExitStack() as stack:
        watcher = _Watcher(journal, stack, may_share=threads > 1)
        with event.install_listener("numba:compile", watcher):
            yield
