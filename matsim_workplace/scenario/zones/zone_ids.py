"""What a table's ids name: zones, districts, or parts of zones."""

from typing import Literal

import numpy as np

from matsim_workplace.arrays import IntArray, pick
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.zones import Zones

Level = Literal["zones", "districts", "parts"]


def level_of(table: Table, column: str, zones: Zones, districts: Districts | None) -> Level:
    """Return the level that has most of a column's ids. Ids that are just the districts' are theirs."""
    if districts is None:
        return "zones"
    as_zones = table.count_known(column, zones.ids)
    if districts.parts is not None:
        return "parts" if table.count_known(column, districts.parts) > as_zones else "zones"
    as_districts = table.count_known(column, districts.names)
    are_all = len(table.ids(column).unique()) == as_districts == len(districts) < len(zones)
    return "districts" if as_districts > as_zones or are_all else "zones"


def zone_of_parts(table: Table, column: str, districts: Districts) -> IntArray:
    """Return the zone that each row's id is a part of, or -1."""
    table.dialect.assume(
        f"{table.path.name}: its ids are parts of the zones, and are added up by {districts.source}."
    )
    return np.asarray(pick(districts.zone_of_part, table.find(column, districts.parts), -1))
