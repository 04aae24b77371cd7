"""One result's workers and zones, as columns of numbers that line up with another result's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    Columns,
    IntArray,
    StringArray,
    no_strings,
    pick,
    positions,
    stack,
    strings,
    take,
    take_rows,
)
from matsim_workplace.assignment.mode_response import SWITCHED_TO
from matsim_workplace.errors import bad_input, listing, nearest
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.households import read_households, read_object_attributes
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.money import TELEWORK
from matsim_workplace.parallel import give_back
from matsim_workplace.scenario.people.status import STATUS_NAMES, Status
from matsim_workplace.scenario.synthesis.days import find
from matsim_workplace.scenario.synthesis.synthesiser import is_table
from matsim_workplace.scenario.synthesis.tables import PersonTable, without_homes
from matsim_workplace.settings import Settings
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import HOUSEHOLDS, PLANS, WORKERS

ZONE_FIGURES = ("jobs", "capacity", "assigned", "shadow_price")


def _numbers(cells: Any) -> Any:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _records(result: Base, size: int) -> Columns:
    from pyarrow import parquet

    path = result.folder / WORKERS
    try:
        with parquet.ParquetFile(path, read_dictionary=["mode", "previous_mode"]) as file:
            if file.metadata.num_rows != size:
                raise ValueError("it does not have the rows of assignments.csv")
            records = {}
            for name in file.schema_arrow.names:
                cells = file.read([name], use_threads=False)[name].combine_chunks()
                records[name] = (
                    cells if name.endswith(("mode", SWITCHED_TO)) else cells.to_numpy(False)
                )
    except (OSError, ValueError) as error:
        raise bad_input(path, f"cannot be read ({error})", "Write the result again.") from None
    return records


@dataclass(frozen=True)
class ComparedResult:
    """A result's `workers` and `zones` by column. A worker's zones are positions, or -1."""

    result: Base
    workers: Columns
    zones: Columns

    @classmethod
    def read(cls, result: Base) -> "ComparedResult":
        zones = result.columns("zones", "zone_id", "x", "y", "demand_priced", *ZONE_FIGURES)
        zones |= {name: _numbers(cells) for name, cells in zones.items() if name != "zone_id"}
        places, lengths = ("home_zone", "work_zone"), ("travel_time_min", "distance_km")
        workers = result.columns(
            "assignments", "person_id", "status", "facility_id", *places, *lengths
        )
        workers["status"] = positions(workers["status"], strings(STATUS_NAMES)).astype(np.int8)
        workers |= {name: positions(workers[name], zones["zone_id"]) for name in places}
        workers |= {name: _numbers(workers[name]) for name in lengths}
        give_back()
        return cls(result, workers | _records(result, len(workers["status"])), zones)

    def __len__(self) -> int:
        return len(self.workers["status"])

    def __getitem__(self, name: str) -> Any:
        return self.workers[name]

    @property
    def placed(self) -> Any:
        return self["status"] == Status.ASSIGNED

    @property
    def chosen_mode(self) -> StringArray:
        """The mode that each chose their workplace by."""
        modes = self["previous_mode"].cast(pa.string())
        return pc.coalesce(self[SWITCHED_TO], modes) if SWITCHED_TO in self.workers else modes

    @property
    def presence(self) -> Any:
        """The share of working days on which each goes to work."""
        return 1.0 - self.workers.get(TELEWORK, 0.0)

    def with_workers(self, rows: IntArray) -> "ComparedResult":
        """Keep some workers."""
        if len(rows) == len(self) and (np.diff(rows) > 0).all():
            return self
        return replace(self, workers={n: take_rows(own, rows) for n, own in self.workers.items()})

    def with_zones(self, order: IntArray) -> "ComparedResult":
        """Put all zones in another order."""
        position = np.append(np.argsort(order), -1).astype(np.int32)
        places = {name: position[self[name]] for name in ("home_zone", "work_zone")}
        zones = {name: take_rows(own, order) for name, own in self.zones.items()}
        return replace(self, workers=self.workers | places, zones=zones)


def in_both(base: ComparedResult, other: ComparedResult) -> tuple[ComparedResult, ComparedResult]:
    """Keep the workers who have the same id and home in both results, in the order of the base."""
    is_same = base["person_id"].equals(other["person_id"])
    row = np.arange(len(base)) if is_same else IdIndex(other["person_id"]).find(base["person_id"])
    row[pick(other["home_zone"], row, -2) != base["home_zone"]] = -1
    if is_same and (row >= 0).all():
        return base, replace(other, workers=other.workers | {"person_id": base["person_id"]})
    return base.with_workers(np.flatnonzero(row >= 0)), other.with_workers(row[row >= 0])


def _input(result: Base, setting: str, journal: Journal) -> Path | None:
    """Return one of a result's input files, if it is still there."""
    stored = result.summary["inputs"].get(setting)
    if stored is None or not (path := result.folder / stored["path"]).is_file():
        return None
    if sha256(path) != stored["sha256"]:
        journal.warn(
            "study.attributes_changed",
            f"{path.name} has changed since {result.name}, and --by takes its new values.",
        )
    return path


