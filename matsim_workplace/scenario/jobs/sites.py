"""Places where someone could work: facilities, work locations in the plans, and new points."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyproj import CRS
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    as_text,
    join,
    no_strings,
    present,
    runs,
    stack,
    take_rows,
    where,
)
from matsim_workplace.choice.draws import uniform
from matsim_workplace.formats.crs import transform
from matsim_workplace.formats.matsim.plan_edits import locations
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.ids import IdIndex, keys_of, salted
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.scenario.zones.places import LazyNetwork, Locator
from matsim_workplace.scenario.zones.space import Space, same_place
from matsim_workplace.scenario.zones.spread import Spreader
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.store.points import MadePoints, PointLog

_JOBS_A_POINT, _FEWEST_POINTS, _MOST_POINTS = 20, 10, 200


@dataclass(frozen=True)
class Sites:
    """Places, with what an activity that moves there must say.

    Attributes
    ----------
    points
        In the plans' CRS.
    x, y, z, link
        As the activity will have them; absent where it must have none.
    facility
        The row in the facilities file, or -1 for a place that the file lacks.
    """

    ids: StringArray
    points: FloatArray
    x: StringArray
    y: StringArray
    z: StringArray
    link: StringArray
    facility: IntArray

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(**stack([dict(vars(self)), dict(vars(other))]))

    def projected(self, source: CRS | None, target: CRS | None) -> "Sites":
        """Return the same places for plans in another CRS."""
        if (points := transform(self.points, source, target)) is self.points:
            return self
        x, y = (where(present(self.x), as_text(axis), self.x) for axis in points.T)
        return replace(self, points=points, x=x, y=y)

    def locations(self, file: Population) -> StringArray:
        """Return what the activities of a file say when they move to each place."""
        return locations(file, link=self.link, facility=self.ids, x=self.x, y=self.y, z=self.z)

    def take(self, rows: IntArray) -> "Sites":
        columns = (getattr(self, field.name) for field in fields(self))
        return Sites(*(take_rows(values, rows) for values in columns))


def new_sites(
    ids: StringArray, points: FloatArray, z: StringArray = None, link: StringArray = None
) -> Sites:
    """Make places that are not in the facilities file."""
    x, y, none = as_text(points[:, 0]), as_text(points[:, 1]), no_strings(len(ids))
    z, link = (none if values is None else values for values in (z, link))
    return Sites(ids, points, x, y, z, link, np.full(len(ids), -1))


def facility_sites(locator: Locator, rows: IntArray) -> Sites:
    """Make places of facilities, copying their coordinates to the letter if the CRS is the same."""
    facilities, points = locator.facilities, locator.facility_points[rows]
    if facilities is None:
        return new_sites(no_strings(0), points)
    stated = facilities.points[rows]
    same, missing = (stated == points).all(axis=1), np.isnan(stated[:, 0])
    x, y = (
        where(missing, None, where(same, text.take(rows), as_text(axis)))
        for text, axis in zip((facilities.x, facilities.y), points.T, strict=True)
    )
    z, link = where(missing, None, facilities.z.take(rows)), facilities.link.take(rows)
    return Sites(facilities.ids.take(rows), points, x, y, z, link, rows)


def current_facilities(workers: Workers, locator: Locator, candidates: BoolArray) -> IntArray:
    """Return each worker's facility: the one named, or else a candidate at the same point."""
    facility = workers.facility.astype(np.int64)
    loose = np.flatnonzero((facility < 0) & np.isfinite(workers.work[:, 0]))
    rows = np.flatnonzero(candidates & np.isfinite(locator.facility_points[:, 0]))
    if locator.facilities and len(loose) and len(rows):
        rows = rows[np.argsort(keys_of(locator.facilities.ids.take(rows)))]
        nearest = rows[cKDTree(locator.facility_points[rows]).query(workers.work[loose])[1]]
        there = same_place(workers.work[loose], locator.facility_points[nearest])
        facility[loose[there]] = nearest[there]
    return facility


