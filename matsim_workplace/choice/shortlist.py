"""Each chooser's best few destinations, with their random utilities, out of all destinations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, KeyArray, pick, stable_order
from matsim_workplace.choice.draws import (
    MAX_HORIZON,
    Stream,
    exponential,
    lanes,
    scratch,
    seeded,
    sift,
)
from matsim_workplace.choice.logit import Logit, Utility
from matsim_workplace.ids import salted
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, kernel, ordered_map

_SALT = 0xA2C4

_MAX_CONTRAST = 150.0


@dataclass(frozen=True)
class Anchors:
    """Tastes that are drawn on the condition that each chooser's present destination is their best.

    In the race of `draws`, the present destination ``c`` arrives at ``m = E[c] / Σ w``, and every other at
    ``m + E[j] / w[j]``. With the probabilities ``p = w / Σ w``, that is the same as racing with the draws
    ``p[c] E[c]`` and ``E[j] + p[j] E[c]``. Those are kept when the utilities change.

    ``log p[n, j] = travel[row[n], j] + net[segment[n], j] − logsum[n]`` where tastes were drawn.

    `destination` is -1 for a chooser whose tastes are not conditional.
    """

    travel: FloatArray
    net: FloatArray
    row: IntArray
    segment: IntArray
    logsum: FloatArray
    destination: IntArray

    @classmethod
    def at(
        cls, utility: Utility, prices: FloatArray, destination: IntArray, *, threads: int = 1
    ) -> "Anchors":
        """Make `destination` everyone's best at some utilities and prices."""
        net, row, segment = utility.attraction - prices, utility.row, utility.segment
        logsum = Logit(utility, np.isfinite(prices), threads=threads).logsums(prices)[0]
        return cls(
            utility.travel, net, row, segment, logsum[row, segment], destination.astype(np.int32)
        )

    @classmethod
    def joined(cls, parts: Sequence["Anchors"]) -> "Anchors":
        """Put groups of choosers end to end."""
        rows, segments = (
            np.cumsum([0, *(len(getattr(p, name)) for p in parts)]) for name in ("travel", "net")
        )
        shifted = [
            replace(part, row=part.row + int(row), segment=part.segment + int(segment))
            for part, row, segment in zip(parts, rows, segments, strict=False)
        ]
        return cls(
            **{
                name: np.concatenate([vars(part)[name] for part in shifted])
                for name in vars(parts[0])
            }
        )

    def keys(self, choosers: KeyArray, destinations: KeyArray) -> KeyArray:
        """Give anchored choosers draws of their own, for each present destination.

        That destination may come from an earlier draw with the same seed. Its ``E`` would then be
        small already, and hardly anyone would ever leave it.
        """
        return np.asarray(choosers ^ pick(salted(destinations, _SALT), self.destination, 0))

    def take(self, choosers: IntArray) -> "Anchors":
        """Pick choosers by position. A negative one is not anchored."""
        row, segment = (pick(values, choosers, 0) for values in (self.row, self.segment))
        logsum = pick(self.logsum, choosers, 0)
        return Anchors(
            self.travel, self.net, row, segment, logsum, pick(self.destination, choosers, -1)
        )


_NO_ONE = np.empty(0, np.int32)
NO_ANCHORS = Anchors(
    np.empty((0, 0), np.float32), np.empty((0, 0)), _NO_ONE, _NO_ONE, np.empty(0), _NO_ONE
)


@dataclass(frozen=True)
class Shortlists:
    """A row for each chooser, best first at the prices that it was made for.

    Attributes
    ----------
    destination
        -1 where the list is shorter than the array.
    value
        ``V + ε`` without the price; minus infinity where there is no destination.
    bound
        No destination off the list has a higher ``V + ε − price``.
    """

    destination: IntArray
    value: FloatArray
    bound: FloatArray


