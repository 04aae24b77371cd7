"""Round capacities to whole places without bias, keeping totals, and stably between scenarios."""

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, KeyArray
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.ids import mix
from matsim_workplace.parallel import kernel

_WHOLE = 1e-7


@kernel
def _pivot(order: IntArray, keys: KeyArray, salt: KeyArray, part: FloatArray) -> IntArray:
    """Settle the parts of each run of equal `salt`, but one; return where those remain.

    `order` sorts each run by key. Neighbours duel from the leaves of the binary tree of keys to
    its root. Each duel has a draw of its own, keyed on its node, so a new leaf changes only the
    duels on its way up.
    """
    remaining = np.empty(len(order), np.int64)
    holder, split = np.empty(len(order) + 1, np.int64), np.empty(len(order) + 1, np.int64)
    runs = depth = 0
    for position in range(len(order)):
        item = order[position]
        holder[depth] = item
        level = 65  # of the fork between this leaf and the next; above all at the end of a run
        if position + 1 < len(order) and salt[order[position + 1]] == salt[item]:
            level, differing = 0, keys[item] ^ keys[order[position + 1]]
            while differing:
                level, differing = level + 1, differing >> np.uint64(1)
        while depth > 0 and split[depth - 1] <= level:
            depth -= 1
            left, right = holder[depth], holder[depth + 1]
            node = keys[item] >> np.uint64(max(split[depth], 1) - 1) >> np.uint64(1)
            bits = mix(mix(node ^ salt[item]) + np.uint64(split[depth]))
            draw, both = float(bits >> np.uint64(11)) / 2.0**53, part[left] + part[right]
            if both < 1:
                stays = left if draw * both < part[left] else right
            else:
                stays = left if draw * (2 - both) < 1 - part[left] else right
            part[left + right - stays] = 0.0 if both < 1 else 1.0
            part[stays], holder[depth] = both if both < 1 else both - 1, stays
        if level == 65:
            remaining[runs] = holder[0]
            runs += 1
        else:
            split[depth] = level
            depth += 1
    return remaining[:runs]


def round_keyed(
    values: FloatArray, keys: KeyArray, group_keys: KeyArray, *, seed: int
) -> FloatArray:
    """Round each value up or down so that its mean over seeds is the value itself.

    Pivotal rounding: two fractions at a time pool their parts, and one of them becomes whole. This
    runs within each group and then across the groups, so the total of every group, and the grand
    total, stay within one of what they were. Infinite values stay infinite.
    """
    rounded = np.floor(values + _WHOLE)
    finite = np.flatnonzero(np.isfinite(values))
    items = finite[values[finite] - rounded[finite] > _WHOLE]
    if not len(items):
        return np.asarray(rounded)
    part, keys, group_keys = values[items] - rounded[items], keys[items], group_keys[items]
    salt = seeded(group_keys, seed, Stream.ROUNDING)
    left = _pivot(np.lexsort((keys, group_keys)), keys, salt, part)
    across = np.full(len(items), seeded(np.zeros(1, np.uint64), seed, Stream.ROUNDING)[0])
    (last,) = _pivot(left, group_keys, across, part)
    draw = np.clip(uniform(across[:1])[0], 1e-5, 1 - 1e-5)  # a whole total stays whole
    part[last] = draw < part[last]
    rounded[items] += part
    return np.asarray(rounded)
