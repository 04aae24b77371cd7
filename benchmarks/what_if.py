"""A policy on a base that had no settings, with no plans written."""

from functools import partial
from pathlib import Path

from benchmarks.cities import SINGAPORE, city, floor, skims_of, slower_skims
from benchmarks.measure import against, best_of, tool


def benchmark(work: Path) -> None:
    """The skims come from a file. The toll's base routes on the network, as the policy then does."""
    folder, base = city(work, SINGAPORE), work / "base"
    quick = "--no-plans", "--no-report", "--out"
    policies = {
        "new skims": (("--skims", skims_of(folder)), ("--skims", slower_skims(folder)), 2),
        "a toll": ((), ("--tolls", folder / "toll.xml", "--value-of-time", 12), 3),
    }
    for name, (today, policy, most) in policies.items():
        tool("assign", folder, *today, *quick, base)
        once = partial(tool, "assign", "--base", base, *policy, *quick, work / "policy")
        ours, held, least = best_of(
            2, once, partial(once, "--no-change-modes"), partial(floor, folder)
        )
        against(f"{name}, against the floor", ours, least, most)
        against("the same, against `--no-change-modes`", ours, held, 1.25)
