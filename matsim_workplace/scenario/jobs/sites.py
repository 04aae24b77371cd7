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
    Strings,
    as_text,
    join,
    no_strings,
    present,
    stack,
    take_rows,
    where,
)
from matsim_workplace.formats.matsim.plan_edits import locations
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import same_place, transform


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

    ids: Strings
    points: FloatArray
    x: Strings
    y: Strings
    z: Strings
    link: Strings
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

    def locations(self, file: Population) -> Strings:
        """Return what the activities of a file say when they move to each place."""
        return locations(file, link=self.link, facility=self.ids, x=self.x, y=self.y, z=self.z)

    def take(self, rows: IntArray) -> "Sites":
        columns = (getattr(self, field.name) for field in fields(self))
        return Sites(*(take_rows(values, rows) for values in columns))


def new_sites(ids: Strings, points: FloatArray, z: Strings = None, link: Strings = None) -> Sites:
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


def _hexadecimal(keys: KeyArray) -> Strings:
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
