"""Meet future totals of residents by copying and removing whole households.

The draws are keyed, and each total takes the first households of an order that does not depend on it. So
a higher total keeps all of a lower one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from scipy.spatial.distance import cdist

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    KeyArray,
    Labels,
    StringArray,
    as_text,
    begins_run,
    concat,
    count_by,
    first_of_each,
    flags,
    group_starts,
    join,
    marked,
    no_strings,
    or_empty,
    pick,
    present,
    runs,
    stack,
    sums,
    take_rows,
    where,
)
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.matsim.copies import Copies, own_vehicles
from matsim_workplace.formats.matsim.households import read_households
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.ids import IdIndex, keys_of, salted
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.growth import HOUSEHOLD_ATTRIBUTES, Growth
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.status import is_visitor
from matsim_workplace.scenario.people.tours import selected_activities
from matsim_workplace.scenario.synthesis.places import ZonePlaces
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.store.points import MadePoints

_AREAS, _TOTALS = ("zone_id", "district"), ("persons", "workers")
_FEWEST_DONORS = 30  # households
_MOST_GROWTH = 20  # times the whole population


@dataclass(frozen=True)
class Inhabitants:
    """Each person who lives here, and each household, in the order of its key.

    Attributes
    ----------
    persons
        The columns `keys`, `household`, `home` and `works`.
    vehicles
        The ids of the vehicles that persons name, and the key of each one's owner.
    """

    persons: Columns
    keys: KeyArray
    home: FloatArray
    vehicles: tuple[StringArray, KeyArray]
    mark: str

    @classmethod
    def read(
        cls, source: PopulationSource, households: Path | None, journal: Journal, threads: int
    ) -> "Inhabitants":
        def read(persons: Persons) -> tuple[Columns, StringArray, KeyArray]:
            everyone, keys = np.arange(len(persons)), keys_of(persons.ids)
            homes, jobs = (
                selected_activities(persons, kind) for kind in (source.home, source.work)
            )
            homes = homes[begins_run(persons.activity_person[homes])]
            points = np.full((len(persons), 2), np.nan)
            points[persons.activity_person[homes]] = source.locator.locate(persons, homes).points
            found = persons.attributes(everyone, [*HOUSEHOLD_ATTRIBUTES, "subpopulation"])[0]
            group = Labels.of(found.pop("subpopulation", no_strings(len(persons))))
            shared = pc.coalesce(*found.values(), no_strings(len(persons)))
            vehicles, owner = own_vehicles(persons, everyone)
            columns = {
                "keys": keys,
                "marked": persons.ids.filter(flags(pc.match_substring(persons.ids, "_new"))),
                "household": np.where(present(shared), salted(keys_of(or_empty(shared)), 1), keys),
                "home": points,
                "works": marked(persons.activity_person[jobs], len(persons)),
                "lives": ~group.that(is_visitor),
            }
            return columns, vehicles, keys[owner]

        with journal.step("Counting residents", source.path.stat().st_size, "B") as advance:
            parts, vehicles, owners = zip(
                *source.map_everyone(read, threads=threads, advance=advance), strict=True
            )
        taken, mark = concat(part.pop("marked") for part in parts), "_new"
        while flags(pc.match_substring(taken, f"{mark}_")).any():
            mark += "er"
        persons = stack(list(parts))
        lives = persons.pop("lives")
        persons = {name: values[lives] for name, values in persons.items()}
        if households:
            members = read_households(households, (), threads=threads)
            row = IdIndex(members.person_ids).find_keys(persons["keys"])
            persons["household"][row >= 0] = salted(members.household[row[row >= 0]], 1)
        keys, persons["household"] = np.unique(persons["household"], return_inverse=True)
        placed = np.flatnonzero(np.isfinite(persons["home"][:, 0]))
        placed = placed[np.argsort(persons["keys"][placed])]
        home = pick(persons["home"], first_of_each(persons["household"][placed], placed, len(keys)))
        return cls(persons, keys, home, (concat(vehicles), np.concatenate(owners)), f"{mark}_")


@dataclass(frozen=True)
class Totals:
    """A table of --residents. Each row has an area, and may name another that its newcomers are `like`."""

    table: Table
    key: str
    unit: str
    total: FloatArray
    area: IntArray
    like: IntArray
    area_of_zone: IntArray

    @classmethod
    def read(
        cls,
        path: Path,
        zones: Zones,
        districts: Callable[[], Districts | None],
        tables: TableReader,
    ) -> "Totals":
        table = tables.read(path, (*_AREAS, *_TOTALS, "like"))
        units = [name for name in _TOTALS if name in table]
        if len(units) != 1:
            problem = (
                f'it needs one of the columns "persons" and "workers", and '
                f"has {listing(table.names, 12)}"
            )
            raise bad_input(path, problem, "Keep one of the two, or name it with --columns.")
        key = "district" if "district" in table and "zone_id" not in table else "zone_id"
        kind, names, source = "zone", zones.ids, zones.name
        of_zone: IntArray = np.arange(len(zones))
        if key == "district":
            if not (own := districts()):
                raise bad_input(
                    path, "there are no districts", "Give --districts or --base, or zone_id."
                )
            kind, names, source, of_zone = key, own.names, own.source, own.of_zone
        area = table.look_up(key, names, kind, source, "Correct the id.")
        if (again := ~marked(np.unique(area, return_index=True)[1], len(area))).any():
            raise table.error(
                again, f'"{table.first(key, again)}" is listed twice', "Keep one row for each."
            )
        like = np.full(len(table), -1)
        if "like" in table and (given := flags(pc.not_equal(table.texts("like"), ""))).any():
            table.put("like", where(given, table.texts("like"), table.cells(key)))
            like = np.where(
                given, table.look_up("like", names, kind, source, "Correct the id."), -1
            )
        return cls(table, key, units[0], table.amounts(units[0]), area, like, of_zone)


def _first(sizes: FloatArray, total: float) -> int:
    """Count how many of some households come nearest to a total."""
    return int(np.searchsorted(np.cumsum(sizes) - sizes / 2, total)) if total > 0 else 0


class _Draw:
    """Chooses the households to remove and to copy, for one area after another."""

    def __init__(self, residents: Inhabitants, totals: Totals, places: ZonePlaces) -> None:
        self._zones, self._totals = places.zones, totals
        self.zone = places.zones.locate(places.space.metres(residents.home), places.threads)
        persons, self._keys = (
            residents.persons,
            seeded(residents.keys, places.seed, Stream.RESIDENTS),
        )
        counts = persons["works"] | (totals.unit == "persons")
        self.size = sums(persons["household"], counts, len(residents.keys))
        self._order = np.argsort(self.zone, kind="stable")
        self._start = np.searchsorted(self.zone[self._order], np.arange(len(self._zones) + 1))
        self._counted = count_by(self.zone[self.size > 0], len(self._zones))

    def _living_in(self, zones: IntArray) -> IntArray:
        return np.sort(self._order[runs(self._start[zones], np.diff(self._start)[zones])[0]])

    def _donors(self, row: int, zones: IntArray) -> IntArray:
        """Return the households of the area that it is like, or else its own and the nearest."""
        if (like := self._totals.like[row]) >= 0:
            zones = np.flatnonzero(self._totals.area_of_zone == like)
        elif self._counted[zones].sum() < _FEWEST_DONORS:
            km = cdist(self._zones.centres[zones], self._zones.centres).min(axis=0)
            near = np.argsort(km, kind="stable")
            zones = near[: np.searchsorted(np.cumsum(self._counted[near]), _FEWEST_DONORS) + 1]
        if not self._counted[zones].any():
            table = self._totals.table
            problem = f"no {self._totals.unit} live where the newcomers are to be copied from"
            raise table.error(
                np.arange(len(table)) == row, problem, 'Name another place in "like".'
            )
        return self._living_in(zones)

    def area(self, row: int, wanted: float) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        """Return the households that go, those that are copied, and each copy's zone and turn."""
        zones = np.flatnonzero(self._totals.area_of_zone == self._totals.area[row])
        own, none = self._living_in(zones), np.empty(0, np.int64)
        if (more := wanted - self.size[own].sum()) <= 0:
            own = own[np.argsort(self._keys[own], kind="stable")]
            return own[_first(self.size[own], wanted) :] if more else none, none, none, none
        pool = self._donors(row, zones)
        turn, slot = np.divmod(
            np.arange(int(more // self.size[pool].sum() + 1) * len(pool)), len(pool)
        )
        keys = salted(
            self._keys[pool[slot]] ^ self._zones.keys[zones[0]] ^ turn.astype(np.uint64), 1
        )
        order = np.lexsort((keys, turn))
        order = order[: _first(self.size[pool[slot[order]]], more)]
        donor, anywhere = (
            pool[slot[order]],
            zones[(uniform(salted(keys[order], 2)) * len(zones)).astype(np.int64)],
        )
        return (
            none,
            donor,
            np.where(np.isin(self.zone[donor], zones), self.zone[donor], anywhere),
            turn[order],
        )


def growth_to(
    totals: Totals,
    residents: Inhabitants,
    places: ZonePlaces,
    home: ActivityKind,
    sample: float,
    journal: Journal,
) -> Growth:
    """Choose the households, and give each copy a home."""
    draw, persons, wanted = (
        _Draw(residents, totals, places),
        residents.persons,
        np.rint(totals.total * sample),
    )
    if wanted.sum() > _MOST_GROWTH * max(draw.size.sum(), 1000):
        problem = (
            f"its {totals.unit} add up to {totals.total.sum():,.0f}, and there are "
            f"{draw.size.sum() / sample:,.0f} today"
        )
        raise bad_input(totals.table.path, problem, "Check the totals and --sample.")
    rows = np.argsort(totals.area)
    gone, donor, zone, turn = map(
        np.concatenate, zip(*(draw.area(row, wanted[row]) for row in rows), strict=True)
    )
    keys = salted(residents.keys[donor] ^ turn.astype(np.uint64), 2)
    homes = MadePoints(keys, np.empty((0, 2)), no_strings(0), no_strings(0))
    if len(donor):
        homes = places.homes(keys, zone, home, journal)
    by_household = np.argsort(persons["household"], kind="stable")
    first = group_starts(persons["household"][by_household], len(residents.keys))
    member, copy = runs(first[donor], np.diff(first)[donor])
    order = np.argsort(persons["keys"][by_household[member]], kind="stable")
    member, copy = by_household[member[order]], copy[order]
    suffix = join(residents.mark, as_text(zone + 1), "_", as_text(turn + 1)).take(copy)
    copies = Copies(persons["keys"][member], suffix)
    low, high = (
        np.searchsorted(copies.keys, residents.vehicles[1], side) for side in ("left", "right")
    )
    owner, vehicle = runs(low, high - low)
    removed = persons["keys"][marked(gone, len(residents.keys))[persons["household"]]]
    journal.assume(
        "study.residents",
        f"To meet {totals.table.path.name} at the sample share {sample:g}, "
        f"{counted(len(donor), 'household')} with {counted(len(member), 'person')} are copied, and "
        f"{len(gone):,} with {len(removed):,} are removed. A copy's day is shifted with its home.",
    )
    own_home = persons["home"][member]
    return Growth(
        copies,
        MadePoints(*(take_rows(values, copy) for values in vars(homes).values())),
        np.where(np.isnan(own_home), residents.home[donor[copy]], own_home),
        np.sort(removed),
        (residents.vehicles[0].take(vehicle), suffix.take(owner)),
        residents.mark,
        places.zones.names(np.isin(totals.area_of_zone, totals.area)),
    )
