"""Faults in the activities and trips of one chunk of persons."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    factorize,
    first_of_each,
    flags,
    join,
    last_of_each,
    no_strings,
    pick,
    present,
    take,
)
from matsim_workplace.commands.check.findings import Tally
from matsim_workplace.errors import InputError
from matsim_workplace.formats.crs import in_degree_range
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.formats.matsim.times import parse_time, read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import same_place

_WHOLE = r"^\s*[+-]?\d+\s*$"
_REAL = r"^\s*[+-]?(NaN|Infinity|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?[fFdD]?)\s*$"
_PATTERNS = {"Integer": _WHOLE, "Long": _WHOLE, "Double": _REAL, "Float": _REAL}

_FAR_M = 2_000  # further than the nearest node, for a link that cannot be an activity's


def _is_time(text: str) -> bool:
    try:
        parse_time(text)
    except ValueError:
        return False
    return True


def unreadable(chunk: Chunk) -> IntArray:
    """Return the attributes that are not of their numeric class, and the legs with a false time."""
    attributes, legs, found = chunk.named("attribute"), chunk.named("leg"), []
    classes = chunk.strings(attributes, "class")
    for name, pattern in _PATTERNS.items():
        rows = attributes[flags(pc.equal(classes, f"java.lang.{name}"))]
        found.append(rows[~flags(pc.match_substring_regex(chunk.text(rows), pattern))])
    for name in ("dep_time", "trav_time"):
        codes, texts = factorize(chunk.strings(legs, name))
        found.append(legs[~pick(np.array(list(map(_is_time, texts)), bool), codes, True)])
    return np.unique(np.concatenate(found))


@dataclass(frozen=True)
class Links:
    """A network with its nodes in the plans' CRS."""

    network: Network
    nodes: FloatArray
    tree: cKDTree
    open_to_cars: BoolArray

    def find(self, ids: StringArray) -> IntArray:
        return self.network.link_index.find(ids)

    def is_closed(self, link: IntArray) -> BoolArray:
        return ~pick(self.open_to_cars, link, True)

    def is_far(self, link: IntArray, points: FloatArray) -> BoolArray:
        """Tell which links lie much further from their points than the network does."""
        rows = np.flatnonzero((link >= 0) & np.isfinite(points).all(axis=1))
        start, end = (
            self.nodes[node[link[rows]]] for node in (self.network.from_node, self.network.to_node)
        )
        way, offset = end - start, points[rows] - start
        share = np.clip((way * offset).sum(axis=1) / np.maximum((way**2).sum(axis=1), 1e-30), 0, 1)
        gap = (
            np.hypot(*(offset - share[:, None] * way).T)
            - np.where(in_degree_range(points[rows]), 1e-5, 1) * _FAR_M
        )
        far = np.zeros(len(link), bool)
        far[rows[gap > 0]] = gap[gap > 0] > self.tree.query(points[rows[gap > 0]])[0]
        return far


def _differ(first: StringArray, second: StringArray) -> BoolArray:
    return flags(pc.not_equal(first, second))


