"""A population that has gained copies of some households and lost others, a chunk at a time."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    StringArray,
    as_text,
    flags,
    no_strings,
    take,
)
from matsim_workplace.formats.matsim.copies import Copies, copied, renamed_persons, with_records
from matsim_workplace.formats.matsim.plan_edits import Moves, edit_plans, locations
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.ids import keys_of
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.place_attributes import (
    is_about_place,
    names_home,
    names_workplace,
)
from matsim_workplace.scenario.zones.places import Locator
from matsim_workplace.scenario.zones.space import same_place
from matsim_workplace.store.points import MadePoints

HOUSEHOLD_ATTRIBUTES = ("householdId", "hhId")


@dataclass(frozen=True)
class Growth:
    """Who is copied, and who is gone.

    Attributes
    ----------
    homes
        For each copy, its new home.
    from_points
        For each copy, the home of its original, in the plans' CRS.
    vehicles
        The ids of the vehicles that the originals name, and for each copy of one its suffix.
    mark
        What each suffix begins with. No id of the input has it.
    zone_ids
        The zones that have a total.
    """

    copies: Copies
    homes: MadePoints
    from_points: FloatArray
    removed: KeyArray
    vehicles: tuple[StringArray, StringArray]
    mark: str
    zone_ids: list[str]

    @property
    def change(self) -> int:
        """The persons gained."""
        return len(self.copies.keys) - len(self.removed)

    def is_copy(self, ids: StringArray) -> BoolArray:
        return flags(pc.match_substring(ids, self.mark))

    def originals(self, ids: StringArray) -> StringArray:
        """Return the ids by which the input's files know some persons."""
        return pc.replace_substring_regex(ids, f"{self.mark}.*$", "")

    def apply(
        self, persons: Persons, file: Population, locator: Locator, home: ActivityKind
    ) -> Persons:
        """Return a chunk's persons as they are in the future."""
        is_gone = np.isin(keys_of(persons.ids), self.removed)
        copy, original = self.copies.of(persons.ids)
        if not (len(copy) or is_gone.any()):
            return persons
        added = None
        if len(copy):
            new = Persons(copied(persons.chunk, persons.rows[original]))
            new = renamed_persons(new, self.copies.suffix.take(copy), HOUSEHOLD_ATTRIBUTES)
            added = edit_plans(
                file, new, self._moves(new, copy, file, locator, home), drop_routes=True
            )
        return Persons(
            persons.chunk.with_content(with_records(persons.chunk, persons.rows, is_gone, added))
        )

    def _moves(
        self, new: Persons, copy: IntArray, file: Population, locator: Locator, home: ActivityKind
    ) -> Moves:
        """Shift each day as its home is shifted. A cut-out scenario's border stays where it is."""
        is_inside = np.array([name != "outside" for name in new.types], bool)[new.activity_type]
        rows = np.flatnonzero(new.plan_selected[new.activity_plan] & is_inside)
        points = locator.locate(new, rows, strict=False).points
        rows, points = rows[known := np.isfinite(points[:, 0])], points[known]
        own = copy[new.activity_person[rows]]
        is_home = home.among(new.types)[new.activity_type[rows]] | same_place(
            points, self.from_points[own]
        )
        points = (points + self.homes.points[own] - self.from_points[own]).round(6)
        points[is_home], none = self.homes.points[own[is_home]], no_strings(len(rows))
        link, facility = (
            take(ids, np.where(is_home, own, -1)) for ids in (self.homes.link, self.homes.facility)
        )
        x, y = map(as_text, points.T)
        return Moves(
            rows,
            locations(file, link=link, facility=facility, x=x, y=y, z=none),
            stale_attributes=[
                name
                for name, is_point in new.activity_attributes(rows).items()
                if is_point or is_about_place(name)
            ],
            stale_of_persons=[
                name
                for name in new.chunk.properties(new.rows).names
                if names_home(name) or names_workplace(name, "work")
            ],
        )
