"""Keep the day of a moved worker one that a person could live: its stops, modes and departures."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, IntArray, Strings, concat, flags, no_strings, take
from matsim_workplace.days.departures import CommuteTimes, TripMinutes
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.stops import Stops
from matsim_workplace.days.tour_modes import (
    changed_modes,
    needing_vehicles,
    over_limit,
    usual_modes,
)
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.matsim.plan_edits import Moves, Retiming
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.geography.places import Locator
from matsim_workplace.jobs.sites import Sites
from matsim_workplace.people.visits import family, movable
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.workflows.resolve import Sources


class DayPlanner:
    """Works out what else changes with a workplace, and keeps count. Chunks may come in any order."""

    def __init__(
        self, scenario: Scenario, locator: Locator, minutes: TripMinutes, sources: Sources
    ) -> None:
        self._scenario, self._locator, self._minutes = scenario, locator, minutes
        self._sources, self._settings = sources, sources.settings
        self._stops = Stops(scenario.visits, scenario.locator, scenario.space)
        self._own_vehicles = needing_vehicles(sources.config)
        self._usual = usual_modes(scenario, self._own_vehicles)
        self._modes: set[str] = set()  # that MATSim will have to route
        self._tallies: list[Counter[str]] = []
        self._commute_modes: list[tuple[IntArray, Strings]] = []

    def moves(
        self,
        persons: Persons,
        going: IntArray,
        worker: IntArray,
        site: IntArray,
        old_zone: IntArray,
        sites: Sites,
    ) -> Moves:
        """Return all changes to a chunk in which the activities `going` of some workers go to new sites."""
        scenario = self._scenario
        days = MovedDays.of(persons, going, worker, scenario, self._locator)
        days.move(np.flatnonzero(days.is_work), scenario.site_points[site])
        stops, places = self._move_stops(persons, days, sites.take(site))

        before = persons.trip_modes(days.activities)
        owns_car = self._owns_car(persons, days)
        trips, after = self._change_modes(days, before, owns_car)
        self._modes.update(after.drop_null().unique().to_pylist())
        if not owns_car.all():
            drives = flags(pc.equal(after, "car")) & ~owns_car
            self._count(lack_vehicles=len(np.unique(days.worker[drives])))

        zones = old_zone, scenario.site_zone[site]
        times = self._retime(self._commutes(persons, days, (before, after), zones))

        self._tallies.append(distances(days))
        return Moves(
            np.append(going, days.activities[stops]),
            *(places.ids, places.link, places.x, places.y, places.z),
            trips=days.activities[trips],
            modes=after.take(trips),
            times=times,
        )

    def _count(self, **counts: int) -> None:
        self._tallies.append(Counter({name: int(count) for name, count in counts.items()}))

    def _move_stops(
        self, persons: Persons, days: MovedDays, places: Sites
    ) -> tuple[IntArray, Sites]:
        """Move the stops of work-based tours. Return their rows, and `places` with theirs added."""
        scenario, anchor = self._scenario, days.tours.anchor
        kinds, offset = persons.activity_type[days.activities], days.old - days.old[anchor]
        wanted = (anchor >= 0) & np.isfinite(offset[:, 0]) & self._settings.move_stops
        wanted &= movable(persons.types, scenario.activity, scenario.home_activity)[kinds]
        families, moved = np.array([family(name) for name in persons.types]), np.empty(0, np.int64)
        for name in np.unique(families[np.unique(kinds[wanted])]):
            rows = np.flatnonzero(wanted & (families == name)[kinds])
            better, sites, points = self._stops.near(
                str(name), days.new[anchor[rows]], offset[rows], days.old[rows]
            )
            days.move(rows[better], points)
            moved = np.append(moved, rows[better])
            places += sites.projected(scenario.locator.crs, self._locator.crs)
        self._count(stops_moved=len(moved))
        return moved, places

    def _owns_car(self, persons: Persons, days: MovedDays) -> BoolArray:
        """Tell for each activity whether its person has a car that MATSim can route."""
        if "car" not in self._own_vehicles:
            return np.ones(len(days.worker), bool)
        found = persons.attributes(np.arange(len(persons)), ["vehicles"])[0]
        owns = flags(pc.match_substring(found.get("vehicles", no_strings(len(persons))), '"car"'))
        return np.asarray(owns[persons.activity_person[days.activities]])

    def _change_modes(
        self, days: MovedDays, before: Strings, owns_car: BoolArray
    ) -> tuple[IntArray, Strings]:
        """Return the trips that change mode, and the mode of every trip after that."""
        after, tours, settings = before, days.tours, self._settings
        if settings.change_modes:
            has_car = self._scenario.traits.car_available[days.worker] & owns_car
            too_long = over_limit(days, before, settings)
            after = changed_modes(tours, before, too_long, has_car, self._usual)
        trips = np.flatnonzero(flags(pc.not_equal(before, after)))
        self._count(
            tours_changed_mode=len(np.unique(tours.group[trips])),
            trips_over_limit=over_limit(days, after, settings).sum(),
        )
        work = days.first(days.is_work)
        leaving = np.where(np.roll(tours.has_trip, -1)[work], work + 1, -1)
        self.note_modes(days.worker[work], pc.coalesce(after.take(work), take(after, leaving)))
        return trips, after

    def _commutes(
        self,
        persons: Persons,
        days: MovedDays,
        modes: tuple[Strings, Strings],
        zones: tuple[IntArray, IntArray],
    ) -> CommuteTimes:
        """Time the commutes, from all trips' modes and the work activities' zones before and after."""
        trips = days.first(days.is_work & days.tours.has_trip & (days.tours.anchor < 0))
        origin = np.where(days.is_home[trips - 1], self._scenario.home_zone[days.worker[trips]], -1)
        old_zone, new_zone = (zone[np.cumsum(days.is_work)[trips] - 1] for zone in zones)
        # Both times must come from one source, or their difference means nothing.
        origin = np.where(old_zone >= 0, origin, -1)
        before_s = 60 * self._minutes(
            modes[0].take(trips), origin, old_zone, days.km(days.old)[trips]
        )
        after_s = 60 * self._minutes(
            modes[1].take(trips), origin, new_zone, days.km(days.new)[trips]
        )
        known = np.isfinite(before_s + after_s)
        return CommuteTimes(persons, days, trips[known], before_s[known], after_s[known])

    def _retime(self, commutes: CommuteTimes) -> list[Retiming]:
        shifting = self._settings.shift_departures
        shift_s, persons = np.zeros(len(commutes.trips)), commutes.persons
        if shifting:
            fixed = ~movable(persons.types, self._scenario.activity)
            shift_s = commutes.shifts(fixed[persons.activity_type[commutes.days.activities]])
        before, after = commutes.late(shift_s)
        self._count(departures_shifted=(shift_s != 0).sum(), late_before=before, late_after=after)
        return commutes.retimings(shift_s) if shifting else []

    def note_modes(self, worker: IntArray, modes: Strings) -> None:
        """Record the mode by which some workers commute in the written plans."""
        self._commute_modes.append((worker, modes))

    def commute_modes(self) -> Strings:
        """Return each worker's mode to work after the changes."""
        workers, parts = self._scenario.workers, self._commute_modes
        row = np.full(len(workers), -1)
        who = np.concatenate([np.empty(0, np.int64), *(part[0] for part in parts)])
        row[who] = np.arange(len(who))
        return pc.coalesce(take(concat(part[1] for part in parts), row), workers.mode)

    def figures(self) -> dict[str, Any]:
        """Say what was changed, and return the counts and means over the moved workers."""
        tally = sum(self._tallies, Counter[str]())
        if count := tally.pop("lack_vehicles", 0):
            self._sources.journal.warn(
                f'{counted(count, "moved driver")} with no car in the attribute "vehicles" will '
                "stop MATSim, which needs it for routing under vehiclesSource=fromVehiclesData."
            )
        config = self._sources.config
        if config and (unrouted := sorted(self._modes - config.routed_modes())):
            self._sources.journal.warn(
                f"Moved workers travel by {listing(unrouted)}, for which the config has no router. "
                "MATSim will stop, unless your code adds one."
            )
        return day_figures(tally, self._sources)


