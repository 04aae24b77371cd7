"""input_workers.arrow: what the first pass found, so that a what-if need not read the plans again.

The file only saves time. If it is missing, damaged or made from other inputs, the plans are read.
"""

import json
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from matsim_workplace.formats.compression import sha256
from matsim_workplace.ids import keys_of
from matsim_workplace.parallel import blocks, both
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.workers import Census, Workers
from matsim_workplace.store.summary import INPUT_WORKERS
from matsim_workplace.version import VERSION

_EDITION = 2  # raise it whenever the first pass gives other workers for the same inputs
_BATCH_ROWS = 1 << 17
_NO_COLUMNS = ("keys", "attributes", "census", "personal")
_PAIRS = ("home", "work", "arrival_s")


def _origin(source: PopulationSource, population: str, *, by_links: bool) -> dict[str, Any]:
    """Return all that the first pass depends on. The network counts only if its links give places."""
    locator, network = source.locator, source.locator.network
    systems = [locator.crs, locator.facility_crs, network.crs if by_links else None]
    return {
        "tool's version": [VERSION, _EDITION],
        "population": population,
        "facilities": sha256(source.facilities.file.path) if source.facilities else None,
        "network": sha256(network.path) if by_links and network.path else None,
        "CRS": [crs.to_string() if crs else None for crs in systems],
        "activity types": [[kind.name, list(kind.patterns)] for kind in (source.work, source.home)],
    }


@dataclass(frozen=True)
class StoredWorkers:
    """A result's table of workers, if it has one, with its recorded checksum and the result's name."""

    path: Path | None
    sha256: str | None
    name: str


@dataclass(frozen=True)
class WorkerTable:
    """A run's workers, with what they were read from.

    Attributes
    ----------
    names
        The attributes that were looked for.
    file
        The base's table, if they come from that.
    """

    workers: Workers
    names: Sequence[str]
    origin: dict[str, Any]
    by_links: bool
    file: Path | None = None

    @classmethod
    def of(cls, workers: Workers, names: Sequence[str], source: PopulationSource) -> "WorkerTable":
        by_links = source.locator.has_asked_links
        return cls(
            workers, names, _origin(source, sha256(source.path), by_links=by_links), by_links
        )

    @classmethod
    def of_stored(
        cls, stored: StoredWorkers, names: Sequence[str], source: PopulationSource, threads: int
    ) -> "WorkerTable | str":
        """Return the base's table, or why it cannot stand for the source."""
        path = stored.path
        if not (path and path.is_file()):
            return "it has no table of workers"
        digest, population = both(partial(sha256, path), partial(sha256, source.path), threads)
        if digest != stored.sha256:
            return f"its {INPUT_WORKERS} has changed"
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file)
            about = json.loads(reader.schema.metadata[b"about"])
            origin = _origin(source, population, by_links=about["by_links"])
            if other := [
                name for name, value in origin.items() if value != about["origin"].get(name)
            ]:
                return f"the {other[0]} changed"
            if lacking := sorted(
                {*names} & {*about["census"]["attribute_names"]} - {*about["names"]}
            ):
                return f'it did not read the attribute "{lacking[0]}"'
            workers = _workers(
                reader.read_all().combine_chunks().to_batches()[0], names, about["census"]
            )
        return cls(workers, names, origin, about["by_links"], path)

    def write(self, path: Path) -> None:
        if self.file:
            shutil.copyfile(self.file, path)
            return
        own = {
            f.name: getattr(self.workers, f.name)
            for f in fields(Workers)
            if f.name not in _NO_COLUMNS
        }
        columns = {name: values for name, values in own.items() if values is not None}
        for name in filter(columns.__contains__, _PAIRS):
            columns[name] = pa.FixedSizeListArray.from_arrays(columns[name].ravel(), 2)
        columns |= {f"@{name}": values for name, values in self.workers.attributes.items()}
        census = {
            name: value for name, value in vars(self.workers.census).items() if name != "usage"
        }
        about = {
            "origin": self.origin,
            "by_links": self.by_links,
            "names": self.names,
            "census": census,
        }
        text = json.dumps(about, sort_keys=True, default=sorted)
        batch = pa.record_batch(columns, metadata={"about": text})
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with (
            pa.OSFile(str(path), "wb") as file,
            pa.ipc.new_file(file, batch.schema, options=options) as writer,
        ):
            for rows in blocks(len(batch), _BATCH_ROWS):
                writer.write_batch(batch[rows])


def _workers(batch: Any, names: Sequence[str], counts: dict[str, Any]) -> Workers:
    columns: dict[str, Any] = {"arrival_s": None, "personal": {}}
    for name, values in zip(batch.schema.names, batch.columns, strict=True):
        if name in _PAIRS:
            columns[name] = values.values.to_numpy().reshape(-1, 2)
        elif not name.startswith("@"):
            columns[name] = values if values.type == pa.string() else values.to_numpy(False)
    census = Census(**counts)
    census.types, census.homeless_starts = Counter(census.types), Counter(census.homeless_starts)
    census.attribute_names = set(census.attribute_names)
    found = {name: batch[f"@{name}"] for name in names if f"@{name}" in batch.schema.names}
    return Workers(**columns, keys=keys_of(columns["ids"]), attributes=found, census=census)
