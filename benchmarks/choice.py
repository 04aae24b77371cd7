"""Prices and the exact assignment for all of Singapore, against ActivitySim and AequilibraE."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cities import SINGAPORE, city, skims_of
from benchmarks.measure import row, run, timed
from benchmarks.peers import python_of
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.choice.prices import balance
from matsim_workplace.commands.assign import placement_of
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.prepare import prepare
from matsim_workplace.journal import Journal

_SLICE = 4000
_PEERS = Path(__file__).parent / "peers"


def _passes(utility: Utility, capacity: np.ndarray) -> None:
    for ratio in (1.02, 1.001):
        places, demand = (
            capacity * ratio * len(utility.row) / capacity.sum(),
            Logit(utility, capacity > 0, threads=2),
        )
        fast, slow = (
            balance(demand, places, accelerate=flag, max_passes=5000).passes
            for flag in (True, False)
        )
        figure = f"{slow / fast:.1f} x fewer ({fast} against {slow})"
        row(
            f"passes at {ratio} jobs per worker, against Algorithm 1",
            figure,
            "5 x",
            slow >= 5 * fast,
        )


def _ipf(work: Path, minutes: np.ndarray, origin: np.ndarray, jobs: np.ndarray) -> None:
    """Balance one segment with no spare jobs, which is the case that IPF solves."""
    homes, origin = np.unique(origin, return_inverse=True)
    travel, places = -1.19 * np.log(minutes[homes]), jobs * len(origin) / jobs.sum()
    rows = np.bincount(origin).astype(float)
    utility = Utility(
        travel, 0.262 * np.log(jobs)[None], np.arange(len(rows)), np.zeros(len(rows), int), rows
    )
    ready = Logit(utility, places > 0, threads=2)
    miss = balance(ready, places).history[-1]
    ours = [
        min(timed(lambda make=make: balance(make(), places))[0] for _ in range(20))
        for make in (lambda: ready, lambda: Logit(replace(utility), places > 0, threads=2))
    ]
    given = {"travel": travel, "attraction": utility.attraction, "rows": rows, "columns": places}
    np.savez(work / "ipf.npz", **given, tolerance=1e-3 / places.max())
    peer = run(python_of(work, "aequilibrae"), _PEERS / "aequilibrae_ipf.py", work / "ipf.npz")
    *theirs, their_miss = map(float, peer.output.split()[-3:])
    for start, own, other in zip(("weights", "utilities"), ours, theirs, strict=True):
        figure = (
            f"{own / other:.2f} x ({1000 * own:.1f} ms against {1000 * other:.1f} ms; "
            f"{miss:.0e} and {their_miss:.0e} workers off)"
        )
        what = f"prices for one segment, against AequilibraE's IPF, both from the {start}"
        row(what, figure, "1 x", own <= other)


def benchmark(work: Path) -> None:
    """Load the city once, and time only what comes between reading and writing."""
    folder, journal = city(work, SINGAPORE), Journal()
    inputs = resolve(
        folder, {"skims": skims_of(folder), "threads": 2, "model": "singapore-2016"}, journal
    )
    loaded, step = prepare(inputs, journal)
    scenario, model, skims = loaded.scenario, step.model, step.skims
    times = {name: skims.get(name) for name in ("car_time", "pt_time")}
    with threadpool_limits(1, "blas"):
        ours, placement = timed(lambda: placement_of(loaded, step, inputs, journal)[0])
        (part,) = placement.market.parts
        some, uses = part.movers[:_SLICE], [term for term in model.term if term.bands]
        band = np.searchsorted(
            uses[0].bands.limits, scenario.workers.traits.values["income"][some], "right"
        )
        np.savez(
            work / "activitysim.npz",
            origin=scenario.workers.home_zone[some],
            car=scenario.workers.traits.car_available[some],
            jobs=scenario.workplaces.zone_jobs["jobs"],
            use_jobs=[scenario.workplaces.zone_jobs[term.variable] for term in uses],
            use_beta=[np.array(term.coefficients)[band] for term in uses],
            **times,
        )
        peer = run(
            python_of(work, "activitysim"), _PEERS / "activitysim_pass.py", work / "activitysim.npz"
        )
        theirs = float(peer.output.split()[-2]) * len(part.movers) / _SLICE
        figure = (
            f"{theirs / ours:.0f} x as fast ({ours:.1f} s against {theirs:.0f} s, scaled from "
            f"{_SLICE:,} workers)"
        )
        row(
            "utilities, prices and exact assignment, against one pass of ActivitySim",
            figure,
            "40 x",
            theirs >= 40 * ours,
        )
        _passes(part.utility, part.capacity.zone_free)
        _ipf(
            work,
            times["car_time"],
            scenario.workers.home_zone[part.movers],
            scenario.workplaces.zone_jobs["jobs"],
        )
