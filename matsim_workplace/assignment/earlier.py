"""An earlier assignment, read back in the terms of a scenario."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, IntArray, Strings, pick, strings, take
from matsim_workplace.choice.anchors import Anchors
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.ids import IdIndex
from matsim_workplace.people.workers import STATUS_NAMES, Status
from matsim_workplace.results.tastes import read_tastes
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.store.result import Result


@dataclass(frozen=True)
class Earlier:
    """Where a result put each of a scenario's workers (-1 if nowhere that it knows), and its prices.

    Attributes
    ----------
    other_zones
        Whether the result's zones are not the scenario's.
    """

    result: Result
    other_zones: bool
    status: IntArray
    site: IntArray
    zone: IntArray
    home_zone: IntArray
    prices: FloatArray | None
    anchors: Anchors | None
    extra_places: dict[str, FloatArray]

    def settled(self, scenario: Scenario, status: IntArray) -> Scenario:
        """Return the scenario with this result's capacities, and everyone where it left them.

        That is, but for those whom the scenario's own plans have since put at home or outside.
        """
        own = np.isin(status, (Status.WORKS_AT_HOME, Status.WORK_OUTSIDE_ZONES))
        held = np.where(own | (self.site < 0), scenario.held, self.site)
        scales = self.result.summary["capacity_scales"]
        return replace(
            scenario, status=status, held=held, scales=scales, extra_places=self.extra_places
        )


def read_columns(result: Result, name: str, *columns: str) -> dict[str, Strings]:
    """Read some columns of a result's table."""
    table = read_own_csv(result.folder / f"{name}.csv", columns)
    return {column: table[column].combine_chunks() for column in columns}


def read_earlier(result: Result, scenario: Scenario) -> Earlier:
    """Match a result's workers, workplaces and zones to a scenario's by their ids."""
    table = read_columns(
        result, "assignments", "person_id", "status", "home_zone", "work_zone", "facility_id"
    )
    if len(table["person_id"]) != result.summary["workers"]:
        problem = f"{len(table['person_id']):,} rows are left of {result.summary['workers']:,}"
        raise bad_input(result.folder / "assignments.csv", problem, "Write the result again.")
    row = IdIndex(table["person_id"]).find(scenario.workers.ids)
    zones = read_columns(result, "zones", "zone_id", "shadow_price")
    prices = zones["shadow_price"].cast(pa.float64()).fill_null(0.0).to_numpy()
    status = pc.index_in(table["status"], strings(STATUS_NAMES)).fill_null(-1).to_numpy()
    anchors, extra_places = read_tastes(result, scenario)
    return Earlier(
        result,
        other_zones=not zones["zone_id"].equals(scenario.zones.ids),
        home_zone=IdIndex(scenario.zones.ids).find(table["home_zone"])[row],
        anchors=anchors,
        extra_places=extra_places,
        status=pick(status.astype(np.int8), row, -1),
        site=IdIndex(scenario.jobs.sites.ids).find(take(table["facility_id"], row)),
        zone=IdIndex(scenario.zones.ids).find(take(table["work_zone"], row)),
        prices=pick(prices, IdIndex(zones["zone_id"]).find(scenario.zones.ids), 0.0),
    )
