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
    Strings,
    factorize,
    first_of_each,
    flags,
    last_of_each,
    present,
    strings,
    take,
)
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.matsim.times import read_times
from matsim_workplace.formats.matsim.walks import is_walk
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.formats.xml.records import duplicate_error, id_at
from matsim_workplace.journal import Advance, ignore

Found = TypeVar("Found")

DTDS = {4: "plans_v4.dtd", 5: "population_v5.dtd", 6: "population_v6.dtd"}
_INLINE_ATTRIBUTES = ("sex", "age", "license", "car_avail", "employed")  # of versions 4 and 5
_HELPER_MODES = ("walk", "non_network_walk", "access_walk", "egress_walk")
_DAY_END_S = 24 * 3600.0


class Population(Document):
    """A population file."""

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
        self, function: Callable[["Persons"], Found], *, threads: int = 1, advance: Advance = ignore
    ) -> Iterator[Found]:
        """Yield ``function(persons)`` for each chunk of the file, in order."""
        return self.map(lambda chunk: function(Persons(chunk)), threads=threads, advance=advance)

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
        codes, self.types = factorize(chunk.required(self.step_rows[stops], "type"))
        is_stage = np.array([name.endswith("interaction") for name in self.types], bool)[codes]
        self._activity_step = stops[~is_stage]
        self._stage_step, self._stage_type = stops[is_stage], codes[is_stage]
        self.activity_type = codes[~is_stage]
        self.activity_rows = self.step_rows[self._activity_step]
        self.activity_plan = self.step_plan[self._activity_step]
        self.activity_person = self.plan_person[self.activity_plan]

    def __len__(self) -> int:
        return len(self.rows)

    def _selected(self) -> BoolArray:
        """Follow MATSim: the last plan marked as selected counts, or else the first."""
        plans = np.arange(len(self.plan_rows))
        marked = flags(pc.equal(self.chunk.strings(self.plan_rows, "selected"), "yes"))
        chosen = last_of_each(self.plan_person[marked], plans[marked], len(self))
        chosen = np.where(chosen < 0, first_of_each(self.plan_person, plans, len(self)), chosen)
        return np.asarray(chosen[self.plan_person] == plans)

    def attributes(
        self, persons: IntArray, names: Iterable[str]
    ) -> tuple[dict[str, Strings], list[str]]:
        """Return those of the named attributes that occur, and all names that do."""
        rows, names = self.rows[persons], list(names)
        nested = self.chunk.properties(rows)
        inline = {name: self.chunk.strings(rows, name) for name in _INLINE_ATTRIBUTES}
        inline = {name: values for name, values in inline.items() if present(values).any()}
        found = {name: inline[name] for name in names if name in inline}
        found |= {name: nested.get(name) for name in names if name in nested.names}
        return found, [*inline, *nested.names]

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

    def stated(self, activities: IntArray, name: Literal["facility", "link", "z"]) -> Strings:
        """Return what some activities say of their location. Position -1 gives an absent value."""
        return self.chunk.strings(self._rows_or_none[activities], name)

    def stated_points(self, activities: IntArray) -> FloatArray:
        """Return some activities' own coordinates; NaN where they have none."""
        return self.chunk.points(self.activity_rows[activities])

    def stated_seconds(self, activities: IntArray, name: str) -> FloatArray:
        """Return a time of some activities, such as end_time; NaN where they have none."""
        return read_times(self.chunk, self.activity_rows[activities], name)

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

    def trip_ends(self, trips: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last element of trips that have a leg."""
        steps = np.flatnonzero(self._step_trip >= 0)
        owner, rows, size = self._step_trip[steps], self.step_rows[steps], len(self.trip_plan)
        return first_of_each(owner, rows, size)[trips], last_of_each(owner, rows, size)[trips]

    def trip_modes(self, trips: IntArray) -> Strings:
        """Return the mode that MATSim should route each trip by; absent for a trip with no leg.

        That is the routingMode. Without one it is pt if the trip touches transit, or else the
        first mode that is not a walk to or from a vehicle.
        """
        size = len(self.trip_plan)
        wanted = np.zeros(size, bool)
        wanted[trips] = True
        legs = np.flatnonzero(wanted[self.leg_trip])
        owner, rows = self.leg_trip[legs], self._routing_mode_rows[legs]
        stated = self.chunk.text(first_of_each(owner[rows >= 0], rows[rows >= 0], size)[trips])
        stated = pc.utf8_trim_whitespace(stated)
        if not stated.null_count:
            return stated

        codes, names = factorize(self.chunk.required(self.leg_rows[legs], "mode"))
        modes = [*map(_main_mode, names), "pt"]
        main = first_of_each(owner, codes, size)
        for better in ([mode != "walk" for mode in modes], [not is_walk(mode) for mode in modes]):
            among = np.array(better)[codes]
            first = first_of_each(owner[among], codes[among], size)
            main = np.where(first < 0, main, first)
        main[owner[np.array([mode == "pt" for mode in modes])[codes]]] = len(names)
        if "pt interaction" in self.types:
            boardings = self._stage_step[self._stage_type == self.types.index("pt interaction")]
            main[self._step_trip[boardings]] = len(names)
        return pc.coalesce(stated, take(strings(modes), main[trips]))

    def rides_after_other_walks(self, trips: IntArray) -> int:
        """Count the rides with no routingMode that begin with a walk under a name not MATSim's."""
        if len(trips := trips[self.trip_legs[trips] > 1]):
            trips = trips[self.trip_lacks_routing_mode[trips]]
        if not len(trips):
            return 0
        first = first_of_each(self.leg_trip, self.leg_rows, len(self.trip_plan))[trips]
        codes, names = factorize(self.chunk.required(first, "mode"))
        other = np.array([is_walk(mode) and mode != "walk" for mode in map(_main_mode, names)])
        return sum(not is_walk(mode) for mode in self.trip_modes(trips[other[codes]]).to_pylist())

    def activity_times(self, plans: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return when each activity starts and ends, in seconds; NaN outside the given plans.

        A missing start is the last departure plus the legs' times. An activity ends at its end
        time, or else after its duration, or else at midnight.
        """
        activities = np.flatnonzero(np.isin(self.activity_plan, plans))
        rows = self.activity_rows[activities]
        start, end, duration, old_duration = (
            read_times(self.chunk, rows, name)
            for name in ("start_time", "end_time", "max_dur", "dur")
        )
        duration = np.where(np.isnan(duration), old_duration, duration)
        legs = np.flatnonzero(np.isin(self.leg_trip, activities))
        leg_s = np.nan_to_num(read_times(self.chunk, self.leg_rows[legs], "trav_time"))
        travel = np.bincount(self.leg_trip[legs], leg_s, len(self.trip_plan))[activities]

        plan = self.activity_plan[activities]
        turn = np.arange(len(plan)) - np.searchsorted(plan, plan)
        order = np.argsort(turn, kind="stable")
        for number, now in enumerate(np.split(order, np.flatnonzero(np.diff(turn[order])) + 1)):
            arrival = end[now - 1] + travel[now] if number else 0.0
            start[now] = np.where(np.isnan(start[now]), arrival, start[now])
            end[now] = np.where(np.isnan(end[now]), start[now] + duration[now], end[now])
            end[now] = np.where(np.isnan(end[now]), np.maximum(start[now], _DAY_END_S), end[now])
        times = np.full((2, len(self.activity_rows)), np.nan)
        times[:, activities] = start, end
        return times[0], times[1]


def _main_mode(leg_mode: str) -> str:
    if leg_mode in _HELPER_MODES:
        return "walk"
    return "pt" if leg_mode == "transit_walk" else re.sub(r"_(walk|fallback)$", "", leg_mode)
