"""Prices that go by zone: a working day's parking, and transit fares by MATSim's module ptFare."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import FloatArray, IntArray, first_of_each, pick, sums
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.gis import read_layer
from matsim_workplace.formats.matsim.network import PARKING, Network
from matsim_workplace.formats.matsim.scoring import FareRule, Fares
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.model.choosers import as_numbers
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.skims.money.tariff import DAILY_SHARE
from matsim_workplace.skims.study import Study
from matsim_workplace.vocabulary import PARKING_COLUMNS, spellings

STAY_HOURS = 8.5


@dataclass(frozen=True)
class Parking:
    """Money a day for each zone, and where that comes from."""

    per_day: FloatArray
    origin: str
    by_zone: bool = False


def parking_of_zones(zones: Zones) -> Parking | None:
    """Read the zones' column, in which an empty cell is free."""
    if not (name := next(iter(spellings(PARKING_COLUMNS, zones.columns)), None)):
        return None
    values = np.nan_to_num(zones.columns[name], posinf=-1)
    if (values < 0).any():
        problem = f"{name} is negative or infinite in {listing(zones.names(values < 0))}"
        raise bad_input(zones.file, problem, "Write 0 or more.")
    return Parking(values, f"the zones' {name}", by_zone=True) if values.any() else None


def _by_link(network: Network, rate: str) -> FloatArray:
    stated = {name: np.zeros(len(network.link_ids)) for name in (*PARKING, rate)}
    for name in stated.keys() & network.parking.keys():
        texts = network.parking[name]
        stated[name] = np.nan_to_num(as_numbers(texts, name, network.file.path))
        if (wrong := stated[name] < 0).any():
            problem = f"{name} is negative on the links {listing(network.link_ids.filter(wrong))}"
            raise bad_input(network.file.path, problem, "Write 0 or more.")
    cost = stated["oneHourPCost"] + stated["extraHourPCost"] * (np.ceil(STAY_HOURS) - 1)
    for cap in (stated["dailyPCost"], stated["maxDailyPCost"]):
        cost = np.where(cap > 0, np.minimum(cost, cap), cost)
    overstays = (stated["maxPDuration"] > 0) & (stated["maxPDuration"] < STAY_HOURS)
    return np.asarray(np.maximum(cost, stated["penalty"] * overstays) + STAY_HOURS * stated[rate])


def parking_of_links(study: Study, rate: str) -> Parking | None:
    """Average the links' prices over each zone's jobs, each at its own link or else the nearest."""
    if (
        not (loaded := study.network.get())
        or not (cost := _by_link(network := loaded[0], rate)).any()
    ):
        return None
    jobs, roads = study.workplaces(), np.flatnonzero(network.allows("car"))
    link = network.link_index.find_keys(jobs.link)
    middles = study.space.metres(network.link_points[roads], loaded[1])
    link[link < 0] = roads[cKDTree(middles).query(jobs.xy[link < 0])[1]]
    paid, weight = (sums(jobs.zone, jobs.weight * own, len(study.zones)) for own in (cost[link], 1))
    return Parking(paid / weight, f"{STAY_HOURS:g} hours at the links' prices")


def _polygons(rule: FareRule, study: Study) -> tuple[IntArray, FloatArray]:
    """Return the polygon of each zone's centre, or -1, and each polygon's fare if they have any."""
    assert rule.shapes is not None
    layer = read_layer(rule.shapes, Dialect())
    shapes = shapely.transform(layer.shapes, lambda points: study.space.metres(points, layer.crs))
    zone, shape = shapely.STRtree(shapes).query(shapely.points(study.zones.centres), "intersects")
    order = np.argsort(shape, kind="stable")
    fares = np.empty(0) if rule.classes else layer.table.numbers("fare")
    if (wrong := ~(fares >= 0)).any():
        raise layer.table.error(wrong, "a negative fare", "Write 0 or more.")
    return first_of_each(zone[order], shape[order], len(study.zones)), fares


def fares_between(fares: Fares, study: Study, km: FloatArray) -> FloatArray:
    """Return what a ride to work bears of a day with two; NaN where no rule applies."""
    found = np.full_like(km, np.nan)
    for rule in fares.rules:
        applies = np.isnan(found)
        if rule.shapes:
            polygon, amounts = _polygons(rule, study)
            applies &= (polygon[:, None] >= 0) & (polygon >= 0)
        if rule.classes:
            longest_m, intercept, slope = np.array(rule.classes).T
            band = np.searchsorted(longest_m, metres := 1000 * km[applies & np.isfinite(km)])
            fare = np.append(intercept, np.nan)[band] + np.append(slope, 0)[band] * metres
            found[applies & np.isfinite(km)] = np.maximum(fare, rule.least)
        else:
            applies &= polygon[:, None] == polygon
            np.copyto(found, pick(amounts, polygon)[:, None], where=applies)
    return np.asarray(found * min(DAILY_SHARE * fares.day_cap, 1.0))
