"""Districts: groups of zones, between which flows are few enough to observe and to fit."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    NumberArray,
    StringArray,
    pick,
    positions,
    strings,
    sums,
)
from matsim_workplace.errors import NEGLIGIBLE
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.zones.zones import Zones

_MOST_STEPS = 30
_COMPASS = (
    "East",
    "North-east",
    "North",
    "North-west",
    "West",
    "South-west",
    "South",
    "South-east",
)
CENSUS_WEIGHT = "census_weight"  # in a result's zones, the user's column of residents
_RESIDENTS = (CENSUS_WEIGHT, "resident_workers", "workers", "population", "residents")

Level = Literal["zones", "districts", "parts"]


@dataclass(frozen=True)
class Districts:
    """The districts' names, and each zone's district, or -1.

    Attributes
    ----------
    source
        What messages call the input that they come from.
    centres_m, reach_km
        For districts that were made here: a zone belongs to the nearest centre within reach.
    parts, zone_of_part
        Where the user's table lists areas that are finer than the zones: their ids and zones.
    """

    names: StringArray
    of_zone: IntArray
    source: str
    centres_m: FloatArray | None = None
    reach_km: float = 0.0
    parts: StringArray | None = None
    zone_of_part: IntArray = field(default_factory=lambda: np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of_zones(cls, zones: Zones) -> "Districts":
        """Make each zone a district."""
        return cls(zones.ids, np.arange(len(zones)), zones.name)

    @property
    def are_zones(self) -> bool:
        """Whether each zone is a district of its own, in the same position."""
        return bool(np.array_equal(self.of_zone, np.arange(len(self))))

    @classmethod
    def named(cls, of_zone: StringArray, source: str) -> "Districts":
        """Make districts from each zone's name of one."""
        names = of_zone.unique().drop_null().sort()
        return cls(names, positions(of_zone, names), source)

    def total(self, by_zone: NumberArray) -> FloatArray:
        """Add up a value of the zones."""
        inside = self.of_zone >= 0
        return sums(self.of_zone[inside], by_zone[inside], len(self))

    def middles(self, centres: FloatArray, weight: NumberArray) -> FloatArray:
        """Return the weighted mean of each district's zone centres."""
        weight = weight + 1e-9
        return np.column_stack(
            [
                self.total(weight * axis) / np.maximum(self.total(weight), 1e-300)
                for axis in centres.T
            ]
        )

    def flows(self, home_zone: IntArray, work_zone: IntArray) -> FloatArray:
        """Count some commutes by pair of districts."""
        home, work = pick(self.of_zone, home_zone, -1), pick(self.of_zone, work_zone, -1)
        cells = (home.astype(np.int64) * len(self) + work)[(home >= 0) & (work >= 0)]
        return np.bincount(cells, minlength=len(self) ** 2).reshape(len(self), -1).astype(float)


def residents_column(zones: Zones) -> str | None:
    """Name the user's column of the zones' residents. A base's copy has its own counts beside that."""
    names = _RESIDENTS if zones.file_row is not None else [CENSUS_WEIGHT]
    return next(filter(zones.columns.__contains__, names), None)


def resident_weights(zones: Zones, districts: Districts, journal: Journal) -> FloatArray:
    """Return what shares each district's residents among its zones, where only the zones file can tell."""
    if len(districts) >= len(zones):
        return np.ones(len(zones))
    name = residents_column(zones)
    how = f'by the zones\' "{name}"' if name else 'evenly, as the zones have no column "population"'
    journal.assume("workers.census_homes", f"Each district's commuters live in its zones {how}.")
    return np.nan_to_num(zones.columns[name]).clip(0) if name else np.ones(len(zones))


def _compass_names(centres: FloatArray, middle: FloatArray) -> StringArray:
    """Name districts by where they lie. Those in one direction are numbered outwards."""
    east, north = (centres - middle).T
    away = np.hypot(east, north)
    names = [_COMPASS[step] for step in np.rint(np.arctan2(north, east) / (np.pi / 4)).astype(int)]
    if away.min() <= away.max() / 3:
        names[away.argmin()] = "Centre"
    totals, seen = Counter(names), Counter[str]()
    for district in np.argsort(away, kind="stable"):
        seen[name := names[district]] += 1
        names[district] += f" {seen[name]}" * (totals[name] > 1)
    return strings(names)


def clustered(zones: Zones, weight: FloatArray, count: int) -> Districts:
    """Group the zones around at most `count` centres, by k-means from repeated halving.

    Nothing is drawn, so no seed, file order or thread count changes the result.
    """
    points, weight = zones.centres[weight > 0], weight[weight > 0]
    part = np.zeros(len(points), np.int64)

    def centres() -> FloatArray:
        total = np.bincount(part, weight)
        return np.column_stack([np.bincount(part, weight * axis) / total for axis in points.T])

    for new in range(1, count):
        offsets = points - centres()[part]
        spread = np.array([np.bincount(part, weight * axis**2) for axis in offsets.T])
        # Halving by weight alone would leave thin country in one piece, and by spread alone the centre.
        score = np.sqrt(spread.sum(axis=0)) * np.bincount(part, weight)
        if score.max() <= 1e-6 * weight.sum():
            break
        widest = score.argmax()
        part[(part == widest) & (offsets[:, spread[:, widest].argmax()] > 0)] = new
    for _ in range(_MOST_STEPS):
        before, part = part, np.unique(cKDTree(centres()).query(points)[1], return_inverse=True)[1]
        if (part == before).all():
            break
    found = centres()[np.argsort(-np.bincount(part, weight), kind="stable")].round(1)
    gap_m, nearest = cKDTree(found).query(zones.centres)
    reach_km = round(1.5 * float(cKDTree(found).query(points)[0].max()) / 1000 + 1, 1)
    return Districts(
        _compass_names(found, np.average(points, axis=0, weights=weight)),
        np.where(gap_m <= 1000 * reach_km, nearest, -1),
        "the districts made here",
        found,
        reach_km,
    )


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
    table.dialect.journal.assume(
        "zones.parts_added",
        f"{table.path.name}: its ids are parts of the zones, and are added up by {districts.source}.",
    )
    return np.asarray(pick(districts.zone_of_part, table.find(column, districts.parts), -1))


def may_be_misspelt(unknown: int, share: float, unlisted: int, areas: int) -> bool:
    """Tell ids in another spelling from those of a wider region, by the areas that have no row.

    A table has some `unknown` ids, with a `share` of its count.
    """
    return (
        share >= NEGLIGIBLE and unlisted > 0 and (unknown <= 3 * unlisted or 2 * unlisted > areas)
    )
