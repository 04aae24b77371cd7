"""The island: its coast, where homes and each land use are dense, and its zones."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree
from scipy.special import ndtri

from matsim_workplace.arrays import FloatArray, IntArray, strings
from matsim_workplace.choice.draws import seeded, uniform
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.zones.zones import Zones

CRS_NAME = "EPSG:3414"
CELL_M = 100

# Places are in km east and north of the island's middle.
_MIDDLE_M = np.array([26_000.0, 37_000.0])
CENTRE, _RESERVE, _PORT, _AIRPORT = (3.5, -7.0), (-1.0, 2.5), (-3.0, -8.0), (17.5, 0.5)
_TOWNS = (
    (-10, 0), (-7, -3), (-6, 4), (-2, 8), (3, 7), (4, 2), (9, 5), (8, 1), (13, 0), (10, -3),
    (3, -2), (-2, -5),
)  # fmt: skip
_REGIONAL_CENTRES = (-7, -3), (-2, 8), (13, 0)
_INDUSTRY = (-17, -3), (-13, -5), (-14, -2), (-6, 8), (8, -2)

JOB_SHARES = {
    "business": 0.30, "commercial": 0.30, "residential": 0.08, "service": 0.14,
    "transport": 0.07, "recreation": 0.03, "school": 0.07, "open": 0.01,
}  # fmt: skip


@dataclass(frozen=True)
class Dice:
    """Draws that are fixed by a seed and by the name of their purpose."""

    seed: int

    def uniform(self, purpose: str, size: int) -> FloatArray:
        stream = int(keys_of(strings([purpose]))[0])
        return uniform(seeded(np.arange(size, dtype=np.uint64), self.seed, stream))

    def normal(self, purpose: str, size: int) -> FloatArray:
        return np.asarray(ndtri(self.uniform(purpose, size)))

    def pick(self, purpose: str, size: int, weight: FloatArray) -> IntArray:
        """Draw positions in proportion to their weights."""
        total = np.cumsum(weight)
        return np.asarray(np.searchsorted(total, self.uniform(purpose, size) * total[-1]))

    def distinct(self, purpose: str, size: int, weight: FloatArray) -> IntArray:
        """As `pick`, but no position twice."""
        return np.argsort(-np.log(self.uniform(purpose, len(weight))) / weight)[:size]


def metres(km: Any) -> FloatArray:
    """Turn km from the island's middle into whole metres of its CRS."""
    return np.asarray(np.round(_MIDDLE_M + 1000 * np.asarray(km, float)))


@dataclass(frozen=True)
class Island:
    """The land as a raster, with the density of homes and of each land use's jobs in each cell."""

    coast: Any
    cells: FloatArray
    homes: FloatArray
    jobs: dict[str, FloatArray]

    @property
    def activity(self) -> FloatArray:
        """The density of homes and jobs together, which is nowhere zero."""
        jobs = sum(
            share * self.jobs[use] / self.jobs[use].sum() for use, share in JOB_SHARES.items()
        )
        return np.asarray(self.homes / self.homes.sum() + jobs + 0.1 / len(self.cells))

    def scatter(self, cells: IntArray, dice: Dice, purpose: str) -> FloatArray:
        """Return a point in each of some cells, in whole metres."""
        offsets = dice.uniform(purpose, 2 * len(cells)).reshape(-1, 2) - 0.5
        return np.asarray(np.round(self.cells[cells] + CELL_M * offsets))


def make_island() -> Island:
    """Lay out an island of about 43 by 23 km, with a centre, towns and outlying industry."""
    angle = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    bays = 1 + 0.04 * np.cos(4 * angle) + 0.04 * np.sin(5 * angle) + 0.025 * np.cos(11 * angle + 1)
    outline = np.column_stack([20.5 * np.cos(angle), 11 * np.sin(angle)]) * bays[:, None]
    coast = shapely.Polygon(metres(outline))
    km = np.mgrid[-230:230, -130:130].reshape(2, -1).T * (CELL_M / 1000)
    km = km[shapely.contains_xy(coast.buffer(-1.5 * CELL_M), metres(km))]

    def around(places: Iterable[tuple[float, float]], radius_km: float) -> FloatArray:
        squares = (((km - place) ** 2).sum(axis=1) for place in places)
        return np.asarray(sum(np.exp(-square / (2 * radius_km**2)) for square in squares))

    reserve, industry = around([_RESERVE], 2.2), around(_INDUSTRY, 1.5)
    homes = around(_TOWNS, 1.6) + 0.5 * around([CENTRE], 2.0) + 0.03
    homes *= (1 - reserve) ** 2 / (1 + 4 * industry)
    jobs = {
        "business": industry + 0.03 * homes,
        "commercial": 12 * around([CENTRE], 1.4) + 2 * around(_REGIONAL_CENTRES, 0.8) + homes / 5,
        "residential": homes,
        "service": 3 * around([CENTRE], 2.5) + 0.5 * homes,
        "transport": around([_PORT, _AIRPORT], 1.2) + 0.01 * homes,
        "recreation": 2 * around([CENTRE], 2.0) + 0.3 * homes + 0.3 * reserve,
        "school": homes,
        "open": reserve + 0.1,
    }
    return Island(coast, metres(km), homes, jobs)


def make_zones(island: Island, count: int, dice: Dice) -> Zones:
    """Cut the island into compact zones, smaller where there are more homes and jobs."""
    activity = island.activity
    seeds = island.cells[dice.distinct("zones", count, np.sqrt(activity))]
    # Irrational offsets keep cells from lying halfway between two seeds.
    seeds = seeds + 10 * dice.uniform("zone offsets", 2 * count).reshape(-1, 2)
    for _ in range(6):  # Lloyd's relaxation
        owner = cKDTree(seeds).query(island.cells)[1]
        total = np.bincount(owner, activity, count)
        sums = np.column_stack(
            [np.bincount(owner, activity * axis, count) for axis in island.cells.T]
        )
        seeds[total > 0] = sums[total > 0] / total[total > 0, None]
    seeds = seeds[np.lexsort(seeds.T[::-1])]
    cells = shapely.voronoi_polygons(
        shapely.multipoints(seeds), extend_to=island.coast, ordered=True
    )
    shapes = shapely.intersection(
        shapely.get_parts(cells) if count > 1 else [island.coast], island.coast
    )
    shapes = shapely.normalize(shapely.set_precision(shapely.set_precision(shapes, 1), 0))
    ids = strings(f"Z{number:0{len(str(count))}}" for number in range(1, count + 1))
    return Zones(ids, shapely.get_coordinates(shapely.centroid(shapes)), shapes)
