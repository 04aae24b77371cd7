"""Tell whether a run had the scenario's roads and timetable, and carry its delays over if not."""

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.schedule import Schedule
from matsim_workplace.skims.free_flow import FreeFlow, middles
from matsim_workplace.skims.link_times import Periods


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
