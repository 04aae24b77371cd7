"""Where made-up persons live and work: the zones, and the places within them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pyproj import CRS

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    factorize,
    group_starts,
    pick,
    positions,
    take,
    where,
)
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.formats.crs import transform
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.scenario.jobs.sites import Sites, facility_sites, still_there
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.zones.places import LazyNetwork, Locator
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.spread import Spreader, how_spread
from matsim_workplace.scenario.zones.zone_files import ZoneFile, zones_from
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.store.points import MadePoints, PointLog


class _Undeclared:
    """A population that says nothing of its CRS."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def properties(self) -> dict[str, str]:
        return {}


def crs_for(
    path: Path,
    zones: ZoneFile | None,
    facilities: Facilities | None,
    network: LazyNetwork,
    *,
    has_points: bool,
) -> CRS | None:
    """Return the CRS that plans are to be made in: the one given, or else that of the other files.

    MATSim needs metres, so zones in degrees give their UTM zone, unless the table `has_points` of its own.
    """
    finder = network.crs_finder
    crs = finder.of(_Undeclared(path), "plans") or network.crs
    crs = crs or (finder.of(facilities.file, "facilities") if facilities else None)
    if crs or not (zones and zones.crs) or (zones.crs.is_geographic and has_points):
        return crs
    points = shapely.get_coordinates(shapely.centroid(zones.shapes))
    return Space.fitting(points, zones.crs, zones.table.path, SilentJournal()).metric


def place_columns(
    end: str, points: FloatArray, link: StringArray, facility: StringArray
) -> Columns:
    """Return the columns of a `Roster` for the homes or the workplaces."""
    names = (f"{end}_{name}" for name in ("x", "y", "link", "facility"))
    return dict(zip(names, (*np.ascontiguousarray(points.T), link, facility), strict=True))


@dataclass(frozen=True)
class ZonePlaces:
    """The zones, with the facilities and streets that lie in them."""

    zones: Zones
    space: Space
    locator: Locator
    log: PointLog
    seed: int
    threads: int

    @classmethod
    def of(
        cls, file: ZoneFile, locator: Locator, log: PointLog, *, seed: int, threads: int
    ) -> "ZonePlaces":
        points = transform(
            shapely.get_coordinates(shapely.centroid(file.shapes)), file.crs, locator.crs
        )
        space = Space.fitting(points, locator.crs, file.table.path, quiet := SilentJournal())
        return cls(zones_from(file, space, quiet), space, locator, log, seed, threads)

    def facilities(self, kind: ActivityKind) -> tuple[Sites, IntArray]:
        """Return the facilities that offer an activity, and their zones, in rising order."""
        rows = np.empty(0, np.int64)
        if known := self.locator.facilities:
            codes, names = factorize(known.option_type)
            offers = np.array([kind.in_facilities(name) for name in names], bool)[codes]
            rows = np.unique(known.option_owner[offers])
            rows = rows[np.argsort(keys_of(known.ids.take(rows)))]
        zone = self.zones.locate(
            self.space.metres(self.locator.facility_points[rows]), self.threads
        )
        order = np.flatnonzero(zone >= 0)
        order = order[np.argsort(zone[order], kind="stable")]
        return facility_sites(self.locator, rows[order]), zone[order]

    def one_of(self, site_zone: IntArray, zone: IntArray, share: FloatArray) -> IntArray:
        """Pick for each of some zones one of its sites, which are sorted by zone; -1 if it has none."""
        first = group_starts(site_zone, len(self.zones))
        count = np.diff(first)[zone]
        return np.where(count > 0, first[zone] + (share * count).astype(np.int64), -1)

    def homes(
        self, keys: KeyArray, zone: IntArray, kind: ActivityKind, journal: Journal
    ) -> MadePoints:
        """Draw each household's home: the base's, at a facility, or else somewhere in its zone."""
        keys = salted(keys ^ self.zones.keys[zone], 1)
        drawn = seeded(keys, self.seed, Stream.HOME)
        sites, site_zone = self.facilities(kind)
        site = self.one_of(site_zone, zone, uniform(drawn))
        points, link, facility = (
            pick(sites.points, site),
            take(sites.link, site),
            take(sites.ids, site),
        )
        rest = np.flatnonzero(site < 0)
        spreader = Spreader(self.zones, self.space, self.locator.network, threads=self.threads)
        metres, links = spreader.points(zone[rest], uniform(drawn[rest]), drawn[rest])
        points[rest] = self.space.native(metres)
        link = pc.replace_with_mask(link, site < 0, links)
        parts = [f"{len(zone) - len(rest):,} are at facilities"] * (len(rest) < len(zone))
        parts += [f"{len(rest):,} are new points, and {how_spread(links)}"] * bool(len(rest))
        journal.assume("workers.homes", f"Homes are drawn within their zones: {'; '.join(parts)}.")
        made = self._as_in_base(MadePoints(keys, points, link, facility))
        self.log.add("home", made)
        return made

    def _as_in_base(self, made: MadePoints) -> MadePoints:
        if (held := self.log.of_base("home")) is None:
            return made
        row = positions(made.keys, pa.array(held.keys))
        facility, known = take(held.facility, row), self.locator.facilities
        facility = where(known.index.find(facility) < 0 if known else row >= 0, None, facility)
        return MadePoints(
            made.keys,
            np.where(row[:, None] < 0, made.points, pick(held.points, row)),
            where(row < 0, made.link, still_there(take(held.link, row), self.locator.network)),
            where(row < 0, made.facility, facility),
        )
