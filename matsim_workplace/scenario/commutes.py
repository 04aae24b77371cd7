"""Observed commutes to estimate from: a survey, census flows, or the plans."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, sums
from matsim_workplace.errors import InputError, bad_input, counted, listing, nearest
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.row_steps import (
    find_repeats,
    first_pair,
    pair_keys,
    refuse_all_modes,
)
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, as_truth
from matsim_workplace.scenario.people.attributes import (
    CAR_ATTRIBUTES,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
)
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.people.traits import check_incomes
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.targets import ENDS
from matsim_workplace.scenario.zones.districts import Districts, level_of, zone_of_parts
from matsim_workplace.scenario.zones.space import WGS84, Space
from matsim_workplace.scenario.zones.zone_files import check_coverage
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import People

_PREFIXES = {"origin": ("origin", "home"), "destination": ("destination", "work")}
_LIKE_A_WEIGHT = r"weight|wgt|expansion|^(workers|count)$"


@dataclass(frozen=True)
class Commutes:
    """Weighted choices of a work zone.

    Attributes
    ----------
    kind
        "survey", "flows" or "plans". The weights of a survey are not counts of observations.
    fault
        Words an error about some of the commutes, from a mask, the problem and the remedy.
    from_outside
        By zone, the workers who come from outside all zones.
    diagonal
        Whether commutes within a zone were recorded.
    """

    kind: str
    origin: IntArray
    destination: IntArray
    weight: FloatArray
    traits: Traits
    fault: Callable[[BoolArray, str, str], InputError]
    from_outside: FloatArray
    diagonal: bool = True

    def only(self, keep: BoolArray) -> "Commutes":
        rows, fault = np.flatnonzero(keep), self.fault
        return replace(
            self,
            origin=self.origin[rows],
            destination=self.destination[rows],
            weight=self.weight[rows],
            traits=self.traits.subset(rows),
            fault=lambda wrong, *texts: fault(np.isin(np.arange(len(keep)), rows[wrong]), *texts),
        )


def read_commute_table(path: Path, tables: TableReader, kind: str = "survey") -> Table:
    """Read a survey or flows."""
    places = [
        f"{prefix}_{axis}"
        for pair in _PREFIXES.values()
        for prefix in pair
        for axis in ("x", "y", "lon", "lat")
    ]
    wanted = (*ENDS, "workers", "weight", "mode", *places)
    if kind == "flows":
        return tables.read(path, wanted, keys=ENDS, cell="workers")
    return tables.read(path, wanted)


def _check_repeats(
    table: Table, needed: Collection[str], settings: People, journal: Journal
) -> None:
    """Refuse flows that count the same workers again, and warn where other repeats are added up."""
    refuse_all_modes(table)
    if not all(end in table for end in ENDS):
        return
    traits = filter(None, (_column_of(table, name, settings) for name in needed))
    keys = pair_keys(table, "mode", *traits)
    if not (repeats := find_repeats(table, keys, ["workers"])):
        return
    pair = first_pair(table, repeats.rows)
    if repeats.overlap:
        raise repeats.error(pair, "")
    journal.warn(
        f"{table.path.name}: {counted(repeats.rows.sum(), 'row')} with a repeated pair added up, "
        f"such as the {pair} in line {table.lines[repeats.rows][0]:,}{repeats.cause}."
        + f" If not all of them are commuters to count, pick rows, as in {repeats.option}."
        * bool(repeats.columns)
    )


def _zone_of(
    table: Table, end: str, zones: Zones, districts: Districts | None, space: Space, threads: int
) -> IntArray:
    """Return the zone of each row's origin or destination, by its id or its coordinates, or -1."""
    for prefix in () if end in table else _PREFIXES[end]:
        for x, y, crs in (
            (f"{prefix}_x", f"{prefix}_y", None),
            (f"{prefix}_lon", f"{prefix}_lat", WGS84),
        ):
            if x in table and y in table:
                if np.isnan(zones.centres).any() or (crs and space.crs is None):
                    remedy = "Give --zones, and for longitude and latitude their CRS with --crs."
                    raise bad_input(table.path, "the points cannot be placed in the zones", remedy)
                points = space.metres(np.column_stack([table.numbers(x), table.numbers(y)]), crs)
                zone = zones.locate(points, threads)
                check_coverage(zones, points, zone, f"{end}s of {table.path.name}")
                return zone
    level = level_of(table, end, zones, districts)
    if level == "districts":
        remedy = "Give the districts as --zones, or fit to the table with assign --target-flows."
        raise bad_input(
            table.path, f"its {end}s are districts, and an estimate needs zones", remedy
        )
    if districts and level == "parts":
        return zone_of_parts(table, end, districts)
    return table.find(end, zones.ids)


