"""What a working day's parking costs in each zone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import FloatArray, sums
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.matsim.network import PARKING, Network
from matsim_workplace.model.traits import as_numbers
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.skims.study import Study

COLUMN = "parking_cost"
STAY_HOURS = 8.5


@dataclass(frozen=True)
class Parking:
    """Money a day for each zone, and where that comes from."""

    per_day: FloatArray
    origin: str


def of_zones(zones: Zones) -> Parking | None:
    """Read the zones' column, in which an empty cell is free."""
    if COLUMN not in zones.columns:
        return None
    values = np.nan_to_num(zones.columns[COLUMN], posinf=-1)
    if (values < 0).any():
        problem = f"{COLUMN} is negative or infinite in {listing(zones.names(values < 0))}"
        raise bad_input(zones.file, problem, "Write 0 or more.")
    return Parking(values, f"the zones' {COLUMN}") if values.any() else None


def _by_link(network: Network) -> FloatArray:
    stated = {name: np.zeros(len(network.link_ids)) for name in PARKING}
    for name, texts in network.parking.items():
        stated[name] = np.nan_to_num(as_numbers(texts, name, network.file.path))
        if (wrong := stated[name] < 0).any():
            problem = f"{name} is negative on the links {listing(network.link_ids.filter(wrong))}"
            raise bad_input(network.file.path, problem, "Write 0 or more.")
    cost = stated["oneHourPCost"] + stated["extraHourPCost"] * (np.ceil(STAY_HOURS) - 1)
    for cap in (stated["dailyPCost"], stated["maxDailyPCost"]):
        cost = np.where(cap > 0, np.minimum(cost, cap), cost)
    overstays = (stated["maxPDuration"] > 0) & (stated["maxPDuration"] < STAY_HOURS)
    return np.asarray(
        np.maximum(cost, stated["penalty"] * overstays) + STAY_HOURS * stated["pc_car"]
    )


def of_links(study: Study) -> Parking | None:
    """Average the links' prices over each zone's jobs, each at its own link or else the nearest."""
    if not (loaded := study.network.get()) or not (cost := _by_link(network := loaded[0])).any():
        return None
    jobs, roads = study.workplaces(), np.flatnonzero(network.allows("car"))
    link = network.link_index.find_keys(jobs.link)
    middles = study.space.metres(network.link_points[roads], loaded[1])
    link[link < 0] = roads[cKDTree(middles).query(jobs.xy[link < 0])[1]]
    paid, weight = (sums(jobs.zone, jobs.weight * own, len(study.zones)) for own in (cost[link], 1))
    return Parking(paid / weight, f"{STAY_HOURS:g} hours at the links' prices")
