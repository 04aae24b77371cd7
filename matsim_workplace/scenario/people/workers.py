"""The first pass over the population: a table of workers."""

import fnmatch
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    KeyArray,
    Labels,
    StringArray,
    begins_run,
    first_of_each,
    flags,
    join,
    marked,
    no_strings,
    or_empty,
    pick,
    stack,
    take,
    take_rows,
)
from matsim_workplace.errors import NEGLIGIBLE, bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.matsim.roster import Roster
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.parallel import give_back, ordered_map
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.personal import NameTest, personal_values
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.tours import (
    Tours,
    WorkDays,
    find_work_days,
    selected_activities,
)
from matsim_workplace.scenario.people.visits import Visits
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import same_place

_LIKE_HOME = re.compile(r"home|house|resid|dwell|domicil|maison|wohn|heim|hause|casa|hogar", re.I)
_MANY = 0.1
_BY_THE_HOME = 0.2  # of the commute


@dataclass(frozen=True)
class Usage:
    """What occurs in some plans. An empty subpopulation is that of persons with none.

    `vehicle_ids` are the ways in which routes name a vehicle: "by person", "by mode" or "other".
    """

    types: set[str]
    leg_modes: set[str]
    trip_modes: set[str]
    subpopulations: set[str]
    vehicle_ids: set[str]

    @classmethod
    def of(cls, persons: Persons) -> "Usage":
        chunk = persons.chunk
        names = (
            chunk.labels(persons.leg_rows, "mode"),
            persons.trip_modes(np.flatnonzero(persons.trip_legs > 0)),
            Labels.of(or_empty(chunk.properties(persons.rows).get("subpopulation"))),
        )
        legs, trips, groups = ({*some.counts()} for some in names)
        routes = chunk.named("route")
        ids = chunk.strings(routes, "vehicleRefId")
        named = flags(pc.not_equal(ids, "null"))
        ids, owner = (
            ids.filter(named),
            persons.ids.take(np.searchsorted(persons.rows, routes[named]) - 1),
        )
        by_person, by_mode = (flags(pc.equal(ids, own)) for own in (owner, join(owner, "_car")))
        forms = {"by person": by_person, "by mode": by_mode, "other": ~(by_person | by_mode)}
        return cls(
            {*persons.types}, legs, trips, groups, {name for name in forms if forms[name].any()}
        )

    def __or__(self, other: "Usage") -> "Usage":
        return Usage(*(own | vars(other)[name] for name, own in vars(self).items()))


