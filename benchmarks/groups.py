"""What finding and keeping groups adds to the default, for all of Singapore."""

import re
import sys
from pathlib import Path

import numpy as np

from benchmarks.cities import SINGAPORE, blocks_of, city, skims_of, with_plans
from benchmarks.measure import against, best_of, memory_against, run, tool

_WITHOUT = """import matsim_workplace.commands.prepare as prepare, matsim_workplace.fitting.fit as fit
from matsim_workplace.__main__ import run
prepare.finds_groups = lambda settings: False
fit.find_groups = lambda scenario, known: None
run()"""
_WORKER = re.compile(
    rb'(?s)(</attributes>\s*<plan[^>]*>\s*<activity[^>]* x="([\d.]+)" y="([\d.]+)"'
    rb'(?:(?!</plan>).)*?<activity type="work"[^>]* x="([\d.]+)" y="([\d.]+)")'
)


def benchmark(work: Path) -> None:
    """Plant a gap by sex, and run the default with and without its search for groups."""
    source, dice = city(work, SINGAPORE), np.random.default_rng(0)

    def planted(found: re.Match[bytes]) -> bytes:
        x, y, work_x, work_y = map(float, found.groups()[1:])
        is_short = (x - work_x) ** 2 + (y - work_y) ** 2 < 8000**2
        sex = b"f" if dice.random() < (0.7 if is_short else 0.3) else b"m"
        return b'<attribute name="sex" class="java.lang.String">%s</attribute>%s' % (sex, found[1])

    folder = with_plans(source, "gap", (_WORKER.sub(planted, text) for text in blocks_of(source)))
    options = "assign", folder, "--skims", skims_of(source), "--no-report", "--out", work / "out"
    without, grouped = best_of(
        1, lambda: run(sys.executable, "-c", _WITHOUT, *options), lambda: tool(*options)
    )
    if "differ by" not in (work / "out" / "summary.json").read_text():
        sys.exit("No groups were found, so there is nothing to measure.")
    against("the default with groups, against without", grouped, without, 1.15)
    memory_against(grouped, without, 1.15)
