"""The time on each link, from a run's events, by the rules of MATSim's TravelTimeCalculator.

A sample runs from a car's entering a link to its leaving it. The first and last link of a leg give
none, nor does a link on which the vehicle parks, aborts or calls at a transit stop.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, KeyArray, pick
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.events import Events, Kind, read_events, truncated
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.schedule import Schedule
from matsim_workplace.journal import Journal
from matsim_workplace.parallel import kernel
from matsim_workplace.skims.free_flow import FreeFlow, middles

BIN_S = 900
_ENTERS, _LEAVES, _CAR_STARTS, _OTHER_STARTS, _ENDS = (int(kind) for kind in list(Kind)[:5])
_PARKED, _DRIVING, _IGNORED = range(3)


@dataclass(frozen=True)
class LinkTimes:
    """For each link of a network, the seconds that it takes and the cars that were timed."""

    seconds: FloatArray
    samples: IntArray


@dataclass(frozen=True)
class Periods:
    """Each link's seconds in each period of the window, and the cars timed on it in all of them."""

    edges_s: FloatArray
    seconds: list[FloatArray]
    samples: IntArray

    @classmethod
    def free(cls, links: FreeFlow, *, teleported: bool = False) -> "Periods":
        samples = np.zeros(len(links.unchanged_s), np.int64)
        return cls(links.edges_s, links.periods(teleported=teleported), samples)

    def mean(self) -> LinkTimes:
        """Average each link over the time in which it is open."""
        return LinkTimes(finite_mean(self.seconds, np.diff(self.edges_s)), self.samples)


def finite_mean(arrays: Iterable[FloatArray], weights: FloatArray) -> FloatArray:
    """Return each cell's weighted mean over the arrays in which it is finite, or else infinity."""
    rest = iter(arrays)
    first = next(rest)
    if len(weights) == 1:
        return first
    total, share = np.zeros_like(first), np.zeros_like(first)
    for values, weight in zip(chain([first], rest), weights / weights.sum(), strict=True):
        finite = np.isfinite(values)
        total[finite] += weight * values[finite]
        share[finite] += weight
    return np.asarray(np.divide(total, share, np.full_like(total, np.inf), where=share > 0))


@kernel
def _slots(table: KeyArray, keys: KeyArray) -> tuple[IntArray, int]:
    """Find or add keys in an open hash table; return their slots, and how many were new."""
    slots, mask, added = np.empty(len(keys), np.int64), np.uint64(len(table) - 1), 0
    for n in range(len(keys)):
        key = keys[n] | np.uint64(1 << 63)  # zero marks a free slot
        slot = key & mask
        while table[slot] != key and table[slot] != 0:
            slot = (slot + np.uint64(1)) & mask
        added += int(table[slot] == 0)
        table[slot], slots[n] = key, slot
    return slots, added


@kernel
def _time(
    time_s: FloatArray,
    kind: IntArray,
    vehicle: IntArray,
    link: IntArray,
    state: IntArray,
    on_link: IntArray,
    since_s: FloatArray,
    edges_s: FloatArray,
    total_s: FloatArray,
    samples: IntArray,
) -> tuple[int, int]:
    """Follow each vehicle. Return how many links cars entered, and how many of those are unknown."""
    entered = unknown = 0
    for n in range(len(kind)):
        v = vehicle[n]
        if kind[n] == _LEAVES and on_link[v] >= 0 and 0 <= since_s[v] < edges_s[-1]:
            period = np.searchsorted(edges_s, since_s[v], side="right") - 1
            total_s[period, on_link[v]] += time_s[n] - since_s[v]
            samples[period, on_link[v]] += 1
        on_link[v] = -1
        if kind[n] == _ENTERS and state[v] != _IGNORED:
            on_link[v], since_s[v] = link[n], time_s[n]
            entered += 1
            unknown += link[n] < 0
        elif kind[n] == _CAR_STARTS:
            state[v] = _DRIVING
        elif kind[n] == _OTHER_STARTS:
            state[v] = _IGNORED
        elif kind[n] == _ENDS:
            state[v] = _PARKED
    return entered, unknown


