"""Skims from a network, a transit schedule and a run's events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.matsim.network import Network, read_change_events
from matsim_workplace.formats.matsim.runs import Configs
from matsim_workplace.formats.matsim.schedule import Schedule, read_schedule
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import skim_kind
from matsim_workplace.settings import TravelTimes
from matsim_workplace.skims.driving import by_road, note_changes
from matsim_workplace.skims.free_flow import FreeFlow
from matsim_workplace.skims.link_times import (
    LinkTimes,
    Periods,
    check_lost_traffic,
    congested_periods,
    lost_traffic,
    other_links,
    same_service,
    with_delays,
)
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.tariff import RoadPrices
from matsim_workplace.skims.routing.cache import MOST_CELLS
from matsim_workplace.skims.routing.transit import (
    LONGEST_TRIP_S,
    Timetable,
    Walking,
    departure_times,
)
from matsim_workplace.skims.speeds import Speed, StraightLines, config_number, mode_speeds
from matsim_workplace.skims.study import Study, check_near

_ROUTER = {
    "search_m": "searchRadius",
    "extension_m": "extensionRadius",
    "transfer_m": "maxBeelineWalkConnectionDistance",
    "least_transfer_s": "additionalTransferTime",
}

_SHORTEST_MIN = 1.0  # getting in and out takes time, and a logarithm of less would rule the choice
_TRANSIT_POINTS = 8


@dataclass(frozen=True)
class RoutingRules:
    """The speeds, and the walks to roads and stops, under some configs."""

    configs: Configs
    speeds: dict[str, Speed]

    @classmethod
    def of(cls, settings: TravelTimes, configs: Configs) -> "RoutingRules":
        return cls(configs, mode_speeds(settings, configs))

    @property
    def drivers_walk(self) -> bool:
        """After 2024.0, MATSim does not leave the walk to the car out unless it is told to."""
        stated = self.configs.get("routing", "accessEgressType")
        return stated != "none" if stated else any(own.is_after_2024 for own in self.configs.ranked)

    def walking(self) -> Walking:
        given: dict[str, float] = {}
        for config in reversed(self.configs.ranked):
            for values in config.parameters("transitRouter"):
                numbers = {
                    ours: config_number(config, values, name) for ours, name in _ROUTER.items()
                }
                given |= {name: number for name, number in numbers.items() if number is not None}
        return Walking(self.speeds["walk"].seconds_a_metre, **given)

    def unlike(self, other: "RoutingRules", mode: str, *, is_routed: bool) -> list[str]:
        """Name the rules that a mode's skim rests on and that differ in `other`."""
        found, used = [], {mode, "walk"} if mode == "pt" else {mode}
        if is_routed:
            used = {"walk"} if mode == "pt" or self.drivers_walk else set()
            if mode == "car" and self.drivers_walk != other.drivers_walk:
                found.append("accessEgressType")
            if mode == "pt" and replace(self.walking(), seconds_a_metre=0) != replace(
                other.walking(), seconds_a_metre=0
            ):
                found.append("the transitRouter's limits")
        changed = (
            name for name in sorted(used) if not self.speeds[name].is_like(other.speeds[name])
        )
        return found + [f"the speed of {name}" for name in changed]


def _half_nearest(minutes: FloatArray, zones: IntArray) -> FloatArray:
    others = (np.delete(minutes[zone], zone).min(initial=np.inf) / 2 for zone in zones)
    halves = np.fromiter(others, np.float32)
    return np.where(np.isfinite(halves), halves, minutes[zones, zones])


