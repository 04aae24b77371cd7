"""A future year: the Netherlands of 2014 from 2006, and growth and telework for all of Singapore."""

from pathlib import Path

import pandas as pd

from benchmarks.cities import SINGAPORE, city, default_run
from benchmarks.commuting import DATA
from benchmarks.measure import against, row, tool
from matsim_workplace import assign, compare, read_result
from tests.census import common_part, read_census, rebalanced, square

_SAMPLE = 0.1


def netherlands(work: Path) -> None:
    """Forecast the flows of 2014 from the census of 2006, and the workers and jobs of 2014."""
    (zones, old), new = (
        read_census(DATA / "netherlands-2006"),
        read_census(DATA / "netherlands-2014")[1],
    )
    quick, folder = {"no_plans": True, "no_report": True}, DATA / "netherlands-2006"
    base = assign(
        target_flows=folder / "flows.csv.gz",
        zones=folder / "zones.csv",
        sample=_SAMPLE,
        out=work / "2006",
        **quick,
    )
    pd.DataFrame({"workers": new.sum(axis=1)}, zones.index).to_csv(work / "residents.csv")
    pd.DataFrame({"jobs": new.sum(axis=0)}, zones.index).to_csv(work / "jobs.csv")
    future = assign(
        base=base.folder,
        residents=work / "residents.csv",
        jobs=work / "jobs.csv",
        out=work / "2014",
        **quick,
    )
    flows = compare(base.folder, future.folder, out=work / "change", no_report=True).table(
        "districts_full_scale"
    )
    ours, plain = (
        common_part(new, square(flows, zones.index, "after")),
        common_part(new, rebalanced(old, new)),
    )
    figure = f"{ours:.4f}; the old flows rebalanced {plain:.4f}"
    row("the Netherlands of 2014 from 2006", figure, "at most 0.005 below", ours >= plain - 0.005)


def benchmark(work: Path) -> None:
    """Each future is held against the run with no settings that is its base."""
    if DATA.is_dir():
        netherlands(work)
    plain = default_run(city(work, SINGAPORE))
    zones = read_result(work / "out").table("zones")
    zones[["zone_id"]].assign(workers=1.15 * zones["resident_workers"]).to_csv(
        work / "growth.csv", index=False
    )
    on_base = "assign", "--base", work / "out", "--no-report", "--out", work / "future"
    against("15% more residents", tool(*on_base, "--residents", work / "growth.csv"), plain, 1.4)
    against("`--telework 0.3`", tool(*on_base, "--telework", 0.3), plain, 1.2)
