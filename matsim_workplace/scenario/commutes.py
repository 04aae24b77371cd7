"""Observed commutes, with one reader for each source: the plans, a survey and census flows."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    count_by,
    flags,
    marked,
    normalised,
    pick,
    strings,
    sums,
)
from matsim_workplace.errors import NEGLIGIBLE, InputError, bad_input, counted, listing, nearest
from matsim_workplace.formats.crs import WGS84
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
from matsim_workplace.model.model import Model
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.mode_words import given_columns, meanings, mode_columns, translated
from matsim_workplace.scenario.people.status import ZonedWorkers
from matsim_workplace.scenario.people.traits import check_incomes
from matsim_workplace.scenario.zones.districts import (
    Districts,
    Level,
    level_of,
    may_be_misspelt,
    zone_of_parts,
)
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import check_coverage
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import CommuteInputs, People
from matsim_workplace.vocabulary import (
    CAR_ATTRIBUTES,
    HOME,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
    MODE_COLUMNS,
    NO,
    WEIGHT_COLUMNS,
    YES,
    is_breakdown,
    spellings,
)

_PREFIXES = {"origin": ("origin", "home"), "destination": ("destination", "work")}
_LIKE_A_WEIGHT = r"weight|wgt|expansion|^(workers|count)$"
_MODES_MAY_MISS = 0.25  # of the workers: tables leave out rare modes, and work at home
FEW_COMMUTERS = 30
# A placeholder has this share of the commuters, and so many times its share of the jobs.
_PLACEHOLDER_SHARE, _PLACEHOLDER_TIMES = 0.1, 10

ENDS = ("origin", "destination")


@dataclass(frozen=True)
class Region:
    """The zones in their space, with the user's districts if there are any."""

    zones: Zones
    space: Space
    districts: Districts | None = None


@dataclass(frozen=True)
class ObservedCommutes:
    """Weighted commutes between areas.

    Attributes
    ----------
    kind
        The weights of a survey are not counts of observations.
    areas
        What `origin` and `destination` are positions in: the zones, or districts of them.
    fault
        Words an error about some of the commutes, from a mask, the problem and the remedy.
    from_outside
        By area, the workers who come from outside all zones.
    diagonal
        Whether commutes within an area were recorded.
    """

    kind: Literal["plans", "survey", "flows"]
    areas: Districts
    origin: IntArray
    destination: IntArray
    weight: FloatArray
    traits: Traits
    fault: Callable[[BoolArray, str, str], InputError]
    from_outside: FloatArray
    diagonal: bool = True

    @property
    def path(self) -> Path:
        return self.traits.source

    def take(self, rows: IntArray) -> "ObservedCommutes":
        size, fault = len(self.weight), self.fault
        return replace(
            self,
            origin=self.origin[rows],
            destination=self.destination[rows],
            weight=self.weight[rows],
            traits=self.traits.subset(rows),
            fault=lambda wrong, *texts: fault(marked(rows[wrong], size), *texts),
        )

    def between(self, districts: Districts) -> "ObservedCommutes":
        """Add commutes between zones up to districts. Those in none are left out."""
        if not self.areas.are_zones or districts.are_zones:
            return self
        origin, destination = districts.of_zone[self.origin], districts.of_zone[self.destination]
        arrivals = districts.total(self.from_outside)
        coarse = replace(
            self, areas=districts, origin=origin, destination=destination, from_outside=arrivals
        )
        return coarse.take(np.flatnonzero((origin >= 0) & (destination >= 0)))

    @cached_property
    def workers(self) -> FloatArray:
        """The weights from each area to each."""
        size = len(self.areas)
        cell = self.origin.astype(np.int64) * size + self.destination
        return sums(cell, self.weight, size**2).reshape(size, size)


def read_commute_table(path: Path, tables: TableReader, kind: Literal["survey", "flows"]) -> Table:
    """Read the table of a survey or of flows."""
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


def _check_repeats(table: Table, needed: Collection[str], settings: People) -> None:
    """Refuse repeated pairs, unless their rows are for different kinds of workers."""
    refuse_all_modes(table)
    if not all(end in table for end in ENDS):
        return
    traits = filter(None, (_column_of(table, name, settings) for name in {*needed, "commute_mode"}))
    if not (repeats := find_repeats(table, pair_keys(table, "mode", *traits), ["workers"])):
        return
    pair = first_pair(table, repeats.rows)
    if repeats.overlap or not (repeats.columns and all(map(is_breakdown, repeats.columns))):
        raise repeats.error(pair, "Keep one row for each pair, or one for each mode.")
    table.dialect.journal.assume(
        "files.pairs_added",
        f"{table.path.name}: {counted(repeats.rows.sum(), 'row')} with a repeated pair added up, "
        f"such as the {pair}{repeats.cause}. To use just some, give {repeats.option}.",
    )


