"""Each chooser's best few destinations, with their random utilities, out of all destinations."""

import math
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, KeyArray
from matsim_workplace.choice.anchors import NO_ANCHORS, Anchors
from matsim_workplace.choice.draws import (
    MAX_HORIZON,
    Stream,
    exponential,
    lanes,
    scratch,
    seeded,
    sift,
)
from matsim_workplace.choice.utility import Utility
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, kernel, ordered_map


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


@kernel
def _horizon(weight: FloatArray, wanted: float) -> float:
    """Return a time by which about `wanted` destinations have arrived."""
    horizon = 0.0
    for _ in range(int(wanted) + 2):
        certain, rest = 0, 0.0
        for index in range(len(weight)):
            if weight[index] * horizon >= 1:
                certain += 1
            else:
                rest += weight[index]
        if certain + rest * horizon > 0.85 * wanted:
            break
        if rest == 0:
            return math.inf
        horizon = (wanted - certain) / rest
    return horizon


@kernel
def _scan(
    travel: FloatArray,
    attraction: FloatArray,
    prices: FloatArray,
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
    net, weight, rough = np.empty(size), np.empty(size), np.empty(size, np.float32)
    (marks, found), draws = scratch(size), np.empty(size)
    times, ranked = np.empty(width + 1), np.empty(width + 1, np.int64)
    old_travel, old_net, old_row, old_segment, old_logsum, anchored = anchors
    top = usual_horizon = lead = anchor_noise = 0.0
    for n in range(len(keys)):
        if n == 0 or row[n] != row[n - 1] or segment[n] != segment[n - 1]:
            top = -math.inf
            for j in range(size):
                net[j] = travel[row[n], j] + attraction[segment[n], j] - prices[j]
                top = max(top, net[j])
            for j in range(size):
                rough[j] = weight[j] = math.exp(net[j] - top) if net[j] > top - 600 else 0.0
            usual_horizon = _horizon(weight, width + 2.0)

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
                if net[j] == -math.inf:
                    continue
                if j == anchor:  # in logarithms, since both its draw and its weight may underflow
                    time = top - net[j] - anchor_noise
                    time = time if everywhere else math.exp(min(time, 700.0))
                else:
                    draw = exponential(keys[n], low[j], high[j])
                    if anchor >= 0:
                        old = old_travel[old_row[n], j] + old_net[old_segment[n], j]
                        draw += math.exp(old + lead)
                    draws[j] = draw
                    time = math.log(draw) + top - net[j] if everywhere else draw / weight[j]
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
                value[n, slot] = travel[row[n], j] + attraction[segment[n], j] + noise
        if everywhere:
            bound[n] = top - times[width] if listed > width else -math.inf
        else:
            bound[n] = top - math.log(times[width] if listed > width else horizon)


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
        order = np.argsort(group + utility.segment[choosers], kind="stable")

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
