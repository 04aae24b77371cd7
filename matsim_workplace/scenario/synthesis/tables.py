"""Persons and households from tables, as PopulationSim and ActivitySim write them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    as_text,
    buffers,
    first_of_each,
    flags,
    join,
    pick,
    positions,
    where,
)
from matsim_workplace.errors import NEGLIGIBLE, InputError, bad_input, listing, nearest
from matsim_workplace.formats.matsim.roster import Attribute
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table, column_name, match_ids
from matsim_workplace.formats.tables.table_output import unguard
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.scenario.zones.zone_files import ZoneFile
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.vocabulary import (
    RATE_COLUMNS,
    WEIGHT_COLUMNS,
    spellings,
)

# MATSim casts these attributes to a class of its own choice.
_CLASSES = {
    "sex": "String", "carAvail": "String", "hasLicense": "String", "subpopulation": "String",
    "age": "Integer", "income": "Double",
}  # fmt: skip
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_CODE = r"^[+-]?(0\d|\d{16})"  # as a number, it would lose its zeros or its last digits

# Our names, each with those that the synthesisers use for it.
_NAMES = {
    "person_id": ("perid", "per_id", "personid"),
    "household_id": ("hhid", "hh_id", "householdid"),
    "home_zone": ("home_zone_id", "zone_id", "zone", "home_taz", "taz", "hhtaz", "home_maz", "maz"),
    "home_x": ("homex",),
    "home_y": ("homey",),
}
_WANTED = [name for ours, others in _NAMES.items() for name in (ours, *others)]
_LEVEL = re.compile(r"[tm]az|mgra|tract|block|district")
_PERSON_NUMBER = ("per_num", "pnum", "sporder")


def as_xml_text(table: Table, name: str, cells: StringArray) -> StringArray:
    """Return some of a table's cells, which must hold only what XML can."""
    data = buffers(cells)[0]
    if not ((data < 0x20) | (data == 0xEF)).any():  # the bytes that those characters begin with
        return cells
    if (wrong := flags(pc.match_substring_regex(cells, _NOT_IN_XML))).any():
        raise table.error(wrong, f'"{name}" holds a control character', "Remove it.")
    return cells


def _as_numbers(
    table: Table, name: str, distinct: StringArray, java_class: str | None, journal: Journal
) -> Attribute | None:
    filled = distinct.filter(~numbers.is_empty(distinct))
    if flags(pc.match_substring_regex(numbers.narrowed(filled), _CODE)).any():
        return None
    values = None
    if table.is_numeric(name):
        try:
            values = table.numbers(name, empty=np.nan)
        except InputError as error:
            journal.warn(
                "workers.column_as_text",
                f"{error.where}: {error.problem}. So the whole column is written as text.",
            )
    if values is None or not len(known := values[~np.isnan(values)]):
        return None
    if (endless := np.isinf(values)).any():
        problem = table.error(endless, f'"{name}" is infinite', "")
        journal.warn(
            "workers.column_as_text",
            f"{problem.where}: {problem.problem}. So the whole column is written as text.",
        )
        return None
    if java_class == "Integer" and (known % 1).any():
        journal.assume("workers.whole_years", f'{table.path.name}: "{name}" is cut to whole years.')
        values, known = np.floor(values), np.floor(known)
    if java_class == "Double" or (known % 1).any() or np.abs(known).max() >= 2**53:
        return Attribute("Double", as_text(values))
    whole = pa.array(np.nan_to_num(values).astype(np.int64), mask=np.isnan(values))
    return Attribute("Integer" if np.abs(known).max() < 2**31 else "Long", whole.cast(pa.string()))


def _typed(table: Table, name: str, java_class: str | None, journal: Journal) -> Attribute:
    cells = table.cells(name)
    distinct = cells.unique()
    words = set(pc.utf8_lower(distinct[:10]).to_pylist()) - {""}
    if java_class != "String":
        if not java_class and len(distinct) < 10 and words <= {"true", "false"}:
            return Attribute(
                "Boolean", where(flags(pc.equal(cells, "")), None, pc.utf8_lower(cells))
            )
        if found := _as_numbers(table, name, distinct, java_class, journal):
            return found
    return Attribute(
        "String", where(flags(pc.equal(cells, "")), None, as_xml_text(table, name, unguard(cells)))
    )


