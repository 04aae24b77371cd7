"""The free-flow times of a network's links over the window, as its change events make them."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, group_starts
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.network import (
    CHANGE_EVENTS,
    FILE_PARAMETER,
    ChangeEvents,
    Changes,
    Network,
    change_events_file,
)
from matsim_workplace.formats.matsim.runs import Configs, Run
from matsim_workplace.journal import Journal

_SWITCH = ("network", "timeVariantNetwork")

MOST_PERIODS = 12  # each costs a search of the network
_ANY_CAPACITY = 1e9  # all that matters of a capacity is whether it falls to zero
_NEVER_S = 1e12


def _is_on(configs: Configs) -> bool:
    return (configs.get(*_SWITCH) or "").lower() == "true"


def scenario_changes(configs: Configs, run: Run | None, journal: Journal) -> Path | None:
    """Return the change events that the configs name and turn on, or else those of the run."""
    written, own = run.files.get(CHANGE_EVENTS) if run else None, configs.own
    named = configs.stating(*FILE_PARAMETER)
    if not (_is_on(configs) if configs.get(*_SWITCH) else written):
        if named:
            journal.assume(
                "times.change_events_off",
                f"timeVariantNetwork is not true, so the change events in "
                f"{named.get(*FILE_PARAMETER)} are not applied.",
            )
        return None
    if own and (path := change_events_file(own)):
        return path
    if own and (value := own.get(*FILE_PARAMETER)) and "output_config" not in own.path.name:
        is_remote = own.resolve(value) is None
        if not (is_remote and written):
            problem = "is a web address, which is never fetched" if is_remote else "is not there"
            raise bad_input(
                own.place(*FILE_PARAMETER),
                f'{FILE_PARAMETER[1]} "{value}" {problem}',
                "Put a copy of the file beside the config, or set timeVariantNetwork to false.",
            )
    path = written or (change_events_file(configs.run) if configs.run else None)
    if named and not path:
        problem = f"the change events in {named.get(*FILE_PARAMETER)} are not there"
        remedy = "Put a copy of the file beside the config, or set timeVariantNetwork to false."
        raise bad_input(named.place(*FILE_PARAMETER), problem, remedy)
    return path


def run_changes(configs: Configs, run: Run, otherwise: Path | None) -> Path | None:
    """Return the change events that a run had, or `otherwise` if its folder does not tell."""
    if CHANGE_EVENTS in run.files:
        return run.files[CHANGE_EVENTS]
    if configs.run is None:
        return otherwise
    return (change_events_file(configs.run) or otherwise) if _is_on(Configs(configs.run)) else None


def seconds_at(length_m: FloatArray, speed_m_s: FloatArray) -> FloatArray:
    """Return length over speed; infinity where nothing moves."""
    moving = speed_m_s > length_m / _NEVER_S
    return np.asarray(np.divide(length_m, speed_m_s, np.full(len(moving), np.inf), where=moving))


def middles(edges_s: FloatArray) -> FloatArray:
    """Return the middle of each period."""
    return np.asarray((edges_s[:-1] + edges_s[1:]) / 2)


class _Course:
    """One quantity of the car links over the day. Each change builds on the link's last."""

    def __init__(self, network: Network, first: FloatArray, changes: Changes) -> None:
        link = network.link_index.find(changes.link_ids)
        rows = np.flatnonzero(np.append(network.allows("car"), False)[link])
        rows = rows[np.lexsort((changes.start_s[rows], link[rows]))]
        self._first, self._link, self._start_s = first, link[rows], changes.start_s[rows]
        self._value, before, now = np.empty(len(rows)), np.empty(len(rows)), first.copy()
        starts = group_starts(self._link, len(first))
        links, step = np.flatnonzero(np.diff(starts)), 0
        while len(links):
            at: IntArray = starts[links] + step
            factor, before[at] = changes.factor[rows[at]], now[links]
            scaled = np.multiply(factor, before[at], np.zeros(len(at)), where=factor != 0)
            self._value[at] = now[links] = scaled + changes.offset[rows[at]]
            links, step = links[at + 1 < starts[links + 1]], step + 1
        self.changes_s = self._start_s[self._value != before]
        self.shuts_or_opens_s = self._start_s[(self._value > 0) != (before > 0)]

    def at(self, time_s: float) -> FloatArray:
        rows = np.flatnonzero(self._start_s <= time_s)
        rows = rows[np.diff(self._link[rows], append=-1) != 0]
        values = self._first.copy()
        values[self._link[rows]] = self._value[rows]
        return values


class FreeFlow:
    """A network over the window, in periods within which no link changes.

    Attributes
    ----------
    edges_s
        Where the periods begin and end.
    is_sampled
        Whether links change too often for that. Periods are then equally long, and each is taken
        as it is in its middle.
    unknown_links
        How many of the links in the change events the network lacks.
    """

    def __init__(
        self, network: Network, window_s: tuple[float, float], events: ChangeEvents | None = None
    ) -> None:
        self.network, self.window_s, self.events = network, window_s, events
        self.unchanged_s = seconds_at(network.length_m, network.freespeed_m_s)
        self.edges_s: FloatArray = np.array(window_s, np.float64)
        self.is_sampled, self.unknown_links = False, 0
        if events is None:
            return
        self._speed = _Course(network, network.freespeed_m_s, events.freespeed)
        ample = np.full(len(network.length_m), _ANY_CAPACITY)
        self._capacity = _Course(network, ample, events.capacity)
        times_s = np.append(self._speed.changes_s, self._capacity.shuts_or_opens_s)
        self.edges_s = np.union1d(self.edges_s, np.clip(times_s, *window_s))
        if len(self.edges_s) > MOST_PERIODS + 1:
            self.edges_s, self.is_sampled = np.linspace(*window_s, MOST_PERIODS + 1), True
        named = (changes.link_ids.unique() for changes in (events.freespeed, events.capacity))
        lacking = (ids.filter(network.link_index.find(ids) < 0).to_pylist() for ids in named)
        self.unknown_links = len(set().union(*lacking))

    def at(self, time_s: float, *, teleported: bool = False) -> FloatArray:
        """Return each link's seconds; infinity where it is shut. Capacity stops no teleport."""
        if self.events is None:
            return self.unchanged_s
        seconds = seconds_at(self.network.length_m, self._speed.at(time_s))
        return seconds if teleported else np.where(self._capacity.at(time_s) > 0, seconds, np.inf)

    def periods(self, *, teleported: bool = False) -> list[FloatArray]:
        """Return the links' seconds in each period."""
        return [self.at(time_s, teleported=teleported) for time_s in middles(self.edges_s)]

    def changed_links(self) -> int:
        """Count the links that are not as in the network file at some time in the window."""
        return int((~np.isclose(self.periods(), self.unchanged_s, 1e-9, 0)).any(axis=0).sum())
