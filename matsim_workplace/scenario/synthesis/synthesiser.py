"""The stage that makes a population where none is given as plans."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from pyproj import CRS

from matsim_workplace.arrays import Columns, as_text, no_strings, strings, take
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import CRS_ATTRIBUTE
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.files import kind_of
from matsim_workplace.formats.matsim.roster import Attribute, Households, Roster
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.scenario.commutes import (
    ObservedCommutes,
    Region,
    read_commute_table,
    table_commutes,
)
from matsim_workplace.scenario.jobs.sites import SiteMaker
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.synthesis.census import commuters
from matsim_workplace.scenario.synthesis.days import days_of
from matsim_workplace.scenario.synthesis.places import ZonePlaces, crs_for, place_columns
from matsim_workplace.scenario.synthesis.tables import People, PersonTable, join_tables
from matsim_workplace.scenario.zones.district_files import districts_for_ids
from matsim_workplace.scenario.zones.places import LazyNetwork, Locator
from matsim_workplace.scenario.zones.zone_files import ZoneFile
from matsim_workplace.settings import Settings
from matsim_workplace.store.points import PointLog
from matsim_workplace.vocabulary import attribute_spellings, spellings


@dataclass(frozen=True)
class Synthesiser:
    """Makes a population from tables of persons, or else from a census."""

    settings: Settings
    zones: ZoneFile | None
    facilities: Facilities | None
    network: LazyNetwork
    log: PointLog
    tables: TableReader
    journal: Journal

    def _places(self, crs: CRS | None) -> ZonePlaces | None:
        if self.zones is None:
            return None
        known, finder = self.facilities, self.network.crs_finder
        locator = Locator(
            crs, known, finder.of(known.file, "facilities") if known else None, self.network
        )
        settings = self.settings
        return ZonePlaces.of(
            self.zones, locator, self.log, seed=settings.seed, threads=settings.thread_count
        )

    def _roster(
        self,
        path: Path,
        crs: CRS | None,
        sample: float | None,
        columns: Columns,
        attributes: dict[str, Attribute],
        unwritten: Sequence[str] = (),
    ) -> Roster:
        settings, own = self.settings, {}
        if crs:
            own[CRS_ATTRIBUTE] = Attribute("String", strings([crs.to_string()]))
        if sample and sample != 1:
            own["scale"] = Attribute("Double", as_text(np.array([sample])))
        types = (
            ActivityKind("home", settings.home_types).written,
            ActivityKind.placed(settings).written,
        )
        threads = settings.thread_count
        return Roster(
            path,
            columns,
            attributes,
            unwritten=unwritten,
            types=types,
            properties=own,
            threads=threads,
        )

    def _homes(self, people: People, places: ZonePlaces | None) -> Columns:
        points, drawn = people.points, np.flatnonzero(people.zone >= 0)
        link = facility = no_strings(0)
        if places and len(drawn):
            keys, kind = (
                keys_of(people.household_ids)[drawn],
                ActivityKind("home", self.settings.home_types),
            )
            made = places.homes(keys, people.zone[drawn], kind, self.journal)
            points[drawn], link, facility = made.points, made.link, made.facility
        row = np.where(people.zone >= 0, np.cumsum(people.zone >= 0) - 1, -1)[people.household]
        return place_columns("home", points[people.household], take(link, row), take(facility, row))

    def _people(
        self, path: Path
    ) -> tuple[People, Table, float | None, CRS | None, ZonePlaces | None]:
        shared, journal = self.settings.households, self.journal
        persons, households = PersonTable(path, "person_id", self.zones, self.tables, journal), None
        if shared and is_table(shared):
            households = PersonTable(shared, "household_id", self.zones, self.tables, journal)
        both = [own for own in (households, persons) if own]
        sample = self.settings.sample or next(
            filter(None, (own.sample_share() for own in both)), None
        )
        has_points = any("home_x" in own.columns for own in both)
        crs = crs_for(path, self.zones, self.facilities, self.network, has_points=has_points)
        places = self._places(crs)
        people = join_tables(persons, households, places.zones if places else None, journal)
        return people, persons.table, sample, crs, places

    def population(
        self, maker: SiteMaker, needed: Sequence[str]
    ) -> tuple[Roster, Households | None]:
        """Make the persons from the first source that the settings name."""
        if self.settings.persons:
            return self.from_tables(self.settings.persons, needed)
        return self.from_census(cast(Path, self.settings.target_flows), maker), None

    def from_tables(self, path: Path, needed: Sequence[str]) -> tuple[Roster, Households | None]:
        """`needed` are the attributes that the run may read, which the persons take from their households."""
        settings, households = self.settings, None
        with self.journal.step("Reading persons"):
            people, table, sample, crs, places = self._people(path)
            config = self.network.crs_finder.config
            routed = config.routed_modes() if config else ()
            columns = days_of(
                people, table, settings, self.journal, routed=routed, seed=settings.seed
            )
            del table
            columns |= self._homes(people, places)
            attributes, shared = people.attributes, people.household_attributes
            if people.has_households and (not settings.households or is_table(settings.households)):
                ids = people.household_ids
                households = Households(
                    ids, shared, people.ids, people.household, threads=settings.thread_count
                )
                attributes.setdefault(
                    "householdId", Attribute("String", ids.take(people.household))
                )
            taken = [
                name
                for ours, name in attribute_spellings(needed, shared).items()
                if not spellings([ours], attributes)
            ]
            attributes |= {name: shared[name].take(people.household) for name in taken}
            return self._roster(path, crs, sample, columns, attributes, taken), households

    def _flows(self, table: Table, places: ZonePlaces) -> ObservedCommutes:
        """Read the flows as finely as they are given. The scenario reads them again, and says so then."""
        settings, zones, space = self.settings, places.zones, places.space
        districts = districts_for_ids(settings, self.zones, zones, space, self.tables)
        return table_commutes(
            table, "flows", Region(zones, space, districts), settings, SilentJournal()
        )

    def from_census(self, path: Path, maker: SiteMaker) -> Roster:
        crs = crs_for(path, self.zones, self.facilities, self.network, has_points=False)
        if (places := self._places(crs)) is None:
            problem = "commuters can be made from these flows only if their zones have a place"
            raise bad_input(path, problem, "Give --zones, or --population.")
        with self.journal.step("Making commuters"):
            table = read_commute_table(path, self.tables, "flows")
            target, sample = self._flows(table, places), self.settings.sample or 1.0
            return self._roster(
                path,
                crs,
                self.settings.sample,
                *commuters(target, table, places, maker, self.settings, sample, self.journal),
            )


def is_table(households: Path) -> bool:
    """Tell a table of households from MATSim's file, which may also be a broken one."""
    return kind_of(households) is None and ".xml" not in households.name.lower()
