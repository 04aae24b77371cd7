"""The first pass over the population: a table of workers."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    KeyArray,
    Strings,
    first_of_each,
    no_strings,
    pick,
    stack,
    strings,
    take,
    take_rows,
)
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.records import duplicate_error, id_at
from matsim_workplace.geography.places import Locator
from matsim_workplace.geography.space import same_place
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.parallel import ordered_map
from matsim_workplace.people.activity_types import ActivityKind
from matsim_workplace.people.visits import Visits
from matsim_workplace.people.work_activities import find_work_days, selected_activities
from matsim_workplace.workflows.resolve import Sources


@dataclass
class Census:
    """Counts over the whole population."""

    persons: int = 0
    types: Counter[str] = field(default_factory=Counter)  # of the selected plans' activities
    attribute_names: set[str] = field(default_factory=set)
    second_workplaces: int = 0
    displaced: int = 0

    def add(self, other: "Census") -> None:
        self.persons += other.persons
        self.types += other.types
        self.attribute_names |= other.attribute_names
        self.second_workplaces += other.second_workplaces
        self.displaced += other.displaced


@dataclass(frozen=True)
class Workers:
    """All workers, sorted by key so that nothing computed from them depends on the file's order.

    Attributes
    ----------
    file_order
        The rows in the order of the file.
    home, work
        Points in the plans' CRS; NaN where the plan has none.
    home_link
        The key of the link that the home or its facility names.
    facility
        The row of the workplace in the facilities file, or -1.
    facility_id, link, z
        What the work activity says, where it is at no facility of that file.
    mode
        The main mode of the trip to work.
    """

    ids: Strings
    keys: KeyArray
    file_order: IntArray
    home: FloatArray
    work: FloatArray
    home_link: KeyArray
    at_home: BoolArray
    facility: IntArray
    facility_id: Strings
    link: Strings
    z: Strings
    mode: Strings
    attributes: dict[str, Strings]
    census: Census

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def nobody(cls) -> "Workers":
        text, keys, rows, points = (
            no_strings(0),
            np.empty(0, np.uint64),
            np.empty(0, int),
            np.empty((0, 2)),
        )
        return cls(
            text,
            keys,
            rows,
            points,
            points,
            keys,
            rows > 0,
            rows,
            text,
            text,
            text,
            text,
            {},
            Census(),
        )


def _read_chunk(
    chunk: Chunk,
    work: ActivityKind,
    home: ActivityKind,
    locator: Locator,
    names: list[str],
    visits: Visits | None,
) -> tuple[Columns, KeyArray, Census]:
    persons = Persons(chunk)
    days = find_work_days(persons, work, locator)
    activity = days.activities[days.main]
    homes = selected_activities(persons, home)
    homes = first_of_each(persons.activity_person[homes], homes, len(persons))[days.person]
    located = locator.locate(persons, homes[homes >= 0])
    slot = np.where(homes >= 0, np.cumsum(homes >= 0) - 1, -1)
    home_points, work_points = pick(located.points, slot), days.located.points[days.main]
    # Two activities on one link need not be in one building.
    on_link = days.located.by_link[days.main] & pick(located.by_link, slot, False)

    home_link = chunk.strings(pick(persons.activity_rows, homes, -1), "link")
    if locator.facilities:
        home_link = pc.coalesce(
            take(locator.facilities.link, pick(located.facility, slot, -1)), home_link
        )

    facility = days.located.facility[days.main]
    loose = np.where(facility < 0, persons.activity_rows[activity], -1)
    mode = persons.trip_modes(activity)
    if mode.null_count:
        mode = pc.coalesce(mode, persons.trip_modes(persons.trip_after[activity]))
    attributes, attribute_names = persons.attributes(days.person, names)
    keys = keys_of(persons.ids)
    if visits:
        visits.add(persons, keys)
    columns = {
        "keys": keys[days.person],
        "ids": persons.ids.take(days.person),
        "home": home_points,
        "work": work_points,
        "home_link": keys_of(home_link),
        "at_home": same_place(home_points, work_points) & ~on_link,
        "facility": facility.astype(np.int32),
        "facility_id": chunk.strings(loose, "facility"),
        "link": chunk.strings(loose, "link"),
        "z": chunk.strings(loose, "z"),
        "mode": mode,
        **{f"@{name}": pc.if_else(pc.equal(v, ""), None, v) for name, v in attributes.items()},
    }
    selected = persons.activity_type[persons.plan_selected[persons.activity_plan]]
    types = np.bincount(selected, minlength=len(persons.types)).tolist()
    census = Census(
        len(persons),
        +Counter(dict(zip(persons.types, types, strict=True))),
        set(attribute_names),
        len(np.unique(days.worker[~days.at_workplace])),
        int(days.located.displaced[days.main].sum()),
    )
    return columns, keys, census


def read_workers(
    population: Population,
    work: ActivityKind,
    home: ActivityKind,
    locator: Locator,
    attributes: Iterable[str],
    sources: Sources,
    visits: Visits | None = None,
) -> Workers:
    """Read everyone whose selected plan has a work activity, with the named attributes."""
    names, census, parts, keys = list(attributes), Census(), [], []
    with sources.journal.step("Reading plans", population.path.stat().st_size, "B") as advance:
        for columns, chunk_keys, counts in population.map(
            lambda chunk: _read_chunk(chunk, work, home, locator, names, visits),
            threads=sources.threads,
            advance=advance,
        ):
            parts.append(columns)
            keys.append(chunk_keys)
            census.add(counts)
    _refuse_duplicates(population, np.concatenate(keys))
    columns = stack(parts)
    order = np.argsort(columns["keys"])
    names_now = list(columns)  # each is let go once it is sorted, which saves memory
    in_order = ordered_map(
        lambda name: take_rows(columns.pop(name), order), names_now, sources.threads
    )
    columns = dict(zip(names_now, list(in_order), strict=True))
    found = {name: columns.pop(f"@{name}") for name in names if f"@{name}" in columns}
    file_order = np.empty(len(order), np.int32)
    file_order[order] = np.arange(len(order))
    workers = Workers(**columns, file_order=file_order, attributes=found, census=census)
    _report(workers, population, work, home, sources.journal)
    return workers


def _refuse_duplicates(population: Population, keys: KeyArray) -> None:
    ranked = np.sort(keys)
    if len(twice := ranked[1:][ranked[1:] == ranked[:-1]]):
        person = id_at(population, "person", int(np.argmax(np.isin(keys, twice))))
        raise duplicate_error(population, "person", person, len(twice))


def _report(
    workers: Workers, file: Population, work: ActivityKind, home: ActivityKind, journal: Journal
) -> None:
    census = workers.census
    types = sorted(census.types, key=lambda name: (-census.types[name], name))
    found = f"The activity types that it has: {listing(types, 30)}."
    if not len(workers):
        raise bad_input(
            file.path,
            f"no workers: of {counted(census.persons, 'person')}, "
            f"none has a {work.name} activity in the selected plan",
            f"{found}\nName those that are {work.name} with --work-types, or give days with "
            "--employed.",
        )
    if np.isnan(workers.home[:, 0]).all():
        problem = "no worker has a home activity with a place"
        raise bad_input(file.path, problem, f"{found}\nName those that are home with --home-types.")
    journal.assume(
        f"Workers: {len(workers):,} of {counted(census.persons, 'person')}, with "
        f"{listing((name for name in types if work.in_plans(name)), 4)} as {work.name} and "
        f"{listing((name for name in types if home.in_plans(name)), 4)} as home."
    )
    if similar := [name for name in types if work.resembles(name)]:
        journal.warn(f"Not counted as {work.name}: {listing(similar)}. See --work-types.")
    if census.second_workplaces:
        journal.assume(
            f"Of several workplaces in one plan ({counted(census.second_workplaces, 'worker')}), "
            "only the one with most time moves."
        )
    if census.displaced:
        journal.warn(
            f"The {work.name} activities of {counted(census.displaced, 'worker')} lie over 100 m "
            "from their facility, whose place is used. Check that both files have the right CRS."
        )


class Status(IntEnum):
    """The `status` column of assignments.csv holds these names, in lower case."""

    ASSIGNED = 0
    NO_HOME = 1
    HOME_OUTSIDE_ZONES = 2
    WORKS_AT_HOME = 3
    WORK_OUTSIDE_ZONES = 4
    NO_REACHABLE_WORKPLACE = 5
    NOT_SELECTED = 6
    WORKPLACE_NOT_AN_OPTION = 7


STATUS_NAMES = [status.name.lower() for status in Status]


def status_names(status: IntArray) -> Strings:
    """Name each worker's status."""
    return strings(STATUS_NAMES).take(status)


def stayers_by_reason(status: IntArray) -> dict[str, int]:
    """Count the workers who stay put."""
    counts = np.bincount(status, minlength=len(Status))
    return {STATUS_NAMES[code]: int(counts[code]) for code in Status if code and counts[code]}