def _check_spelling(table: Table, column: str, journal: Journal) -> None:
    """Warn of labels such as "Farm" and "farm", which a model's conditions tell apart."""
    spellings: dict[str, str] = {}
    for label in table.cells(column).unique().to_pylist():
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, label)) != label:
            journal.warn(
                f"{table.path.name}: {column} has both {listing([other, label])}, which a model's "
                "`when` tells apart. If they mean the same, write them alike."
            )
            return


def _cars(table: Table, column: str, settings: People, journal: Journal) -> FloatArray:
    """Read who has a car. As in the plans, nobody does who has no licence."""
    car, columns = as_truth(table.cells(column), column, table.path), [column]
    if (unknown := np.isnan(car)).any():
        raise table.error(unknown, f'"{column}" has no value', "Fill it in, or remove the row.")
    licence = next(filter(table.__contains__, LICENCE_ATTRIBUTES), None)
    if licence and not settings.car_attribute:
        car[as_truth(table.cells(licence), licence, table.path) == 0] = 0
        columns.append(licence)
    journal.assume(
        f"{table.path.name}: a car is available in {car.mean():.0%} of the rows, by "
        f"{listing(columns)}."
    )
    return car


def _column_of(table: Table, name: str, settings: People) -> str | None:
    """Return the column with a trait. A named attribute comes first, unless --columns has one."""
    named = {"car_available": settings.car_attribute, "income": settings.income_attribute}
    usual = {"car_available": CAR_ATTRIBUTES, "income": INCOME_ATTRIBUTES, "commute_mode": ["mode"]}
    first = name if name in table.renamed else named.get(name) or name
    return next(filter(table.__contains__, (first, name, *usual.get(name, ()))), None)


def _traits(table: Table, needed: Collection[str], settings: People, journal: Journal) -> Traits:
    values: dict[str, Any] = {}
    for name in sorted({*needed, *(["commute_mode"] if "mode" in table else [])}):
        column = _column_of(table, name, settings)
        if column is None:
            problem = (
                f'the model needs the column "{name}", which is not among '
                f"{listing(table.names, 12)}"
            )
            remedy = (
                f"{nearest(name, table.names)}Add it, or say which it is: --columns {name}=NAME."
            )
            raise bad_input(table.path, problem, remedy)
        cells = table.cells(column)
        values[name] = cells = pc.if_else(pc.equal(cells, ""), None, cells)
        if name == "car_available":
            values[name] = _cars(table, column, settings, journal)
        elif name == "income":
            income = table.numbers(column, empty=np.nan) * settings.income_factor
            values[name] = np.where(income > 0, income, np.nan)
            lacking = np.isnan(values[name]).sum()
            journal.assume(
                f'{table.path.name}: monthly income is the column "{column}"'
                + (f"; {counted(lacking, 'row')} with none get no income term." if lacking else ".")
            )
        elif (
            name != "commute_mode"
            and table.is_numeric(column)
            and (numbers.plain(cells) is None or not table.is_machine_made)
        ):
            values[name] = table.numbers(column, empty=np.nan)
        elif name in needed and not table.is_numeric(column):
            _check_spelling(table, column, journal)
    return Traits(values, len(table), table.path)


