"""Person attributes for `compare --by`, which a result's tables do not hold."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import Columns, Strings, no_strings, stack, take
from matsim_workplace.errors import bad_input, listing, nearest
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.households import read_households, read_object_attributes
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import HOUSEHOLDS, PLANS


def _input(result: Base, setting: str, journal: Journal) -> Path | None:
    """Return one of a result's input files, if it is still there."""
    stored = result.summary["inputs"].get(setting)
    if stored is None or not (path := result.folder / stored["path"]).is_file():
        return None
    if sha256(path) != stored["sha256"]:
        journal.warn(f"{path.name} has changed since {result.name}, and --by takes its new values.")
    return path


def read_attributes(
    result: Base, ids: Strings, names: Sequence[str], journal: Journal, *, threads: int = 1
) -> dict[str, Strings]:
    """Return some persons' attributes from a result's plans, or else from its inputs."""
    path = result.file(PLANS)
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
    values: dict[str, Strings] = dict.fromkeys(names, no_strings(len(ids)))

    def fill(owners: Strings, found: dict[str, Strings]) -> None:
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
