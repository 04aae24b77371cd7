"""Keep the day of a moved worker one that a person could live: its stops, modes and departures."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Strings,
    flags,
    no_strings,
    take,
)
from matsim_workplace.days.departures import CommuteTimes, TripMinutes
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.place_attributes import is_about_place
from matsim_workplace.days.stops import Stops
from matsim_workplace.days.tally import DayTally, distances, written_distances
from matsim_workplace.days.tour_modes import (
    beyond_limits,
    changed_modes,
    in_other_spelling,
    over_limit,
    usual_modes,
)
from matsim_workplace.formats.matsim.plan_edits import Moves
from matsim_workplace.jobs.sites import Sites
from matsim_workplace.people.modes import mode_kind, of_kind
from matsim_workplace.people.visits import family, movable
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days


class DayPlanner:
    """Works out what else changes with a workplace. It keeps no state, so chunks may come in any order.

    Parameters
    ----------
    own_vehicles
        The modes that only those may use who have a vehicle of their own.
    """

    def __init__(
        self,
        scenario: Scenario,
        stops: Stops,
        minutes: TripMinutes,
        settings: Days,
        own_vehicles: Sequence[str] = (),
    ) -> None:
        self._scenario, self._stops, self._minutes = scenario, stops, minutes
        self._settings, self._own_vehicles = settings, own_vehicles
        self._usual = usual_modes(scenario.workers, own_vehicles)

    def plan_days(
        self, days: MovedDays, workplace: IntArray, old_zone: IntArray, sites: Sites
    ) -> tuple[Moves, DayTally]:
        """Return all changes to some days, and their count.

        For each activity that is at work, `workplace` is the new one and `old_zone` the zone of the
        old. `sites` are all workplaces, in the CRS of these plans.
        """
        workplaces, persons = self._scenario.workplaces, days.persons
        at_work = np.flatnonzero(days.is_work)
        days.move(at_work, workplaces.points_m[workplace])
        stops, sites = self._move_stops(days, sites.take(workplace))

        before, owns_car = persons.trip_modes(days.activities), self._owns_car(days)
        too_long = over_limit(days, before, self._settings) & self._settings.change_modes
        after = self._modes(days, before, too_long, owns_car)
        trips = np.flatnonzero(flags(pc.not_equal(before, after)))

        commutes = self._commutes(days, (before, after), (old_zone, workplaces.zone[workplace]))
        shift_s: FloatArray = np.zeros(len(commutes.trips))
        if self._settings.shift_departures:
            fixed = ~movable(persons.types, days.source.work)
            shift_s = commutes.shifts(fixed[persons.activity_type[days.activities]])

        activities = days.activities[np.append(at_work, stops)]
        attributes = frozenset(
            (name, is_point or is_about_place(name))
            for name, is_point in persons.activity_attributes(activities).items()
        )
        moves = Moves(
            activities,
            *(sites.ids, sites.link, sites.x, sites.y, sites.z),
            trips=days.activities[trips],
            modes=after.take(trips),
            times=commutes.retimings(shift_s) if self._settings.shift_departures else [],
            stale_attributes=[name for name, is_stale in attributes if is_stale],
        )
        counts = self._counts(days, trips, after, commutes, shift_s) + Counter(
            lack_vehicles=len(np.unique(days.worker[of_kind(after, "car") & ~owns_car])),
            other_spelling=in_other_spelling(before.filter(too_long)),
        )
        modes = frozenset(after.drop_null().unique().to_pylist())
        unlimited = beyond_limits(days, after, self._settings)
        return moves, DayTally(counts, modes, (_commute_modes(days, after),), unlimited, attributes)

    def count_changed(
        self, days: MovedDays, after: Strings, later_s: FloatArray, zones: tuple[IntArray, IntArray]
    ) -> Counter[str]:
        """Count the changes to days that have their new points already.

        For each activity, `after` is the new mode of the trip there, and `later_s` how much later it
        ends. `zones` are the work activities', before and after.
        """
        before = days.persons.trip_modes(days.activities)
        commutes = self._commutes(days, (before, after), zones)
        trips = np.flatnonzero(flags(pc.not_equal(before, after)))
        return self._counts(days, trips, after, commutes, later_s[days.tours.tour[commutes.trips]])

    def count_unchanged(self, days: MovedDays, zone: IntArray) -> Counter[str]:
        """Add up days that stay as they are. `zone` is that of each activity at work."""
        counts = written_distances(days, days.km(days.old))
        due_s = days.persons.stated_seconds(days.activities[days.is_work], "start_time")
        if np.isfinite(due_s).any():
            modes = days.persons.trip_modes(days.activities)
            commutes = self._commutes(days, (modes, modes), (zone, zone))
            counts["all_late"] = commutes.late(np.zeros(len(commutes.trips)))[0]
        return counts

    def _counts(
        self,
        days: MovedDays,
        changed_trips: IntArray,
        modes: Strings,
        commutes: CommuteTimes,
        shift_s: FloatArray,
    ) -> Counter[str]:
        late_before, late_after = commutes.late(shift_s)
        return distances(days) + Counter(
            stops_moved=int((days.moved & ~days.is_work).sum()),
            tours_changed_mode=len(np.unique(days.tours.group[changed_trips])),
            trips_over_limit=int(over_limit(days, modes, self._settings).sum()),
            departures_shifted=int((shift_s != 0).sum()) * self._settings.shift_departures,
            late_before=late_before,
            late_after=late_after,
            all_late=late_after,
        )

    def _move_stops(self, days: MovedDays, sites: Sites) -> tuple[IntArray, Sites]:
        """Move the stops of work-based tours. Return their rows, and `sites` with theirs added."""
        persons, source, anchor = days.persons, days.source, days.tours.anchor
        kinds, offset = persons.activity_type[days.activities], days.old - days.old[anchor]
        wanted = (anchor >= 0) & np.isfinite(offset[:, 0]) & self._settings.move_stops
        wanted &= movable(persons.types, source.work, source.home)[kinds]
        families, moved = np.array([family(name) for name in persons.types]), np.empty(0, np.int64)
        for name in np.unique(families[np.unique(kinds[wanted])]):
            rows = np.flatnonzero(wanted & (families == name)[kinds])
            better, found, points = self._stops.near(
                str(name), days.new[anchor[rows]], offset[rows], days.old[rows]
            )
            days.move(rows[better], points)
            moved = np.append(moved, rows[better])
            sites += found.projected(self._stops.crs, source.locator.crs)
        return moved, sites

    def _owns_car(self, days: MovedDays) -> BoolArray:
        """Tell for each activity whether its person has a car that MATSim can route."""
        persons = days.persons
        if not (cars := [name for name in self._own_vehicles if mode_kind(name) == "car"]):
            return np.ones(len(days.worker), bool)
        found = persons.attributes(np.arange(len(persons)), ["vehicles"])[0]
        vehicles = found.get("vehicles", no_strings(len(persons)))
        owns = np.array([flags(pc.match_substring(vehicles, f'"{car}"')) for car in cars])
        return np.asarray(owns[:, persons.activity_person[days.activities]].any(axis=0))

    def _modes(
        self, days: MovedDays, before: Strings, too_long: BoolArray, owns_car: BoolArray
    ) -> Strings:
        """Return the mode of every trip after the move."""
        if not self._settings.change_modes:
            return before
        has_car = self._scenario.workers.traits.car_available[days.worker] & owns_car
        return changed_modes(days.tours, before, too_long, has_car, self._usual)

    def _commutes(
        self,
        days: MovedDays,
        modes: tuple[Strings, Strings],
        zones: tuple[IntArray, IntArray],
    ) -> CommuteTimes:
        """Time the commutes, from all trips' modes and the work activities' zones before and after."""
        trips = days.first_each_date(days.is_work & days.tours.has_trip & (days.tours.anchor < 0))
        origin = np.where(
            days.is_home[trips - 1], self._scenario.workers.home_zone[days.worker[trips]], -1
        )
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
        return CommuteTimes(days, trips[known], before_s[known], after_s[known])


def _commute_modes(days: MovedDays, modes: Strings) -> tuple[IntArray, Strings]:
    """Return the workers, and the mode of each one's first trip to work, or else of that from it."""
    work = days.first(days.is_work)
    leaving = np.where(np.roll(days.tours.has_trip, -1)[work], work + 1, -1)
    return days.worker[work], pc.coalesce(modes.take(work), take(modes, leaving))