def attributes_of(table: Table, without: Collection[str], journal: Journal) -> dict[str, Attribute]:
    """Return a table's other columns, under MATSim's name, that of --columns, or else their own.

    An empty cell is no attribute.
    """
    named = {column_name(ours): ours for ours in table.dialect.columns if ours not in _WANTED}
    named = {name: ours for name, ours in named.items() if name in table.renamed}
    named |= {own: ours for ours in _CLASSES for own in spellings([ours], table.names)[:1]}
    found = {}
    for name in (name for name in table.names if name not in without):
        ours = named.get(name, table.spelled(name))
        found[ours] = _typed(table, name, _CLASSES.get(ours), journal)
        if _CLASSES.get(ours, found[ours].java_class) != found[ours].java_class:
            found[f"{ours}Label"] = found.pop(ours)
            journal.assume(
                "workers.label_renamed",
                f'{table.path.name}: "{ours}" is written as "{ours}Label", as MATSim needs a number.',
            )
    return found


class PersonTable:
    """A table of persons or households, with the columns that it has for our names."""

    def __init__(
        self, path: Path, key: str, zones: ZoneFile | None, tables: TableReader, journal: Journal
    ) -> None:
        level = column_name(zones.table.spelled(zones.id_name(SilentJournal()))) if zones else ""
        self.table = table = tables.read(path, [*_WANTED, *filter(None, [level])])
        self.columns: dict[str, str] = {}
        for ours, others in _NAMES.items():
            if name := next(
                filter(table.__contains__, (ours, *others, *["id"] * (ours == key))), None
            ):
                self.columns[ours] = name
        other_id = next(filter(table.__contains__, _NAMES["household_id"]), None)
        if other_id and "household_id" in table.renamed and table.spelled("household_id") == "id":
            problem = (
                f'both "{table.spelled("household_id")}" and "{other_id}" may be the household'
            )
            raise bad_input(
                path, problem, "Map one table alone: --columns households.household_id=NAME."
            )
        if zones and "home_zone" not in table.renamed and (name := self._home_zone(level, zones)):
            self.columns["home_zone"] = name
        if other := [f'{o} is "{table.spelled(n)}"' for o, n in self.columns.items() if o != n]:
            journal.assume("workers.columns", f"{path.name}: {', '.join(other)}; see --columns.")

    def _home_zone(self, level: str, zones: ZoneFile) -> str | None:
        """Pick among columns such as TAZ and MAZ, whose numbers overlap, the one that the zones are."""
        table, remedy = (
            self.table,
            f"Say which holds the zones' ids: {self.table.dialect.option('home_zone')}.",
        )
        own = [
            name
            for name in (f"home_{level}", f"hh{level}", level)
            if name in table and level != "id"
        ]
        usual = [name for name in ("home_zone", *_NAMES["home_zone"]) if name in table]
        if (own and _LEVEL.search(level)) or not usual:
            return next(iter(own), None)
        ids = zones.table.ids(zones.id_name(SilentJournal()))
        reach = {}
        for name in usual:
            cells = table.texts(name).unique()
            found = match_ids(cells.filter(pc.not_equal(cells, "")), ids)
            reach[name] = len(found) * (found >= 0).all()
        best = max(usual, key=reach.__getitem__)
        rivals = [
            n for n in usual if 2 * reach[n] > reach[best] and table.texts(n) != table.texts(best)
        ]
        if rivals and usual[0] != "home_zone":
            problem = f"each of {listing(map(table.spelled, [best, *rivals]))} may be the home zone"
            raise bad_input(table.path, problem, remedy)
        best = usual[0] if rivals else best
        kind, theirs = _LEVEL.search(table.spelled(best).lower()), _LEVEL.search(level)
        is_coarser = (
            kind and kind[0] in zones.table and len(zones.table.texts(kind[0]).unique()) < len(ids)
        )
        if is_coarser or (kind and theirs and kind[0] != theirs[0]):
            problem = (
                f'the homes are by "{table.spelled(best)}", and the zones by "{level.upper()}"'
            )
            raise bad_input(table.path, problem, f"{remedy} Or give zones of that level.")
        return best

    def sample_share(self) -> float | None:
        """Return the share that its weights give. Each row becomes one agent, so they must be equal."""
        table = self.table
        rates = spellings(RATE_COLUMNS, table.names)
        for name in filter(table.is_numeric, [*rates, *spellings(WEIGHT_COLUMNS, table.names)]):
            weights = table.amounts(name)
            if np.ptp(weights) <= NEGLIGIBLE * weights.mean() and weights.all():
                share = float(weights.mean() if name in rates else 1 / weights.mean())
                if share <= 1:
                    return share
            elif not table.path.name.lower().startswith(
                "synthetic"
            ):  # which keep their seed's weights
                raise bad_input(
                    table.path,
                    f'"{table.spelled(name)}" weighs the rows from {weights.min():g} to {weights.max():g}, '
                    "and each would become one agent",
                    "Expand the rows by their weights. If they all count alike, give --sample.",
                )
        return None

    def ids(self, ours: str, *, unique: bool = False) -> StringArray:
        name = self.columns.get(ours, ours)
        ids = as_xml_text(self.table, name, self.table.ids(name, unique=unique))
        # A program that held whole ids as real numbers has written 12.0 for 12.
        if (
            ids[0].as_py().endswith(".0")
            and flags(pc.match_substring_regex(ids, r"^\d+\.0$")).all()
        ):
            return pc.utf8_slice_codeunits(ids, 0, -2)
        return ids

    @property
    def has_homes(self) -> bool:
        return bool({"home_zone", "home_x", "home_y"} & self.columns.keys())

    def points(self) -> FloatArray:
        """Return each row's home; NaN where it gives no point."""
        if not {"home_x", "home_y"} & self.columns.keys():
            return np.full((len(self.table), 2), np.nan)
        names = (self.columns.get(name, name) for name in ("home_x", "home_y"))
        points = np.column_stack([self.table.numbers(name, empty=np.nan) for name in names])
        wrong = np.asarray(~np.isfinite(points).all(axis=1) & ~np.isnan(points).all(axis=1))
        if wrong.any():
            raise self.table.error(wrong, "the home lacks an x or a y", "Give both, or neither.")
        return points

    def zones(self, zones: Zones | None, needed: BoolArray) -> IntArray:
        """Return the home zone of the rows that have no point, and else -1."""
        table, name = self.table, self.columns.get("home_zone")
        if name is None or not needed.any():
            return np.full(len(table), -1)
        if zones is None:
            raise bad_input(
                table.path, "the homes are given by zone", "Give --zones, with their places."
            )
        cells = table.cells(name).dictionary_encode()
        codes, is_empty = cells.indices.to_numpy(), flags(pc.equal(cells.dictionary, ""))
        zone = np.where(needed, match_ids(cells.dictionary, zones.ids)[codes], -1)
        if (wrong := needed & (zone < 0) & ~is_empty[codes]).any():
            value = table.first(name, wrong)
            remedy = (
                nearest(value, zones.ids.to_pylist(), "id")
                + "Correct the ids, or give their zones with --zones."
            )
            raise table.error(wrong, f'the home zone "{value}" is not in {zones.name}', remedy)
        return zone

    def attributes(self, journal: Journal) -> dict[str, Attribute]:
        return attributes_of(
            self.table,
            [name for ours, name in self.columns.items() if ours != "home_zone"],
            journal,
        )


