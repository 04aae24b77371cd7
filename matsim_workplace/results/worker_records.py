"""What `compare` needs to know of each worker beyond assignments.csv: traits and welfare."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import Columns, Strings
from matsim_workplace.assignment.expected import welfare
from matsim_workplace.results.outcome import Outcome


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
    table = pa.table(
        {name: pa.array(values.take(order), from_pandas=True) for name, values in columns.items()}
    )
    parquet.write_table(table, path, write_statistics=False)