def _zones_of_points(table: Table, end: str, zones: Zones, space: Space) -> IntArray | None:
    """Return the zone of each row's origin or destination, if it is given by coordinates."""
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
                zone = zones.locate(points)
                check_coverage(zones, points, zone, f"{end}s of {table.path.name}")
                return zone
    return None


def _ends(table: Table, region: Region) -> tuple[Districts, IntArray, IntArray]:
    """Return the areas that a table's ends are known by, and each row's two. -1 is outside."""
    zones, districts = region.zones, region.districts
    levels = [level_of(table, end, zones, districts) if end in table else "zones" for end in ENDS]
    areas = districts if districts and "districts" in levels else Districts.of_zones(zones)

    def area_of(end: str, level: Level) -> IntArray:
        zone = _zones_of_points(table, end, zones, region.space)
        if zone is None and districts and level == "parts":
            zone = zone_of_parts(table, end, districts)
        elif zone is None and table.count_known(end, areas.names) >= table.count_known(
            end, zones.ids
        ):
            return table.find(end, areas.names)
        return pick(areas.of_zone, table.find(end, zones.ids) if zone is None else zone, -1)

    origin, destination = map(area_of, ENDS, levels)
    return areas, origin, destination


def _leave_out(commutes: ObservedCommutes, table: Table, journal: Journal, *, strict: bool) -> None:
    """Say which rows have an end outside the areas. Refuse them if their ids may be misspelt."""
    areas, weight, ends = commutes.areas, commutes.weight, (commutes.origin, commutes.destination)
    inside = (ends[0] >= 0) & (ends[1] >= 0)
    unlisted = int((~marked(np.concatenate([end[end >= 0] for end in ends]), len(areas))).sum())
    named = [(name, area) for name, area in zip(ENDS, ends, strict=True) if name in table]
    ids = {
        id for name, area in named for id in table.ids(name).filter(area < 0).unique().to_pylist()
    }
    share = weight[~inside].sum() / max(weight.sum(), 1e-300)
    is_strict = strict or commutes.kind == "survey" or not inside.any()
    if is_strict or may_be_misspelt(len(ids), share, unlisted, len(areas)):
        remedy = "Correct the ids, or remove the rows that lie outside the study area."
        for name, area in named:
            if (area < 0).any():
                value, kind = table.first(name, area < 0), "zone" if areas.are_zones else "district"
                hint = nearest(value, areas.names[:50_000].to_pylist(), "id")
                raise table.error(
                    area < 0, f'{kind} "{value}" is not in {areas.source}', hint + remedy
                )
    if not weight[inside].any():
        raise bad_input(
            table.path,
            "the table is empty: no commute has a weight and both ends in the zones",
            "Check the file. If it has x and y in another CRS than the zones, name that with --crs.",
        )
    if (outside := ~inside & (weight > 0)).any():
        journal.warn(
            "model.commutes_outside",
            f"{table.path.name}: {counted(outside.sum(), 'row')} "
            f"from line {table.lines[outside][0]:,} on, with "
            f"{share:.1%} of the workers, left out for an "
            f"end outside {areas.source}{f': {listing(sorted(ids))}' if ids else ''}.",
        )


def _split_by_mode(commutes: ObservedCommutes, table: Table) -> ObservedCommutes:
    """Give each mode of a pair a row, where flows have columns of modes that add up to the workers."""
    named = mode_columns(table, (*ENDS, "workers"))
    rest = [
        name
        for name in table.names
        if name not in (*ENDS, "workers", *named) and table.is_count(name)
    ]

    def counts_of(names: Collection[str]) -> FloatArray:
        return np.array([table.counts(name, empty=0.0) for name in names]).reshape(-1, len(table)).T

    def miss(names: Collection[str]) -> float:
        try:
            gaps = counts_of(names).sum(axis=1) - commutes.weight
        except InputError:
            return np.inf
        return float(np.abs(gaps).sum() / commutes.weight.sum())

    if named and miss(named) > NEGLIGIBLE > miss([*named, *rest]):  # so the rest are modes too
        named |= {name: table.spelled(name) for name in rest}
    if miss(named) > _MODES_MAY_MISS and not (named := given_columns(table, named)):
        return commutes
    counts = counts_of(named)
    shares = normalised(np.where(counts.any(axis=1, keepdims=True), counts, counts.sum(axis=0)))
    row, mode = np.nonzero(shares)
    split = commutes.take(row)
    values = split.traits.values | {"commute_mode": strings(named.values()).take(mode)}
    traits = replace(split.traits, values=values)
    return replace(split, weight=split.weight * shares[row, mode], traits=traits)