class TripChecks:
    """Checks all plans of a chunk, since MATSim may select any."""

    def __init__(
        self, persons: Persons, locator: Locator, links: Links | None, version: int, tally: Tally
    ) -> None:
        self._persons, self._locator, self._links, self._version, self._tally = (
            persons,
            locator,
            links,
            version,
            tally,
        )
        chunk, rows, facilities = persons.chunk, persons.activity_rows, locator.facilities
        self._who = persons.ids.take(persons.activity_person)
        self._named, self._own_link = chunk.strings(rows, "facility"), chunk.strings(rows, "link")
        self.facility = facilities.index.find(self._named) if facilities else np.full(len(rows), -1)
        self._facility_link = (
            take(facilities.link, self.facility) if facilities else no_strings(len(rows))
        )
        self._link = pc.coalesce(self._facility_link, self._own_link)
        self._routes = chunk.child(persons.leg_rows, "route")
        self._leg_who = persons.ids.take(persons.plan_person[persons.trip_plan[persons.leg_trip]])

    def _add(self, kind: str, wrong: BoolArray, detail: StringArray | None = None) -> None:
        self._tally.add(
            kind, self._who.filter(wrong), None if detail is None else detail.filter(wrong)
        )

    def _add_at(self, kind: str, wrong: BoolArray, places: StringArray) -> None:
        self._tally.add_at(kind, self._who.filter(wrong), places.filter(wrong))

    def places(self, *, all_known: bool) -> None:
        """Hold each activity against the network and the facilities, which may be `all_known`."""
        chunk, rows, named = self._persons.chunk, self._persons.activity_rows, self._named
        own, there = chunk.points(rows), pick(self._locator.facility_points, self.facility)
        at_facility = self.facility >= 0 if all_known else present(named)
        self._add("no_place", np.isnan(own[:, 0]) & ~at_facility & ~present(self._own_link))
        if self._locator.facilities:
            self._add_at("unknown_facility", present(named) & (self.facility < 0), named)
        apart = np.isfinite(own[:, 0] + there[:, 0]) & ~same_place(own, there)
        self._add(
            "coordinates",
            apart,
            join(named, " ", chunk.strings(rows, "x"), " ", chunk.strings(rows, "y")),
        )
        wrong = _differ(self._own_link, self._facility_link)
        if self._links:
            link = self._links.find(self._own_link)
            lost = present(self._link) & (self._links.find(self._link) < 0)
            self._add("unknown_link", lost | (present(self._own_link) & (link < 0)))
            wrong |= ~present(self._facility_link) & self._links.is_far(
                link, np.where(np.isnan(there), own, there)
            )
        self._add("link", wrong, join(named.fill_null(""), " ", self._own_link))

    def loose_activities(self) -> int:
        """Count the activities of selected plans that lack a facility, or that facility's link."""
        tied = flags(pc.equal(self._own_link, self._facility_link))
        return int((~tied & self._persons.plan_selected[self._persons.activity_plan]).sum())

    def times(self) -> None:
        """Find the activities that the router cannot leave."""
        persons, rows = self._persons, self._persons.activity_rows
        timed = np.zeros(len(rows), bool)
        for name in ("end_time", "max_dur", "dur"):
            timed |= np.isfinite(read_times(persons.chunk, rows, name))
        unrouted = np.isin(
            persons.activity_plan, persons.trip_plan[persons.leg_trip[self._routes < 0]]
        )
        self._add("no_end", ~timed & unrouted & (persons.trip_after < len(rows)))
        last = len(rows) + np.flatnonzero(persons.trip_lacks_routing_mode[len(rows) :])
        self._tally.add("last_leg", persons.ids.take(persons.plan_person[persons.trip_plan[last]]))

    def modes_to_route(self) -> list[str]:
        """Return the modes of the plans that MATSim must route, which it does as a whole."""
        persons = self._persons
        plans = persons.trip_plan[persons.leg_trip[self._routes < 0]]
        trips = np.flatnonzero(np.isin(persons.trip_plan, plans) & (persons.trip_legs > 0))
        with suppress(InputError):  # a leg with no mode is a fault of its own
            return list(persons.trip_modes(trips).counts())
        return []

    def routing_modes(self, *, may_lack: bool) -> None:
        """Find the trips whose main mode MATSim cannot tell. It `may_lack` if the config lets it guess."""
        persons, trip = self._persons, self._persons.leg_trip
        modes, size = (
            persons.chunk.properties(persons.leg_rows).get("routingMode"),
            len(persons.trip_plan),
        )
        first = first_of_each(trip, np.arange(len(trip)), size)[trip]
        keys = keys_of(modes)
        wrong = (keys != keys[first]) | (
            ~present(modes) & (persons.trip_legs[trip] > 1) & (not may_lack)
        )
        self._tally.add("routing_mode", self._leg_who.take(np.unique(first[wrong])))

    def routes(self) -> None:
        """Hold the ends of each trip's routes against its activities, and car trips against the network."""
        persons, links, size = self._persons, self._links, len(self._who)
        chunk, legs = persons.chunk, np.arange(len(persons.leg_rows))
        by_car = flags(pc.equal(chunk.strings(persons.leg_rows, "mode"), "car"))
        kind = chunk.strings(self._routes, "type")
        listed = flags(pc.equal(kind, "links")) | (by_car & ~present(kind))
        words = pc.utf8_split_whitespace(
            pc.utf8_trim_whitespace(chunk.text(np.where(listed, self._routes, -1)))
        )
        owner, steps = pc.list_parent_indices(words).to_numpy(), words.flatten()
        filled = flags(pc.not_equal(steps, ""))
        owner, steps = owner[filled], steps.filter(filled)

        driven = (
            np.bincount(
                persons.leg_trip,
                by_car & (persons.trip_legs[persons.leg_trip] == 1),
                len(persons.trip_plan),
            )
            > 0
        )
        # MATSim gives a facility that has no link the nearest one, and keeps the routes to it.
        unlinked = pick(
            self._locator.facility_points, np.where(present(self._link), -1, self.facility)
        )
        stale = np.zeros(size, bool)
        for end, which, trips in (
            ("start", first_of_each, persons.trip_after),
            ("end", last_of_each, np.arange(size)),
        ):
            leg = which(persons.leg_trip, legs, len(persons.trip_plan))[trips]
            last_word = take(steps, pick(which(owner, np.arange(len(owner)), len(legs)), leg, -1))
            if self._version > 4:
                stated = chunk.strings(pick(self._routes, leg, -1), f"{end}_link")
                stale |= _differ(stated, self._link) | _differ(last_word, self._link)
                if links:
                    stale |= links.is_far(links.find(pc.coalesce(last_word, stated)), unlinked)
            elif links:  # version 4 lists the nodes between the two links
                node = links.network.to_node if end == "start" else links.network.from_node
                stale |= _differ(
                    last_word, take(links.network.node_ids, pick(node, links.find(self._link), -1))
                )
        self._add("route", stale, pc.coalesce(self._link, self._named))
        if links is None:
            return
        closed = links.is_closed(links.find(self._link))
        self._tally.note_places("closed_link", self._link.filter(closed))
        self._add_at(
            "closed_link", closed & (driven[:size] | driven[persons.trip_after]), self._link
        )
        if self._version > 4:
            link = links.find(steps)
            for name, wrong in (
                ("unknown_link", link < 0),
                ("closed_link", links.is_closed(link) & by_car[owner]),
            ):
                self._tally.add(name, self._leg_who.take(np.unique(owner[wrong])))