def _hexadecimal(keys: KeyArray) -> StringArray:
    digits = np.frombuffer(keys.astype(">u8").tobytes().hex().encode(), "S16")
    return pa.array(digits, pa.binary()).cast(pa.string())


def derived_sites(workers: Workers, who: IntArray, prefix: str) -> tuple[Sites, IntArray]:
    """Make one place for each distinct work location of some workers; return theirs too.

    A place keeps the facility id that the plans give it. Otherwise its id is a hash of its
    coordinates and link, so it is the same in every run.
    """
    points, link = workers.work[who] + 0.0, workers.link.take(who)
    x_bits, y_bits = (np.ascontiguousarray(axis).view(np.uint64) for axis in points.T)
    keys = salted(salted(keys_of(link) ^ x_bits, 1) ^ y_bits, 2)
    named = workers.facility_id.take(who)
    keys = np.where(named.is_valid().to_numpy(False), keys_of(named), keys)
    _, first, site = np.unique(keys, True, True)
    ids = pc.coalesce(named.take(first), join(f"{prefix}_", _hexadecimal(keys[first])))
    # In an earlier result, those who moved name the id that the others' coordinates hash to.
    _, distinct, merged = np.unique(keys_of(ids), True, True)
    ids, first, site = ids.take(distinct), first[distinct], merged[site]
    return new_sites(ids, points[first], workers.z.take(who[first]), link.take(first)), site


def still_there(links: StringArray, network: LazyNetwork) -> StringArray:
    """Drop those of a base's links that the scenario's network lacks. MATSim then finds the nearest."""
    if links.null_count == len(links) or (loaded := network.get()) is None:
        return links
    return where(loaded[0].link_index.find(links) < 0, None, links)


class SiteMaker:
    """Makes workplaces within zones, or takes those that the base made."""

    def __init__(
        self, network: LazyNetwork, log: PointLog, prefix: str, *, threads: int = 1
    ) -> None:
        self._network, self._log, self._prefix, self._threads = network, log, prefix, threads

    def in_zones(
        self, zones: Zones, which: IntArray, jobs: FloatArray, space: Space, *, kind: str = "work"
    ) -> tuple[Sites, IntArray]:
        """Return places in some zones, more for more `jobs`, and their zones, in rising order."""
        sites, zone = self._held(zones, which, kind)
        more, others = self._spread(zones, np.setdiff1d(which, zone), jobs, space)
        order = np.argsort(zone := np.append(zone, others), kind="stable")
        sites, zone = (sites + more).take(order), zone[order]
        self._log.add(kind, MadePoints(zones.keys[zone], sites.points, sites.link, sites.ids))
        return sites, zone

    def _held(self, zones: Zones, which: IntArray, kind: str) -> tuple[Sites, IntArray]:
        if not len(which) or (held := self._log.of_base(kind)) is None:
            return new_sites(no_strings(0), np.empty((0, 2))), which[:0]
        zone = IdIndex(zones.ids).find_keys(held.keys)
        rows = np.flatnonzero(np.isin(zone, which))
        links = still_there(held.link.take(rows), self._network)
        return new_sites(held.facility.take(rows), held.points[rows], link=links), zone[rows]

    def _spread(
        self, zones: Zones, which: IntArray, jobs: FloatArray, space: Space
    ) -> tuple[Sites, IntArray]:
        if not len(which):
            return new_sites(no_strings(0), np.empty((0, 2))), which
        count = np.clip(np.ceil(jobs[which] / _JOBS_A_POINT), _FEWEST_POINTS, _MOST_POINTS)
        count = np.minimum(count, np.ceil(jobs[which])).astype(np.int64)
        number, own = runs(0 * count, count)
        zone, keys = which[own], zones.keys[which[own]]
        share = (number + uniform(keys)) / count[own]  # evenly spaced, so that no link gets many
        spreader = Spreader(zones, space, self._network, threads=self._threads)
        points, link = spreader.points(zone, share, salted(keys ^ number.astype(np.uint64), 3))
        ids = join(f"{self._prefix}_", zones.ids.take(zone), "_", as_text(number + 1))
        return new_sites(ids, space.native(points), link=link), zone
