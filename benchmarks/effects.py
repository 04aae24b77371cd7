"""Whether `compare`'s expected effects hold still over seeds, and its errors cover the drawn changes."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

import matsim_workplace as mw
from benchmarks.cities import city
from benchmarks.measure import row

_TOLLS = Path(__file__).parent.parent / "example_scenario" / "toll.xml"
_QUICK = {"no_report": True, "move_stops": False, "change_modes": False, "shift_departures": False}


def _policies(work: Path, base: mw.Result) -> dict[str, dict]:
    """Return the tutorial's charge, and a park with a twentieth of the jobs in a zone that has few."""
    zones, park = base.table("zones"), work / "park.csv"
    site = zones.sort_values("jobs").iloc[len(zones) // 2]
    park.write_text(f"facility_id,x,y,jobs\npark,{site.x},{site.y},{zones.jobs.sum() // 20}\n")
    return {
        "cordon charge": {"tolls": _TOLLS, "value_of_time": 12},
        "business park": {"add_jobs": park},
    }


def _covered(drawn: pd.Series, expected: pd.Series, error: pd.Series) -> float:
    return float(np.mean((drawn - expected).abs() <= 2 * error))


def benchmark(work: Path, seeds: int = 100) -> None:
    """Draw a base and two policies on the example city under each seed."""
    logging.getLogger("matsim_workplace").setLevel(logging.ERROR)
    folder, found = city(work, 8000, 60), {}
    for seed in range(seeds):
        base = mw.assign(
            folder, seed=seed, out=work / "base", model="logsum", jobs_per_worker=1.5, **_QUICK
        )
        for name, policy in _policies(work, base).items():
            other = mw.assign(base=base.folder, out=work / "policy", **policy, **_QUICK)
            effect = mw.compare(base.folder, other.folder, out=work / "effect", no_report=True)
            tables = {own: effect.table(own) for own in ("zones", "districts", "distances")}
            found.setdefault(name, []).append({"summary": pd.DataFrame([effect.summary]), **tables})
    for name, runs in found.items():
        summary, zones, districts, distances = (
            pd.concat(run[table] for run in runs) for table in runs[0]
        )
        shift = summary.expected_net_shift
        spread = (shift.max() - shift.min()) / shift.mean()
        row(
            f"{name}: range of the expected shift over {seeds} seeds",
            f"{spread:.1%}",
            "3%",
            spread < 0.03,
        )
        room = zones[
            (zones.assigned_before < zones.capacity_before)
            & (zones.assigned_after < zones.capacity_after)
        ]
        share = _covered(room.assigned_change, room.expected_change, room.change_std_err)
        row(
            "drawn changes within two errors, in zones with room",
            f"{share:.1%}",
            "90 to 99%",
            0.9 <= share <= 0.99,
        )
        km = summary.mean_distance_km_after - summary.mean_distance_km_before
        shares = [
            _covered(zones.assigned_change, zones.expected_change, zones.change_std_err + 0.005),
            *(
                _covered(t.change, t.expected_change, t.change_std_err)
                for t in (districts, distances)
            ),
            _covered(
                km,
                summary.expected_mean_distance_km_change,
                summary.mean_distance_km_change_std_err,
            ),
        ]
        row(
            "the same for all zones, district pairs, distance bands and the mean commute",
            ", ".join(f"{own:.0%}" for own in shares),
        )
