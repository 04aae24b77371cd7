"""Who of a table's persons goes to work, by which mode, and when."""

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    StringArray,
    flags,
    no_strings,
    strings,
    where,
)
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.roster import Attribute
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, as_numbers, selected
from matsim_workplace.scenario.mode_words import meanings, refuse_unknown, translated
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.new_days import DayMaker
from matsim_workplace.scenario.synthesis.tables import People
from matsim_workplace.settings import PersonInputs
from matsim_workplace.vocabulary import (
    AT_HOME_COLUMNS,
    CAR_ATTRIBUTES,
    CAR_COUNTS,
    EMPLOYED_COLUMNS,
    HOME,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
    MODE_COLUMNS,
    NO,
    SOMETIMES,
    UNKNOWN,
    YES,
    other_words,
    plain_name,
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


def _says_yes(
    name: str, own: Attribute, path: Path, remedy: str, *, may_count: bool = False
) -> FloatArray:
    """Read a column of yes and no, with NaN for unknown. Codes such as 1 and 2 could mean either."""
    words = own.values.drop_null().unique().to_pylist()
    codes = {float(word) for word in words if word.replace(".", "", 1).isdecimal()} - {0.0, 1.0}
    is_count = may_count and any(word in ("0", "0.0") for word in words)
    if odd := other_words(own.values) or ([] if is_count or not codes else sorted(words)):
        raise bad_input(
            path, f'it is not clear which of {listing(odd)} in "{name}" mean yes', remedy
        )
    return unless_no(own.values)


def with_cars(people: People, path: Path, settings: PersonInputs, journal: Journal) -> BoolArray:
    """Tell who may drive, and say so in the only words that MATSim knows."""
    named, has_car = settings.car_attribute, np.ones(len(people.ids), bool)
    remedy, attributes = "Write yes and no, or 1 and 0.", people.attributes
    if found := find(people, [named] if named else CAR_ATTRIBUTES):
        is_count = bool(spellings(CAR_COUNTS, [found[0]]))
        car = (
            unless_no(found[1].values)
            if is_count
            else _says_yes(*found, path, remedy, may_count=True)
        )
    elif not named and (found := find(people, CAR_COUNTS)):
        car = unless_no(found[1].values)
    if found:
        has_car = car != 0
        at_times = flags(pc.is_in(pc.utf8_lower(found[1].values), strings(SOMETIMES)))
        words = where(has_car, where(at_times, "sometimes", "always"), "never")
        attributes["carAvail"] = Attribute("String", where(np.isnan(car), None, words))
        journal.assume("workers.car_words", f'"{found[0]}" is written as MATSim\'s "carAvail".')
    if "vehicles" in attributes:  # MATSim takes that name for a map of vehicle ids
        attributes["vehicleCount"] = attributes.pop("vehicles")
        journal.assume(
            "workers.vehicles_renamed",
            'The persons\' "vehicles" is written as "vehicleCount", since MATSim uses that name.',
        )
    if found := find(people, LICENCE_ATTRIBUTES):
        licence = _says_yes(*found, path, remedy)
        words = where(np.isnan(licence), None, where(licence > 0, "yes", "no"))
        attributes["hasLicense"] = Attribute("String", words)
        has_car &= bool(named) | (licence != 0)
    return has_car


def _employed(people: People, path: Path, journal: Journal) -> tuple[dict[str, str], BoolArray]:
    """Return the rule that a usual column gives, and who meets it."""
    if not (usual := spellings(EMPLOYED_COLUMNS, people.attributes)):
        problem = f"nothing says who works, among {listing(people.attributes, 20)}"
        raise bad_input(path, problem, "Say so with --employed COLUMN=VALUE, as in status=1|2.")
    name, own = usual[0], people.attributes[usual[0]]
    codes = next(
        codes for key, codes in EMPLOYED_COLUMNS.items() if plain_name(key) == plain_name(name)
    )
    journal.assume("workers.employed", f"Those with {name}={codes} are employed; see --employed.")
    if codes == "true":
        return {name: codes}, _says_yes(
            name, own, path, f"Say so with --employed {name}=VALUE."
        ) == 1
    return {name: codes}, selected(Traits({name: own.values}, len(people.ids), path), {name: codes})


def _write_employed(people: People, employed: BoolArray) -> None:
    """MATSim casts "employed" to true or false, so other codes go by another name."""
    for name in spellings(["employed"], people.attributes)[:1]:
        own = people.attributes[name]
        truth = unless_no(own.values)
        words = {*pc.utf8_lower(own.values.drop_null().unique()).to_pylist()}
        if not words <= YES | NO | UNKNOWN | {"0", "1"}:
            people.attributes["employedCode"], truth = own, 1.0 * employed
        people.attributes[name] = Attribute(
            "Boolean", where(np.isnan(truth), None, where(truth > 0, "true", "false"))
        )


def _stated_modes(
    people: People, table: Table, goes: BoolArray, routed: Collection[str], journal: Journal
) -> tuple[str, StringArray]:
    """Return the column with the modes, if there is one, and those of the workers in MATSim's words."""
    if not (stated := find(people, MODE_COLUMNS)):
        return "", no_strings(len(goes))
    words = where(~goes, None, stated[1].values)
    meaning = refuse_unknown(words, 1.0 * goes, meanings(words, table, routed), table.path, journal)
    return stated[0], translated(words, meaning)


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
    people: People,
    table: Table,
    settings: PersonInputs,
    journal: Journal,
    *,
    routed: Collection[str],
    seed: int,
) -> Columns:
    """Give the employed a day at work, and everyone else one at home. `routed` are the config's modes."""
    path = table.path
    has_car, size = with_cars(people, path, settings, journal), len(people.ids)
    employed, goes = (
        (settings.employed, None) if settings.employed else _employed(people, path, journal)
    )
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
    goes = selected(traits, employed) if goes is None else goes
    _write_employed(people, goes)
    column, modes = _stated_modes(people, table, goes, routed, journal)
    at_home = flags(pc.equal(modes, HOME))
    if stated := find(people, AT_HOME_COLUMNS):
        at_home |= goes & (_says_yes(*stated, path, "Write yes and no, or 1 and 0.") == 1)
    if at_home.any() and not settings.move_home_workers:
        goes = goes & ~at_home
        journal.assume(
            "workers.at_home",
            f'{counted(at_home.sum(), "person")} work at home by "{stated[0] if stated else column}", '
            "and make no trip; see --move-home-workers.",
        )
    goes[goes] = maker.goes(traits.subset(np.flatnonzero(goes)), keys_of(people.ids)[goes])
    if not goes.any():
        wanted = " and ".join(f"{name}={value}" for name, value in employed.items())
        raise bad_input(path, f"nobody with {wanted} goes to work", "Correct --employed.")
    modes = pc.coalesce(
        where(flags(pc.equal(modes, HOME)), None, modes), where(has_car, "car", "pt")
    )
    how = f'the column "{column}", or else ' if column else ""
    journal.assume(
        "workers.new_days",
        f"{counted(goes.sum(), 'person')} go to work, by {how}car if they have one and else by pt. "
        f"{maker.timetable} The other {size - goes.sum():,} stay at home.",
    )
    return day_columns(maker, people.ids, where(~goes, None, modes))
