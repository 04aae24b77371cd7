"""What `compare` needs to know of each worker beyond assignments.csv: traits and welfare."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import Columns, Strings
from matsim_workplace.assignment.expected import welfare
from matsim_workplace.parallel import blocks
from matsim_workplace.results.outcome import Outcome

_GROUP_ROWS = 1 << 18


def write_worker_records(
    path: Path, outcome: Outcome, modes: Strings, more: Columns, threads: int
) -> None:
    """Write a row for each row of assignments.csv. `modes` are the commute modes in the new plans."""
    from pyarrow import parquet

    scenario, order = outcome.scenario, outcome.scenario.workers.file_order
    columns = {
        "previous_mode": scenario.workers.mode,
        "mode": modes,
        "car_available": scenario.workers.traits.car_available,
        "income": scenario.workers.traits.income.astype(np.float32),
        **welfare(outcome.placement.market, outcome.placement.prices, threads),
        **more,
    }

    def rows(block: slice) -> pa.Table:
        own = order[block].astype(np.int64)
        return pa.table(
            {name: pa.array(values.take(own), from_pandas=True) for name, values in columns.items()}
        )

    with parquet.ParquetWriter(path, rows(slice(0)).schema, write_statistics=False) as writer:
        for block in blocks(len(order), _GROUP_ROWS):
            writer.write_table(rows(block))
