"""The island's workplaces, shops and residents."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import cKDTree
from scipy.special import expit

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, StringArray, as_text, join
from matsim_workplace.commands.example.island import JOB_SHARES, Dice, Island
from matsim_workplace.commands.example.transport import Roads
from matsim_workplace.scenario.zones.zones import Zones

# The proportions of Singapore in Vitins, Erath and Axhausen (2016).
WORKER_SHARE = 0.352
_PERSONS_A_WORKPLACE = 5_400_000 / 160_000
_JOBS_PER_WORKER = 1.02
_PUPIL_SHARE = 0.17
# The island is as large with few persons as with many, so a shop in walking distance takes as many.
_SMALL_SHOPS = 2_500

TIE_BREAK_M = 0.1234, 0.0567  # settles ties between whole metres alike on every machine
LAND_USES = list(JOB_SHARES)


@dataclass(frozen=True)
class Workplaces:
    """Facilities, each of one land use. Commercial ones are also shops."""

    ids: StringArray
    points: FloatArray
    zone: IntArray
    use: IntArray
    jobs: FloatArray

    def of_use(self, use: str) -> BoolArray:
        return np.asarray(self.use == LAND_USES.index(use))

    def near(self, use: str, points: FloatArray, draws: FloatArray) -> IntArray:
        """Return, for each point, one of the three nearest places of a land use."""
        places = np.flatnonzero(self.of_use(use))
        tree = cKDTree(self.points[places] + TIE_BREAK_M)
        nearest = tree.query(points, [1, 2, 3][: len(places)])[1]
        return np.asarray(
            places[nearest[np.arange(len(points)), (draws**2 * nearest.shape[1]).astype(int)]]
        )


@dataclass(frozen=True)
class Places:
    """All facilities: the workplaces, and after them the small shops, which have no jobs."""

    ids: StringArray
    points: FloatArray
    link: IntArray
    is_shop: BoolArray


@dataclass(frozen=True)
class Residents:
    """Everyone. `income` is Singapore dollars a month, and NaN for those who do not work."""

    ids: StringArray
    home: FloatArray
    zone: IntArray
    works: BoolArray
    studies: BoolArray
    age: IntArray
    income: FloatArray
    has_car: BoolArray


def make_workplaces(island: Island, zones: Zones, persons: int, dice: Dice) -> Workplaces:
    """Scatter workplaces of very unequal sizes, at least one in each zone and of each land use."""
    workers = round(WORKER_SHARE * persons)
    count = max(round(persons / _PERSONS_A_WORKPLACE), min(workers // 4, 12 * len(zones)))
    count = max(count, len(zones) + len(LAND_USES))
    use = dice.pick("land uses", count, np.array(list(JOB_SHARES.values())))
    use[: len(zones)] = LAND_USES.index("residential")
    use[-len(LAND_USES) :] = np.arange(len(LAND_USES))
    points = np.empty((count, 2))
    for code, name in enumerate(LAND_USES):
        cells = dice.pick(f"{name} cells", int((use == code).sum()), island.jobs[name])
        points[use == code] = island.scatter(cells, dice, f"{name} points")
    points[: len(zones)] = shapely.get_coordinates(shapely.point_on_surface(zones.shapes)).round()

    size = np.exp(1.1 * dice.normal("sizes", count))
    size *= (np.array(list(JOB_SHARES.values())) / np.bincount(use, size))[use]
    beyond_one = int(np.ceil(_JOBS_PER_WORKER * workers)) - count
    jobs = 1 + np.diff(np.round(np.append(0, np.cumsum(size)) / size.sum() * beyond_one)).astype(
        int
    )
    ids = join("f", as_text(np.arange(1, count + 1)))
    return Workplaces(ids, points, zones.locate(points), use, jobs.astype(np.float64))


def make_places(island: Island, roads: Roads, workplaces: Workplaces, dice: Dice) -> Places:
    """Add small shops wherever people live or work, more evenly spread than the people are."""
    cells = dice.pick("shop cells", _SMALL_SHOPS, np.sqrt(island.activity))
    points = np.concatenate([workplaces.points, island.scatter(cells, dice, "shops")])
    is_shop = np.append(workplaces.of_use("commercial"), np.ones(_SMALL_SHOPS, bool))
    ids = join("f", as_text(np.arange(1, len(points) + 1)))
    return Places(ids, points, roads.nearest_link(points), is_shop)


def make_residents(island: Island, zones: Zones, persons: int, dice: Dice) -> Residents:
    """Settle residents, richer toward the south, with cars for about a third of the adults."""
    cells = dice.pick("home cells", persons, island.homes)
    home = island.scatter(cells, dice, "homes")
    rank = np.argsort(np.argsort(dice.uniform("roles", persons)))
    works = rank < round(WORKER_SHARE * persons)
    studies = rank >= persons * (1 - _PUPIL_SHARE)
    youngest, years = np.where(studies, 6, 20), np.select([works, studies], [45, 13], 65)
    age = youngest + (years * dice.uniform("ages", persons)).astype(int)
    wealth = 0.7 * dice.normal("incomes", persons) - 0.015 * (home[:, 1] - home[:, 1].mean()) / 1000
    has_car = ~studies & (dice.uniform("cars", persons) < expit(1.3 * wealth - 0.72))
    income = np.where(works, np.round(3_000 * np.exp(wealth), -1).clip(200), np.nan)
    ids = as_text(np.arange(1, persons + 1))
    return Residents(ids, home, zones.locate(home), works, studies, age, income, has_car)