@dataclass(frozen=True)
class People:
    """Persons, in households of which each has one home.

    Attributes
    ----------
    household_ids
        Without `has_households`, each person is one, under their own id.
    points, zone
        Each household's home: a point, or else NaN and its zone.
    """

    ids: StringArray
    attributes: dict[str, Attribute]
    household: IntArray
    household_ids: StringArray
    household_attributes: dict[str, Attribute]
    has_households: bool
    points: FloatArray
    zone: IntArray


def _person_ids(persons: PersonTable, household: IntArray, journal: Journal) -> StringArray:
    """Return the persons' ids. PopulationSim numbers them only within their households."""
    if "person_id" in persons.columns or "household_id" not in persons.columns:
        return persons.ids("person_id", unique=True)
    table = persons.table
    if name := next(filter(table.__contains__, _PERSON_NUMBER), None):
        number = as_xml_text(table, name, table.ids(name))
    else:
        order, turn = np.argsort(household, kind="stable"), np.empty(len(table), np.int64)
        turn[order] = np.arange(len(order)) - np.searchsorted(household[order], household[order])
        number = as_text(turn + 1)
    journal.assume(
        "workers.made_ids",
        f"{table.path.name} has no person_id, so each is the household's id and a number within it.",
    )
    ids = join(persons.ids("household_id"), "_", number)
    if len(repeats := IdIndex(ids).repeats()):
        wrong = np.isin(np.arange(len(ids)), repeats)
        raise table.error(
            wrong, f'duplicate person "{ids[int(repeats[0])]}"', "Keep one row for each."
        )
    return ids


