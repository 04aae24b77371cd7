"""Keep the day of a moved worker one that a person could live: its stops, modes and departures."""

from collections import Counter

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    begins_run,
    concat,
    flags,
    no_strings,
    take,
)
from matsim_workplace.days.departures import CommuteTimes, TripMinutes, commute_times
from matsim_workplace.days.following import Follower
from matsim_workplace.days.mode_draws import ModeDrawer, ModeShares, Owned
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.days.stops import Stops
from matsim_workplace.days.tally import DaySums, DayTally
from matsim_workplace.days.tour_modes import (
    barred_modes,
    beyond_limits,
    needing_vehicles,
    over_limit,
    usual_modes,
)
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.plan_edits import Moves, Stays
from matsim_workplace.formats.matsim.population import VEHICLES
from matsim_workplace.scenario.people.place_attributes import is_about_place, names_workplace
from matsim_workplace.scenario.people.telework import at_home_today
from matsim_workplace.scenario.people.visits import movable
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days
from matsim_workplace.vocabulary import mode_kind, of_kind


class DayPlanner:
    """Works out what else changes with a workplace. It keeps no state, so chunks may come in any order.

    `switched` are the modes that workers have switched to: in the plans as they are, and now.
    """

    def __init__(
        self,
        scenario: Scenario,
        stops: Stops,
        shares: ModeShares,
        minutes: TripMinutes,
        settings: Days,
        config: Config | None,
        *,
        switched: tuple[Labels, Labels],
        seed: int,
    ) -> None:
        self._switched = switched
        self.switches = switched[0].positions(switched[1].names) != switched[1].codes
        self.switches |= switched[0].present() != switched[1].present()
        self.at_home = at_home_today(scenario.workers, seed)
        self._scenario, self._minutes, self._settings = scenario, minutes, settings
        self._follower, self._crs = Follower(stops), stops.crs
        self._own_vehicles, workers = needing_vehicles(config), scenario.workers
        self._has_car, self._owns_bike = workers.traits.car_available, workers.traits.may_cycle
        barred = barred_modes(workers, config)
        self._drawer = ModeDrawer(
            shares, workers, settings, barred=barred, usual=usual_modes(workers, barred), seed=seed
        )

    def plan_days(
        self, days: MovedDays, workplace: IntArray, old_zone: IntArray, locations: StringArray
    ) -> tuple[Moves, DayTally]:
        """Return all changes to some days, and their count.

        For each activity that is at work, `workplace` is the new one and `old_zone` the zone of the
        old. `locations` are those of all workplaces, for these plans.
        """
        workplaces, persons, settings = self._scenario.workplaces, days.persons, self._settings
        rows, places = np.flatnonzero(days.is_work), [take(locations, workplace)]
        points, new_zone = workplaces.points_m.take(workplace, axis=0), workplaces.zone[workplace]
        # A day at home is planned as if the workplace had moved there.
        is_in, workers = self.at_home[days.worker[rows]], self._scenario.workers
        points[is_in], new_zone[is_in] = (
            own[days.worker[rows[is_in]]] for own in (workers.home_m, workers.home_zone)
        )
        days.move(rows, points)
        follow = self._follower.all_chains
        for stops, found in follow(days) if settings.move_stops and len(rows) else ():
            rows = np.append(rows, stops)
            places.append(
                found.projected(self._crs, days.source.locator.crs).locations(days.source.file)
            )

        zones, owns_car = _of_each(days, old_zone, new_zone), self._owns_car(days)
        may_drive = owns_car
        if opening := self._scenario.opening:
            may_drive = owns_car & ~opening.off_road[_of_each(days, workplace, workplace)[0]]
        after = self._modes(days, may_drive, zones)
        trips = np.flatnonzero(days.modes.differ(after))

        commutes = self._commutes(days, after, zones)
        shift_s: FloatArray = np.zeros(len(commutes.trips))
        if settings.shift_departures:
            shift_s = commutes.shifts(
                ~movable(persons.types, days.source.work)[days.kinds] & ~days.moved
            )

        activities, stays = days.activities[rows], None
        if is_in.any():
            stays, is_gone = _stays_at_home(days, self.at_home[days.worker])
            after, shift_s = (
                after.only(~is_gone),
                shift_s * ~self.at_home[days.worker[commutes.trips]],
            )
        attributes = frozenset(
            (name, is_point or is_about_place(name))
            for name, is_point in persons.activity_attributes(activities).items()
        )
        owners = persons.activity_person[days.activities[days.first(days.is_work)]]
        stale_of_persons = [
            name
            for name in persons.attributes(owners, ())[1]
            if names_workplace(name, days.source.work.name)
        ]
        attributes |= {(name, True) for name in stale_of_persons}
        moves = Moves(
            activities,
            concat(places),
            trips=days.activities[trips],
            modes=after.take(trips),
            stays=stays,
            times=commutes.retimings(shift_s) if settings.shift_departures else [],
            stale_attributes=[name for name, is_stale in attributes if is_stale],
            stale_of_persons=stale_of_persons,
        )
        counts = Counter(
            lack_vehicles=int(begins_run(days.day[of_kind(after, "car") & ~owns_car]).sum()),
        )
        modes = frozenset(after.counts())
        unlimited = beyond_limits(days, after, settings)
        more = DayTally(
            counts,
            modes,
            (_commute_modes(days, after.only(~self.at_home[days.worker])),),
            unlimited,
            attributes,
        )
        return moves, DayTally.total([self._tally(days, after, commutes, shift_s), more])

    def count_changed(
        self, days: MovedDays, after: Labels, later_s: FloatArray, zones: tuple[IntArray, IntArray]
    ) -> DayTally:
        """Count the changes to days that have their new points already.

        For each activity, `after` is the new mode of the trip there, and `later_s` how much later it
        ends. `zones` are the work activities', before and after.
        """
        commutes = self._commutes(days, after, _of_each(days, *zones))
        return self._tally(days, after, commutes, later_s[days.tours.tour[commutes.trips]])

    def count_unchanged(self, days: MovedDays, zone: IntArray) -> DayTally:
        """Add up days that stay as they are. `zone` is that of each activity at work."""
        late = 0, 0
        due_s = days.persons.stated_seconds(days.activities[days.is_work], "start_time")
        if np.isfinite(due_s).any():
            commutes = self._commutes(days, days.modes, _of_each(days, zone, zone))
            late = commutes.late(np.zeros(len(commutes.trips)))
        return DayTally(_several_days(days), sums=DaySums.of(days, days.modes, late))

    def _tally(
        self, days: MovedDays, modes: Labels, commutes: CommuteTimes, shift_s: FloatArray
    ) -> DayTally:
        counts = _several_days(days) + Counter(
            stops_moved=int((days.moved & ~days.is_work).sum()),
            tours_changed_mode=len(np.unique(days.tours.group[days.modes.differ(modes)])),
            trips_over_limit=int(over_limit(days, modes, self._settings).sum()),
            departures_shifted=int((shift_s != 0).sum()) * self._settings.shift_departures,
        )
        sums = DaySums.of(days, modes, commutes.late(shift_s))
        return DayTally(counts, sums=sums, movers=sums)

    def _owns_car(self, days: MovedDays) -> BoolArray:
        """Tell for each activity whether its person has a car that MATSim can route."""
        persons = days.persons
        if not (cars := [name for name in self._own_vehicles if mode_kind(name) == "car"]):
            return np.ones(len(days.worker), bool)
        found = persons.attributes(np.arange(len(persons)), [VEHICLES])[0]
        vehicles = found.get(VEHICLES, no_strings(len(persons)))
        owns = np.array([flags(pc.match_substring(vehicles, f'"{car}"')) for car in cars])
        return np.asarray(owns[:, persons.activity_person[days.activities]].any(axis=0))

    def _modes(
        self,
        days: MovedDays,
        owns_car: BoolArray,
        zones: tuple[IntArray, IntArray],
    ) -> Labels:
        """Return the mode of every trip after the move."""
        owned = Owned(self._has_car[days.worker] & owns_car, self._owns_bike[days.worker])
        before, now = (own.take(days.worker) for own in self._switched)
        if not (self._settings.change_modes or now.present().any()):
            return days.modes
        modes = self._drawer.modes(days, owned, zones, (before, now))
        return modes if self._settings.change_modes else days.modes.replaced(now.present(), modes)

    def _commutes(
        self, days: MovedDays, modes: Labels, zones: tuple[IntArray, IntArray]
    ) -> CommuteTimes:
        home_zone = self._scenario.workers.home_zone[days.worker]
        return commute_times(days, self._minutes, modes, home_zone, zones)


