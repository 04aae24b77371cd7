"""Read a population and its facilities once, and tally all that is wrong with them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    concat,
    factorize,
    join,
    pick,
    present,
    strings,
    take,
)
from matsim_workplace.commands.check import against_config
from matsim_workplace.commands.check.findings import Tally
from matsim_workplace.commands.check.trips import Links, TripChecks, unreadable
from matsim_workplace.formats.crs import transform
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.facilities import Facilities, read_facilities
from matsim_workplace.formats.matsim.files import CrsFinder
from matsim_workplace.formats.matsim.population import DTDS, Persons, Population
from matsim_workplace.formats.matsim.structure import RULES, breaches
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.ids import IdIndex, keys_of, salted
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import as_numbers
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.tours import find_work_days
from matsim_workplace.scenario.sample import sample_share
from matsim_workplace.scenario.zones.places import DERIVED, LazyNetwork, Locator
from matsim_workplace.scenario.zones.space import same_place
from matsim_workplace.settings import MatsimFiles


def limits(
    facilities: Facilities, activity: ActivityKind, sample: Callable[[], float]
) -> FloatArray:
    """Return each facility's limit: the one that an assignment applied, or else its capacity.

    Where the file says how the first came from the second, the lower counts.
    """
    name, path = f"{activity.prefix}Capacity", facilities.file.path
    if f"{activity.prefix}Assigned" not in facilities.attributes:
        share = sample() if np.isfinite(facilities.capacity).any() else 1.0
        return np.where(
            np.isnan(facilities.capacity), np.inf, np.ceil(facilities.capacity * share - 1e-6)
        )
    applied = (
        as_numbers(facilities.attributes[name], name, path)
        if name in facilities.attributes
        else np.full(len(facilities.ids), np.nan)
    )
    if scale := facilities.file.properties().get(f"{name}Scale"):
        applied = np.fmin(
            applied, np.ceil(facilities.capacity * as_numbers(strings([scale]), name, path) - 1e-6)
        )
    return np.where(np.isnan(applied), np.inf, applied)


@dataclass(frozen=True)
class Load:
    """For each worker, their facility (or -1), and a key for the two together."""

    facility: IntArray
    pair: KeyArray


class LoadCounter:
    """Finds each worker's facility: the one named, or else the only workplace at the same point."""

    def __init__(self, activity: ActivityKind, locator: Locator, offers: BoolArray) -> None:
        self._activity, self._locator = activity, locator
        self._rows = np.flatnonzero(offers & np.isfinite(locator.facility_points).all(axis=1))
        self._tree = cKDTree(locator.facility_points[self._rows])

    def __call__(self, persons: Persons) -> Load:
        days = find_work_days(persons, self._activity, self._locator, strict=False)
        facility, points = days.located.facility[days.main], days.located.points[days.main]
        loose = np.flatnonzero((facility < 0) & np.isfinite(points).all(axis=1))
        near = np.append(self._rows, -1)[self._tree.query(points[loose], 2)[1]].T
        there = [
            same_place(points[loose], pick(self._locator.facility_points, rows)) for rows in near
        ]
        facility[loose] = np.where(there[0] & ~there[1], near[0], -1)
        place = np.ascontiguousarray(np.nan_to_num(points) + 0.0).view(np.uint64)
        return Load(
            facility, salted(keys_of(persons.ids.take(days.person)) ^ place[:, 0], 1) ^ place[:, 1]
        )


@dataclass(frozen=True)
class Audit:
    """What was found, and where everyone works.

    Attributes
    ----------
    pairs
        For each worker, a key of their id and their place of work.
    crowded
        For each case of "capacity", the keys of the workers at that facility.
    """

    tally: Tally
    persons: int
    pairs: KeyArray
    crowded: list[KeyArray]


def _structure(chunk: Chunk, dtd: str, record: str, tally: Tally) -> None:
    records = chunk.named(record)
    for kind, wrong in (("dtd", breaches(chunk, dtd)), ("value", unreadable(chunk))):
        owner = np.searchsorted(records, wrong, "right") - 1
        owner[chunk.start[wrong] >= pick(chunk.end[records], owner, 0)] = -1
        tally.add(kind, take(chunk.strings(records, "id"), owner).fill_null(chunk.path.name))


def _dtd(file: Document, default: str, tally: Tally) -> str:
    """Return the DTD that a file names, or else the one that fits it."""
    doctype = file.head.data[slice(*file.doctype_span)].tobytes().decode().split()
    if file.dtd in RULES and next(iter(RULES[file.dtd])) == file.root == doctype[1]:
        return file.dtd
    tally.add("doctype", strings([file.path.name]))
    return default


def _facilities(path: Path, activity: ActivityKind, tally: Tally, threads: int) -> Facilities:
    names = [activity.prefix + name for name in ("Capacity", "Assigned")]
    facilities = read_facilities(path, activity.in_facilities, names, threads=threads, unique=False)
    dtd, ids = _dtd(facilities.file, "facilities_v2.dtd", tally), facilities.ids

    def structure(chunk: Chunk) -> Tally:
        _structure(chunk, dtd, "facility", found := Tally())
        return found

    for found in facilities.file.map(structure, threads=threads):
        tally.extend(found)
    codes, types = factorize(facilities.option_type)
    offers = np.sort(facilities.option_owner * (len(types) + 1) + codes)
    twice = offers[1:][np.diff(offers) == 0] // (len(types) + 1)
    tally.add("duplicate_facility", ids.take(np.append(facilities.index.repeats(), twice)))
    tally.add("no_place", ids.filter(np.isnan(facilities.points[:, 0]) & ~present(facilities.link)))
    return facilities