def _of_members(
    persons: PersonTable, household: IntArray, size: int, zones: Zones | None
) -> tuple[FloatArray, IntArray]:
    """Return each household's home as its members give it, who must agree."""
    points = persons.points()
    zone = persons.zones(zones, np.isnan(points[:, 0]))
    says = np.flatnonzero((zone >= 0) | np.isfinite(points[:, 0]))
    first = first_of_each(household[says], says, size)
    wrong, own = np.zeros(len(zone), bool), first[household[says]]
    wrong[says] = (zone[says] != zone[own]) | (np.abs(points[says] - points[own]) > 0).any(axis=1)
    if wrong.any():
        problem = "this person has another home than an earlier member of the household"
        raise persons.table.error(wrong, problem, "Give a household one home.")
    return pick(points, first), pick(zone, first, -1)


def without_homes(persons: PersonTable, households: PersonTable | None, journal: Journal) -> People:
    """Join the persons to their households."""
    table, has_households = persons.table, bool(households) or "household_id" in persons.columns
    if households:
        known, remedy = (
            households.ids("household_id", unique=True),
            "Add the household, or remove the person.",
        )
        name = persons.columns.get("household_id", "household_id")
        household = positions(table.ids(name), known)
        if (household < 0).any():  # the slower search allows for other spellings
            household = table.look_up(name, known, "household", households.table.path.name, remedy)
    elif has_households:
        encoded = persons.ids("household_id").dictionary_encode()
        household, known = encoded.indices.to_numpy(), encoded.dictionary
    else:
        household, known = np.arange(len(table)), None
    ids = _person_ids(persons, household, journal)
    known = ids if known is None else known

    shared, nowhere = households.attributes(journal) if households else {}, np.empty(0, int)
    return People(
        ids,
        persons.attributes(journal),
        household,
        known,
        shared,
        has_households,
        np.empty((0, 2)),
        nowhere,
    )


def join_tables(
    persons: PersonTable, households: PersonTable | None, zones: Zones | None, journal: Journal
) -> People:
    """Join the persons to their households, and find each one's home."""
    table = persons.table
    if not (persons.has_homes or (households and households.has_homes)):
        problem = f"no column says where they live, among {listing(table.names, 12)}"
        remedy = "Add home_zone, or home_x and home_y, or name it: --columns home_zone=NAME."
        raise bad_input(table.path, problem, remedy)
    people = without_homes(persons, households, journal)
    household, known = people.household, people.household_ids
    points, zone = np.full((len(known), 2), np.nan), np.full(len(known), -1)
    is_lived_in = np.bincount(household, minlength=len(known)) > 0
    if households:
        points = households.points()
        zone = households.zones(zones, is_lived_in & np.isnan(points[:, 0]))
    if persons.has_homes and (lacking := np.isnan(points[:, 0])).any():
        own_points, own_zone = _of_members(persons, household, len(known), zones)
        points[lacking] = own_points[lacking]
        if (wrong := ((zone != own_zone) & (zone >= 0) & (own_zone >= 0))[household]).any():
            raise table.error(
                wrong, "this person's home zone is not their household's", "Correct one of the two."
            )
        zone = np.where(np.isnan(points[:, 0]), np.maximum(zone, own_zone), -1)
    if (nowhere := is_lived_in & (zone < 0) & np.isnan(points[:, 0])).any():
        where = (
            (households.table, nowhere)
            if households and households.has_homes
            else (table, nowhere[household])
        )
        raise where[0].error(where[1], "this home has no place", "Give its zone, or its x and y.")
    return replace(people, points=points, zone=zone)
