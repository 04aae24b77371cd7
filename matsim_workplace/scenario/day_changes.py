"""Keep the day of a moved worker one that a person could live: its stops, modes and departures."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc
from pyproj import CRS

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Strings,
    concat,
    factorize,
    first_of_each,
    flags,
    no_strings,
    present,
    strings,
    take,
    where,
)
from matsim_workplace.errors import counted
from matsim_workplace.formats.plan_edits import Moves
from matsim_workplace.formats.population import Persons
from matsim_workplace.formats.times import format_times, read_times
from matsim_workplace.scenario.places import Locator
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.sites import Sites
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.scenario.space import apart_km
from matsim_workplace.scenario.stops import Stops
from matsim_workplace.scenario.tours import Tours
from matsim_workplace.scenario.visits import family, movable

WALKS, BIKES = ("walk", "walk_main"), ("bike", "bicycle")
_NO_WAY_TO_COMMUTE = (*WALKS, *BIKES, "outside", "freight", "truck", "undefined")
_LATE_S = 600

# The minutes of trips, from their modes, their zones at both ends (-1 if not known) and their km.
TripMinutes = Callable[[Strings, IntArray, IntArray, FloatArray], FloatArray]


def _among(modes: Strings, names: Iterable[str]) -> BoolArray:
    return flags(pc.is_in(modes, strings(names)))


def _usual_modes(scenario: Scenario) -> tuple[str | None, str | None]:
    """Return the commonest fast commute mode of the workers without a car, and of those with one."""
    codes, names = factorize(scenario.workers.mode)
    has_car, usual = scenario.traits.car_available, []
    overall = np.bincount(codes[codes >= 0], minlength=len(names))
    for owner in (False, True):
        own = np.bincount(codes[(codes >= 0) & (has_car == owner)], minlength=len(names))
        ranked = [
            (-own[n], -overall[n], name)
            for n, name in enumerate(names)
            if name not in _NO_WAY_TO_COMMUTE
        ]
        usual.append(next((name for _, _, name in sorted(ranked) if owner or name != "car"), None))
    return usual[0], usual[1]


@dataclass
class _Days:
    """The activities of the moved workers' plans, with their points in metres before and after."""

    activities: IntArray
    worker: IntArray
    is_home: BoolArray
    is_work: BoolArray
    moved: BoolArray
    tours: Tours
    old: FloatArray
    new: FloatArray

    def km(self, points: FloatArray) -> FloatArray:
        """Return the length of each trip; NaN where there is none."""
        return np.where(self.tours.has_trip, apart_km(points, np.roll(points, 1, axis=0)), np.nan)