def _in_our_words(
    commutes: ObservedCommutes, table: Table, model: Model | None, journal: Journal
) -> ObservedCommutes:
    """Translate the modes, and give those who make no trip no weight. ``stated_mode`` keeps the words."""
    if (words := commutes.traits.values.get("commute_mode")) is None:
        return commutes
    modes = translated(words, meanings(words, table, model.mode_words if model else ()))
    if (at_home := flags(pc.equal(modes, HOME))).any():
        journal.assume(
            "workers.census_at_home",
            f"{table.path.name}: {counted(commutes.weight[at_home].sum(), 'worker')} with "
            f"{listing(words.filter(at_home).unique().to_pylist())} make no trip, and are left out.",
        )
    values = commutes.traits.values | {"commute_mode": modes, "stated_mode": words}
    traits = replace(commutes.traits, values=values)
    return replace(commutes, weight=commutes.weight * ~at_home, traits=traits)


def _check_spelling(table: Table, column: str) -> None:
    """Refuse labels such as "Farm" and "farm", which a model's conditions tell apart."""
    seen: dict[str, str] = {}
    for label in table.cells(column).unique().to_pylist():
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (other := seen.setdefault(plain, label)) != label and plain not in YES | NO:
            problem = (
                f"{column} has both {listing([other, label])}, which a model's `when` tells apart"
            )
            raise table.error(
                flags(pc.equal(table.cells(column), label)), problem, "Write them alike."
            )


def _cars(table: Table, column: str, settings: People, journal: Journal) -> FloatArray:
    """Read who has a car. As in the plans, nobody does who has no licence."""
    car, columns = as_truth(table.cells(column), column, table.path), [column]
    if (unknown := np.isnan(car)).any():
        raise table.error(unknown, f'"{column}" has no value', "Fill it in, or remove the row.")
    licence = next(iter(spellings(LICENCE_ATTRIBUTES, table.names)), None)
    if licence and not settings.car_attribute:
        car[as_truth(table.cells(licence), licence, table.path) == 0] = 0
        columns.append(licence)
    journal.assume(
        "workers.survey_cars",
        f"{table.path.name}: a car is available in {car.mean():.0%} of the rows, by "
        f"{listing(columns)}.",
    )
    return car


def _column_of(table: Table, name: str, settings: People) -> str | None:
    """Return the column with a trait. A named attribute comes first, unless --columns has one."""
    named = {"car_available": settings.car_attribute, "income": settings.income_attribute}
    usual = {
        "car_available": CAR_ATTRIBUTES,
        "income": INCOME_ATTRIBUTES,
        "commute_mode": MODE_COLUMNS,
    }
    first = name if name in table.renamed else named.get(name) or name
    return next(
        filter(table.__contains__, (first, name, *spellings(usual.get(name, ()), table.names))),
        None,
    )


def _no_column(table: Table, name: str) -> InputError:
    problem = f'the model needs the column "{name}", which is not among {listing(table.names, 12)}'
    remedy = f"{nearest(name, table.names)}Add it, or say which it is: --columns {name}=NAME."
    return bad_input(table.path, problem, remedy)


def _traits(table: Table, needed: Collection[str], settings: People, journal: Journal) -> Traits:
    values: dict[str, Any] = {}
    for name in sorted(
        {*needed, *(["commute_mode"] if _column_of(table, "commute_mode", settings) else [])}
    ):
        column = _column_of(table, name, settings)
        if column is None:
            raise _no_column(table, name)
        cells = table.cells(column)
        values[name] = cells = pc.if_else(pc.equal(cells, ""), None, cells)
        if name == "car_available":
            values[name] = _cars(table, column, settings, journal)
        elif name == "income":
            income = table.numbers(column, empty=np.nan) * settings.income_factor
            values[name] = np.where(income > 0, income, np.nan)
            lacking = np.isnan(values[name]).sum()
            journal.assume(
                "workers.survey_income",
                f'{table.path.name}: monthly income is the column "{column}"'
                + (
                    f"; {counted(lacking, 'row')} with none get no income term." if lacking else "."
                ),
            )
        elif (
            name != "commute_mode"
            and table.is_numeric(column)
            and (numbers.plain(cells) is None or not table.is_machine_made)
        ):
            values[name] = table.numbers(column, empty=np.nan)
        elif name != "commute_mode" and not table.is_numeric(column):
            _check_spelling(table, column)
    return Traits(values, len(table), table.path)


