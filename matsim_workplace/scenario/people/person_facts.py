"""What is known of every person of a chunk, before it is known who works."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, Strings, no_strings, pick, take
from matsim_workplace.formats.matsim.households import read_households, read_object_attributes
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.ids import IdIndex
from matsim_workplace.model.traits import Traits, as_numbers, unless_no
from matsim_workplace.scenario.people.attributes import (
    CAR_ATTRIBUTES,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
)
from matsim_workplace.settings import PersonInputs

_HOME_AXES = (("home_x", "homeX"), ("home_y", "homeY"))
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def _first(layers: list[dict[str, Strings]], size: int, *names: str) -> Strings:
    found = (layer[name] for layer in layers for name in names if name in layer)
    filled = (pc.if_else(pc.equal(values, ""), None, values) for values in found)
    return pc.coalesce(*filled, no_strings(size))


class PersonFacts:
    """Looks in the person attributes file, then at the person, then at the household.

    Attributes
    ----------
    seen
        The attributes that were found so far.
    """

    def __init__(self, needed: Iterable[str], settings: PersonInputs, *, threads: int = 1) -> None:
        self._settings = settings
        self._needed = set(needed)
        self._cars = [settings.car_attribute] if settings.car_attribute else [*CAR_ATTRIBUTES]
        self._licences = [] if settings.car_attribute else [*LICENCE_ATTRIBUTES]
        self._incomes = (
            [settings.income_attribute] if settings.income_attribute else [*INCOME_ATTRIBUTES]
        )
        self._names = sorted(
            {*self._needed, *self._cars, *self._licences, *self._incomes, *sum(_HOME_AXES, ())}
        )
        self.seen = {"car_available"}
        self._listed = self._households = None
        if path := settings.person_attributes:
            ids, listed = read_object_attributes(path, self._names, threads=threads)
            self._listed = IdIndex(ids), listed
        if path := settings.households:
            members = read_households(path, self._names, threads=threads)
            self._households = IdIndex(members.person_ids), members

    def _layers(self, persons: Persons) -> tuple[list[dict[str, Strings]], FloatArray, FloatArray]:
        """Return the attributes from each file, best first, and the households' cars and incomes."""
        own, names = persons.attributes(np.arange(len(persons)), self._names)
        layers, cars = [own], np.full(len(persons), np.nan)
        income = cars
        if self._listed:
            row = self._listed[0].find(persons.ids)
            layers = [
                own
                | {
                    name: pc.coalesce(take(values, row), own.get(name, no_strings(len(row))))
                    for name, values in self._listed[1].items()
                }
            ]
        if self._households:
            row, members = self._households[0].find(persons.ids), self._households[1]
            layers.append({name: take(values, row) for name, values in members.attributes.items()})
            income = pick(members.monthly_income, row)
            if members.vehicles.any():
                cars = np.where(row >= 0, members.vehicles[row], np.nan)
        self.seen.update(names, *layers)
        return layers, cars, income

    def homes(self, persons: Persons) -> FloatArray:
        """Return the home that the attributes give; NaN where they hold no numbers."""
        layers = self._layers(persons)[0]
        texts = (_first(layers, len(persons), *axis) for axis in _HOME_AXES)
        usable = (pc.if_else(pc.match_substring_regex(t, _NUMBER), t, None) for t in texts)
        return np.column_stack(
            [as_numbers(t, "the home", self._settings.population) for t in usable]
        )

    def of(self, persons: Persons) -> tuple[Traits, FloatArray]:
        """Return the needed traits, with the car, and the home that the attributes give, if any."""
        settings, size = self._settings, len(persons)
        path = settings.population or Path()
        layers, household_cars, household_income = self._layers(persons)

        first = partial(_first, layers, size)
        values = {name: first(name) for name in self._needed}
        car = unless_no(first(*self._cars))
        if not settings.car_attribute:
            car = np.where(np.isnan(car), household_cars, car)
        licence = unless_no(first(*self._licences))
        values["car_available"] = 1.0 * ((car != 0) & (licence != 0))
        if "income" in self._needed:
            income = as_numbers(first(*self._incomes), "income", path)
            if not settings.income_attribute:
                income = np.where(np.isnan(income), household_income, income)
            values["income"] = income * settings.income_factor
            if np.isfinite(income).any():
                self.seen.add("income")
        home = [as_numbers(first(*axis), axis[0], path) for axis in _HOME_AXES]
        return Traits(values, size, path), np.column_stack(home)
