"""Where trips start and end, and the few points that stand for those in each zone."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    first_of_each,
    group_starts,
)
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import named_crs, transform
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import (
    ZoneFile,
    check_coverage,
    own_zones,
    zones_from,
)
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.skims.routing.cache import TransitTimeCache

# Each origin costs a search of the network, and each destination only a look-up.
_MOST_ORIGINS, _MOST_DESTINATIONS = 4_500, 18_000
_ELSEWHERE_M = 30_000
AT_JUNCTION = np.uint64(1)  # in place of a link, for a point that stands for a whole zone


@dataclass(frozen=True)
class Points:
    """Weighted points in metres, each with its zone (or -1) and the key of the link that it names."""

    xy: FloatArray
    zone: IntArray
    weight: FloatArray
    link: KeyArray

    @classmethod
    def at_junctions(cls, xy: FloatArray, zone: IntArray) -> "Points":
        return cls(xy, zone, np.ones(len(zone)), np.full(len(zone), AT_JUNCTION))

    @classmethod
    def of_workplaces(cls, workplaces: Workplaces) -> "Points":
        """Weigh workplaces by their jobs, in an order that does not depend on the files'."""
        links = keys_of(workplaces.sites.link)
        points = cls(workplaces.points_m, workplaces.zone, workplaces.size, links)
        return points.take(np.argsort(workplaces.keys))

    def __len__(self) -> int:
        return len(self.zone)

    def take(self, rows: IntArray) -> "Points":
        return Points(
            self.xy.take(rows, axis=0), self.zone[rows], self.weight[rows], self.link[rows]
        )

    def __add__(self, other: "Points") -> "Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Points(*(np.concatenate(pair) for pair in pairs))

    def starts(self, zones: int) -> IntArray:
        """Return where each zone's points begin, if they are sorted by zone."""
        return group_starts(self.zone, zones)


NO_POINTS = Points.at_junctions(np.empty((0, 2)), np.empty(0, np.int64))


def representatives(points: Points, most: float) -> Points:
    """Halve each zone's points into up to `most` parts, and keep the point in the middle of each.

    A zone's choice depends on its own points alone, so a change elsewhere leaves it as it is. The
    weights of each zone add up to one.
    """
    part, xy, weight = points.zone.astype(np.int64), points.xy, points.weight

    def offsets() -> FloatArray:
        total = np.maximum(np.bincount(part, weight), 1e-300)
        return np.stack([axis - (np.bincount(part, weight * axis) / total)[part] for axis in xy.T])

    for _ in range(int(np.log2(max(most, 1)))):
        east, north = offsets()
        wide = np.bincount(part, weight * (east**2 - north**2)) >= 0
        part = 2 * part + (np.where(wide[part], east, north) > 1e-6)
    gap = np.round(np.hypot(*offsets()), 3)
    least = np.full(part.max() + 1, np.inf)
    np.minimum.at(least, part, gap)
    middle = np.flatnonzero(gap == least[part])
    chosen = first_of_each(part[middle], middle, len(least))
    share = np.bincount(part, weight)[chosen >= 0]
    chosen = chosen[chosen >= 0]
    zone = points.zone[chosen].astype(np.int64)
    return Points(xy[chosen], zone, share / np.bincount(zone, share)[zone], points.link[chosen])


