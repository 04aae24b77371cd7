"""Prices and the exact assignment for all of Singapore, against ActivitySim and AequilibraE."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cities import SINGAPORE, city, skims_of
from benchmarks.measure import row, run, timed
from benchmarks.peers import python_of
from matsim_workplace.assignment.market import open_market
from matsim_workplace.assignment.placement import place
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.prices import balance
from matsim_workplace.choice.utility import Utility
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import read_model
from matsim_workplace.scenario.scenario import load_scenario
from matsim_workplace.skims.gather import gather_skims
from matsim_workplace.skims.study import Study
from matsim_workplace.workflows.resolve import resolve

_SLICE = 4000
_PEERS = Path(__file__).parent / "peers"


def _passes(utility: Utility, capacity: np.ndarray) -> None:
    for ratio in (1.02, 1.001):
        places, demand = (
            capacity * ratio * len(utility.row) / capacity.sum(),
            Demand(utility, capacity > 0, threads=2),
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
    ready = Demand(utility, places > 0, threads=2)
    miss = balance(ready, places).history[-1]
    ours = [
        min(timed(lambda make=make: balance(make(), places))[0] for _ in range(20))
        for make in (lambda: ready, lambda: Demand(replace(utility), places > 0, threads=2))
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
    folder, model = city(work, SINGAPORE), read_model("singapore-2016")
    sources = resolve(folder, {"skims": skims_of(folder), "threads": 2}, Journal())
    scenario = load_scenario(sources, model.traits)
    skims = gather_skims(Study.of(scenario), model.variables, sources)
    times = {name: skims.get(name) for name in ("car_time", "pt_time")}
    with threadpool_limits(1, "blas"):
        ours, placement = timed(
            lambda: place(
                scenario, open_market(scenario, model, skims, sources, fit=False), sources
            )
        )
        (part,) = placement.market.parts
        some, uses = part.movers[:_SLICE], [term for term in model.term if term.bands]
        band = np.searchsorted(
            uses[0].bands.limits, scenario.traits.values["income"][some], "right"
        )
        np.savez(
            work / "activitysim.npz",
            origin=scenario.home_zone[some],
            car=scenario.traits.car_available[some],
            jobs=scenario.zone_jobs["jobs"],
            use_jobs=[scenario.zone_jobs[term.variable] for term in uses],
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
        _ipf(work, times["car_time"], scenario.home_zone[part.movers], scenario.zone_jobs["jobs"])