@dataclass
class Census:
    """Counts over the whole population."""

    persons: int = 0
    types: Counter[str] = field(default_factory=Counter)  # of the selected plans' activities
    attribute_names: set[str] = field(default_factory=set)
    second_workplaces: int = 0
    displaced: int = 0
    # Of the workers with no home activity, the type that each one's plan begins with.
    homeless_starts: Counter[str] = field(default_factory=Counter)
    usage: Usage | None = None  # only where a config will have to be made

    def add(self, other: "Census") -> None:
        self.persons += other.persons
        self.types += other.types
        self.attribute_names |= other.attribute_names
        self.second_workplaces += other.second_workplaces
        self.displaced += other.displaced
        self.homeless_starts += other.homeless_starts
        self.usage = self.usage | other.usage if self.usage and other.usage else other.usage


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
    stops_on_way, commutes_twice
        Whether the plan has a stop between home and work, and more than two ways between them.
    ends_away
        Whether the day begins or ends at a third place, with no call at home between that and work.
    arrival_s
        Only where workplaces have opening times: when work starts, and 1 if that allows for the
        trip there, 0 if it is the departure.
    personal
        What a model's groups are found by or rest on. A result does not keep it.
    """

    ids: StringArray
    keys: KeyArray
    file_order: IntArray
    home: FloatArray
    work: FloatArray
    home_link: KeyArray
    at_home: BoolArray
    facility: IntArray
    facility_id: StringArray
    link: StringArray
    z: StringArray
    mode: StringArray
    stops_on_way: BoolArray
    commutes_twice: BoolArray
    ends_away: BoolArray
    attributes: dict[str, StringArray]
    census: Census
    arrival_s: FloatArray | None
    personal: dict[str, StringArray]

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def nobody(cls) -> "Workers":
        """Return the workers of a run that has no population."""
        text, keys, rows = no_strings(0), np.empty(0, np.uint64), np.empty(0, int)
        return cls(
            ids=text, keys=keys, file_order=rows, home=np.empty((0, 2)), work=np.empty((0, 2)),
            home_link=keys, at_home=rows > 0, facility=rows, facility_id=text, link=text, z=text,
            mode=text, stops_on_way=rows > 0, commutes_twice=rows > 0, ends_away=rows > 0,
            attributes={}, census=Census(), arrival_s=None, personal={},
        )  # fmt: skip


def _arrivals(persons: Persons, activities: IntArray) -> FloatArray:
    plan = persons.activity_plan[activities]
    start_s, end_s = persons.activity_times(plan)
    comes = np.searchsorted(persons.activity_plan, plan) < activities
    is_timed = start_s[activities] != end_s[activities - 1]
    return np.column_stack([np.where(comes, start_s[activities], np.nan), is_timed]).astype(
        np.float32
    )


def _ways(
    persons: Persons, days: WorkDays, home: ActivityKind, home_points: FloatArray, locator: Locator
) -> Columns:
    plans = marked(persons.activity_plan[days.activities], len(persons.plan_rows))
    rows = np.flatnonzero(plans[persons.activity_plan])
    is_work = marked(days.activities[days.at_workplace], len(persons.activity_plan))[rows]
    is_home = home.among(persons.types)[persons.activity_type[rows]]
    on_way = Tours.of(persons.activity_plan[rows], is_home, is_work).way >= 0
    is_end, person = is_home | is_work, persons.activity_person[rows]
    stops, ways = (
        np.bincount(person, on_way & among, len(persons))[days.person]
        for among in (~is_end, is_end)
    )
    first = np.flatnonzero(begins_run(person))
    last, ends = np.append(first[1:], len(rows))[: len(first)] - 1, np.flatnonzero(is_end)
    ends_away = np.zeros(len(first), bool)
    for edge, inner in (
        (first, ends[np.searchsorted(ends, first)]),
        (last, ends[np.searchsorted(ends, last, "right") - 1]),
    ):
        if len(who := np.flatnonzero(~is_end[edge] & is_work[inner])):
            there = locator.locate(persons, rows[edge[who]], strict=False).points
            # A place by the home stands for it. This holds in metres and in degrees alike.
            way = np.hypot(*(days.located.points[days.main[who]] - home_points[who]).T)
            ends_away[who] |= np.hypot(*(there - home_points[who]).T) > _BY_THE_HOME * way
    return {"stops_on_way": stops > 0, "commutes_twice": ways > 2, "ends_away": ends_away}


def _read_chunk(
    persons: Persons,
    source: PopulationSource,
    names: list[str],
    visits: Visits,
    personal: NameTest | None,
) -> tuple[Columns, KeyArray, Census]:
    work, home, locator = source.work, source.home, source.locator
    days = find_work_days(persons, work, locator)
    activity = days.activities[days.main]
    homes = selected_activities(persons, home)
    homes = first_of_each(persons.activity_person[homes], homes, len(persons))[days.person]
    located = locator.locate(persons, homes[homes >= 0])
    slot = np.where(homes >= 0, np.cumsum(homes >= 0) - 1, -1)
    home_points, work_points = pick(located.points, slot), days.located.points[days.main]
    # Two activities on one link need not be in one building.
    on_link = days.located.by_link[days.main] & pick(located.by_link, slot, False)

    home_link = persons.stated(homes, "link")
    if locator.facilities:
        home_link = pc.coalesce(
            take(locator.facilities.link, pick(located.facility, slot, -1)), home_link
        )

    facility = days.located.facility[days.main]
    loose = np.where(facility < 0, activity, -1)
    mode = persons.trip_modes(activity)
    if not mode.present().all():
        mode = mode.otherwise(persons.trip_modes(persons.trip_after[activity]))
    attributes, attribute_names = persons.attributes(days.person, names)
    keys = keys_of(persons.ids)
    visits.add(persons, keys)
    source.note_workers(persons, days.person)
    columns = {
        "keys": keys[days.person],
        "ids": persons.ids.take(days.person),
        "home": home_points,
        "work": work_points,
        "home_link": keys_of(home_link),
        "at_home": same_place(home_points, work_points) & ~on_link,
        "facility": facility.astype(np.int32),
        "facility_id": persons.stated(loose, "facility"),
        "link": persons.stated(loose, "link"),
        "z": persons.stated(loose, "z"),
        "mode": mode.text(),
        **_ways(persons, days, home, home_points, locator),
        **{f"@{name}": pc.if_else(pc.equal(v, ""), None, v) for name, v in attributes.items()},
    }
    if personal:
        found = personal_values(persons, days, attribute_names, personal, home, locator)
        columns |= {f"#{name}": values for name, values in found.items()}
    if source.facilities and len(source.facilities.opening_owner):
        columns["arrival_s"] = _arrivals(persons, activity)
    selected = persons.activity_type[persons.plan_selected[persons.activity_plan]]
    types = np.bincount(selected, minlength=len(persons.types)).tolist()
    starts = np.searchsorted(persons.activity_plan, persons.activity_plan[activity[homes < 0]])
    census = Census(
        len(persons),
        +Counter(dict(zip(persons.types, types, strict=True))),
        set(attribute_names),
        int(begins_run(days.worker[~days.at_workplace]).sum()),
        int(days.located.displaced[days.main].sum()),
        Counter(persons.types[code] for code in persons.activity_type[starts]),
        Usage.of(persons)
        if locator.network.path and not locator.network.crs_finder.config
        else None,
    )
    return columns, keys, census


def read_workers(
    source: PopulationSource,
    attributes: Iterable[str],
    journal: Journal,
    *,
    personal: NameTest | None = None,
    threads: int = 1,
) -> tuple[Workers, Visits]:
    """Read everyone whose selected plan has a work activity, with the named attributes."""
    names, census, parts, keys = list(attributes), Census(), [], []
    visits = Visits(source.locator, source.work, source.home)
    more = source.file.attribute_names if personal and isinstance(source.file, Roster) else []
    with journal.step("Reading plans", source.path.stat().st_size, "B") as advance:
        for columns, chunk_keys, counts in source.map(
            lambda persons: _read_chunk(persons, source, names, visits, personal),
            attributes=[*names, *filter(personal, more)],
            threads=threads,
            advance=advance,
        ):
            parts.append(columns)
            keys.append(chunk_keys)
            census.add(counts)
    if isinstance(source.file, Roster):
        census.persons, census.attribute_names = source.file.size, set(source.file.attribute_names)
        census.persons += source.growth.change if source.growth else 0
        if census.usage:
            census.usage = replace(
                census.usage, subpopulations=source.file.distinct("@subpopulation")
            )
    give_back()
    _refuse_duplicates(source.file, np.concatenate(keys))
    columns = stack(parts)
    order = np.argsort(columns["keys"], kind="stable")
    names_now = list(columns)  # each is let go once it is sorted, which saves memory
    in_order = ordered_map(lambda name: take_rows(columns.pop(name), order), names_now, threads)
    columns = dict(zip(names_now, list(in_order), strict=True))
    found = {name: columns.pop(f"@{name}") for name in names if f"@{name}" in columns}
    columns["personal"] = {n[1:]: columns.pop(n) for n in sorted(columns) if n.startswith("#")}
    file_order = np.empty(len(order), np.int32)
    file_order[order] = np.arange(len(order))
    columns.setdefault("arrival_s", None)
    return Workers(**columns, file_order=file_order, attributes=found, census=census), visits


def _refuse_duplicates(population: Population, keys: KeyArray) -> None:
    ranked = np.sort(keys)
    if len(twice := ranked[1:][ranked[1:] == ranked[:-1]]):
        raise population.duplicate_error(int(np.argmax(np.isin(keys, twice))), len(twice))


def report_workers(workers: Workers, source: PopulationSource, journal: Journal) -> None:
    """Say who counts as a worker, and refuse a population with none."""
    census, work, home = workers.census, source.work, source.home
    types = sorted(census.types, key=lambda name: (-census.types[name], name))
    found = f"The activity types that it has: {listing(types, 30)}."
    if not len(workers):
        raise bad_input(
            source.path,
            f"no workers: of {counted(census.persons, 'person')}, "
            f"none has a {work.name} activity in the selected plan",
            f"{found}\nName those that are {work.name} with --work-types, or give days with "
            "--employed.",
        )
    if np.isnan(workers.home[:, 0]).all():
        problem = "no worker has a home activity with a place"
        raise bad_input(
            source.path, problem, f"{found}\nName those that are home with --home-types."
        )
    journal.assume(
        "workers.count",
        f"Workers: {len(workers):,} of {counted(census.persons, 'person')}, with "
        f"{listing((name for name in types if work.in_plans(name)), 4)} as {work.name} and "
        f"{listing((name for name in types if home.in_plans(name)), 4)} as home.",
    )
    if similar := [name for name in types if work.resembles(name)]:
        journal.assume(
            "workers.similar_types",
            f"Not counted as {work.name}: {listing(similar)}. See --work-types.",
        )
    _report_homeless(workers, types, source, journal)
    for option, kind in (("--work-types", work), ("--home-types", home)):
        others = [name for name in types if not kind.in_plans(name)]
        for pattern in kind.patterns:
            if not fnmatch.filter(types, pattern) and (
                hint := nearest(pattern, others, "type", 0.85)
            ):
                raise bad_input(
                    option, f'no activity has the type "{pattern}"', f"{hint}Correct it."
                )
    if census.second_workplaces:
        journal.assume(
            "workers.several_workplaces",
            f"Of several workplaces in one plan ({counted(census.second_workplaces, 'worker')}), "
            "only the one with most time moves.",
        )
    if census.displaced:
        journal.warn(
            "workers.displaced",
            f"The {work.name} activities of {counted(census.displaced, 'worker')} lie over 100 m "
            "from their facility, whose place is used. Check that both files have the right CRS.",
        )


def _report_homeless(
    workers: Workers, types: list[str], source: PopulationSource, journal: Journal
) -> None:
    """Name what may be the homes of the workers who have none, by its name or its turn in the day."""
    starts = workers.census.homeless_starts
    others = [n for n in types if not (source.home.in_plans(n) or source.work.in_plans(n))]
    likely = [name for name in others if _LIKE_HOME.search(name)]
    first = [name for name in others if starts[name] and name.lower() != "outside"]
    if sum(starts[name] for name in first) >= _MANY * len(workers):
        likely += sorted(first, key=lambda name: -starts[name])
    elif starts.total() < _MANY * len(workers):
        likely = [name for name in likely if starts[name]]
    if likely:
        problem = (
            f"no home activity is found for {starts.total():,} of {counted(len(workers), 'worker')}"
        )
        remedy = (
            f"These types may be homes: {listing(dict.fromkeys(likely))}. List all that are in "
            "--home-types."
        )
        if starts.total() >= NEGLIGIBLE * len(workers) and not source.home.patterns:
            raise bad_input(source.path, problem, remedy)
        journal.warn("workers.no_home", f"{problem.capitalize()}, who stay put. {remedy}")