def _links(locator: Locator, tally: Tally) -> Links | None:
    if (loaded := locator.network.get()) is None:
        return None
    nodes = np.nan_to_num(transform(loaded[0].node_points, loaded[1], locator.crs), posinf=0)
    links = Links(loaded[0], nodes, cKDTree(nodes), loaded[0].allows("car"))
    if facilities := locator.facilities:
        link = links.find(facilities.link)
        lost = present(facilities.link) & (link < 0)
        tally.add("facility_link", facilities.ids.filter(lost), facilities.link.filter(lost))
    return links


def _ignored_crs(config: Config, locator: Locator, links: Links | None, tally: Tally) -> None:
    if facilities := locator.facilities:
        # Derived ones share the plans' coordinates, whose inputCRS gets a warning of its own.
        with_plans = DERIVED in facilities.file.properties() and (
            config.get("facilities", "inputCRS") == config.get("plans", "inputCRS")
        )
        if not with_plans:
            against_config.ignored_crs(config, facilities.file, "facilities", tally)
    if links:
        against_config.ignored_crs(config, links.network.file, "network", tally)
    value = config.foreign_crs("transit") and config.get(*INPUTS["schedule"][:2])
    if value and (path := config.find(value)) and path.is_file():
        schedule = Document(
            path, roots=("transitSchedule",), records=("stopFacility", "transitLine")
        )
        against_config.ignored_crs(config, schedule, "transit", tally)


def audit(
    settings: MatsimFiles,
    config: Config | None,
    activities: list[ActivityKind],
    network: LazyNetwork,
    journal: Journal,
    *,
    sample: float | None = None,
    threads: int = 1,
) -> Audit:
    """Check the population, facilities and config with the capacities of some activities."""
    tally, crs = Tally(), CrsFinder(settings.crs, config, journal)
    assert settings.population is not None
    population = Population(settings.population)
    dtd = _dtd(population, DTDS[population.version], tally)
    files = [
        _facilities(settings.facilities, kind, Tally() if number else tally, threads)
        for number, kind in enumerate(activities)
        if settings.facilities
    ]
    facility_crs = crs.of(files[0].file, "facilities") if files else None
    locator = Locator(
        crs.of(population, "plans") or facility_crs,
        files[0] if files else None,
        facility_crs,
        network,
    )
    links = _links(locator, tally)
    counters: list[Callable[[Persons], Load]] = [
        LoadCounter(kind, locator, file.offers)
        for kind, file in zip(activities, files, strict=False)
        if len(file.ids)
    ]
    may_lack = bool(
        config
        and config.get("plans", "handlingOfPlansWithoutRoutingMode") == "useMainModeIdentifier"
    )

    sets_facilities = config and config.get("facilities", "facilitiesSource") == "setInScenario"
    finder = against_config.NeedsFinder(config, threads=threads) if config else None

    def check(chunk: Chunk) -> tuple[Tally, StringArray, against_config.Needs, list[Load]]:
        persons, found = Persons(chunk), Tally()
        _structure(chunk, dtd, "person", found)
        checks = TripChecks(persons, locator, links, population.version, found)
        checks.places(all_known=bool(files or (config and not sets_facilities)))
        planless = np.bincount(persons.plan_person, minlength=len(persons)) == 0
        found.add("no_plan", persons.ids.filter(planless))
        needs = against_config.Needs()
        if finder:
            loose = checks.loose_activities() if locator.facilities else 0
            needs = finder.of(persons, checks.modes_to_route(), loose)
        checks.times()
        checks.routing_modes(may_lack=may_lack)
        checks.routes()
        return found, persons.ids, needs, [count(persons) for count in counters]

    with journal.step(
        f"Checking {population.path.name}", population.path.stat().st_size, "B"
    ) as advance:
        tallies, ids, needs, loads = zip(
            *population.map(check, threads=threads, advance=advance), strict=True
        )
    for found in tallies:
        tally.extend(found)
    tally.add("duplicate_person", (everyone := concat(ids)).take(IdIndex(everyone).repeats()))
    if config:
        total = against_config.Needs()
        for some in needs:
            total.extend(some)
        against_config.scoring(config, total, tally)
        _ignored_crs(config, locator, links, tally)
        against_config.warn_of_unserved(config, total, journal)

    pairs, crowded = [np.empty(0, np.uint64)], []
    for kind, file, parts in zip(activities, files, zip(*loads, strict=True), strict=False):
        facility, pair = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("facility", "pair")
        )
        limit = limits(file, kind, partial(_sample, population, file, sample, journal))
        if not (facility >= 0).any() and (np.isfinite(limit).any() or not len(facility)):
            journal.warn(
                "jobs.activity_at_no_facility",
                f'No "{kind.name}" activity is at any of the facilities, so their capacities say '
                "nothing. If the plans call it otherwise, give --work-types.",
            )
        over = np.flatnonzero(np.bincount(facility[facility >= 0], minlength=len(limit)) > limit)
        tally.add("capacity", file.ids.take(over), join(file.ids.take(over), kind.name))
        pairs.append(pair)
        crowded += _grouped(pair, facility, over)
    return Audit(tally, len(everyone), np.concatenate(pairs), crowded)


def _grouped(pair: KeyArray, facility: IntArray, wanted: IntArray) -> list[KeyArray]:
    order = np.argsort(facility, kind="stable")
    spans = zip(
        *(np.searchsorted(facility[order], wanted, side) for side in ("left", "right")), strict=True
    )
    return [pair[order[start:end]] for start, end in spans]


def _sample(
    population: Population, facilities: Facilities | None, given: float | None, journal: Journal
) -> float:
    return given or sample_share(population, facilities, (), None, journal) or 1.0
