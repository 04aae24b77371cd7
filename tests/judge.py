"""Judge a result against its input with lxml, sharing no code with the product."""

import csv
import gzip
import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from lxml import etree

WORK = re.compile(r"(work|w)_?[\d.]*", re.IGNORECASE)
HOME = re.compile(r"(home|h)_?[\d.]*", re.IGNORECASE)
_FIXED = re.compile(r"(home|edu|school|outside).*|[he]_?[\d.]*", re.IGNORECASE)
LIMIT_KM = {"walk": 3, "bike": 15}
_PERSON = re.compile(rb"<person\s(?:[^>]*/>|.*?</person>)", re.DOTALL)
_TIMES = ("start_time", "end_time", "dur", "max_dur")
_PLACE = ("facility", "link", "x", "y", "z")


def content(path):
    data = Path(path).read_bytes()
    return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data


def parse(data):
    return etree.fromstring(data, etree.XMLParser(no_network=True, remove_blank_text=True))


def point(node):
    return (float(node.get("x")), float(node.get("y"))) if node.get("x") else None


def properties(node):
    blocks = node.iterchildren("attributes") if len(node) else ()
    return {found.get("name"): found.text for block in blocks for found in block.iter("attribute")}


def dtd_faults(root, folder):
    """What the DTD that a file names, taken from `folder`, finds wrong with it."""
    dtd = etree.DTD(str(folder / root.getroottree().docinfo.system_url.rsplit("/")[-1]))
    dtd.validate(root)
    return [str(error) for error in dtd.error_log][:5]


def read_facilities(path):
    return {node.get("id"): node for node in parse(content(path)).iterfind("facility")}


@dataclass
class Person:
    """A person's bytes, and the selected plan."""

    raw: bytes
    node: object

    @cached_property
    def plan(self):
        plans = self.node.findall("plan")
        return next((p for p in plans if p.get("selected") == "yes"), plans[0] if plans else None)

    @cached_property
    def day(self):
        """The real activities, and the legs of the trip that follows each."""
        stops, trips = [], []
        for step in () if self.plan is None else self.plan.iterchildren("act", "activity", "leg"):
            if step.tag == "leg":
                trips[-1].append(step)
            elif not step.get("type").endswith(" interaction"):
                stops.append(step)
                trips.append([])
        return stops, trips

    @cached_property
    def modes(self):
        """The main mode of the trip that follows each activity, or None."""
        return [_main_mode(legs) for legs in self.day[1]]

    @cached_property
    def trip_km(self):
        """Straight lines between the activities' own coordinates; None unless they are metres."""
        points = [point(stop) for stop in self.day[0]]
        points = [
            at if at and not (at[0] % 1 and max(map(abs, at)) < 180) else None for at in points
        ]
        return [math.dist(a, b) / 1000 if a and b else None for a, b in pairwise(points)]

    @property
    def may_drive(self):
        stated = dict(self.node.attrib) | properties(self.node)
        names = "carAvail", "car_avail", "carAvailability", "hasLicense", "license"
        return not any(stated.get(name) in ("never", "none", "no", "false") for name in names)

    def tours(self, workplace):
        """The trips of each tour from home, and of each from the activities numbered `workplace`."""
        stops, from_home, from_work = self.day[0], [[]], []
        homes = {n for n, stop in enumerate(stops) if HOME.fullmatch(stop.get("type"))}
        for start, end in pairwise(workplace):
            if not homes & set(range(start, end)):
                from_work.append(list(range(start, end)))
        for trip in range(len(stops) - 1):
            if trip in homes:
                from_home.append([])
            if not any(trip in tour for tour in from_work):
                from_home[-1].append(trip)
        return from_home, from_work

    def at(self, kind):
        return [stop for stop in self.day[0] if kind.fullmatch(stop.get("type"))]


class Plans:
    """A population file."""

    def __init__(self, path):
        data = content(path)
        self.root = parse(data)
        pairs = zip(_PERSON.findall(data), self.root.iterfind("person"), strict=True)
        self.persons = {node.get("id"): Person(raw, node) for raw, node in pairs}
        self.workers = {name: person for name, person in self.persons.items() if person.at(WORK)}

    def mean_commute_km(self):
        """From the first home to the first work activity, by their own coordinates."""
        ends = [(p.at(HOME)[0], p.at(WORK)[0]) for p in self.workers.values() if p.at(HOME)]
        return sum(math.dist(point(a), point(b)) for a, b in ends) / len(ends) / 1000

    def commute_km_by_mode(self):
        """The same distances, by the mode of the trip to work, or else of the one from there."""
        found = defaultdict(list)
        for person in self.workers.values():
            if homes := person.at(HOME):
                work = person.at(WORK)[0]
                mode = person.modes[max(person.day[0].index(work) - 1, 0)]
                found[mode].append(math.dist(point(homes[0]), point(work)) / 1000)
        return found

    def work_tour_km(self):
        """The length of each tour that leaves a workplace and returns to it, without going home."""
        lengths = []
        for person in self.workers.values():
            stops = person.day[0]
            for place in {point(stop) for stop in person.at(WORK)}:
                there = [stops.index(stop) for stop in person.at(WORK) if point(stop) == place]
                tours = [tour for tour in person.tours(there)[1] if len(tour) > 1]
                lengths += [sum(person.trip_km[trip] for trip in tour) for tour in tours]
        return lengths