class _Clock:
    """Sums of samples by link and period. Memory follows the links and vehicles, not the events."""

    def __init__(self, links: int, periods_s: FloatArray) -> None:
        bins = np.arange(0, periods_s[-1] + BIN_S, BIN_S)
        self.edges_s = np.unique(np.append(bins, periods_s)).astype(np.float64)
        self.total_s = np.zeros((len(self.edges_s) - 1, links))
        self.samples = np.zeros(self.total_s.shape, np.int32)
        self.entered = self.unknown = self.events = self._vehicles = 0
        self.last_s = 0.0
        self._driver, self._stuck = np.zeros(1, np.uint64), [np.empty(0, np.uint64)]
        self._table = np.zeros(1, np.uint64)
        self.state, self._link, self._since_s = np.zeros(1, np.int8), np.full(1, -1), np.zeros(1)

    def _make_room(self, more: int) -> None:
        if 2 * (self._vehicles + more) < len(self._table):
            return
        used, size = np.flatnonzero(self._table), 4 << (self._vehicles + more).bit_length()
        old = self.state[used], self._link[used], self._since_s[used], self._driver[used]
        keys, self._table = self._table[used], np.zeros(size, np.uint64)
        self.state, self._link, self._since_s = (
            np.zeros(size, np.int8),
            np.full(size, -1),
            np.zeros(size),
        )
        slots, self._driver = _slots(self._table, keys)[0], np.zeros(size, np.uint64)
        self.state[slots], self._link[slots], self._since_s[slots], self._driver[slots] = old

    def add(self, events: Events) -> None:
        rows = np.flatnonzero(events.kind != Kind.STUCK)
        self._stuck.append(events.driver[events.kind == Kind.STUCK])
        self.last_s = events.time_s.max(initial=self.last_s)
        self.events += len(rows)
        self._make_room(len(rows))
        slots, added = _slots(self._table, events.vehicle[rows])
        self._vehicles += added
        starts = np.flatnonzero(events.driver[rows])
        self._driver[slots[starts]] = events.driver[rows[starts]]
        entered, unknown = _time(
            events.time_s[rows], events.kind[rows], slots, events.link[rows],
            self.state, self._link, self._since_s, self.edges_s, self.total_s, self.samples,
        )  # fmt: skip
        self.entered, self.unknown = self.entered + entered, self.unknown + unknown

    def under_way(self) -> int:
        """Count the vehicles on the road whose drivers are not stuck."""
        drivers = self._driver[self.state != _PARKED]
        return int(np.count_nonzero(~np.isin(drivers, np.concatenate(self._stuck))))

    def mean(self, free_s: FloatArray, window_s: tuple[float, float]) -> LinkTimes:
        """Average over the cars that entered in the window, or over its bins where none did.

        As in MATSim, a bin takes at least as long as the one before it less the bin's width, so that
        nobody gains by entering later.
        """
        bin_of = self.edges_s[:-1] // BIN_S
        inside = (self.edges_s[:-1] >= window_s[0]) & (self.edges_s[:-1] < window_s[1])
        total_s, samples = np.zeros(len(free_s)), np.zeros(len(free_s), np.int64)
        idle_s, last_s = np.zeros(len(free_s)), np.zeros(len(free_s))
        free_s = np.nan_to_num(free_s, posinf=0.0)
        for number in np.unique(bin_of):
            periods = bin_of == number
            count = self.samples[periods].sum(axis=0)
            mean_s = np.where(
                count > 0, self.total_s[periods].sum(axis=0) / np.maximum(count, 1), free_s
            )
            last_s = np.maximum(mean_s, last_s - BIN_S)
            if (periods := periods & inside).any():
                count = self.samples[periods].sum(axis=0)
                total_s += self.total_s[periods].sum(axis=0) + count * (last_s - mean_s)
                samples += count
                idle_s += last_s * np.diff(self.edges_s)[periods].sum() / np.ptp(window_s)
        return LinkTimes(np.where(samples > 0, total_s / np.maximum(samples, 1), idle_s), samples)

    def periods(self, links: FreeFlow) -> Periods:
        """Time the links. One that changes within the window is timed in each period by itself."""
        free, seconds = links.periods(), []
        whole, varies = self.mean(free[0], links.window_s), np.not_equal(free, free[0]).any(axis=0)
        for free_s, (start_s, end_s) in zip(free, pairwise(links.edges_s), strict=True):
            inside = (self.edges_s[:-1] >= start_s) & (self.edges_s[:-1] < end_s)
            own_s = self.total_s[inside].sum(axis=0) / np.maximum(
                self.samples[inside].sum(axis=0), 1
            )
            timed_s = np.where(varies, own_s, whole.seconds)
            # Drivers keep off a link that is slowed or shut, so its few samples prove nothing.
            bounded = varies | (free_s != links.unchanged_s) | np.isinf(free_s)
            seconds.append(np.where(bounded, np.maximum(timed_s, free_s), timed_s))
        return Periods(links.edges_s, seconds, whole.samples)


def check_lost_traffic(share: float, events: Path, network: Network, journal: Journal) -> None:
    """Refuse events that are mostly on links which a network lacks, and warn if some are."""
    name = network.file.path.name
    if share > 0.5:
        problem = f"most links that the cars enter are not in {name}"
        raise bad_input(events, problem, "Give the network of this run with --network.")
    if share:
        journal.warn(
            "times.lost_traffic",
            f"{share:.1%} of the traffic in {events.name} is on links that {name} lacks. Links "
            "that take their place are at free flow.",
        )


