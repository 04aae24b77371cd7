"""What `compare` needs to know of each worker beyond assignments.csv: traits and welfare."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import FloatArray, Strings
from matsim_workplace.choice.welfare import logsums
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.skims.matrices import TIMES

WORKERS = "workers.parquet"
_STEP_MIN, _KM_A_MINUTE = 0.25, 0.5


def welfare(outcome: Outcome, threads: int) -> FloatArray:
    """Return each placed worker's logsum, the price that they expect to pay, and a minute's utility.

    A minute's utility is what the logsum loses if all trips take that much longer. In a model with
    no time term, a minute is half a km.
    """
    placement, model = outcome.placement, outcome.placement.market.model
    values = np.full((3, len(placement.site)), np.nan, np.float32)
    times = [name for name in model.variables if name in TIMES or name.endswith("_time")]
    added = dict.fromkeys(times, _STEP_MIN) or {"distance": _STEP_MIN * _KM_A_MINUTE}
    for part, prices in zip(placement.market.parts, placement.prices, strict=True):
        utility, price = part.utility, prices.shadow_price
        logsum, paid = logsums(utility.travel, utility.attraction - price, price, threads=threads)
        variables = replace(part.design.variables, added=added)
        slower = part.design.with_variables(variables).utility(model, part.is_open).travel
        loss = (
            logsum - logsums(slower, utility.attraction - price, price, threads=threads)[0]
        ) / _STEP_MIN
        values[:, part.movers] = [
            cells[utility.row, utility.segment] for cells in (logsum, paid, loss)
        ]
    return values


def write_worker_records(path: Path, outcome: Outcome, modes: Strings, threads: int) -> None:
    """Write a row for each row of assignments.csv. `modes` are the commute modes in the new plans."""
    from pyarrow import parquet

    scenario, order = outcome.scenario, outcome.scenario.workers.file_order
    columns = {
        "previous_mode": scenario.workers.mode,
        "mode": modes,
        "car_available": scenario.traits.car_available,
        "income": scenario.traits.income.astype(np.float32),
        **dict(
            zip(
                ("logsum", "expected_price", "utility_per_minute"),
                welfare(outcome, threads),
                strict=True,
            )
        ),
    }
    table = pa.table(
        {name: pa.array(values.take(order), from_pandas=True) for name, values in columns.items()}
    )
    parquet.write_table(table, path, write_statistics=False)
