"""What the model may know of a chooser: attributes, and the derived car, income and mode."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    FloatArray,
    StringArray,
    flags,
    no_strings,
    pick,
    strings,
    take,
)
from matsim_workplace.errors import NEGLIGIBLE, bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.households import (
    Members,
    read_households,
    read_object_attributes,
)
from matsim_workplace.formats.tables import numbers
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, as_numbers
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.settings import MatsimFiles, People, PersonInputs
from matsim_workplace.vocabulary import (
    BIKE_ATTRIBUTES,
    CAR_ATTRIBUTES,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
    UNKNOWN,
    other_words,
    unless_no,
)

DERIVED = ("car_available", "income", "commute_mode", "stops_on_way", "commutes_twice")
_FEWEST = 10
# A lone limit may be meant to set a small group apart, so it takes more to doubt it.
_NEARLY_ALL, _NEARLY_ALL_OF_ONE_LIMIT = 0.9, 0.99


def attributes_to_read(needed: Iterable[str], settings: People) -> list[str]:
    """Return the attributes that may be needed for some of a model's conditions."""
    needed = set(needed)
    names = {*(needed - set(DERIVED)), *LICENCE_ATTRIBUTES, *BIKE_ATTRIBUTES, "subpopulation"}
    names |= {settings.car_attribute} if settings.car_attribute else set(CAR_ATTRIBUTES)
    names |= {settings.income_attribute} if settings.income_attribute else set(INCOME_ATTRIBUTES)
    return sorted(names)


class _Lookup:
    """Finds an attribute on the person, or else on the household."""

    def __init__(
        self, workers: Workers, names: list[str], files: MatsimFiles, journal: Journal, threads: int
    ) -> None:
        self._workers, self._names, self.files = workers, names, files
        self._journal, self._threads = journal, threads
        self.own = dict(workers.attributes)
        if path := files.person_attributes:
            ids, found = read_object_attributes(path, names, threads=threads)
            row = IdIndex(ids).find(workers.ids)
            for name, values in found.items():
                self.own[name] = pc.coalesce(
                    take(values, row), self.own.get(name, no_strings(len(row)))
                )

    @cached_property
    def household(self) -> Members | None:
        """The household of each worker, read only if the persons leave something open."""
        path, journal = self.files.households, self._journal
        if path is None:
            return None
        with journal.step("Reading households", path.stat().st_size, "B") as advance:
            members = read_households(path, self._names, threads=self._threads, advance=advance)
        row = IdIndex(members.person_ids).find(self._workers.ids)
        if 2 * (row < 0).sum() > len(row):
            problem = f"{(row < 0).sum():,} of the {len(row):,} workers are in no household"
            raise bad_input(path, problem, "Give this population's households with --households.")
        if (row < 0).any():
            journal.warn(
                "workers.no_household", f"{path.name} lacks {counted((row < 0).sum(), 'worker')}."
            )
        return Members(
            self._workers.ids,
            pick(members.household, row, 0),
            pick(members.monthly_income, row),
            pick(members.vehicles.astype(float), row),
            {name: take(values, row) for name, values in members.attributes.items()},
        )

    def first(
        self, names: Iterable[str], *, household: bool = True
    ) -> tuple[str, StringArray] | None:
        """Return the first attribute that exists, and a phrase that says which it is."""
        names = list(names)
        for name in names:
            if name in self.own:
                return f'the attribute "{name}"', self.own[name]
        for name in names if household and self.household else ():
            if self.household and name in self.household.attributes:
                return f'the household attribute "{name}"', self.household.attributes[name]
        return None

    def require(self, name: str, remedy: str) -> tuple[str, StringArray]:
        if found := self.first([name]):
            return found
        known = sorted(self._workers.census.attribute_names)
        problem = f'no worker has the attribute "{name}"; they have {listing(known, 20)}'
        raise bad_input(self.files.population, problem, nearest(name, known) + remedy)


def _says_yes(values: StringArray, basis: str, where: Path | None, journal: Journal) -> FloatArray:
    """Read who has a car or a licence. As in MATSim, a word that is not known means yes.

    Many such words in the file `where` are refused. It is None where the user named the attribute.
    """
    if words := other_words(values):
        count = flags(pc.is_in(values, strings(words))).sum()
        problem = f"{counted(count, 'worker')}, {basis} is {listing(words)}"
        remedy = 'To say no, write "never" for a car and "no" for a licence.'
        if where and count >= NEGLIGIBLE * len(values):
            remedy += " If all these words mean yes, name the attribute with --car-attribute."
            raise bad_input(where, f"for {problem}, which is neither yes nor no", remedy)
        journal.warn(
            "workers.unknown_car_word",
            f"For {problem}, which counts as yes, as in MATSim. {remedy}",
        )
    return unless_no(values)


def _car_statements(
    lookup: _Lookup, named: str | None, journal: Journal
) -> Iterator[tuple[str, FloatArray]]:
    """Yield all that says who has a car, best first. Each settles those still unknown."""
    if named:
        basis, values = lookup.require(named, "Correct --car-attribute.")
        yield basis, _says_yes(values, basis, None, journal)
        return
    for name in CAR_ATTRIBUTES:
        if name in lookup.own:
            basis = f'the attribute "{name}"'
            yield basis, _says_yes(lookup.own[name], basis, lookup.files.population, journal)
    if household := lookup.household:
        for name in CAR_ATTRIBUTES:
            if name in household.attributes:
                basis = f'the household attribute "{name}"'
                yield (
                    basis,
                    _says_yes(household.attributes[name], basis, lookup.files.households, journal),
                )
        if np.nansum(household.vehicles):
            yield "the households' vehicles", np.sign(household.vehicles)