def _stays_at_home(days: MovedDays, at_home: BoolArray) -> tuple[Stays, BoolArray]:
    """Join some workers' work with the time at home around it. Return the trips that this ends too."""
    is_in = at_home & (days.is_work | days.is_home)
    is_gone = is_in & np.roll(is_in, 1) & days.tours.has_trip
    first, last = np.flatnonzero(is_in & ~is_gone), np.flatnonzero(is_in & ~np.roll(is_gone, -1))
    home = days.first_of_day(days.is_home)[first]
    return Stays(*(days.activities[rows] for rows in (first, last, home))), is_gone


def _several_days(days: MovedDays) -> Counter[str]:
    return Counter(several_days=int((days.length > 1).sum()))


def _of_each(days: MovedDays, before: IntArray, after: IntArray) -> tuple[IntArray, IntArray]:
    """Spread two values of the activities at work over all activities of their plans."""
    row = np.cumsum(days.is_work)[days.first_of_day(days.is_work)] - 1
    return before[row], after[row]


def _commute_modes(days: MovedDays, modes: Labels) -> tuple[IntArray, Labels]:
    """Return the workers, and the mode of each one's first trip to work, or else of that from it."""
    work = days.first(days.is_work)
    leaving = np.where(np.roll(days.tours.has_trip, -1)[work], work + 1, -1)
    found = modes.take(work).otherwise(modes.take(leaving))
    return days.worker[work].astype(np.int32), Labels(found.codes.astype(np.int32), found.names)
