"""What the second pass over a population need not scan again, since it can only be copied or dropped."""

import numpy as np

from matsim_workplace.arrays import IntArray, marked
from matsim_workplace.formats.matsim.population import Persons

VEHICLES = "vehicles"  # the one person attribute that a day depends on


def unneeded(persons: Persons, workers: IntArray) -> IntArray:
    """Return the spans of all but the workers' selected plans, in order.

    A person stays whole who has no plan, or a trip that MATSim would misread.
    """
    chunk, rows = persons.chunk, persons.rows
    is_ended = chunk.outer_closes and len(rows) and chunk.outer_closes[0] < chunk.start[rows[-1]]
    if not len(rows) or is_ended or np.ptp(chunk.parent[rows]):  # they are not all siblings
        return np.empty((0, 2), np.int32)
    is_whole = persons.planless.copy()
    is_whole[persons.plan_person[persons.trip_plan[persons.trip_is_misread]]] = True
    is_worker = marked(workers, len(rows)) & ~is_whole

    edges = np.flatnonzero(np.diff(~(is_worker | is_whole), prepend=False, append=False))
    starts, ends = [chunk.start[rows[edges[::2]]]], [chunk.end[rows[edges[1::2] - 1]]]

    blocks, _ = chunk.children(rows[is_worker], "attributes")
    if VEHICLES not in chunk.properties(rows[is_worker]).names:
        starts, ends = [*starts, chunk.start[blocks]], [*ends, chunk.end[blocks]]

    # The plan itself stays, to be dropped if the worker moves.
    plans = persons.plan_rows[is_worker[persons.plan_person] & ~persons.plan_selected]
    plans = plans[plans + 1 < len(chunk.start)]
    plans = plans[chunk.parent[plans + 1] == plans]
    starts, ends = [*starts, chunk.start[plans + 1]], [*ends, chunk.close[plans]]
    spans = np.column_stack([np.concatenate(starts), np.concatenate(ends)])
    return spans.take(np.argsort(spans[:, 0], kind="stable"), axis=0)
