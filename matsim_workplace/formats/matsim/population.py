"""MATSim populations, versions 4 to 6, as columns of persons, plans, activities and trips."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    StringArray,
    begins_run,
    first_of_each,
    flags,
    last_of_each,
    marked,
    present,
)
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document, duplicate_error, id_at
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.vocabulary import is_walk

Found = TypeVar("Found")

DTDS = {4: "plans_v4.dtd", 5: "population_v5.dtd", 6: "population_v6.dtd"}
_INLINE_ATTRIBUTES = ("sex", "age", "license", "car_avail", "employed")  # of versions 4 and 5
_HELPER_MODES = ("walk", "non_network_walk", "access_walk", "egress_walk")
_DAY_END_S = 24 * 3600.0

VEHICLES = "vehicles"  # the one person attribute that a day depends on


class Population(Document):
    """A population file."""

    _chunk_factor = 3  # planning the days of a chunk has a high fixed cost

    def __init__(self, path: Path) -> None:
        super().__init__(path, roots=("population", "plans"), records=("person",))
        named = re.fullmatch(r"(?:plans|population)_v(\d+)\.dtd", self.dtd)
        if named and int(named[1]) not in DTDS:
            problem = f"{self.dtd} is not one of the population versions 4, 5 and 6"
            raise bad_input(path, problem, "Read and write the file with MATSim to convert it.")
        self.version = int(named[1]) if named else self._version_by_content()

    def _version_by_content(self) -> int:
        if self.root == "plans":
            return 4
        for old in self.map(lambda chunk: chunk.has_name(chunk.named("act", "activity"), "act")):
            if len(old):
                return 5 if old[0] else 6
        return 6

    def map_persons(
        self,
        function: Callable[["Persons"], Found],
        *,
        lean: bool = False,
        threads: int = 1,
        advance: Advance = ignore,
    ) -> Iterator[Found]:
        """Yield ``function(persons)`` for each chunk of the file, in order."""
        return self.map(
            lambda chunk: function(Persons(chunk)), lean=lean, threads=threads, advance=advance
        )

    def duplicate_error(self, position: int, repeats: int) -> Exception:
        """Word the error about the person at a position, whose id another has too."""
        return duplicate_error(self, "person", id_at(self, "person", position), repeats)


class Persons:
    """The persons in one chunk. Arrays that end in `_rows` hold element numbers of the chunk.

    An activity is a main one: stage activities, such as ``pt interaction``, belong to their trip.
    Trip ``i`` leads to activity ``i``, so it is empty at a plan's first activity. After those
    comes one more trip for each plan, which holds any legs that follow its last activity.
    """

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self.rows = chunk.named("person")
        self.ids = chunk.required(self.rows, "id")
        self.plan_rows, self.plan_person = chunk.children(self.rows, "plan")
        self.plan_selected = self._selected()

        # Steps are the activities and legs of all plans, in order.
        self.step_rows, self.step_plan = chunk.children(self.plan_rows, "activity", "act", "leg")
        self._is_leg = chunk.has_name(self.step_rows, "leg")
        stops = np.flatnonzero(~self._is_leg)
        types = chunk.labels(self.step_rows[stops], "type", required=True)
        codes, self.types = types.codes, list(types.names)
        is_stage = np.array([name.endswith("interaction") for name in self.types], bool)[codes]
        self._activity_step = stops[~is_stage]
        self._stage_step, self._stage_type = stops[is_stage], codes[is_stage]
        self.activity_type = codes[~is_stage]
        self.activity_rows = self.step_rows[self._activity_step]
        self.activity_plan = self.step_plan[self._activity_step]
        self.activity_person = self.plan_person[self.activity_plan]
        self._plain_seconds: dict[str, FloatArray] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def _selected(self) -> BoolArray:
        """Follow MATSim: the last plan marked as selected counts, or else the first."""
        plans = np.arange(len(self.plan_rows))
        if begins_run(self.plan_person).all():
            return np.ones(len(plans), bool)
        is_yes = self.chunk.labels(self.plan_rows, "selected").that("yes".__eq__)
        chosen = last_of_each(self.plan_person[is_yes], plans[is_yes], len(self))
        chosen = np.where(chosen < 0, first_of_each(self.plan_person, plans, len(self)), chosen)
        return np.asarray(chosen[self.plan_person] == plans)

    def attributes(
        self, persons: IntArray, names: Iterable[str]
    ) -> tuple[dict[str, StringArray], list[str]]:
        """Return those of the named attributes that occur, and all names that do."""
        rows, names = self.rows[persons], list(names)
        nested = self.chunk.properties(rows)
        has_inline = self.chunk.has_other_attributes(rows, ["id"]).any()
        inline = {name: self.chunk.strings(rows, name) for name in _INLINE_ATTRIBUTES if has_inline}
        inline = {name: values for name, values in inline.items() if present(values).any()}
        found = {name: inline[name] for name in names if name in inline}
        return found | nested.values(names), [*inline, *nested.names]

    @property
    def ends_file(self) -> bool:
        """Whether these are the last persons of their file."""
        return self.chunk.last

    @cached_property
    def planless(self) -> BoolArray:
        """Whether each person has no plan at all."""
        return np.asarray(np.bincount(self.plan_person, minlength=len(self)) == 0)

    @cached_property
    def _rows_or_none(self) -> IntArray:
        return np.append(self.activity_rows, -1)

    def stated(self, activities: IntArray, name: Literal["facility", "link", "z"]) -> StringArray:
        """Return what some activities say of their location. Position -1 gives an absent value."""
        return self.chunk.strings(self._rows_or_none[activities], name)

    def stated_points(self, activities: IntArray) -> FloatArray:
        """Return some activities' own coordinates; NaN where they have none."""
        return self.chunk.points(self.activity_rows[activities])

    def stated_seconds(self, activities: IntArray, name: str) -> FloatArray:
        """Return a time of some activities, such as end_time; NaN where they have none."""
        if name not in self._plain_seconds:
            found = self.chunk.plain_numbers(self.activity_rows, name, is_time=True)
            self._plain_seconds[name] = found
        seconds = self._plain_seconds[name].take(activities)
        if len(others := np.flatnonzero(seconds == np.inf)):
            seconds[others] = read_times(self.chunk, self.activity_rows[activities[others]], name)
        return seconds

    def activity_attributes(self, activities: IntArray) -> dict[str, bool]:
        """Return the names of some activities' attributes, and whether each holds a point."""
        blocks, _ = self.chunk.children(self.activity_rows[activities], "attributes")
        if not len(blocks):
            return {}
        rows, _ = self.chunk.children(blocks, "attribute")
        names = self.chunk.required(rows, "name")
        points = names.filter(flags(pc.ends_with(self.chunk.strings(rows, "class"), ".Coord")))
        return dict.fromkeys(names.unique().to_pylist(), False) | dict.fromkeys(
            points.unique().to_pylist(), True
        )

    def activity_error(self, activity: int, problem: str, remedy: str) -> InputError:
        """Word an error with an activity's line and its person."""
        person = self.ids[int(self.activity_person[activity])]
        return self.chunk.error(
            self.activity_rows[activity], f'person "{person}": {problem}', remedy
        )

    @cached_property
    def trip_plan(self) -> IntArray:
        return np.concatenate([self.activity_plan, np.arange(len(self.plan_rows))])

    @cached_property
    def trip_after(self) -> IntArray:
        """For each activity, the trip that leaves it."""
        size = len(self.activity_plan)
        goes_on = np.append(self.activity_plan[1:], -1)[:size] == self.activity_plan
        return np.where(goes_on, np.arange(size) + 1, size + self.activity_plan)

    @cached_property
    def _step_trip(self) -> IntArray:
        """For each leg and stage activity its trip, and -1 for a main activity."""
        is_main = np.zeros(len(self.step_rows), bool)
        is_main[self._activity_step] = True
        following = np.cumsum(is_main)
        same_plan = np.append(self.activity_plan, -1)[following] == self.step_plan
        trip = np.where(same_plan, following, len(self.activity_plan) + self.step_plan)
        return np.where(is_main, -1, trip)

    @cached_property
    def leg_rows(self) -> IntArray:
        return np.asarray(self.step_rows[self._is_leg])

    @cached_property
    def leg_trip(self) -> IntArray:
        return np.asarray(self._step_trip[self._is_leg])

    @cached_property
    def trip_legs(self) -> IntArray:
        """The number of legs in each trip."""
        return np.bincount(self.leg_trip, minlength=len(self.trip_plan))

    @cached_property
    def _routing_mode_rows(self) -> IntArray:
        return self.chunk.properties(self.leg_rows).rows("routingMode")

    @cached_property
    def trip_lacks_routing_mode(self) -> BoolArray:
        """Whether any leg of each trip has no routingMode."""
        lacking = np.zeros(len(self.trip_plan), bool)
        lacking[self.leg_trip[self._routing_mode_rows < 0]] = True
        return lacking

    @property
    def trip_is_misread(self) -> BoolArray:
        """Whether each trip has several legs and lacks a routingMode, which MATSim cannot take."""
        return np.asarray((self.trip_legs > 1) & self.trip_lacks_routing_mode)

    def trip_ends(self, trips: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last element of trips that have a leg."""
        steps = np.flatnonzero(self._step_trip >= 0)
        owner, rows, size = self._step_trip[steps], self.step_rows[steps], len(self.trip_plan)
        return first_of_each(owner, rows, size)[trips], last_of_each(owner, rows, size)[trips]

    def trip_modes(self, trips: IntArray) -> Labels:
        """Return the mode that MATSim should route each trip by; absent for a trip with no leg.

        That is the routingMode. Without one it is pt if the trip touches transit, or else the
        first mode that is not a walk to or from a vehicle.
        """
        size = len(self.trip_plan)
        legs = np.flatnonzero(marked(trips, size)[self.leg_trip])
        owner, rows = self.leg_trip[legs], self._routing_mode_rows[legs]
        rows = first_of_each(owner[rows >= 0], rows[rows >= 0], size)[trips]
        stated = self.chunk.text_labels(rows).renamed(str.strip)
        if (stated.present() | (self.trip_legs[trips] == 0)).all():
            return stated

        modes = self.chunk.labels(self.leg_rows[legs], "mode", required=True).renamed(_main_mode)
        main = first_of_each(owner, modes.codes, size)
        by_transit = marked(owner[modes.that("pt".__eq__)], size)
        if not begins_run(owner).all():
            for among in (~modes.that("walk".__eq__), ~modes.that(is_walk)):
                first = first_of_each(owner[among], modes.codes[among], size)
                main = np.where(first < 0, main, first)
        if "pt interaction" in self.types:
            boardings = self._stage_step[self._stage_type == self.types.index("pt interaction")]
            by_transit[self._step_trip[boardings]] = True
        codes = np.where(
            by_transit[trips] & (self.trip_legs[trips] > 0), len(modes.names), main[trips]
        )
        return stated.otherwise(Labels.among(codes, [*modes.names, "pt"]))

    def activity_times(self, plans: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return when each activity starts and ends, in seconds; NaN outside the given plans.

        A missing start is the last departure plus the legs' times. An activity ends at its end
        time, or else after its duration, or else at midnight.
        """
        is_wanted = marked(plans, len(self.plan_rows))[self.activity_plan]
        activities = np.flatnonzero(is_wanted)
        start, end, duration, old_duration = (
            self.stated_seconds(activities, name)
            for name in ("start_time", "end_time", "max_dur", "dur")
        )
        duration = np.where(np.isnan(duration), old_duration, duration)
        legs = np.flatnonzero(marked(activities, len(self.trip_plan))[self.leg_trip])
        leg_s = np.nan_to_num(read_times(self.chunk, self.leg_rows[legs], "trav_time"))
        travel = np.bincount(self.leg_trip[legs], leg_s, len(self.trip_plan))[activities]

        is_first = np.append(begins_run(self.activity_plan[activities]), True)
        now, arrival = np.flatnonzero(is_first[:-1]), np.zeros(1)
        while len(now):  # the first activities of all plans, then the second, and so on
            begins, ends = start[now], end[now]
            start[now] = begins = np.where(np.isnan(begins), arrival, begins)
            ends = np.where(np.isnan(ends), begins + duration[now], ends)
            end[now] = np.where(np.isnan(ends), np.maximum(begins, _DAY_END_S), ends)
            now = (now + 1)[~is_first[now + 1]]
            arrival = end[now - 1] + travel[now]
        times = np.full((2, len(self.activity_rows)), np.nan)
        times[:, activities] = start, end
        return times[0], times[1]


def _main_mode(leg_mode: str) -> str:
    if leg_mode in _HELPER_MODES:
        return "walk"
    return "pt" if leg_mode == "transit_walk" else re.sub(r"_(walk|fallback)$", "", leg_mode)


def unneeded(persons: Persons, workers: IntArray, is_edited: Callable[[str], bool]) -> IntArray:
    """Return the spans of all but the workers' selected plans, in order.

    A person stays whole who has no plan, or a trip that MATSim would misread. The workers' own
    attributes stay if `is_edited` holds for the name of one.
    """
    chunk, rows = persons.chunk, persons.rows
    is_ended = chunk.outer_closes and len(rows) and chunk.outer_closes[0] < chunk.start[rows[-1]]
    if not len(rows) or is_ended or np.ptp(chunk.parent[rows]):  # they are not all siblings
        return np.empty((0, 2), np.int32)
    is_whole = persons.planless.copy()
    is_whole[persons.plan_person[persons.trip_plan[persons.trip_is_misread]]] = True
    is_worker = marked(workers, len(rows)) & ~is_whole

    edges = np.flatnonzero(np.diff(~(is_worker | is_whole), prepend=False, append=False))
    starts, ends = [chunk.start[rows[edges[::2]]]], [chunk.end[rows[edges[1::2] - 1]]]

    blocks, _ = chunk.children(rows[is_worker], "attributes")
    names = chunk.properties(rows[is_worker]).names
    if VEHICLES not in names and not any(map(is_edited, names)):
        starts, ends = [*starts, chunk.start[blocks]], [*ends, chunk.end[blocks]]

    # The plan itself stays, to be dropped if the worker moves.
    plans = persons.plan_rows[is_worker[persons.plan_person] & ~persons.plan_selected]
    plans = plans[plans + 1 < len(chunk.start)]
    plans = plans[chunk.parent[plans + 1] == plans]
    starts, ends = [*starts, chunk.start[plans + 1]], [*ends, chunk.close[plans]]
    spans = np.column_stack([np.concatenate(starts), np.concatenate(ends)])
    return spans.take(np.argsort(spans[:, 0], kind="stable"), axis=0)