class Routed:
    """Routes the modes that it has the files for, and takes straight lines for the others.

    `changes` finds the network's change events, if cars are routed. `then` routes on the network,
    the change events and the schedule of the run, where those may be other files.
    """

    def __init__(
        self,
        study: Study,
        settings: TravelTimes,
        journal: Journal,
        *,
        configs: Configs,
        changes: Callable[[], Path | None],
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
        self._changes, self._schedule, self._events, self._then = changes, schedule, events, then
        self._rules = RoutingRules.of(settings, configs)
        self._speeds = self._rules.speeds
        self._fallback = StraightLines(study.zones, self._speeds, threads)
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
    def _other_roads(self) -> FreeFlow | None:
        now, then = self._links, self._then._links if self._then else None
        if not (now and then) or (now.network is then.network and not (now.events or then.events)):
            return None
        if not (count := other_links(now, then)):
            return None
        ours, theirs = (
            links.network.file.path.name
            + (f" with {links.events.path.name}" if links.events else "")
            for links in (now, then)
        )
        remedy = "as --network" + (
            ", and its change events in the config" if now.events or then.events else ""
        )
        self._journal.assume(
            "times.other_roads",
            f"{ours} differs from the run's {theirs} in {counted(count, 'car link')}, so it gets the "
            f"run's delays on its own free-flow times. If no change is meant, give the run's {remedy}.",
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
            "times.other_schedule",
            "The schedule is not the run's, so the run's trips are held against its own.",
        )
        return True

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        mode = skim_kind(name).mode or ""
        speed, made = self._speeds.get(mode), None
        if name == "car_time":
            made = self._fastest()
        elif name == "pt_time" and (schedule := self._schedule):
            made = self._by_transit(schedule)
        if speed:
            self._note_filled_in(mode, is_routed=bool(made))
        if not made and speed and speed.free_flow_factor and (links := self._links):
            free = Periods.free(links, teleported=True)
            made = self._by_road(links, free, "at free flow", teleported=True)
            if made:
                factor = speed.free_flow_factor
                made = factor * made[0], f"{factor:g} × the {made[1]}{speed.factor_source}"
        if not made:
            return self._fallback.make(name, skims)
        minutes, origin = self._within_zones(*made)
        if name == "pt_time":
            minutes = np.minimum(minutes, self._speeds["walk"].minutes(skims.get("distance")))
            origin += ", or the walk where that is faster"
        return np.maximum(minutes, _SHORTEST_MIN), origin

    def _fastest(self) -> tuple[FloatArray, str] | None:
        """Route the cars only once, although a toll's detours need these times again."""
        if len(self._study.zones) ** 2 > MOST_CELLS:
            return self._driven(None)
        return (self._unpriced[0].copy(), self._unpriced[1]) if self._unpriced else None

    @cached_property
    def _unpriced(self) -> tuple[FloatArray, str] | None:
        return self._driven(None)

    def _driven(self, prices: RoadPrices | None) -> tuple[FloatArray, str] | None:
        if (links := self._links) is None:
            return None
        state = f"as congested in {self._events.name}" if self._events else "at free flow"
        return self._by_road(links, self._periods, state, prices=prices)

    def _within_zones(self, matrix: FloatArray, origin: str) -> tuple[FloatArray, str]:
        if len(bare := self._study.single_points):
            matrix[bare, bare] = _half_nearest(matrix, bare)
            origin += f", and half the nearest neighbour's within {counted(len(bare), 'zone')}"
        return matrix, origin

    def priced(self, prices: RoadPrices) -> tuple[FloatArray, str] | None:
        """Return the minutes, km and toll of the best routes at some prices, if there are roads."""
        made = self._driven(prices)
        self._note_filled_in("car", is_routed=bool(made))
        if made is None:
            return None
        self._within_zones(made[0][1], "")
        minutes, origin = self._within_zones(made[0][0], made[1])
        np.maximum(minutes, _SHORTEST_MIN, out=minutes)
        return made[0], origin

    @property
    def network(self) -> Network | None:
        return loaded[0] if (loaded := self._study.network.get()) else None

    def _note_filled_in(self, mode: str, *, is_routed: bool) -> None:
        configs = self._rules.configs
        if not (configs.own and configs.run):
            return
        alone = RoutingRules.of(self._settings, configs.first_alone)
        if filled := self._rules.unlike(alone, mode, is_routed=is_routed):
            self._journal.assume(
                "times.from_run_config",
                f"The run's {configs.run.path.name} gives what {configs.own.path.name} leaves "
                f"unsaid: {', '.join(filled)}.",
            )

    @cached_property
    def _links(self) -> FreeFlow | None:
        if (network := self.network) is None:
            return None
        path = self._changes()
        events = read_change_events(path, threads=self._threads) if path else None
        return FreeFlow(network, self._settings.window_s, events)

    @cached_property
    def _periods(self) -> Periods:
        links = self._links
        assert links is not None
        if self._events is None:
            return Periods.free(links)
        if self._then and (roads := self._other_roads):
            lost = lost_traffic(links.network, roads.network, self._then._periods)
            check_lost_traffic(lost, self._events, links.network, self._journal)
            return with_delays(links, roads, self._then._periods)
        return congested_periods(self._events, links, self._journal, self._threads)

    @property
    def link_times(self) -> LinkTimes:
        """The mean times on the links of `network`, which must exist."""
        return self._periods.mean()

    def _by_road(
        self,
        links: FreeFlow,
        times: Periods,
        state: str,
        *,
        teleported: bool = False,
        prices: RoadPrices | None = None,
    ) -> tuple[FloatArray, str] | None:
        walks = self._rules.drivers_walk and not teleported
        walk = self._speeds["walk"] if walks else None
        made = by_road(
            self._study,
            links.network,
            times,
            walk,
            self._journal,
            prices=prices,
            threads=self._threads,
        )
        if made is None:
            return None
        if links.events:
            note_changes(links, self._journal)
        if made.bans:
            state += f", with {counted(made.bans, 'banned turn')}"
        name = links.network.file.path.name
        best = "paths of least time and money" if prices and prices.steers else "shortest paths"
        return (
            made.minutes,
            f"{best} on {name} {state}, with the way between a zone's centre and "
            f"its road at {made.access.kmh:.2g} km/h",
        )

    @cached_property
    def _service(self) -> tuple[Schedule, FloatArray] | None:
        """The schedule with its stops in metres, if there is one that runs in the window."""
        start_s, end_s = self._settings.window_s
        if (path := self._schedule) is None:
            return None
        schedule = read_schedule(path, (start_s, end_s + LONGEST_TRIP_S), threads=self._threads)
        if not len(schedule.trip):
            raise bad_input(
                path, "there is no service in or after --window", "Give a --window with service."
            )
        crs = self._study.network.crs_finder.of(schedule.file, "transit")
        stops = self._study.space.metres(schedule.stop_points, crs)
        if not np.isfinite(stops).all():
            raise bad_input(path, "the stops do not fit the schedule's CRS", "Correct the CRS.")
        if schedule.early:
            self._journal.assume(
                "times.early_arrivals",
                f"{path.name}: at {counted(schedule.early, 'stop')} a route arrives just before it "
                "has left the last one, and is taken to arrive at that moment.",
            )
        if schedule.broken_chains:
            self._journal.warn(
                "times.broken_chains",
                f"{path.name}: nobody stays seated for "
                f"{counted(schedule.broken_chains, 'chained departure')}, since the next departure "
                "is not in the file or leaves before the first arrives.",
            )
        return schedule, stops

    def _by_transit(self, path: Path) -> tuple[FloatArray, str] | None:
        study, window_s = self._study, self._settings.window_s
        with self._journal.step("Routing transit", len(study.zones), "zones") as advance:
            if self._service is None:
                return None
            timetable = Timetable(*self._service, self._rules.walking())
            origins, destinations = study.ends(_TRANSIT_POINTS)
            check_near(timetable.nearest_m((origins + destinations).xy), path, "stop")
            minutes = timetable.minutes(
                origins,
                destinations,
                len(study.zones),
                departure_times(window_s),
                transit_cache=study.transit_cache,
                threads=self._threads,
                advance=advance,
            )
        walk = f"walking at {self._speeds['walk'].kmh:.3g} km/h"
        return minutes, f"door to door on {path.name} over {self._settings.window}, {walk}"
