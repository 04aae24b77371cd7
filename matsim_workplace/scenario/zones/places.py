"""Where an activity is: at its facility, else at its coordinates, else on its link."""

import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from pyproj import CRS

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    pick,
    present,
    take,
)
from matsim_workplace.errors import counted, nearest
from matsim_workplace.formats.crs import in_degree_range, transform
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.files import CrsFinder
from matsim_workplace.formats.matsim.network import Network, read_network
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.journal import Journal

DERIVED = "workplaceFacilitiesDerived"  # a root attribute of facilities


@dataclass(frozen=True)
class Located:
    """Some activities' points in the plans' CRS, and their facilities' rows (or -1)."""

    points: FloatArray
    facility: IntArray
    by_link: BoolArray
    displaced: BoolArray  # has coordinates of its own, far from its facility's


class LazyNetwork:
    """The scenario's network, if it has one, read when it is first needed."""

    def __init__(
        self, path: Path | None, crs_finder: CrsFinder, journal: Journal, *, threads: int = 1
    ) -> None:
        self.path, self.crs_finder = path, crs_finder
        self._journal, self._threads, self._lock = journal, threads, threading.Lock()
        self._loaded: tuple[Network, CRS | None] | None = None

    def other(self, path: Path | None) -> "LazyNetwork":
        """Return another network that is read in the same way."""
        return LazyNetwork(path, self.crs_finder, self._journal, threads=self._threads)

    @property
    def crs(self) -> CRS | None:
        return loaded[1] if (loaded := self.get()) else None

    def get(self) -> tuple[Network, CRS | None] | None:
        """Return the network and its CRS, or None if the scenario has no network."""
        with self._lock:
            if self._loaded is None and (path := self.path):
                with self._journal.step("Reading the network", path.stat().st_size, "B") as advance:
                    network = read_network(path, threads=self._threads, advance=advance)
                self._loaded = network, self.crs_finder.of(network.file, "network")
            return self._loaded


class Locator:
    """Finds the points of activities and facilities, in the plans' CRS."""

    def __init__(
        self,
        crs: CRS | None,
        facilities: Facilities | None,
        facility_crs: CRS | None,
        network: LazyNetwork,
    ) -> None:
        self.crs, self.facility_crs, self.network = crs, facility_crs, network
        self.facilities = facilities if facilities and len(facilities.ids) else None
        # Facilities that an earlier run derived are only its workplaces.
        self.lacks_facilities = not facilities or DERIVED in facilities.file.properties()
        self._link_points: FloatArray | None = None
        self.has_asked_links = (
            False  # whether any point rests on the network, or on there being none
        )
        self.facility_points: FloatArray = np.empty((0, 2))
        if self.facilities:
            self.facility_points = transform(self.facilities.points, facility_crs, crs).copy()
            on_link = np.isnan(self.facility_points[:, 0]) & present(self.facilities.link)
            if on_link.any():
                links = self.facilities.link.filter(on_link)
                self.facility_points[on_link] = self.link_points(links)

    def link_points(self, links: StringArray) -> FloatArray:
        """Return the middle of each link; NaN if it is unknown, or there is no network."""
        self.has_asked_links = True
        if (loaded := self.network.get()) is None:
            return np.full((len(links), 2), np.nan)
        network, network_crs = loaded
        if self._link_points is None:
            self._link_points = transform(network.link_points, network_crs, self.crs)
        return pick(self._link_points, network.link_index.find(links))

    def locate(self, persons: Persons, activities: IntArray, *, strict: bool = True) -> Located:
        """Locate activities. One with no place gets NaN, as does a false one unless that is an error."""
        own, named = persons.stated_points(activities), persons.stated(activities, "facility")
        facility = self.facilities.index.find(named) if self.facilities else np.full(len(own), -1)

        def fault(wrong: BoolArray, problem: str, remedy: str) -> Exception:
            more = f" ({counted(wrong.sum(), 'such activity', 'such activities')} nearby)"
            text = problem + (more if wrong.sum() > 1 else "")
            return persons.activity_error(activities[np.argmax(wrong)], text, remedy)

        unknown = present(named) & (facility < 0) & (not self.lacks_facilities)
        if strict and self.facilities and unknown.any():
            name = named.filter(unknown)[0].as_py()
            raise fault(
                unknown,
                f'unknown facility "{name}", which is not in {self.facilities.file.path.name}',
                nearest(name, self.facilities.ids[:50_000].to_pylist(), "id")
                + "Correct the id, or give the facilities that belong to these plans.",
            )
        points = pick(self.facility_points, facility)
        displaced = np.zeros(len(own), bool)
        apart = points - own
        if len(rows := np.flatnonzero(np.abs(apart[:, 0]) + np.abs(apart[:, 1]) > 0)):
            far = np.where(in_degree_range(own[rows]), 0.001, 100.0)
            displaced[rows] = np.hypot(*apart[rows].T) > far
        points = np.where(np.isnan(points), own, points)
        by_link = np.isnan(points[:, 0])
        if by_link.any():
            links = persons.stated(activities, "link")
            if (stated := by_link & present(links)).any():
                points[stated] = self.link_points(links.filter(stated))
            if self.facilities:
                links = pc.coalesce(links, take(self.facilities.link, facility))
            if strict and (lost := np.isnan(points[:, 0]) & present(links)).any():
                problem = (
                    f'the activity has no coordinates, only the link "{links.filter(lost)[0]}"'
                )
                if self.network.get() is None:
                    raise fault(lost, problem, "Give the network with --network.")
                remedy = "Give the network that belongs to these plans."
                raise fault(lost, f"{problem}, which is not in the network", remedy)
            if strict and (lost := np.isnan(points[:, 0]) & present(named)).any():
                problem = f'no coordinates are known for the facility "{named.filter(lost)[0]}"'
                raise fault(lost, problem, "Give --facilities, with an x and y or a link for each.")
        return Located(points, facility, by_link, displaced)