def _weights(table: Table, kind: str, journal: Journal) -> FloatArray:
    if kind == "flows" or "weight" in table:
        return table.counts("workers") if kind == "flows" else table.amounts("weight")
    likely = [name for name in table.names if re.search(_LIKE_A_WEIGHT, name)]
    if likely != spellings(WEIGHT_COLUMNS, likely) or len(likely) > 1:
        raise bad_input(
            table.path,
            f"it is not clear whether {listing(likely)} weighs the rows",
            f"Name the weight with {table.dialect.option('weight')}, give counts of workers as "
            "--flows, or remove the column.",
        )
    if name := next(iter(spellings(WEIGHT_COLUMNS, table.names)), None):
        journal.assume("workers.weight", f'{table.path.name}: the weights are the column "{name}".')
        return table.amounts(name)
    journal.assume(
        "workers.unweighted", f"{table.path.name} has no weights, so each row counts once."
    )
    return np.ones(len(table))


def table_commutes(
    table: Table,
    kind: Literal["survey", "flows"],
    region: Region,
    settings: CommuteInputs,
    journal: Journal,
    *,
    model: Model | None = None,
    needed: Collection[str] = (),
) -> ObservedCommutes:
    """Read a survey's or flows' rows, with the traits that a `model` names, and any others `needed`."""
    needed = {*needed, *(model.traits if model else ())}
    weight, (areas, origin, destination) = _weights(table, kind, journal), _ends(table, region)
    is_wide = kind == "flows" and not _column_of(table, "commute_mode", settings)
    if kind == "flows":
        _check_repeats(table, needed, settings)
    traits = _traits(table, needed - {"commute_mode"} if is_wide else needed, settings, journal)
    if model and "income" in needed:
        check_incomes(traits.income, table.path, model.limits("income"), settings, journal)
    arrives = (origin < 0) & (destination >= 0)
    from_outside = sums(destination[arrives], weight[arrives], len(areas))
    found = ObservedCommutes(
        kind, areas, origin, destination, weight, traits, table.error, from_outside
    )
    _leave_out(found, table, journal, strict=settings.strict)
    found = _split_by_mode(found, table) if is_wide else found
    found = _in_our_words(found, table, model, journal)
    if "commute_mode" in needed - found.traits.values.keys():
        raise _no_column(table, "commute_mode")
    found = found.take(
        np.flatnonzero((found.origin >= 0) & (found.destination >= 0) & (found.weight > 0))
    )
    if kind == "flows" and (found.origin != found.destination).all():
        journal.warn(
            "model.no_flow_within_zones",
            f"{table.path.name} has no flow within a {'zone' if areas.are_zones else 'district'}, "
            "so the model is fitted on the choice among the others.",
        )
        return replace(found, diagonal=False)
    return found


def plan_commutes(
    workers: ZonedWorkers, zones: Zones, km: FloatArray, *, traits: Collection[str] | None = None
) -> ObservedCommutes:
    """Take the present workplace of each worker who has a `km`, with all their traits or the named ones."""

    def fault(wrong: BoolArray, problem: str, remedy: str) -> InputError:
        persons = listing(workers.ids.filter(wrong)[:1000].to_pylist(), 3)
        return bad_input(f"{workers.traits.source}, persons {persons}", problem, remedy)

    ends, weight = (workers.home_zone, workers.work_zone), np.ones(len(km))
    kept = {
        name: own for name, own in workers.traits.values.items() if traits is None or name in traits
    }
    everyone = ObservedCommutes(
        "plans",
        Districts.of_zones(zones),
        *ends,
        weight,
        replace(workers.traits, values=kept),
        fault,
        np.zeros(len(zones)),
    )
    return everyone.take(np.flatnonzero(np.isfinite(km) & (workers.work_zone >= 0)))


def commutes_km(
    workers: ZonedWorkers, workplaces: Workplaces, moving: BoolArray
) -> tuple[FloatArray, int]:
    """Return the movers' commutes in the plans, and how many more end at a placeholder.

    That is a workplace which many of them share, from several zones, though it has few of the jobs.
    """
    size = workplaces.size
    km = np.where(moving & ~workers.at_home, workers.commute_km, np.nan)
    load, total = count_by(workers.workplace[np.isfinite(km)], len(size)), np.isfinite(km).sum()
    is_placeholder = (load > max(FEW_COMMUTERS, _PLACEHOLDER_SHARE * total)) & (
        load * size.sum() > _PLACEHOLDER_TIMES * size * total
    )
    for crowded in np.flatnonzero(is_placeholder):
        is_placeholder[crowded] = np.ptp(workers.home_zone[workers.workplace == crowded]) > 0
    km[pick(is_placeholder, workers.workplace, False)] = np.nan
    return km, int(load[is_placeholder].sum())