def _of_tables(
    result: Base, path: Path, ids: StringArray, names: Sequence[str], journal: Journal
) -> dict[str, StringArray]:
    """Return some persons' attributes from the tables that a result without plans was made from."""
    own, quiet = Settings.model_validate(result.settings), SilentJournal()
    files = {"persons": path}
    if (shared := _input(result, "households", journal)) and is_table(shared):
        files["households"] = shared
    tables = TableReader(Dialect(own.columns, own.decimal, quiet, own.rows), files)
    persons, *households = (
        PersonTable(file, key, None, tables, quiet)
        for file, key in zip(files.values(), ("person_id", "household_id"), strict=False)
    )
    people = without_homes(persons, next(iter(households), None), quiet)
    row, values = IdIndex(people.ids).find(ids), {}
    for name in names:
        if not (found := find(people, [name])):
            known = [*people.attributes, *people.household_attributes]
            problem = f'there is no column "{name}" among {listing(known, 20)}'
            raise bad_input(path, problem, nearest(name, known) + "Correct --by.")
        values[name] = take(found[1].values, row)
    return values


def read_attributes(
    result: Base, ids: StringArray, names: Sequence[str], journal: Journal, *, threads: int = 1
) -> dict[str, StringArray]:
    """Return some persons' attributes from a result's plans, or else from its inputs."""
    path = result.file(PLANS)
    if not path and (persons := _input(result, "persons", journal)):
        return _of_tables(result, persons, ids, names, journal)
    if not (path and path.is_file()) and not (path := _input(result, "population", journal)):
        problem = "--by needs this result's plans or its input population, and neither is there"
        raise bad_input(
            result.folder, problem, "Restore the population, or write the result again."
        )
    known: set[str] = set()

    def columns(persons: Persons) -> tuple[Columns, list[str]]:
        found, occurring = persons.attributes(np.arange(len(persons)), names)
        return {"ids": persons.ids} | {f"@{name}": own for name, own in found.items()}, occurring

    parts = []
    with journal.step("Reading plans", path.stat().st_size, "B") as advance:
        for part, occurring in Population(path).map_persons(
            columns, threads=threads, advance=advance
        ):
            parts.append(part)
            known.update(occurring)
    table = stack(parts)
    values: dict[str, StringArray] = dict.fromkeys(names, no_strings(len(ids)))

    def fill(owners: StringArray, found: dict[str, StringArray]) -> None:
        row = IdIndex(owners).find(ids)
        for name, own in found.items():
            own = take(own, row)
            values[name] = pc.coalesce(values[name], pc.if_else(pc.equal(own, ""), None, own))

    def lacking() -> list[str]:
        return [name for name in names if values[name].null_count == len(ids)]

    if file := _input(result, "person_attributes", journal):
        fill(*read_object_attributes(file, list(names), threads=threads))
    fill(table.pop("ids"), {name[1:]: own for name, own in table.items()})
    file = result.file(HOUSEHOLDS) or (_input(result, "households", journal) if lacking() else None)
    if lacking() and file:
        members = read_households(file, lacking(), threads=threads)
        fill(members.person_ids, members.attributes)
    for name in lacking():
        others = sorted(known - {name})
        problem = (
            f'no worker has the attribute "{name}"; persons have {listing(others, 20) or "none"}'
        )
        raise bad_input(path, problem, nearest(name, others) + "Correct --by.")
    return values
