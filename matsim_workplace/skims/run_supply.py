"""Tell whether a run had the scenario's roads and timetable, and carry its delays over if not."""

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, pick
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.schedule import Schedule
from matsim_workplace.skims.link_times import LinkTimes, free_flow


def _car_seconds(network: Network) -> FloatArray:
    return np.where(network.allows("car"), free_flow(network).seconds, np.inf)


def _unchanged(network: Network, then: Network) -> tuple[IntArray, BoolArray]:
    """Return each link's row in the run's network, and whether a car finds it the same there."""
    row = then.link_index.find(network.link_ids)
    return row, np.isclose(_car_seconds(network), pick(_car_seconds(then), row, np.inf), 1e-3)


def other_links(network: Network, then: Network) -> int:
    """Count the car links that are new, gone, faster or slower since a run."""
    row, same = _unchanged(network, then)
    gone = np.isfinite(np.delete(_car_seconds(then), row[row >= 0]))
    return int((~same).sum() + gone.sum())


def lost_traffic(network: Network, then: Network, times: LinkTimes) -> float:
    """Return the share of a run's timed cars that were on links which a network lacks."""
    gone = network.link_index.find(then.link_ids) < 0
    return float(times.samples[gone].sum() / max(times.samples.sum(), 1))


def with_delays(network: Network, then: Network, times: LinkTimes) -> LinkTimes:
    """Add the delays that a run had on its own network to the free-flow times of another."""
    (row, same), free_s = _unchanged(network, then), free_flow(network).seconds
    timed = np.isfinite(times.seconds)
    delay_s = np.subtract(times.seconds, free_flow(then).seconds, np.zeros(len(timed)), where=timed)
    changed_s = free_s + np.maximum(pick(delay_s, row, 0.0), 0.0)
    seconds = np.where(same & (row >= 0), pick(times.seconds, row), changed_s)
    return LinkTimes(seconds, pick(times.samples, row, 0))


def same_service(first: tuple[Schedule, FloatArray], second: tuple[Schedule, FloatArray]) -> bool:
    """Tell whether two schedules, each with its stops in metres, are one but for their order."""

    def traces(schedule: Schedule, stops: FloatArray) -> list[FloatArray]:
        times = schedule.departs_s, schedule.arrives_s, schedule.transfer_s
        places = stops[np.append(schedule.from_stop, schedule.to_stop)].T
        return [np.sort(values) for values in (*times, *places)]

    pairs = zip(traces(*first), traces(*second), strict=True)
    return all(len(a) == len(b) and np.allclose(a, b, rtol=0, atol=1) for a, b in pairs)