@partial(kernel, reorder=True, inner=True)
def _weigh(
    row: FloatArray, factors: FloatArray, wanted: float, weight: FloatArray
) -> tuple[float, float]:
    """Fill in a segment's weights over their total.

    Return that total, and a time by which about `wanted` destinations have arrived.
    """
    total = 0.0
    for j in range(len(row)):
        total += row[j] * factors[j]
    scale = 1 / total if total else 0.0
    for j in range(len(row)):
        share = row[j] * factors[j] * scale
        weight[j] = share if share > 1e-37 else 0.0
    horizon = wanted
    for _ in range(int(wanted) + 2):
        certain, rest, limit = np.float32(0), np.float32(0), np.float32(1 / horizon)
        for j in range(len(row)):
            certain += np.float32(weight[j] >= limit)
            rest += weight[j] if weight[j] < limit else np.float32(0)
        if certain + rest * horizon > 0.85 * wanted:
            break
        if rest == 0:
            return total, math.inf
        horizon = (wanted - float(certain)) / float(rest)
    return total, horizon


@kernel
def _scan(
    travel: FloatArray,
    attraction: FloatArray,
    prices: FloatArray,
    shared: tuple[FloatArray, IntArray, FloatArray],
    alternatives: IntArray,
    row: IntArray,
    segment: IntArray,
    keys: KeyArray,
    anchors: tuple[FloatArray, FloatArray, IntArray, IntArray, FloatArray, IntArray],
    destination: IntArray,
    value: FloatArray,
    bound: FloatArray,
) -> None:
    size, width = len(prices), destination.shape[1]
    low, high = alternatives[0], alternatives[1]
    weight, rough = np.empty(size), np.empty(size, np.float32)
    offsets, offset_of, factors = shared
    (marks, found), draws = scratch(size), np.empty(size)
    times, ranked = np.empty(width + 1), np.empty(width + 1, np.int64)
    old_travel, old_net, old_row, old_segment, old_logsum, anchored = anchors
    level = top = total = usual_horizon = lead = anchor_noise = 0.0
    for n in range(len(keys)):
        own, kind = travel[row[n]], segment[n]
        if n == 0 or row[n] != row[n - 1] or offset_of[kind] != offset_of[segment[n - 1]]:
            level, offset = -math.inf, offsets[offset_of[kind]]
            for j in range(size):
                weight[j] = own[j] + offset[j]
                level = max(level, weight[j])
            for j in range(size):
                weight[j] = math.exp(weight[j] - level) if weight[j] > level - 400 else 0.0
        if n == 0 or row[n] != row[n - 1] or kind != segment[n - 1]:
            total, usual_horizon = _weigh(weight, factors[kind], width + 2.0, rough)
            top = level + math.log(total)

        anchor = anchored[n]
        if anchor >= 0:
            lead = math.log(exponential(keys[n], low[anchor], high[anchor])) - old_logsum[n]
            anchor_noise = -lead - old_travel[old_row[n], anchor] - old_net[old_segment[n], anchor]

        # Rank by arrival time, or by its logarithm where weights span too many powers of ten.
        horizon, listed = usual_horizon, 0
        while True:
            everywhere = horizon > MAX_HORIZON
            hits = size if everywhere else sift(keys[n], low, high, rough, horizon, marks, found)
            # Only the anchor's draw can be less than E.
            if anchor >= 0 and not everywhere and not marks[anchor]:
                found[hits] = anchor
                hits += 1
            for hit in range(hits):
                j = hit if everywhere else found[hit]
                net = own[j] + attraction[kind, j] - prices[j]
                if net == -math.inf:
                    continue
                if j == anchor:  # in logarithms, since both its draw and its weight may underflow
                    time = top - net - anchor_noise
                    time = time if everywhere else math.exp(min(time, 700.0))
                else:
                    draw = exponential(keys[n], low[j], high[j])
                    if anchor >= 0:
                        old = old_travel[old_row[n], j] + old_net[old_segment[n], j]
                        draw += math.exp(old + lead)
                    draws[j] = draw
                    time = (
                        math.log(draw) + top - net
                        if everywhere
                        else draw * total / (weight[j] * factors[kind, j])
                    )
                if (time > horizon and not everywhere) or (listed > width and time > times[width]):
                    continue
                slot = min(listed, width)
                while slot > 0 and times[slot - 1] > time:
                    times[slot], ranked[slot] = times[slot - 1], ranked[slot - 1]
                    slot -= 1
                times[slot], ranked[slot] = time, j
                listed = min(listed + 1, width + 1)
            if listed or everywhere:
                break
            horizon *= 8

        for slot in range(width):
            destination[n, slot], value[n, slot] = -1, -math.inf
            if slot < listed:
                destination[n, slot] = j = ranked[slot]
                noise = anchor_noise if j == anchor else -math.log(draws[j])
                value[n, slot] = own[j] + attraction[kind, j] + noise
        if everywhere:
            bound[n] = top - times[width] if listed > width else -math.inf
        else:
            bound[n] = top - math.log(times[width] if listed > width else horizon)


