"""A policy on a base, with no plans written, against the floor of reading and writing them."""

from functools import partial
from pathlib import Path

from benchmarks.cities import both_kinds, floor, skims_of, slower_skims
from benchmarks.measure import against, best_of, tool


def benchmark(work: Path) -> None:
    """The skims come from a file. The toll's base routes on the network, as the policy then does."""
    base, quick = work / "base", ("--no-plans", "--no-report", "--out")
    for kind, folder in both_kinds(work).items():
        policies = {
            "new skims": (("--skims", skims_of(folder)), ("--skims", slower_skims(folder))),
            "a toll": ((), ("--tolls", folder / "toll.xml", "--value-of-time", 12)),
        }
        least = best_of(2, partial(floor, folder))[0]
        for name, (today, policy) in policies.items():
            tool("assign", folder, *today, *quick, base)
            ours = best_of(
                2, partial(tool, "assign", "--base", base, *policy, *quick, work / "policy")
            )
            against(f"{name} on {kind}, against the floor", ours[0], least, 3)
