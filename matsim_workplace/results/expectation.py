"""expected.npz: a result's choice probabilities and their means, from which `compare` finds effects."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, StringArray, strings
from matsim_workplace.assignment.expected_commutes import ExpectedCommutes, Values
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.choice.odds import Odds
from matsim_workplace.choice.spillover import Room
from matsim_workplace.errors import bad_input
from matsim_workplace.scenario.zones.districts import Districts, clustered
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import EXPECTED

MOST_CELLS = 100_000_000
REACH_MIN = (30, 45)
_OWN_DISTRICTS, _FEWEST = 8, 4  # fewer districts that were made for a fit show too little


@dataclass(frozen=True)
class Expectation:
    """What a result expects. Its workers name their kind in workers.parquet.

    Attributes
    ----------
    row, segment, part
        Each kind's place in `odds` and in `rooms`.
    values
        By name, a mean for each kind.
    runs
        In a loop, those and a few more under the times of each single run, with a row for each run.
    reach
        By names such as "car_30", the jobs within so many minutes of each zone.
    """

    odds: Odds
    row: IntArray
    segment: IntArray
    part: IntArray
    rooms: list[Room]
    km: FloatArray
    district: IntArray
    district_names: StringArray
    modes: list[str]
    values: Values
    runs: Values
    reach: Values

    @classmethod
    def read(cls, result: Base, zones: IntArray) -> "Expectation | None":
        """Read a result's, if it has one, with the zones at some positions."""
        if (path := result.file(EXPECTED)) is None:
            return None
        in_order = bool((zones == np.arange(len(zones))).all())

        def by_zone(values: Any) -> Any:
            return values if in_order else values[..., zones]

        try:
            with np.load(path) as file:

                def named(prefix: str) -> Values:
                    return {n.removeprefix(prefix): file[n] for n in file if n.startswith(prefix)}

                runs = named("run_")
                return cls(
                    Odds(by_zone(file["travel"]), by_zone(file["net"])),
                    file["row"],
                    file["segment"],
                    file["part"],
                    [Room(*room) for room in by_zone(file["rooms"])],
                    by_zone(by_zone(file["km"]).T).T,
                    by_zone(file["district"]),
                    strings(file["district_names"].tolist()),
                    file["modes"].tolist(),
                    named("mean_"),
                    runs and runs | {"demand": by_zone(runs["demand"])},
                    {name: by_zone(jobs) for name, jobs in named("reach_").items()},
                )
        except (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile) as error:
            raise bad_input(path, f"cannot be read ({error})", "Write the result again.") from None


def is_too_large(placement: Placement) -> bool:
    """Tell whether the probabilities would take too much room to store."""
    rows = sum(len(part.design.row_origin) for part in placement.market.parts)
    return rows * len(placement.market.scenario.zones) > MOST_CELLS


def _reach(placement: Placement, *, has_own_skims: bool, has_schedule: bool) -> Values:
    """Count the jobs within reach, by the times that the run has. A guess never joins the user's skims."""
    skims, found = placement.market.skims, {}
    jobs = placement.market.scenario.workplaces.zone_jobs["jobs"].astype(np.float64)
    for mode, name in (("car", "car_time"), ("pt", "pt_time")):
        if name in skims.origins or (mode == "pt" and has_schedule and not has_own_skims):
            minutes = skims.get(name)
            if not (has_own_skims and "the straight line" in skims.origins.get(name, "")):
                for limit in REACH_MIN:
                    found[f"{mode}_{limit}"] = np.array([jobs @ (row <= limit) for row in minutes])
    return found


def write_expectation(
    path: Path,
    placement: Placement,
    expected: ExpectedCommutes,
    districts: Districts | None,
    runs: Iterable[Skims],
    *,
    is_exact: bool,
    has_own_skims: bool,
    has_schedule: bool,
) -> IntArray:
    """Write the file, and return each worker's kind, which is -1 for a stayer."""
    market, scenario = placement.market, placement.market.scenario
    kind = np.full(len(scenario.workers), -1, np.int32)
    columns: dict[str, list[Any]] = {
        name: [] for name in ("travel", "net", "row", "segment", "part", "rooms")
    }

    def so_far(name: str) -> int:
        return sum(map(len, columns[name]))

    for number, (part, prices, kinds) in enumerate(
        zip(market.parts, placement.prices, expected.kinds, strict=True)
    ):
        kind[part.movers] = kinds.of_worker + so_far("row")
        columns["row"].append(kinds.row + so_far("travel"))
        columns["segment"].append(kinds.segment + so_far("net"))
        columns["part"].append(np.full(len(kinds.row), number))
        columns["travel"].append(part.utility.travel)
        columns["net"].append(part.utility.attraction - prices.shadow_price)
        free, price = part.capacity.zone_free, prices.shadow_price
        limits = (free, price) if is_exact else (free + np.inf, np.zeros(len(free)))
        columns["rooms"].append([(prices.demand, *limits)])
    if districts is None or (districts.centres_m is not None and len(districts) < _FEWEST):
        jobs = scenario.workplaces.zone_jobs["jobs"]
        weight = jobs * np.isfinite(scenario.zones.centres).all(axis=1)
        is_placed = np.isfinite(scenario.zones.centres).all() and len(jobs) > _OWN_DISTRICTS
        districts = (
            clustered(scenario.zones, weight, _OWN_DISTRICTS)
            if is_placed and weight.any()
            else Districts.of_zones(scenario.zones)
        )
    under = [expected.under(skims) for skims in runs]
    reach = _reach(placement, has_own_skims=has_own_skims, has_schedule=has_schedule)
    arrays: dict[str, Any] = {
        **{n: own[0] if len(own) == 1 else np.concatenate(own) for n, own in columns.items()},
        "km": expected.km,
        "district": districts.of_zone,
        "district_names": np.array(districts.names.to_pylist(), str),
        "modes": np.array([mode.name for mode in expected.modes], str),
        **{f"mean_{name}": values for name, values in expected.values().items()},
        **{f"run_{name}": [run[name] for run in under] for name in (under[0] if under else ())},
        **{f"reach_{name}": jobs for name, jobs in reach.items()},
    }
    np.savez(path, **arrays)
    return kind
