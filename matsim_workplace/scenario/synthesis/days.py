"""Who of a table's persons goes to work, by which mode, and when."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, Columns, StringArray, no_strings, where
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.roster import Attribute
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, as_numbers, selected
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.new_days import DayMaker
from matsim_workplace.scenario.synthesis.tables import People
from matsim_workplace.settings import PersonInputs
from matsim_workplace.vocabulary import (
    CAR_ATTRIBUTES,
    CAR_COUNTS,
    EMPLOYED_COLUMNS,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
    MODE_COLUMNS,
    spellings,
    unless_no,
)


def find(people: People, names: Iterable[str]) -> tuple[str, Attribute] | None:
    """Return the first of some attributes that the persons or their households have, in any spelling."""
    for name in names:
        if found := spellings([name], people.attributes):
            return found[0], people.attributes[found[0]]
        if found := spellings([name], people.household_attributes):
            return found[0], people.household_attributes[found[0]].take(people.household)
    return None


def with_cars(people: People, settings: PersonInputs, journal: Journal) -> BoolArray:
    """Tell who has a car. A count of the household's cars becomes MATSim's attribute ``carAvail``."""
    named, has_car = settings.car_attribute, np.ones(len(people.ids), bool)
    if found := find(people, [named] if named else CAR_ATTRIBUTES):
        has_car = unless_no(found[1].values) != 0
    elif not named and (found := find(people, CAR_COUNTS)):
        has_car = unless_no(found[1].values) != 0
        people.attributes["carAvail"] = Attribute("String", where(has_car, "always", "never"))
        journal.assume(
            "workers.car_count",
            f'The attribute "carAvail" is "never" where "{found[0]}" is 0, and else "always".',
        )
    if "vehicles" in people.attributes:  # MATSim takes that name for a map of vehicle ids
        people.attributes["vehicleCount"] = people.attributes.pop("vehicles")
        journal.assume(
            "workers.vehicles_renamed",
            'The persons\' "vehicles" is written as "vehicleCount", since MATSim uses that name.',
        )
    if not named and (licence := find(people, LICENCE_ATTRIBUTES)):
        has_car &= unless_no(licence[1].values) != 0
    return has_car


def _employed(people: People, path: Path, journal: Journal) -> dict[str, str]:
    usual = (name for key in EMPLOYED_COLUMNS for name in people.attributes if name.lower() == key)
    if (name := next(usual, None)) is None:
        problem = f"nothing says who works, among {listing(people.attributes, 20)}"
        raise bad_input(path, problem, "Say so with --employed COLUMN=VALUE, as in status=1|2.")
    journal.assume(
        "workers.employed",
        f"Those with {name}={EMPLOYED_COLUMNS[name.lower()]} are employed; see --employed.",
    )
    return {name: EMPLOYED_COLUMNS[name.lower()]}


def day_maker(
    settings: PersonInputs, employed: dict[str, str], journal: Journal, seed: int
) -> DayMaker:
    """Return what draws the days, with no file of its own to read."""
    own = settings.model_copy(
        update={"employed": employed, "households": None, "person_attributes": None}
    )
    return DayMaker(
        ActivityKind.placed(own), ActivityKind("home", own.home_types), own, journal, seed=seed
    )


def day_columns(maker: DayMaker, ids: StringArray, modes: StringArray) -> Columns:
    """Return the columns of a `Roster` for the ids and the days. Who has no mode stays at home."""
    goes, seconds = np.flatnonzero(modes.is_valid()), np.zeros((2, len(ids)), np.int32)
    seconds[:, goes] = np.round(maker.times(keys_of(ids)[goes]))
    return {"id": ids, "mode": modes, "leaves_s": seconds[0], "ends_s": seconds[1]}


def days_of(
    people: People, path: Path, settings: PersonInputs, journal: Journal, *, seed: int
) -> Columns:
    """Give the employed a day at work, and everyone else one at home."""
    has_car, size = with_cars(people, settings, journal), len(people.ids)
    employed = settings.employed or _employed(people, path, journal)
    maker = day_maker(settings, employed, journal, seed)
    values = {"car_available": 1.0 * has_car}
    for name in maker.needed - {"car_available"}:
        others = [settings.income_attribute] if settings.income_attribute else INCOME_ATTRIBUTES
        if not (found := find(people, others if name == "income" else [name])):
            known = [*people.attributes, *people.household_attributes]
            problem = f'there is no column "{name}" among {listing(known, 20)}'
            raise bad_input(path, problem, nearest(name, known) + "Correct the name.")
        values[name] = found[1].values
        if name == "income":
            values[name] = settings.income_factor * as_numbers(found[1].values, name, path)
    traits = Traits(values, size, path)
    goes = selected(traits, employed)
    goes[goes] = maker.goes(traits.subset(np.flatnonzero(goes)), keys_of(people.ids)[goes])
    if not goes.any():
        wanted = " and ".join(f"{name}={value}" for name, value in employed.items())
        raise bad_input(path, f"nobody with {wanted} goes to work", "Correct --employed.")
    stated = find(people, MODE_COLUMNS)
    modes = pc.coalesce(
        stated[1].values if stated else no_strings(size), where(has_car, "car", "pt")
    )
    how = f'the column "{stated[0]}", or else ' if stated else ""
    journal.assume(
        "workers.new_days",
        f"{counted(goes.sum(), 'person')} go to work, by {how}car if they have one and else by pt. "
        f"{maker.timetable} The other {size - goes.sum():,} stay at home.",
    )
    return day_columns(maker, people.ids, where(~goes, None, modes))