def _car_available(
    lookup: _Lookup, size: int, settings: PersonInputs, journal: Journal
) -> FloatArray:
    named = settings.car_attribute
    car, reasons = np.full(size, np.nan), []
    for basis, stated in _car_statements(lookup, named, journal):
        if (new := np.isnan(car) & ~np.isnan(stated)).any():
            car[new] = stated[new]
            reasons.append(basis)
        if not np.isnan(car).any():
            break
    if not named and (licence := lookup.first(LICENCE_ATTRIBUTES, household=False)):
        car[_says_yes(licence[1], licence[0], settings.population, journal) == 0] = 0
        reasons.append(licence[0])
    unknown = np.isnan(car)
    car[unknown] = 1
    if not reasons:
        journal.assume(
            "workers.all_have_cars",
            "Nothing says who has a car, so everyone has one, as in MATSim.",
        )
    else:
        rest = f"; {unknown.sum():,} with no value count as having one" if unknown.any() else ""
        basis = " and ".join(reasons)
        journal.assume("workers.cars", f"A car is available to {car.mean():.0%}, by {basis}{rest}.")
    return car


def _income(lookup: _Lookup, settings: PersonInputs, journal: Journal) -> FloatArray | StringArray:
    named, where = settings.income_attribute, settings.population
    found = (
        lookup.require(named, "Correct --income-attribute.")
        if named
        else lookup.first(INCOME_ATTRIBUTES)
    )
    if found and not flags(pc.match_substring_regex(found[1], r"^[\d\s.,'+-]+$")).any():
        labels = set(pc.utf8_lower(found[1].drop_null().unique()).to_pylist())
        if any(numbers.plain(strings([label])) is None for label in labels - UNKNOWN):
            journal.assume(
                "workers.income_labels", f"Income is {found[0]}, which holds labels and no amounts."
            )
            return found[1]
    if found:
        basis, income = found[0], as_numbers(found[1], found[0], where)
    elif lookup.household and not np.isnan(lookup.household.monthly_income).all():
        basis, income = "the household's income", lookup.household.monthly_income
    else:
        remedy = (
            "Name the attribute with --income-attribute, give --households, or use another model."
        )
        raise bad_input(where, "the model needs incomes, and no worker has one", remedy)
    factor = settings.income_factor
    income = np.where(income > 0, income * factor, np.nan)
    lacking = np.isnan(income).sum()
    journal.assume(
        "workers.income",
        f"Monthly income is {basis}{f' × {factor:g}' if factor != 1 else ''}"
        + (f"; {counted(lacking, 'worker')} with none get no income term." if lacking else "."),
    )
    return income


def _any_income(lookup: _Lookup, size: int, settings: People) -> FloatArray:
    """Return incomes to break results down by, where the persons have them as numbers."""
    found = lookup.first(
        [settings.income_attribute] if settings.income_attribute else INCOME_ATTRIBUTES,
        household=False,
    )
    if settings.income_attribute and not found:
        found = lookup.require(settings.income_attribute, "Correct --income-attribute.")
    income = numbers.plain(found[1]) if found else None
    return (
        np.full(size, np.nan)
        if income is None
        else np.where(income > 0, income * settings.income_factor, np.nan)
    )


def worker_traits(
    workers: Workers,
    needed: Iterable[str],
    settings: PersonInputs,
    journal: Journal,
    *,
    threads: int = 1,
) -> Traits:
    """Gather car availability, the commute mode and whatever else the model's conditions name."""
    needed = sorted(needed)
    lookup = _Lookup(workers, attributes_to_read(needed, settings), settings, journal, threads)
    values = {
        "car_available": _car_available(lookup, len(workers), settings, journal),
        "commute_mode": workers.mode,
        "stops_on_way": workers.stops_on_way.view(np.int8),
        "commutes_twice": workers.commutes_twice.view(np.int8),
        "income": _any_income(lookup, len(workers), settings),
    }
    if bikes := lookup.first(BIKE_ATTRIBUTES, household=False):
        values["may_cycle"] = unless_no(bikes[1])
    for name in needed:
        if name == "income":
            values[name] = _income(lookup, settings, journal)
        elif name not in values:
            values[name] = lookup.require(name, "Add it, or correct its name.")[1]
    return Traits(values, len(workers), settings.population or Path())


def check_incomes(
    income: FloatArray, file: Path, limits: Sequence[float], settings: People, journal: Journal
) -> None:
    """Refuse incomes that nearly all lie beyond one end of the model's bands and ranges."""
    known, limits = income[~np.isnan(income)], [limit for limit in limits if limit > 0]
    if not limits or len(known) < _FEWEST:
        return
    factor = settings.income_factor
    for share, side, example in (
        (
            np.mean(known >= limits[-1]),
            f"at or above the model's highest limit, {limits[-1]:,.10g}",
            f"{factor / 12:.3g} if they are for a year",
        ),
        (
            np.mean(known < limits[0]),
            f"below the model's lowest limit, {limits[0]:,.10g}",
            f"{factor * 1000:g} if they are in thousands",
        ),
    ):
        if share >= (_NEARLY_ALL if len(limits) > 1 else _NEARLY_ALL_OF_ONE_LIMIT):
            problem = f"{share:.0%} of the incomes (median {np.median(known):,.0f}) are {side}"
            remedy = f"Convert them to a month and the model's currency, as with --income-factor {example}."
            if "income_factor" not in settings.model_fields_set:
                raise bad_input(
                    file, problem, f"{remedy} If they are right, give --income-factor 1."
                )
            journal.warn(
                "workers.income_unit",
                f"{file.name}: {problem}, so it hardly tells them apart. {remedy}",
            )
