"""Transit fares between zones, by the rules of MATSim's module ptFare."""

import numpy as np
import shapely

from matsim_workplace.arrays import FloatArray, IntArray, first_of_each, pick
from matsim_workplace.formats.gis import read_layer
from matsim_workplace.formats.matsim.scoring import FareRule, Fares
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.skims.money.road_prices import DAILY_SHARE
from matsim_workplace.skims.study import Study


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
