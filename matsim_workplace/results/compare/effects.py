"""The expected change in where workers go, and the variance of a drawn change around it.

The work goes by pairs of kinds, before and after, and never by workers.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, normalised, numbered, sums
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.spillover import squared_errors
from matsim_workplace.choice.switching import Switching
from matsim_workplace.parallel import blocks, ordered_map
from matsim_workplace.results.compare.groups import KM_BANDS, banded
from matsim_workplace.results.expectation import Expectation

_MOST_CELLS = 10_000_000  # beyond these, the segments of a pair of rows are pooled
_BLOCK_CELLS, _AREAS = 1 << 17, 128


@dataclass(frozen=True)
class Change:
    """An expected change in some counts, and the variance of the drawn one."""

    expected: FloatArray
    variance: FloatArray


@dataclass(frozen=True)
class Effects:
    """The changes among the workers who are `paired`: placed in both results, from the same home zone.

    Attributes
    ----------
    flows, by_district, by_band
        By home zone, and by work zone, its district or its `band`. The last district is none.
    band
        For each pair of zones, the band of its mean distance in the base.
    zone_variance
        That of all workers' change in each zone, with the capacities cleared.
    km_variance
        That of each worker's change in distance.
    """

    paired: BoolArray
    flows: Change
    by_district: Change
    by_band: Change
    band: IntArray
    zone_variance: FloatArray
    km_variance: FloatArray


def _pair(first: IntArray, second: IntArray) -> IntArray:
    return numbered(first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second)[1]


def _one_of_each(group: IntArray) -> IntArray:
    member = np.zeros(int(group.max(initial=-1)) + 1, np.int64)
    member[group] = np.arange(len(group))
    return member


def _add(total: FloatArray, rows: IntArray, weight: FloatArray, values: FloatArray) -> None:
    distinct, row = np.unique(rows, return_inverse=True)
    total[distinct] += sparse.csr_array((weight, (row, np.arange(len(row))))) @ values


def _areas(km: FloatArray, home: IntArray) -> IntArray:
    """Give each zone the nearest of a few home zones."""
    homes = np.unique(home)
    return np.asarray(km[:, homes[:: len(homes) // _AREAS + 1]].argmin(axis=1))


def effects(
    sides: tuple[Expectation, Expectation],
    kinds: tuple[IntArray, IntArray],
    homes: tuple[IntArray, IntArray],
    *,
    threads: int = 1,
) -> Effects:
    """Work out the changes, given each worker's kind and home zone in both results."""
    base, zones = sides[0], len(sides[0].km)
    paired = (kinds[0] >= 0) & (kinds[1] >= 0) & (homes[0] == homes[1])
    pair = _pair(kinds[0][paired], kinds[1][paired])
    worker, count = np.flatnonzero(paired)[_one_of_each(pair)], np.bincount(pair).astype(float)
    row, segment, part = (
        [getattr(side, name)[kind[worker]] for side, kind in zip(sides, kinds, strict=True)]
        for name in ("row", "segment", "part")
    )
    # A unit is the workers who are treated as having the same probabilities.
    unit = _pair(*row)
    if ((exact := _pair(unit, _pair(*segment))).max(initial=0) + 1) * zones <= _MOST_CELLS:
        unit = exact
    member, size = _one_of_each(unit), sums(unit, count, int(unit.max(initial=-1)) + 1)
    choosers = [
        sparse.csr_array((count, (unit, own)), (len(size), len(side.utility.attraction)))
        for side, own in zip(sides, segment, strict=True)
    ]
    home, market = homes[0][worker[member]], _pair(*part)[member]
    band, districts = banded(base.km, KM_BANDS).code, len(base.district_names) + 1
    district, area = base.district % districts, _areas(base.km, home) if len(home) else home

    probabilities = [Logit(side.utility).at() for side in sides]

    def mean_probabilities(side: int, units: IntArray) -> FloatArray:
        travel = sides[side].utility.travel[row[side][member[units]]]
        return probabilities[side](travel).flows(normalised(choosers[side][units].toarray()))

    def block(units: IntArray) -> tuple[IntArray, Switching, list[FloatArray]]:
        switching = Switching.between(mean_probabilities(0, units), mean_probabilities(1, units))
        variances = [
            switching.variance(),
            switching.variance_in_sets(district, districts),
            switching.variance_in_sets(band[home[units]], len(KM_BANDS) + 2),
            switching.variance_of(base.km[home[units]]),
        ]
        return units, switching, variances

    change, km_variance = np.zeros((zones, zones), np.float32), np.zeros(len(size))
    variances = [
        np.zeros((zones, width), np.float32) for width in (zones, districts, len(KM_BANDS) + 2)
    ]
    zone_variance = np.zeros(zones)
    for number in range(int(market.max(initial=-1)) + 1):
        mine, plain = np.flatnonzero(market == number), np.zeros(zones)
        before, after, stay = np.zeros((3, int(area.max()) + 1, zones))
        pieces = (mine[piece] for piece in blocks(len(mine), _BLOCK_CELLS // zones))
        for units, switching, own in ordered_map(block, pieces, threads):
            weight, origin = size[units], home[units]
            _add(change, origin, weight, switching.after - switching.before)
            for total, values in zip(variances, own, strict=False):
                _add(total, origin, weight, values)
            _add(before, area[origin], weight, switching.before)
            _add(after, area[origin], weight, switching.after)
            _add(stay, area[origin], weight, switching.stay)
            plain += weight @ own[0]
            km_variance[units] = own[3]
        first, second = (
            side.rooms[own[member[mine[0]]]] for side, own in zip(sides, part, strict=True)
        )
        zone_variance += squared_errors((before, after), stay, plain, (first, second))

    by_district, by_band = np.zeros(variances[1].shape), np.zeros(variances[2].shape)
    for zone in range(zones):
        by_district[zone] = sums(district, change[zone], districts)
        by_band[zone] = sums(band[zone], change[zone], by_band.shape[1])
    by_worker = np.zeros(len(paired), np.float32)
    by_worker[paired] = km_variance[unit][pair]
    return Effects(
        paired,
        Change(change, variances[0]),
        Change(by_district, variances[1]),
        Change(by_band, variances[2]),
        band=band,
        zone_variance=zone_variance,
        km_variance=by_worker,
    )
