"""One result's workers and zones, as columns of numbers that line up with another result's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import Columns, IntArray, positions, strings, take_rows
from matsim_workplace.errors import bad_input
from matsim_workplace.ids import IdIndex
from matsim_workplace.memory import give_back
from matsim_workplace.scenario.people.status import STATUS_NAMES, Status
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import WORKERS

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
                records[name] = cells if name.endswith("mode") else cells.to_numpy(False)
    except (OSError, ValueError) as error:
        raise bad_input(path, f"cannot be read ({error})", "Write the result again.") from None
    return records


@dataclass(frozen=True)
class Side:
    """A result's `workers` and `zones` by column. A worker's zones are positions, or -1."""

    result: Base
    workers: Columns
    zones: Columns

    @classmethod
    def read(cls, result: Base) -> "Side":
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

    def with_workers(self, rows: IntArray) -> "Side":
        """Keep some workers."""
        if len(rows) == len(self) and (np.diff(rows) > 0).all():
            return self
        return replace(self, workers={n: take_rows(own, rows) for n, own in self.workers.items()})

    def with_zones(self, order: IntArray) -> "Side":
        """Put all zones in another order."""
        position = np.append(np.argsort(order), -1).astype(np.int32)
        places = {name: position[self[name]] for name in ("home_zone", "work_zone")}
        zones = {name: take_rows(own, order) for name, own in self.zones.items()}
        return replace(self, workers=self.workers | places, zones=zones)


def in_both(base: Side, other: Side) -> tuple[Side, Side]:
    """Keep the workers who are in both results, in the order of the base."""
    if base["person_id"].equals(other["person_id"]):
        return base, replace(other, workers=other.workers | {"person_id": base["person_id"]})
    row = IdIndex(other["person_id"]).find(base["person_id"])
    return base.with_workers(np.flatnonzero(row >= 0)), other.with_workers(row[row >= 0])
