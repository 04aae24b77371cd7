"""Where the persons come from, a chunk at a time, and how they are written back."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from matsim_workplace.arrays import IntArray, KeyArray
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.plan_edits import HomeDays, Moves, with_outings, write_edited
from matsim_workplace.formats.matsim.population import Persons, Population, unneeded
from matsim_workplace.formats.matsim.roster import Roster
from matsim_workplace.journal import Advance, Journal, ignore
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.growth import Growth
from matsim_workplace.scenario.people.new_days import DayMaker, PersonFacts
from matsim_workplace.scenario.people.place_attributes import names_workplace
from matsim_workplace.scenario.zones.places import LazyNetwork, Locator
from matsim_workplace.settings import PersonInputs

Found = TypeVar("Found")


@dataclass(frozen=True)
class PopulationSource:
    """A population file, with all that is needed to make sense of its persons.

    Every pass over the persons goes through `map` or `write`.

    Attributes
    ----------
    work, home
        The activity to place, and the one that its trips start from.
    new_days
        Gives a day to employed persons who have none, before anything else sees them.
    facts
        Opens the files that may say where a person with no plan lives.
    growth
        Copies and removes households, once the days are complete.
    """

    file: Population
    facilities: Facilities | None
    locator: Locator
    work: ActivityKind
    home: ActivityKind
    new_days: DayMaker | None = None
    facts: Callable[[], PersonFacts] | None = None
    growth: Growth | None = None

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def is_as_in_file(self) -> bool:
        """Whether the persons are simply those of a file of plans."""
        return not (self.new_days or self.growth or isinstance(self.file, Roster))

    def days_at_home(self, persons: Persons, types: Counter[str]) -> HomeDays | None:
        """Return a day for those with no plan whose home is known.

        Its activity has one of the population's `types`, since the config scores those.
        """
        if not (self.facts and persons.planless.any()):
            return None
        points = self.facts().homes(persons)
        who = np.flatnonzero(persons.planless & np.isfinite(points).all(axis=1))
        homes = filter(self.home.in_plans, types)
        kind = min(homes, key=lambda name: (name != self.home.written, -types[name], name))
        return HomeDays(who, points[who], kind)

    def leave_out(self, keys: KeyArray, journal: Journal) -> int:
        """Take back the new day of those of some workers who have one, and return how many do."""
        if self.growth and len(keys) and (self.new_days or isinstance(self.file, Roster)):
            raise bad_input(
                "--residents",
                f"{counted(len(keys), 'worker')} with a new day get no workplace",
                "Write the plans first, and give those as --population.",
            )
        if not isinstance(self.file, Roster):
            return self.new_days.leave_out(keys) if self.new_days else 0
        self.file.leave_out(keys)
        if len(keys):
            journal.warn(
                "workers.unplaced_at_home",
                f"{counted(len(keys), 'employed person gets', 'employed persons get')} a day at "
                "home, since they are not placed. assignments.csv says why.",
            )
        return len(keys)

    def note_workers(self, persons: Persons, workers: IntArray) -> None:
        """Remember where a chunk's workers are, so that `write` need not scan the others again."""
        if self.is_as_in_file:
            spans = unneeded(persons, workers, lambda name: names_workplace(name, self.work.name))
            self.file.skip_next_time(persons.chunk, spans)

    def _completed(self, persons: Persons) -> Persons:
        if self.new_days:
            persons = with_outings(self.file, persons, self.new_days(persons))
        return (
            self.growth.apply(persons, self.file, self.locator, self.home)
            if self.growth
            else persons
        )

    def map_everyone(
        self, function: Callable[[Persons], Found], *, threads: int = 1, advance: Advance = ignore
    ) -> Iterator[Found]:
        """Yield ``function(persons)`` for each chunk, in order."""
        return self.file.map_persons(
            lambda persons: function(self._completed(persons)), threads=threads, advance=advance
        )

    def map(
        self,
        function: Callable[[Persons], Found],
        *,
        attributes: Sequence[str] = (),
        threads: int = 1,
        advance: Advance = ignore,
    ) -> Iterator[Found]:
        """As `map_everyone`, for a function of the workers.

        A population that is made here shows only its workers, and of those only the `attributes`.
        """
        file = self.file.workers_with(attributes) if isinstance(self.file, Roster) else self.file
        return replace(self, file=file).map_everyone(function, threads=threads, advance=advance)

    def write(
        self,
        path: Path,
        edit: Callable[[Persons], tuple[Moves, Found]],
        *,
        drop_routes: bool,
        threads: int = 1,
        advance: Advance = ignore,
    ) -> list[Found]:
        """Write the persons with the moves that `edit` gives, and return what else it gave."""

        def work(persons: Persons) -> tuple[Persons, Moves, Found]:
            persons = self._completed(persons)
            return persons, *edit(persons)

        return write_edited(
            path,
            self.file,
            work,
            drop_routes=drop_routes,
            lean=not (drop_routes or self.growth),
            threads=threads,
            advance=advance,
        )


def open_population(
    file: Population,
    facilities: Facilities | None,
    network: LazyNetwork,
    settings: PersonInputs,
    journal: Journal,
    *,
    seed: int,
    threads: int = 1,
) -> PopulationSource:
    """Settle the plans' CRS, and who gets a new day. No person is read yet."""
    work, home = ActivityKind.placed(settings), ActivityKind("home", settings.home_types)
    facility_crs = network.crs_finder.of(facilities.file, "facilities") if facilities else None
    crs = network.crs_finder.of(file, "plans")
    if crs is None and facility_crs is not None:
        journal.assume(
            "zones.crs_of_facilities",
            f"The plans declare no CRS, so they are in the facilities': {facility_crs.name}.",
        )
    locator, days = Locator(crs or facility_crs, facilities, facility_crs, network), None
    if settings.employed or settings.work_day_model:
        days = DayMaker(work, home, settings, journal, seed=seed, threads=threads)
    facts = cache(lambda: PersonFacts((), settings))
    return PopulationSource(file, facilities, locator, work, home, days, facts)