def congested_periods(path: Path, links: FreeFlow, journal: Journal, threads: int) -> Periods:
    """Return each link's mean time over the cars that entered it, in each period of the window."""
    network, window_s = links.network, links.window_s
    clock = _Clock(len(network.link_ids), links.edges_s)
    with journal.step("Reading events", path.stat().st_size, "B") as advance:
        batches, marks_its_end = read_events(
            path, network.link_index, threads=threads, advance=advance
        )
        for events in batches:
            clock.add(events)
    # MATSim parks every vehicle before it ends, or else aborts it or its driver.
    if not marks_its_end and (left := clock.under_way()):
        raise truncated(path, f"they end with {left:,} vehicles on the road")
    if not marks_its_end and not clock.events:
        raise truncated(path, "they end before any vehicle moves")
    if not marks_its_end and clock.last_s < window_s[1]:
        journal.warn(
            "times.traffic_ends",
            f"The traffic in {path.name} ends before --window does. Check that the file is whole.",
        )
    check_lost_traffic(clock.unknown / max(clock.entered, 1), path, network, journal)
    times = clock.periods(links)
    if not times.samples.any():
        raise bad_input(
            path,
            "no car is timed within --window",
            "Give a --window with traffic, or leave out --run.",
        )
    return times


def _car_seconds(links: FreeFlow, time_s: float) -> FloatArray:
    return np.where(links.network.allows("car"), links.at(time_s), np.inf)


def _unchanged(now: FreeFlow, then: FreeFlow, row: IntArray, time_s: float) -> BoolArray:
    """Tell which links a car finds the same as their rows in the run's network."""
    return np.isclose(
        _car_seconds(now, time_s), pick(_car_seconds(then, time_s), row, np.inf), 1e-3
    )


def other_links(now: FreeFlow, then: FreeFlow) -> int:
    """Count the car links that are new, gone, faster or slower since a run, or have other bans."""
    row = then.network.link_index.find(now.network.link_ids)
    other, was_open = np.zeros(len(row), bool), np.zeros(len(then.unchanged_s), bool)
    for time_s in middles(np.union1d(now.edges_s, then.edges_s)):
        other |= ~_unchanged(now, then, row, time_s)
        was_open |= np.isfinite(_car_seconds(then, time_s))
    bans = {tuple(row[list(turn)].tolist()) for turn in now.network.banned_turns}
    rebanned = [turn[0] for turn in bans.symmetric_difference(then.network.banned_turns)]
    other |= np.isin(row, rebanned) & (row >= 0)
    return int(other.sum() + np.delete(was_open, row[row >= 0]).sum())


def lost_traffic(network: Network, then: Network, times: Periods) -> float:
    """Return the share of a run's timed cars that were on links which a network lacks."""
    gone = network.link_index.find(then.link_ids) < 0
    return float(times.samples[gone].sum() / max(times.samples.sum(), 1))


def with_delays(now: FreeFlow, then: FreeFlow, times: Periods) -> Periods:
    """Add the delays that a run had on its own network to the free-flow times of another."""
    row = then.network.link_index.find(now.network.link_ids)
    edges_s, seconds = np.union1d(now.edges_s, then.edges_s), []
    for time_s in middles(edges_s):
        period = int(np.searchsorted(then.edges_s, time_s)) - 1
        run_s, free_s = times.seconds[period], then.at(middles(then.edges_s)[period])
        delay_s = np.subtract(run_s, free_s, np.zeros(len(run_s)), where=np.isfinite(run_s))
        changed_s = now.at(time_s) + np.maximum(pick(delay_s, row, 0.0), 0.0)
        same = _unchanged(now, then, row, time_s) & (row >= 0)
        seconds.append(np.where(same, pick(run_s, row), changed_s))
    return Periods(edges_s, seconds, pick(times.samples, row, 0))


def same_service(first: tuple[Schedule, FloatArray], second: tuple[Schedule, FloatArray]) -> bool:
    """Tell whether two schedules, each with its stops in metres, are one but for their order."""

    def traces(schedule: Schedule, stops: FloatArray) -> list[FloatArray]:
        times = schedule.departs_s, schedule.arrives_s, schedule.transfer_s
        through = schedule.departs_s[schedule.through.ravel()]
        places = stops[np.append(schedule.from_stop, schedule.to_stop)].T
        return [np.sort(values) for values in (*times, through, *places)]

    pairs = zip(traces(*first), traces(*second), strict=True)
    return all(len(a) == len(b) and np.allclose(a, b, rtol=0, atol=1) for a, b in pairs)
