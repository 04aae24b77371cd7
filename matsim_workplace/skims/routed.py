"""Skims from a network, a transit schedule and a run's events."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.schedule import Schedule, read_schedule
from matsim_workplace.journal import Journal
from matsim_workplace.settings import TravelTimes
from matsim_workplace.skims.kinds import skim_kind
from matsim_workplace.skims.link_times import LinkTimes, check_lost_traffic, congested, free_flow
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.road import Roads
from matsim_workplace.skims.run_supply import lost_traffic, other_links, same_service, with_delays
from matsim_workplace.skims.speeds import Speed, config_number, mode_speeds
from matsim_workplace.skims.straight_line import StraightLines
from matsim_workplace.skims.study import Study
from matsim_workplace.skims.transit import LONGEST_TRIP_S, Timetable, Walking, departure_times

_SHORTEST_MIN = 1.0  # getting in and out takes time, and a logarithm of less would rule the choice
_ROAD_POINTS, _TRANSIT_POINTS = 64, 8
# Where MATSim does not walk drivers to their link, they drive there on streets that it leaves out.
_OFF_ROAD, _AT_THE_ROAD_M = Speed(40, detour=1.0), 200
_FAR_M, _ELSEWHERE_M = 2_000, 30_000
_ROUTER = {
    "search_m": "searchRadius",
    "extension_m": "extensionRadius",
    "transfer_m": "maxBeelineWalkConnectionDistance",
    "least_transfer_s": "additionalTransferTime",
}


def _half_nearest(minutes: FloatArray, zones: IntArray) -> FloatArray:
    others = (np.delete(minutes[zone], zone).min(initial=np.inf) / 2 for zone in zones)
    halves = np.fromiter(others, np.float32)
    return np.where(np.isfinite(halves), halves, minutes[zones, zones])


class Routed:
    """Routes the modes that it has the files for, and takes straight lines for the others.

    `then` routes on the network and the schedule of the run, where those are other files.
    """

    def __init__(
        self,
        study: Study,
        settings: TravelTimes,
        journal: Journal,
        *,
        config: Config | None,
        schedule: Path | None,
        events: Path | None,
        then: "Routed | None" = None,
        threads: int = 1,
    ) -> None:
        self._study, self._settings, self._journal, self._threads = (
            study,
            settings,
            journal,
            threads,
        )
        self._config, self._schedule, self._events, self._then = config, schedule, events, then
        self._speeds = mode_speeds(settings, config)
        self._fallback = StraightLines(study.zones, self._speeds)
        self.names = self._fallback.names

    def as_run(self, name: str) -> "Routed | None":
        """Return what makes a skim as the run had it, if the scenario's roads or transit differ."""
        speed = self._speeds.get(skim_kind(name).mode or "")
        if name == "pt_time" and self._has_other_transit:
            return self._then
        on_roads = name == "car_time" or bool(speed and speed.free_flow_factor)
        timetabled = name == "pt_time" and self._schedule
        return self._then if on_roads and not timetabled and self._other_roads else None

    @cached_property
    def _other_roads(self) -> Network | None:
        network, then = self.network, self._then.network if self._then else None
        if not (network and then) or network is then or not (count := other_links(network, then)):
            return None
        self._journal.assume(
            f"{network.file.path.name} differs from the run's {then.file.path.name} in "
            f"{counted(count, 'car link')}, so it gets the run's delays on its own free-flow times. "
            "If no change is meant, give the run's as --network."
        )
        return then

    @cached_property
    def _has_other_transit(self) -> bool:
        if self._then is None or self._then._schedule == self._schedule:
            return False
        now, then = self._service, self._then._service
        if now and then and same_service(now, then):
            return False
        self._journal.assume(
            "The schedule is not the run's, so the run's trips are held against its own."
        )
        return True

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        speed, made = self._speeds.get(skim_kind(name).mode or ""), None
        if name == "car_time" and (network := self.network):
            state = f"as congested in {self._events.name}" if self._events else "at free flow"
            made = self._by_road(network, self.link_times, state)
        elif name == "pt_time" and (schedule := self._schedule):
            made = self._by_transit(schedule)
        if not made and speed and speed.free_flow_factor and (network := self.network):
            made = self._by_road(network, free_flow(network), "at free flow")
            if made:
                factor = speed.free_flow_factor
                made = factor * made[0], f"{factor:g} × the {made[1]}, as MATSim teleports it"
        if not made:
            return self._fallback.make(name, skims)
        minutes, origin = made
        if len(bare := self._study.single_points()):
            minutes[bare, bare] = _half_nearest(minutes, bare)
            origin += f", and half the nearest neighbour's within {counted(len(bare), 'zone')}"
        if name == "pt_time":
            minutes = np.minimum(minutes, self._speeds["walk"].minutes(skims.get("distance")))
            origin += ", or the walk where that is faster"
        return np.maximum(minutes, _SHORTEST_MIN), origin

    @property
    def network(self) -> Network | None:
        return loaded[0] if (loaded := self._study.network.get()) else None

    @cached_property
    def link_times(self) -> LinkTimes:
        """The times on the links of `network`, which must exist."""
        network = self.network
        assert network is not None
        if self._events is None:
            if self._config and self._config.get("network", "inputChangeEventsFile"):
                self._journal.assume("The network's change events are not applied; see --run.")
            return free_flow(network)
        if self._then and (roads := self._other_roads):
            lost = lost_traffic(network, roads, self._then.link_times)
            check_lost_traffic(lost, self._events, network, self._journal)
            return with_delays(network, roads, self._then.link_times)
        return congested(
            self._events, network, self._settings.window_s, self._journal, self._threads
        )

    def _check_near(self, gap_m: FloatArray, path: Path, what: str) -> None:
        if gap_m.min() > _ELSEWHERE_M:
            problem = (
                f"the nearest {what} is {gap_m.min() / 1000:,.0f} km from any home or workplace"
            )
            raise bad_input(
                path, problem, "Declare each file's CRS, and check that they belong together."
            )

    def _by_road(
        self, network: Network, times: LinkTimes, state: str
    ) -> tuple[FloatArray, str] | None:
        study, journal, path = self._study, self._journal, network.file.path
        nodes = study.space.metres(network.node_points, study.network.crs)
        if not np.isfinite(nodes).all():
            raise bad_input(path, "the nodes do not fit the network's CRS", "Correct the CRS.")
        if not len(roads := Roads(network, nodes, times.seconds)):
            journal.warn(f"No link of {path.name} is open to cars, so straight lines are used.")
            return None
        walks = self._config and self._config.get("routing", "accessEgressType") not in (
            None,
            "none",
        )
        access = self._speeds["walk"] if walks else _OFF_ROAD
        with journal.step("Routing cars", len(study.zones), "zones") as advance:
            origins, destinations = map(roads.snap, study.ends(_ROAD_POINTS))
            self._check_near(np.append(origins.gap_m, destinations.gap_m), path, "road")
            free_m = 0 if walks else _AT_THE_ROAD_M
            minutes = roads.minutes(
                replace(origins, gap_m=np.maximum(origins.gap_m - free_m, 0)),
                replace(destinations, gap_m=np.maximum(destinations.gap_m - free_m, 0)),
                len(study.zones),
                access.seconds_a_metre,
                threads=self._threads,
                advance=advance,
            )
        if (far := np.mean(origins.gap_m > _FAR_M)) > 0.25:
            journal.warn(
                f"{far:.0%} of the zones' points are over {_FAR_M // 1000} km from any road of "
                f"{path.name}, so their car times are rough."
            )
        origin = f"shortest paths on {path.name} {state}, reached at {access.kmh:.3g} km/h"
        if cut := np.isinf(minutes[study.has_homes][:, study.has_jobs]).sum():
            journal.warn(f"{path.name} has no way by car between {counted(cut, 'pair')} of zones.")
        return minutes, origin

    def _walking(self) -> Walking:
        given: dict[str, float] = {}
        for values in self._config.parameters("transitRouter") if self._config else ():
            assert self._config is not None
            numbers = {
                ours: config_number(self._config, values, name) for ours, name in _ROUTER.items()
            }
            given |= {name: number for name, number in numbers.items() if number is not None}
        return Walking(self._speeds["walk"].seconds_a_metre, **given)

    @cached_property
    def _service(self) -> tuple[Schedule, FloatArray] | None:
        """The schedule with its stops in metres, if there is one that runs in the window."""
        start_s, end_s = self._settings.window_s
        if (path := self._schedule) is None:
            return None
        schedule = read_schedule(path, (start_s, end_s + LONGEST_TRIP_S), threads=self._threads)
        if not len(schedule.trip):
            self._journal.warn(
                f"{path.name} has no service in or after --window, so it is not used."
            )
            return None
        crs = self._study.network.crs_finder.of(schedule.file, "transit")
        stops = self._study.space.metres(schedule.stop_points, crs)
        if not np.isfinite(stops).all():
            raise bad_input(path, "the stops do not fit the schedule's CRS", "Correct the CRS.")
        if schedule.early:
            self._journal.assume(
                f"{path.name}: at {counted(schedule.early, 'stop')} a route arrives just before it "
                "has left the last one, and is taken to arrive at that moment."
            )
        return schedule, stops

    def _by_transit(self, path: Path) -> tuple[FloatArray, str] | None:
        study, window_s = self._study, self._settings.window_s
        with self._journal.step("Routing transit", len(study.zones), "zones") as advance:
            if self._service is None:
                return None
            timetable = Timetable(*self._service, self._walking())
            origins, destinations = study.ends(_TRANSIT_POINTS)
            self._check_near(timetable.nearest_m((origins + destinations).xy), path, "stop")
            minutes = timetable.minutes(
                origins,
                destinations,
                len(study.zones),
                departure_times(window_s),
                threads=self._threads,
                advance=advance,
            )
        walk = f"walking at {self._speeds['walk'].kmh:.3g} km/h"
        return minutes, f"door to door on {path.name} over {self._settings.window}, {walk}"