def _weights(table: Table, kind: str, journal: Journal) -> FloatArray:
    if kind == "flows" or "weight" in table:
        return table.counts("workers") if kind == "flows" else table.amounts("weight")
    text = f'{table.path.name} has no column "weight", so each row counts once.'
    if likely := [name for name in table.names if re.search(_LIKE_A_WEIGHT, name)]:
        journal.warn(
            f'{text} If "{likely[0]}" is a weight, give --columns weight={likely[0]}; '
            "for counts of workers, use --flows."
        )
    else:
        journal.assume(text)
    return np.ones(len(table))


def table_commutes(
    table: Table,
    kind: str,
    zones: Zones,
    space: Space,
    settings: People,
    journal: Journal,
    *,
    needed: Collection[str],
    income_limits: Sequence[float] = (),
    districts: Districts | None = None,
    strict: bool = False,
    threads: int = 1,
) -> Commutes:
    """Read a survey's or flows' rows. Those with an end outside the zones are left out."""
    weight = _weights(table, kind, journal)
    origin, destination = (_zone_of(table, end, zones, districts, space, threads) for end in ENDS)
    if kind == "flows":
        _check_repeats(table, needed, settings, journal)
    inside = (origin >= 0) & (destination >= 0)
    mostly_outside = 2 * weight[inside].sum() < weight.sum()
    if kind == "survey" or strict or not inside.any():
        remedy = "Correct the ids, or remove the rows that lie outside the study area."
        for end, zone in zip(ENDS, (origin, destination), strict=True):
            if end in table and (zone < 0).any():
                table.look_up(end, zones.ids, "zone", zones.name, remedy)
    if not weight[inside].any():
        raise bad_input(
            table.path,
            "no commute has a weight and both ends in the zones",
            "Check the file. If it has x and y in another CRS than the zones, name that with --crs.",
        )
    if (outside := ~inside & (weight > 0)).any():
        ends = zip(ENDS, (origin, destination), strict=True)
        ids = {
            name
            for end, zone in ends
            if end in table
            for name in table.ids(end).filter(zone < 0).unique().to_pylist()
        }
        journal.warn(
            f"{table.path.name}: {counted(outside.sum(), 'row')} "
            f"from line {table.lines[outside][0]:,} on, with "
            f"{weight[outside].sum() / weight.sum():.1%} of the workers, left out for an "
            "end outside "
            f"{zones.name}{f': {listing(sorted(ids))}' if ids else ''}."
            + (" Check that the ids are written alike." if mostly_outside else "")
        )
    arrives = (origin < 0) & (destination >= 0)
    diagonal = kind == "survey" or bool((origin == destination)[inside & (weight > 0)].any())
    if not diagonal:
        journal.warn(
            f"{table.path.name} has no flow within a zone, so those are taken to be left out: "
            "the model is fitted on the choice among the other zones."
        )
    from_outside = sums(destination[arrives], weight[arrives], len(zones))
    traits = _traits(table, needed, settings, journal)
    if "income" in needed:
        check_incomes(traits.income, table.path, income_limits, settings.income_factor, journal)
    everyone = Commutes(
        kind, origin, destination, weight, traits, table.error, from_outside, diagonal
    )
    return everyone.only(inside & (weight > 0))


def plan_commutes(scenario: Scenario, journal: Journal) -> Commutes:
    """Take the present workplace of each worker whom `assign` would place."""

    def fault(wrong: BoolArray, problem: str, remedy: str) -> InputError:
        persons = listing(scenario.workers.ids.filter(wrong)[:1000].to_pylist(), 3)
        return bad_input(f"{scenario.workers.traits.source}, persons {persons}", problem, remedy)

    home, work, size = scenario.workers.home_zone, scenario.workers.work_zone, len(scenario.zones)
    movers = scenario.workers.status == Status.ASSIGNED
    known = movers & (work >= 0) & np.isfinite(scenario.workers.commute_km)
    if not known.any():
        remedy = "Estimate from --survey or --flows."
        raise bad_input(
            scenario.workers.traits.source, "the plans hold no commutes between the zones", remedy
        )
    if lacking := int((movers & ~known).sum()):
        journal.assume(f"{counted(lacking, 'worker')} with no workplace in a zone left out.")
    return Commutes(
        "plans", home, work, np.ones(len(home)), scenario.workers.traits, fault, np.zeros(size)
    ).only(known)
