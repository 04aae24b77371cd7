"""expected.npz: a result's choice probabilities and their means, from which `compare` finds effects."""

import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from matsim_workplace.arrays import Columns, FloatArray, IntArray, StringArray, strings
from matsim_workplace.assignment.expected_commutes import ExpectedCommutes, Values
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.choice.logit import Utility
from matsim_workplace.choice.spillover import Room
from matsim_workplace.errors import bad_input
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import TIME_OF
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.settings import Settings
from matsim_workplace.skims.congestion import single_runs
from matsim_workplace.store.base import Base
from matsim_workplace.store.folder import Folders
from matsim_workplace.store.summary import EXPECTED, ROUND_SKIMS, round_name

MOST_CELLS = 100_000_000
REACH_MIN = (30, 45)


@dataclass(frozen=True)
class Expectation:
    """What a result expects. Its workers name their kind in workers.parquet.

    Attributes
    ----------
    row, segment, part
        Each kind's place in `utility`, which is net of the prices, and in `rooms`.
    values
        By name, a mean for each kind.
    runs
        In a loop, those and a few more under the times of each single run, with a row for each run.
    reach
        By names such as "car_30", the jobs within so many minutes of each zone.
    """

    utility: Utility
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
                    Utility(by_zone(file["travel"]), by_zone(file["net"])),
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


def _reach(placement: Placement, settings: Settings) -> Values:
    """Count the jobs within reach, by the times that the run has. A guess never joins the user's skims."""
    skims, found = placement.market.skims, {}
    jobs = placement.market.scenario.workplaces.zone_jobs["jobs"].astype(np.float64)
    for mode, routed_on in (("car", settings.network), ("pt", settings.schedule)):
        name = TIME_OF[mode]
        is_made = name in skims.origins
        if settings.skims:
            is_known = is_made and (skims.is_supplied(name) or routed_on)
        else:
            is_known = is_made or (mode == "pt" and routed_on)
        for limit in REACH_MIN if is_known else ():
            found[f"{mode}_{limit}"] = np.array([jobs @ (row <= limit) for row in skims.get(name)])
    return found


def write_expectation(
    outcome: Outcome, folders: Folders, settings: Settings, journal: Journal
) -> Columns:
    """Write the file, and return the workers' part: their payments, and their kind (-1 for a stayer)."""
    placement, market, districts = outcome.placement, outcome.placement.market, outcome.districts
    kind = np.full(len(market.scenario.workers), -1, np.int32)
    if sum(part.utility.travel.size for part in market.parts) > MOST_CELLS:
        journal.assume(
            "study.no_probabilities",
            "With this many zones and classes of workers, the choice probabilities are not stored. "
            "compare then gives an expected change for the zones only.",
        )
        return {"kind": kind}
    expected = ExpectedCommutes(market, placement.prices, threads=settings.thread_count)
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
        limits = (
            (free, price) if settings.method == "exact" else (free + np.inf, np.zeros(len(free)))
        )
        columns["rooms"].append([(prices.demand, *limits)])
    rounds = outcome.loop["rounds"] if outcome.loop and outcome.loop["finished"] else []
    means = [folders.out.parent / round_name(row["round"]) / ROUND_SKIMS for row in rounds]
    under = [expected.under(skims) for skims in single_runs(means, market.skims)]
    reach = _reach(placement, settings)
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
    np.savez(folders.stage / EXPECTED, **arrays)
    return {"kind": kind, **expected.paid(placement.zone)}
