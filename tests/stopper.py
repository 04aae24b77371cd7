"""Runs one command many times, and stops it at a file operation each time.

Usage: stopper.py OUT PLACE ARGUMENT...  OUT holds an earlier result. It is left in PLACE as

    at-N       a copy from just before operation N, which is what a kill there would leave
    SIGKILL-N  what a process left that got this signal at operation N, and likewise SIGINT-N

Each process is a fork in a process group of its own, which saves importing the libraries again.
"""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

from matsim_workplace.__main__ import run
from matsim_workplace.cli.main import app

OPERATIONS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "shutil.rmtree"}
STOPS = 10


class Watch:
    """Calls `action` with the number of each operation on a file of the scenario or the result."""

    def __init__(self, folder):
        self.folder, self.action, self.count = str(folder), None, 0
        sys.addaudithook(self._hook)

    def _hook(self, event, arguments):
        if self.action and event in OPERATIONS:
            path = str(arguments[0])
            if path.startswith(self.folder) or not Path(path).is_absolute():
                action, self.action = self.action, None
                self.count += 1
                action(self.count)
                self.action = action


def stopped(watch, number, stop, log):
    """Return the exit code of a run that is sent a signal, and whether a process outlives it."""
    if not (child := os.fork()):
        os.setpgid(0, 0)
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        watch.count = 0
        watch.action = lambda count: count == stop and os.kill(os.getpid(), number)
        try:
            run()
        except SystemExit as end:
            os._exit(end.code)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        os.killpg(child, 0)
    except ProcessLookupError:
        return code, False
    return code, True


def main(out, place, arguments):
    def start_again(keep_as):
        out.rename(place / keep_as)
        shutil.copytree(place / "old", out)

    shutil.copytree(out, place / "old")
    app(arguments, standalone_mode=False)
    start_again("new")
    watch = Watch(out.parent)
    watch.action = lambda count: shutil.copytree(out, place / f"at-{count}", copy_function=os.link)
    app(arguments, standalone_mode=False)
    watch.action, total = None, watch.count
    start_again("watched")

    sys.argv[1:], ends = arguments, {}
    for offset, number in enumerate((signal.SIGKILL, signal.SIGINT)):
        for stop in range(1 + 2 * offset, total, total // STOPS):
            name = f"{number.name}-{stop}"
            code, outlived = stopped(watch, number, stop, log := place / f"{name}.log")
            ends[name] = {"code": code, "outlived": outlived, "stderr": log.read_text()}
            start_again(name)
    (place / "ends.json").write_text(json.dumps(ends))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