@dataclass(frozen=True)
class Study:
    """What skims are made for.

    Attributes
    ----------
    homes, jobs
        In an order that does not depend on the files'.
    has_homes, has_jobs
        The zones from and to which a skim must be known.
    """

    zones: Zones
    space: Space
    network: LazyNetwork
    homes: Points
    jobs: Points
    has_homes: BoolArray
    has_jobs: BoolArray
    transit_cache: TransitTimeCache | None = None

    @classmethod
    def of(
        cls, scenario: Scenario, network: LazyNetwork, transit_cache: TransitTimeCache
    ) -> "Study":
        zones = scenario.zones
        homes = Points(
            scenario.workers.home_m,
            scenario.workers.home_zone,
            np.ones(len(scenario.workers.home_m), np.float32),
            scenario.workers.home_link,
        )
        jobs = Points.of_workplaces(scenario.workplaces)
        has_homes = scenario.zone_counts[0] > 0
        has_jobs = scenario.workplaces.zone_jobs["jobs"] > 0
        return cls(zones, scenario.space, network, homes, jobs, has_homes, has_jobs, transit_cache)

    def _covering(self, *choices: Points) -> Points:
        """Take, for each zone, the first of some sets of points that it has any of."""
        size = len(self.zones)
        points, bare = NO_POINTS, np.append(np.ones(size, bool), False)
        for choice in (*choices, Points.at_junctions(self.zones.centres, np.arange(size))):
            points += choice.take(np.flatnonzero(bare[choice.zone] & (choice.weight > 0)))
            bare[points.zone] = False
        return points

    def workplaces(self) -> Points:
        """Return all points that trips end at, some in each zone."""
        return self._covering(self.jobs, self.homes)

    @cached_property
    def single_points(self) -> IntArray:
        """The zones that one junction or their centre stands for, with no way within them."""
        points = self._covering(self.homes, self.jobs)
        alone = np.bincount(points.zone)[points.zone] == 1
        return np.asarray(points.zone[alone & (points.link == AT_JUNCTION)])

    def ends(self, most: int) -> tuple[Points, Points]:
        """Return the points that trips start and end at: up to `most` of each in a zone."""
        counts = [
            min(most, limit / len(self.zones)) for limit in (_MOST_ORIGINS, _MOST_DESTINATIONS)
        ]
        origins, destinations = (1 << int(np.log2(max(count, 1))) for count in counts)
        known = self._ends
        if ("homes", origins) not in known:
            known["homes", origins] = representatives(
                self._covering(self.homes, self.jobs), origins
            )
        if ("jobs", destinations) not in known:
            known["jobs", destinations] = representatives(self.workplaces(), destinations)
        return known["homes", origins], known["jobs", destinations]

    @cached_property
    def _ends(self) -> dict[tuple[str, int], Points]:
        return {}


def study_without_plans(
    zone_file: ZoneFile | None,
    network: LazyNetwork,
    journal: Journal,
    *,
    max_zones: int,
    threads: int = 1,
) -> Study:
    """Let trips start and end at the road junctions within each polygon, or else at its centre."""
    junctions: FloatArray = np.empty((0, 2))
    if loaded := network.get():
        roads, crs = loaded
        space = Space.fitting(roads.node_points, crs, roads.file.path, journal)
        junctions = space.metres(
            np.unique(roads.node_points[roads.from_node[roads.allows("car")]], axis=0)
        )
    elif zone_file:
        crs = named_crs(network.crs_finder.given, "--crs") or zone_file.crs
        points = transform(shapely.get_coordinates(zone_file.shapes), zone_file.crs, crs)
        space = Space.fitting(points, crs, zone_file.table.path, journal)
    if zone_file is None and not len(junctions):
        problem = "no population, zones or roads are named"
        raise bad_input("SCENARIO", problem, "Give one, or --population, --zones or --network.")
    zones = (
        zones_from(zone_file, space, journal)
        if zone_file
        else own_zones(junctions, junctions[:0], max_zones, journal, "road junctions")
    )
    ends = NO_POINTS
    if len(junctions):
        zone = zones.locate(junctions, threads)
        if zones.shapes is not None:
            check_coverage(zones, junctions, zone, "roads")
            ends = Points.at_junctions(junctions, zone)
            journal.assume(
                "times.junctions", "With no population, trips start and end at the road junctions."
            )
    everywhere = np.ones(len(zones), bool)
    return Study(zones, space, network, ends, ends, everywhere, everywhere)


def check_near(gap_m: FloatArray, path: Path, what: str) -> None:
    """Refuse a file whose roads or stops are far from all of a study's points."""
    if gap_m.min() > _ELSEWHERE_M:
        problem = f"the nearest {what} is {gap_m.min() / 1000:,.0f} km from any home or workplace"
        raise bad_input(
            path, problem, "Declare each file's CRS, and check that they belong together."
        )
