"""Run commands side by side, and print what they took."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil


@dataclass(frozen=True)
class Cost:
    """Wall time, the peak resident memory of all processes together, and what was printed."""

    seconds: float
    gigabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def run(*command: object) -> Cost:
    """Run a command to its end, sampling its memory fifty times a second."""
    with tempfile.TemporaryFile("w+") as log:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [str(word) for word in command], stdout=log, stderr=subprocess.STDOUT
        )
        family, turn = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                if (turn := turn + 1) % 25 == 0:
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(f"{command} failed:\n{output[-3000:]}")
    return Cost(seconds, peak / 1e9, output)


def tool(*arguments: object) -> Cost:
    """Run matsim-workplace."""
    return run(sys.executable, "-m", "matsim_workplace", *arguments)


def best_of(turns: int, *runs: Callable[[], Cost]) -> list[Cost]:
    """Return the fastest of each. They take turns, so that a slow spell hits all alike."""
    costs = [[once() for once in runs] for _ in range(turns)]
    return [min(own, key=lambda cost: cost.seconds) for own in zip(*costs, strict=True)]


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def row(what: str, figure: str, target: str = "", holds: bool | None = None) -> None:
    """Print a line of the table of results."""
    verdict = "" if holds is None else "met" if holds else "MISSED"
    print(f"| {what} | {figure} | {target} | {verdict} |", flush=True)


def against(what: str, cost: Cost, ordinary: Cost, most: float) -> None:
    """Print one run's time as a multiple of another's."""
    ratio = cost.seconds / ordinary.seconds
    row(
        what,
        f"{ratio:.2f} x ({cost.seconds:.1f} s against {ordinary.seconds:.1f} s)",
        f"{most:g} x",
        ratio <= most,
    )


def within(cost: Cost, gigabytes: float) -> None:
    """Print a run's peak memory."""
    row(
        "its peak memory",
        f"{cost.gigabytes:.2f} GB",
        f"{gigabytes:g} GB",
        cost.gigabytes <= gigabytes,
    )


def memory_against(cost: Cost, ordinary: Cost, most: float) -> None:
    """Print one run's peak memory as a multiple of another's."""
    ratio = cost.gigabytes / ordinary.gigabytes
    figure = f"{ratio:.2f} x ({cost.gigabytes:.2f} GB against {ordinary.gigabytes:.2f} GB)"
    row("its peak memory", figure, f"{most:g} x", ratio <= most)
