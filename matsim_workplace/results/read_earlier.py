"""Read an earlier assignment back in the terms of a scenario."""

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import first_of_each, pick, positions, strings
from matsim_workplace.assignment.earlier import Earlier
from matsim_workplace.errors import bad_input
from matsim_workplace.ids import IdIndex, keys_of
from matsim_workplace.results.tastes import read_tastes
from matsim_workplace.scenario.people.status import STATUS_NAMES
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import table_file


def read_earlier(result: Base, scenario: Scenario) -> Earlier:
    """Match a result's workers, workplaces and zones to a scenario's by their ids."""
    table = result.columns(
        "assignments", "person_id", "status", "home_zone", "work_zone", "facility_id"
    )
    if len(table["person_id"]) != result.summary["workers"]:
        problem = f"{len(table['person_id']):,} rows are left of {result.summary['workers']:,}"
        raise bad_input(
            result.folder / table_file("assignments"), problem, "Write the result again."
        )
    worker = scenario.workers.index.find(keys_of(table["person_id"]))
    row = first_of_each(worker[worker >= 0], np.flatnonzero(worker >= 0), len(scenario.workers))
    zones = result.columns("zones", "zone_id", "shadow_price")
    prices = zones["shadow_price"].cast(pa.float64()).fill_null(0.0).to_numpy()
    status = positions(table["status"], strings(STATUS_NAMES))
    anchors, extra_places = read_tastes(result, scenario)
    return Earlier(
        result,
        other_zones=not zones["zone_id"].equals(scenario.zones.ids),
        home_zone=IdIndex(scenario.zones.ids).find(table["home_zone"])[row],
        anchors=anchors,
        extra_places=extra_places,
        status=pick(status.astype(np.int8), row, -1),
        workplace=pick(IdIndex(scenario.workplaces.ids).find(table["facility_id"]), row, -1),
        zone=pick(IdIndex(scenario.zones.ids).find(table["work_zone"]), row, -1),
        prices=pick(prices, IdIndex(zones["zone_id"]).find(scenario.zones.ids), 0.0),
    )