class Judge:
    """Each method that ends in `_faults` returns a list that should be empty."""

    def __init__(self, folder, population, facilities=None):
        self.before, self.after = Plans(population), Plans(folder / "plans.xml.gz")
        self.given = read_facilities(facilities) if facilities else {}
        self.facility_root = parse(content(folder / "facilities.xml.gz"))
        self.facilities = {node.get("id"): node for node in self.facility_root.iterfind("facility")}
        with (folder / "assignments.csv").open(newline="", encoding="utf-8-sig") as file:
            self.rows = {row["person_id"]: row for row in csv.DictReader(file)}
        self.moved = {
            name
            for name, row in self.rows.items()
            if row["facility_id"] != row["previous_facility_id"]
        }

    def faults(self):
        return self.copy_faults() + self.move_faults() + self.capacity_faults()

    def copy_faults(self):
        """Everyone is there, in order, and those who did not move are the same bytes."""
        if list(self.before.persons) != list(self.after.persons):
            return ["the persons differ"]
        if list(self.rows) != list(self.before.workers):
            return ["assignments.csv does not list the workers"]
        if len(self.facilities) != len(self.facility_root.findall("facility")):
            return ["a facility id is used twice"]
        return [
            f"facility {name} is lost" for name in self.given if name not in self.facilities
        ] + [
            f"{name} changed without moving"
            for name, person in self.before.persons.items()
            if name not in self.moved and person.raw != self.after.persons[name].raw
        ]

    def move_faults(self):
        """No moved person keeps anything that would send them to the old workplace."""
        return [f"{name}: {fault}" for name in sorted(self.moved) for fault in self._stale(name)]

    def _stale(self, name):
        old, new = self.before.persons[name], self.after.persons[name]
        target = self.facilities[self.rows[name]["facility_id"]]
        if len(new.node.findall("plan")) != 1 or new.plan.get("score"):
            yield "keeps a score or an unselected plan"
        if (old.node.attrib, properties(old.node)) != (new.node.attrib, properties(new.node)):
            yield "the person's attributes changed"
        (old_stops, old_trips), (stops, trips) = old.day, new.day
        if [_all_but(stop, _TIMES) for stop in old_stops] != [_all_but(s, _TIMES) for s in stops]:
            yield "activity types or attributes changed"
            return
        there = [
            number
            for number, stop in enumerate(stops)
            if stop.get("facility") == target.get("id") and WORK.fullmatch(stop.get("type"))
        ]
        left = [old_stops[n].attrib for n in there if _place(old_stops[n]) != _place(stops[n])]
        if not left:
            yield "no work activity moved to the assigned facility"
        from_home, from_work = new.tours(there)
        tours = [range(tour[0], tour[-1] + 2) for tour in from_home if tour]
        may_follow = {n for tour in tours if {*there} & {*tour} for n in tour[1:-1]}
        may_follow |= {trip for tour in from_work for trip in tour[1:]}
        first_work = (min({*there} & {*tour}, default=0) for tour in tours)
        before_work = {
            n for tour, w in zip(tours, first_work, strict=True) for n in range(tour[0], w)
        }
        touched = {trip for trip, mode in enumerate(old.modes) if mode != new.modes[trip]}
        for number, (was, stop) in enumerate(zip(old_stops, stops, strict=True)):
            if _place(was) != _place(stop):
                touched |= {max(number - 1, 0), number}
            follows = number in there and was.get("start_time") == old_stops[number - 1].get(
                "end_time"
            )
            own = ["start_time"] * follows
            if _all_but(was, own) != _all_but(stop, own) and number not in before_work:
                yield "a time changed that is not on the way to work"
            if number not in there:
                if _place(was) == _place(stop):
                    pass
                elif number not in may_follow or _FIXED.fullmatch(stop.get("type")):
                    yield f"the {stop.get('type')} activity changed"
                else:
                    yield from self._stop_faults(was, stop)
                old_place = [stop.get(key) for key in _PLACE]
                if (
                    _place(was) == _place(stop)
                    and WORK.fullmatch(stop.get("type"))
                    and any(old_place == [place.get(key) for key in _PLACE] for place in left)
                ):
                    yield "a work activity is left at the old workplace"
            elif _place(was) != _place(stop) and not _agrees(stop, target):
                yield "the link or the coordinates are not the facility's"
        for trip in sorted(touched):
            yield from _trip_faults(old_trips[trip], trips[trip])
        for tour in from_home + from_work:
            if any(old.modes[trip] != new.modes[trip] for trip in tour):
                arrival = max((t for main in from_home for t in main if t < tour[0]), default=None)
                yield from self._mode_faults(old, new, tour, arrival if tour in from_work else None)

    @cached_property
    def _known_stops(self):
        """Each type of activity with the facilities, points and links where the input has it."""
        known = {
            (_family(offer), name)
            for name, node in self.given.items()
            for offer in node.iterfind("activity")
        }
        for person in self.before.persons.values():
            for stop in person.day[0]:
                known.add((_family(stop), stop.get("facility") or (point(stop), stop.get("link"))))
        return known

    def _stop_faults(self, was, stop):
        name, link = stop.get("facility"), stop.get("link")
        places = [name] if name else [(point(stop), link), (None, link)]
        if WORK.fullmatch(stop.get("type")):
            is_known = name in self.facilities
        else:
            is_known = any((_family(stop), place) in self._known_stops for place in places)
        if not is_known and (was.get("facility") or not point(was) or name or link):
            yield f"a {stop.get('type')} stop moved to a place that has none"
        if name in self.given and not _agrees(stop, self.given[name]):
            yield "a stop's link or coordinates are not its facility's"

    @cached_property
    def _used_modes(self):
        return {mode for person in self.before.persons.values() for mode in person.modes}

    def _mode_faults(self, old, new, tour, arrival):
        """Judge a tour whose mode changed. For one from work, `arrival` is the trip to there."""
        tour = [trip for trip in tour if old.modes[trip] != "outside"]
        was, now = ({person.modes[trip] for trip in tour} for person in (old, new))
        if ((now - was) & {"car", "bike"} and len(now) > 1) or not now <= {
            *self._used_modes,
            "walk",
        }:
            yield f"a tour by {sorted(was)} became one by {sorted(now)}"
        if len(was) == 1 and was & {"car", "bike"} and was & now and len(now) > 1:
            yield "a vehicle is left on the way"
        if "car" in now - was:
            if not (new.may_drive or "car" in old.modes):
                yield "drives with no car"
            if arrival is not None and new.modes[arrival] != "car":
                yield "drives from work, where the car is not"

    def long_trip_faults(self):
        """No trip with a moved end is a walk or a bike ride over the default limit, or a tiny ride."""
        faults = []
        for name in sorted(self.moved):
            old, new = self.before.persons[name], self.after.persons[name]
            for mode, was, km in zip(new.modes, old.trip_km, new.trip_km, strict=False):
                if (
                    km
                    and km != was
                    and not 0.4 * (mode == "pt") <= km <= LIMIT_KM.get(mode, math.inf)
                ):
                    faults.append(f"{name} has {km:.1f} km by {mode}")
        return faults

    @cached_property
    def load(self):
        """Workers by facility, counting only rows that the written plans bear out."""
        return Counter(
            row["facility_id"] for name, row in self.rows.items() if self._is_there(name)
        )

    def _is_there(self, name):
        place = self.facilities.get(self.rows[name]["facility_id"])
        return place is not None and any(
            stop.get("facility") == place.get("id")
            if stop.get("facility")
            else point(stop) == point(place)
            if point(stop)
            else stop.get("link") == place.get("linkId")
            for stop in self.after.persons[name].at(WORK)
        )

    def capacity_faults(self):
        """The written counts are true, and within the written limits."""
        faults = [
            f"{name} is not at the workplace in assignments.csv"
            for name, row in self.rows.items()
            if row["status"] == "assigned" and not self._is_there(name)
        ]
        for name, node in self.facilities.items():
            stated, load = properties(node), self.load[name]
            if "workplaceAssigned" in stated and int(stated["workplaceAssigned"]) != load:
                faults.append(f"{name} has {load} workers, not {stated['workplaceAssigned']}")
            if load > float(stated.get("workplaceCapacity", "inf")):
                faults.append(f"{name} has {load} workers for {stated['workplaceCapacity']} jobs")
        return faults


def _place(stop):
    return [stop.get(key) for key in _PLACE]


def _all_but(stop, more=()):
    """All that an activity says but its place, and the values of `more`."""
    said = {key: key in more or text for key, text in stop.items() if key not in _PLACE}
    return said, properties(stop)


def _family(node):
    return node.get("type").lower().rstrip("0123456789._")


def _agrees(stop, facility):
    return (stop.get("link"), point(stop)) == (facility.get("linkId"), point(facility))


def _main_mode(legs):
    if not legs:
        return None
    modes = ["pt" if leg.get("mode") == "transit_walk" else leg.get("mode") for leg in legs]
    main = next((mode for mode in modes if not mode.endswith("walk")), modes[0])
    return properties(legs[0]).get("routingMode", main)


def _trip_faults(old, new):
    if not old:
        return
    if len(new) != 1 or new[0].find("route") is not None or set(new[0].keys()) != {"mode"}:
        yield "a changed trip keeps its route or times"
    elif new[0].get("mode") != _main_mode(new):
        yield "a leg's mode is not its routingMode"
