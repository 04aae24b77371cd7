"""counted_jobs.parquet: jobs that were counted from a base's workers, which stay when those change."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray
from matsim_workplace.errors import bad_input
from matsim_workplace.scenario.jobs.sites import Sites
from matsim_workplace.scenario.people.workers import Workers

_TEXTS = ("ids", "x", "y", "z", "link")


def fingerprint(workers: Workers) -> str:
    """Digest who works where in the input."""
    digest = hashlib.sha256(workers.keys.tobytes())
    for values in (workers.work, workers.home):
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class CountedJobs:
    """Workplaces with their full-scale jobs, as `Workplaces` has them.

    Attributes
    ----------
    from_flows
        Whether a target's flows have set their totals.
    workers
        The `fingerprint` of those that they were counted from.
    """

    sites: Sites
    by_use: dict[str, FloatArray]
    is_home: BoolArray
    from_flows: bool
    workers: str

    def write(self, path: Path) -> None:
        from pyarrow import parquet

        columns = {name: getattr(self.sites, name) for name in _TEXTS}
        columns |= {"east": self.sites.points[:, 0], "north": self.sites.points[:, 1]}
        columns |= {f"jobs_{n}": jobs for n, jobs in enumerate(self.by_use.values())}
        about = {"uses": list(self.by_use), "from_flows": self.from_flows, "workers": self.workers}
        table = pa.table(columns | {"is_home": self.is_home}, metadata={"about": json.dumps(about)})
        parquet.write_table(
            table.take(pc.sort_indices(self.sites.ids)), path, write_statistics=False
        )

    @classmethod
    def read(cls, path: Path) -> "CountedJobs":
        from pyarrow import parquet

        try:
            table = parquet.read_table(path)
            about = json.loads(table.schema.metadata[b"about"])
        except (OSError, ValueError, KeyError) as error:
            raise bad_input(path, f"cannot be read ({error})", "Write the base again.") from None
        sites = Sites(
            **{name: table[name].combine_chunks() for name in _TEXTS},
            points=np.column_stack([table["east"], table["north"]]),
            facility=np.full(len(table), -1),
        )
        by_use = {use: table[f"jobs_{n}"].to_numpy() for n, use in enumerate(about["uses"])}
        return cls(
            sites, by_use, table["is_home"].to_numpy(), about["from_flows"], about["workers"]
        )