_COUNTS = ("stops_moved", "tours_changed_mode", "trips_over_limit", "departures_shifted")


def distances(days: MovedDays) -> Counter[str]:
    """Count the days whose every place is known, their work-based tours, and the metres of both."""
    tours, lengths = days.tours, {"before": days.km(days.old), "after": days.km(days.new)}
    unknown = tours.has_trip & np.isnan(lengths["before"] + lengths["after"])
    known = np.bincount(days.day, unknown)[days.day] == 0
    nested = known & (tours.anchor >= 0)
    tally = Counter(
        days=int((known & ~tours.has_trip).sum()),
        tours=len(np.unique(tours.anchor[nested & ~days.is_work])),
    )
    for when, km in lengths.items():
        metres = np.nan_to_num(1000 * km).round().astype(np.int64)  # add up alike in any order
        tally[f"day_m_{when}"] = int(metres[known].sum())
        tally[f"tour_m_{when}"] = int(metres[nested].sum())
    return tally


def day_figures(tally: Counter[str], sources: Sources) -> dict[str, Any]:
    """Say what was changed, and return the counts and means over the moved workers."""
    _report(tally, sources)

    def mean_km(total: str, count: str) -> float | None:
        return round(tally[total] / tally[count] / 1000, 4) if tally[count] else None

    return {
        **{name: tally[name] for name in _COUNTS},
        "previous_daily_km": mean_km("day_m_before", "days"),
        "daily_km": mean_km("day_m_after", "days"),
        "previous_work_tour_km": mean_km("tour_m_before", "tours"),
        "work_tour_km": mean_km("tour_m_after", "tours"),
        "previous_late_arrivals": tally["late_before"],
        "late_arrivals": tally["late_after"],
    }


def _report(tally: Counter[str], sources: Sources) -> None:
    settings, journal = sources.settings, sources.journal
    stops, tours, trips, departures = (tally[name] for name in _COUNTS)
    limits = (
        f"a walk over {settings.walk_limit_km:g} km or a bike ride over "
        f"{settings.bike_limit_km:g} km"
    )
    if stops:
        before, after = (tally[f"tour_m_{when}"] for when in ("before", "after"))
        longer = f" Such places are few, so those tours grow {after / max(before, 1):.1f}-fold."
        journal.assume(
            f"{counted(stops, 'stop')} on tours from {settings.activity} moved with it."
            + (longer if after > 1.25 * before > 0 else "")
        )
    if tours:
        journal.assume(f"{counted(tours, 'tour')} changed mode, so as to avoid {limits}.")
    if trips:
        reason = (
            "the workers use no other mode that is open to them"
            if settings.change_modes
            else "--no-change-modes is given"
        )
        journal.warn(f"{counted(trips, 'trip')} became {limits}, since {reason}.")
    if departures:
        journal.assume(f"{counted(departures, 'departure')} shifted by the change in travel time.")
    if not settings.shift_departures and (late := tally["late_after"] - tally["late_before"]) > 0:
        journal.assume(
            f"Departures stay as they were, so {late:,} more are likely to be late; see "
            "--shift-departures."
        )
