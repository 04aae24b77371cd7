"""The welfare of workers whose mode may respond, with what they gain by switching."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    first_of_each,
    numbered,
    positions,
    strings,
)
from matsim_workplace.assignment.mode_response import MODE_KIND
from matsim_workplace.assignment.mode_values import ModeValues
from matsim_workplace.choice.incremental import expected_gain, shifted
from matsim_workplace.results.compare.compared import ComparedResult


def mode_welfare(
    before: ComparedResult, after: ComparedResult
) -> tuple[IntArray, FloatArray, FloatArray] | None:
    """Return some workers, and their gain in minutes: without the shadow prices paid back, and with.

    Each mode's utility is turned into minutes at its own rate. A base that holds no values of its modes is
    the pivot of the other result.
    """
    if not (second := ModeValues.read(after.result)) or np.isnan(second.now[1]).all():
        return None
    first, kinds = (
        ModeValues.read(before.result),
        [side.workers.get(MODE_KIND, after[MODE_KIND]) for side in (before, after)],
    )
    if first is None and after.result.summary.get("base_state") != before.result.state:
        return None
    first = (
        first.by(second.modes)
        if first
        else replace(second, now=second.pivot, change=0 * second.change)
    )
    own = positions(before.chosen_mode, strings(second.modes))
    who = np.flatnonzero((kinds[0] >= 0) & (kinds[1] >= 0) & (own >= 0) & before.placed)
    keys = (kinds[0][who].astype(np.int64) * len(second.shares) + kinds[1][who]) * len(
        second.modes
    ) + own[who]
    cells, cell = numbered(keys)
    one = who[first_of_each(cell, np.arange(len(who)), len(cells))]
    old, new = first.now[:, kinds[0][one]], second.now[:, kinds[1][one]]
    shares = shifted(first.shares[kinds[0][one]], first.change[kinds[0][one]])
    change = second.change[kinds[1][one]] - first.change[kinds[0][one]]
    rate = np.maximum((old[2] + new[2]) / 2, 1e-6)
    logsum, surplus = (
        expected_gain(shares, change, own[one], np.nan_to_num((new[n] - old[n]) / rate))[cell]
        for n in (0, 1)
    )
    return who, logsum, surplus