def _shared_weights(net: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
    """Split ``exp(net)`` into offsets, each segment's row of those, and each segment's factors.

    Segments share one offset, and so a row's exponentials, unless their factors would underflow.
    """
    highest = net.max(axis=0, keepdims=True)
    is_open = np.isfinite(highest)
    below = np.where(is_open, net, 0.0) - np.where(is_open, highest, 0.0)
    if below.min() < -_MAX_CONTRAST:
        return net, np.arange(len(net)), np.ones(net.shape)
    return highest, np.zeros(len(net), np.int64), np.exp(below)


class Tastes:
    """The random utilities ``V + ε`` of all choosers, drawn on demand and never held in full."""

    def __init__(
        self,
        utility: Utility,
        chooser_keys: KeyArray,
        destination_keys: KeyArray,
        *,
        seed: int,
        anchors: Anchors | None = None,
        threads: int = 1,
    ) -> None:
        self.utility, self.threads = utility, threads
        if anchors:
            chooser_keys = anchors.keys(chooser_keys, destination_keys)
        self._keys = seeded(chooser_keys, seed, Stream.DESTINATION)
        self._lanes, self._anchors = lanes(destination_keys), anchors

    def __len__(self) -> int:
        return len(self._keys)

    def shortlists(
        self, choosers: IntArray, prices: FloatArray, width: int, advance: Advance = ignore
    ) -> Shortlists:
        """List up to `width` destinations for some choosers. An infinite price rules one out."""
        utility, size = self.utility, len(choosers)
        lists = Shortlists(
            np.empty((size, width), np.int32), np.empty((size, width)), np.empty(size)
        )
        # Choosers who share their utilities are taken together, and share the exponentials.
        group = utility.row[choosers].astype(np.int64) * len(utility.attraction)
        order = stable_order(group + utility.segment[choosers])
        shared = _shared_weights(utility.attraction - prices)

        def scan(block: slice) -> int:
            places, who = order[block], choosers[order[block]]
            destination = np.empty((len(who), width), np.int32)
            value, bound = np.empty((len(who), width)), np.empty(len(who))
            old = (
                self._anchors.take(who) if self._anchors else NO_ANCHORS.take(np.full(len(who), -1))
            )
            _scan(
                utility.travel,
                utility.attraction,
                prices,
                shared,
                self._lanes,
                utility.row[who].astype(np.int64),
                utility.segment[who].astype(np.int64),
                self._keys[who],
                (old.travel, old.net, old.row, old.segment, old.logsum, old.destination),
                destination,
                value,
                bound,
            )
            lists.destination[places], lists.value[places] = destination, value
            lists.bound[places] = bound
            return len(who)

        for done in ordered_map(scan, blocks(size, 20_000), self.threads):
            advance(done)
        return lists

    def best(self, prices: FloatArray, advance: Advance = ignore) -> IntArray:
        """Return each chooser's best destination: an independent draw from the logit."""
        return self.shortlists(np.arange(len(self)), prices, 1, advance).destination[:, 0]