class DayPlanner:
    """Works out what else changes with a workplace, and keeps count."""

    def __init__(
        self, scenario: Scenario, locator: Locator, minutes: TripMinutes, sources: Sources
    ) -> None:
        self._scenario, self._locator, self._minutes = scenario, locator, minutes
        self._settings, self._journal = sources.settings, sources.journal
        self._stops = Stops(scenario.visits, scenario.locator, scenario.space)
        self._usual = _usual_modes(scenario)
        self._tallies: list[Counter[str]] = []
        self._changed: list[tuple[IntArray, Strings]] = []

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
        scenario, tally = self._scenario, Counter[str]()
        plans, first = np.unique(persons.activity_plan[going], return_index=True)
        slot = np.full(len(persons.plan_rows), -1)
        slot[plans] = first
        activities = np.flatnonzero(slot[persons.activity_plan] >= 0)
        plan, at_work = persons.activity_plan[activities], np.searchsorted(activities, going)
        is_home = scenario.home_activity.among(persons.types)[persons.activity_type[activities]]
        is_work = np.zeros(len(activities), bool)
        is_work[at_work] = True
        old = scenario.space.metres(
            self._locator.locate(persons, activities, strict=False).points, self._locator.crs
        )
        days = _Days(
            activities,
            worker[slot[plan]],
            is_home,
            is_work,
            is_work.copy(),
            Tours.of(plan, is_home, is_work),
            old,
            old.copy(),
        )
        days.new[at_work] = scenario.site_points[site]

        places = sites.take(site)
        if self._settings.move_stops:
            for rows, stops in self._move_stops(persons, days, self._locator.crs):
                going, places = np.append(going, activities[rows]), places + stops
                tally["stops_moved"] += len(rows)
        before_km, km, modes = days.km(old), days.km(days.new), persons.trip_modes(activities)
        new_modes = self._change_modes(days, km, modes, tally)
        changed, after = np.flatnonzero(present(new_modes)), pc.coalesce(new_modes, modes)

        commute = at_work[first]  # the first arrival at work
        zones = old_zone[first], scenario.site_zone[site[first]]
        self._changed.append((worker[first], new_modes.take(commute)))
        origin = np.where(np.roll(is_home, 1)[commute], scenario.home_zone[worker[first]], -1)
        seconds = [
            60 * self._minutes(mode.take(commute), origin, zone, length[commute])
            for mode, zone, length in zip((modes, after), zones, (before_km, km), strict=True)
        ]
        retimed, end_times = self._departures(persons, days, commute, seconds[0], seconds[1], tally)
        known = (
            np.bincount(slot[plan], days.tours.has_trip & np.isnan(before_km + km))[slot[plan]] == 0
        )
        tally["days"] += int((known & ~days.tours.has_trip).sum())
        tally["tours"] += len(
            np.unique(days.tours.anchor[known & (days.tours.anchor >= 0) & ~is_work])
        )
        for when, length in (
            ("before", before_km),
            ("after", km),
        ):  # whole metres add up alike in any order
            metres = np.nan_to_num(1000 * length).round().astype(np.int64) * known
            tally[f"day_m_{when}"] += int(metres.sum())
            tally[f"tour_m_{when}"] += int(metres[days.tours.anchor >= 0].sum())
        self._tallies.append(tally)
        location = places.ids, places.link, places.x, places.y, places.z
        return Moves(
            going, *location, activities[changed], new_modes.take(changed), retimed, end_times
        )

    def _move_stops(
        self, persons: Persons, days: _Days, crs: CRS | None
    ) -> Iterable[tuple[IntArray, Sites]]:
        scenario, anchor, kinds = (
            self._scenario,
            days.tours.anchor,
            persons.activity_type[days.activities],
        )
        offset = days.old - days.old[anchor]
        wanted = (anchor >= 0) & np.isfinite(offset[:, 0])
        wanted &= movable(persons.types, scenario.activity, scenario.home_activity)[kinds]
        families = np.array([family(name) for name in persons.types])
        for name in np.unique(families[np.unique(kinds[wanted])]):
            rows = np.flatnonzero(wanted & (families == name)[kinds])
            better, sites, points = self._stops.near(
                str(name), days.new[anchor[rows]], offset[rows], days.old[rows]
            )
            days.new[rows[better]], days.moved[rows[better]] = points, True
            yield rows[better], sites.projected(scenario.locator.crs, crs)

    def _change_modes(
        self, days: _Days, km: FloatArray, modes: Strings, tally: Counter[str]
    ) -> Strings:
        """Return the new mode of each trip whose tour has a walk or ride that is now too long."""
        settings, tours = self._settings, days.tours
        walks, bikes, nested = _among(modes, WALKS), _among(modes, BIKES), tours.anchor >= 0
        too_long = (walks & (km > settings.walk_limit_km)) | (bikes & (km > settings.bike_limit_km))
        too_long &= days.moved | np.roll(days.moved, 1)
        usual = strings(self._usual if settings.change_modes else (None, None))
        new = take(
            usual,
            np.where(
                tours.whole(too_long) & ~nested,
                self._scenario.traits.car_available[days.worker],
                -1,
            ),
        )
        # A tour from work can use only the vehicle that came there.
        driven = tours.around(_among(pc.coalesce(new, modes), ["car"]))
        stranded = tours.around(present(new)) & (bikes | (_among(modes, ["car"]) & ~driven))
        inner = tours.whole(nested & (too_long | stranded)) & nested & settings.change_modes
        new = where(inner, where(driven, "car", take(usual, np.zeros(len(km), np.int64))), new)
        new = where(present(modes) & flags(pc.not_equal(new, modes)), new, no_strings(len(km)))
        group = np.where(nested, len(km) + tours.anchor, tours.tour)
        tally["tours_changed_mode"] += len(np.unique(group[present(new)]))
        tally["trips_over_limit"] += int((too_long & ~present(new)).sum())
        return new

    def _departures(
        self,
        persons: Persons,
        days: _Days,
        commute: IntArray,
        before_s: FloatArray,
        after_s: FloatArray,
        tally: Counter[str],
    ) -> tuple[IntArray, Strings]:
        """Count the late arrivals; return the activities that end at another time, with those times."""
        chunk, rows, size = (
            persons.chunk,
            persons.activity_rows[days.activities],
            len(days.activities),
        )
        known = days.tours.has_trip[commute] & np.isfinite(before_s + after_s)
        commute, before_s, after_s = commute[known], before_s[known], after_s[known]
        due_s = read_times(chunk, rows[commute], "start_time")
        slack_s, stated = np.zeros(len(commute)), np.isfinite(due_s)
        slack_s[stated] = np.nan_to_num(
            due_s[stated]
            - read_times(chunk, rows[commute[stated] - 1], "end_time")
            - before_s[stated]
        )
        shift_s, retimed, ends_s = np.zeros(len(commute)), np.empty(0, np.int64), np.empty(0)
        if self._settings.shift_departures:
            ends_s, start = read_times(chunk, rows, "end_time"), days.tours.tour[commute]
            # Nobody leaves home before midnight, or before their last departure.
            earliest_s = np.where(days.tours.has_trip[start], np.nan_to_num(ends_s[start - 1]), 0.0)
            shift_s = np.nan_to_num(
                np.maximum(before_s - after_s, np.minimum(earliest_s - ends_s[start], 0))
            ).round()
            owner = first_of_each(start, np.arange(len(start)), size)[np.roll(days.tours.tour, -1)]
            ahead = (owner >= 0) & np.roll(days.tours.has_trip, -1) & np.isfinite(ends_s)
            retimed = np.flatnonzero(ahead)
            retimed = retimed[(retimed < commute[owner[retimed]]) & (shift_s[owner[retimed]] != 0)]
            ends_s = np.maximum(ends_s[retimed] + shift_s[owner[retimed]], 0)
            tally["departures_shifted"] += int(np.count_nonzero(shift_s))
        tally["late_before"] += int((-slack_s > _LATE_S).sum())
        tally["late_after"] += int((after_s - before_s + shift_s - slack_s > _LATE_S).sum())
        return days.activities[retimed], format_times(ends_s)

    def commute_modes(self) -> Strings:
        """Return each worker's mode to work after the changes."""
        workers = self._scenario.workers
        row = np.full(len(workers), -1)
        who = np.concatenate([np.empty(0, np.int64), *(part[0] for part in self._changed)])
        row[who] = np.arange(len(who))
        return pc.coalesce(take(concat(part[1] for part in self._changed), row), workers.mode)

    def figures(self) -> dict[str, Any]:
        """Say what was changed, and return the counts and means over the moved workers."""
        tally, settings, journal = sum(self._tallies, Counter[str]()), self._settings, self._journal
        limits = (
            f"a walk over {settings.walk_limit_km:g} km or a bike ride over "
            f"{settings.bike_limit_km:g} km"
        )
        if tally["stops_moved"]:
            journal.assume(
                f"{counted(tally['stops_moved'], 'stop')} on work-based tours moved with "
                "the workplace."
            )
        if tally["tours_changed_mode"]:
            journal.assume(
                f"{counted(tally['tours_changed_mode'], 'tour')} with {limits} changed mode."
            )
        if tally["trips_over_limit"]:
            reason = (
                "the workers use no other mode that is open to them"
                if settings.change_modes
                else "--no-change-modes is given"
            )
            journal.warn(
                f"{counted(tally['trips_over_limit'], 'trip')} became {limits}, since {reason}."
            )

        def mean_km(total: str, count: str) -> float | None:
            return round(tally[total] / tally[count] / 1000, 4) if tally[count] else None

        counts = ("stops_moved", "tours_changed_mode", "trips_over_limit", "departures_shifted")
        return {
            **{name: tally[name] for name in counts},
            "previous_daily_km": mean_km("day_m_before", "days"),
            "daily_km": mean_km("day_m_after", "days"),
            "previous_work_tour_km": mean_km("tour_m_before", "tours"),
            "work_tour_km": mean_km("tour_m_after", "tours"),
            "previous_late_arrivals": tally["late_before"],
            "late_arrivals": tally["late_after"],
        }
