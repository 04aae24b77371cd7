"""Give a home-work-home day to employed persons who have only a home.

The days are added to each chunk as it is read, with no location for work yet, so that all later steps
see ordinary workers.
"""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from scipy.special import expit, ndtr, ndtri

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    KeyArray,
    StringArray,
    first_of_each,
    no_strings,
    pick,
    take,
    where,
)
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.households import read_households, read_object_attributes
from matsim_workplace.formats.matsim.plan_edits import Outings
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.formats.matsim.times import parse_time
from matsim_workplace.ids import IdIndex, keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, as_numbers, levels, selected
from matsim_workplace.model.model import read_model
from matsim_workplace.model.variables import TRANSFORMS
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.settings import PersonInputs
from matsim_workplace.vocabulary import (
    CAR_ATTRIBUTES,
    INCOME_ATTRIBUTES,
    LICENCE_ATTRIBUTES,
    unless_no,
)

_HOME_AXES = (("home_x", "homeX"), ("home_y", "homeY"))
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"

_CONSTANT = "constant"
_WIDEST = 2.5  # standard deviations


def _first(layers: list[dict[str, StringArray]], size: int, *names: str) -> StringArray:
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

    def _layers(
        self, persons: Persons
    ) -> tuple[list[dict[str, StringArray]], FloatArray, FloatArray]:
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


def _cut_normal(share: FloatArray) -> FloatArray:
    """Turn uniform draws into normal ones within the limits, with no heap of equal ones there."""
    tail = ndtr(-_WIDEST)
    return np.asarray(ndtri(tail + share * (1 - 2 * tail)))


class DayMaker:
    """Says for each chunk of a population who gets which day.

    Attributes
    ----------
    is_done
        Whether the population has been read to its end.
    needed
        The attributes that say who goes to work.
    """

    def __init__(
        self,
        work: ActivityKind,
        home: ActivityKind,
        settings: PersonInputs,
        journal: Journal,
        *,
        seed: int,
        threads: int = 1,
    ) -> None:
        self._path, self._work, self._home = settings.population or Path(), work, home
        self._settings, self._journal, self._seed = settings, journal, seed
        if not settings.employed:
            remedy = "Say who is employed, as in --employed employed=true."
            raise bad_input("--work-day-model", "this applies only to new days", remedy)
        self._model = read_model(str(settings.work_day_model)) if settings.work_day_model else None
        self.needed = set(settings.employed)
        if self._model:
            self.needed |= self._model.traits | self._model.variables - {_CONSTANT}
        self._facts = PersonFacts(self.needed, settings, threads=threads)
        # By chunk, since a chunk may be read again.
        self._tallies: dict[bytes, Counter[str]] = {}
        self._given: dict[bytes, KeyArray] = {}
        self._left_out: KeyArray = np.empty(0, np.uint64)
        self.is_done = False

    def leave_out(self, keys: KeyArray) -> int:
        """Take the day back from those of some workers who got one, and return how many."""
        self._left_out = np.intersect1d(keys, np.concatenate(list(self._given.values())))
        if len(self._left_out):
            self._journal.warn(
                "workers.unplaced_keep_plans",
                f"The plans of {counted(len(self._left_out), 'employed person')} are left "
                "as they were, "
                "since they are not placed. assignments.csv says why.",
            )
        return len(self._left_out)

    def goes(self, traits: Traits, keys: KeyArray) -> BoolArray:
        """Draw who goes to work on this day, by the binary logit."""
        if (model := self._model) is None:
            return np.ones(len(keys), bool)
        utility = np.zeros(len(keys))
        for term in model.term:
            band = levels(traits, term)
            raw = (
                np.ones(len(keys)) if term.variable == _CONSTANT else traits.numbers(term.variable)
            )
            with np.errstate(all="ignore"):
                values = TRANSFORMS[term.transform](raw[band >= 0] / term.unit)
            if not np.isfinite(values).all():
                problem = (
                    f'the term "{term.name}" has no value for some employed persons of '
                    f"{self._path.name}"
                )
                raise bad_input(
                    self._settings.work_day_model,
                    problem,
                    f"Give all a usable {term.variable}.",
                )
            utility[band >= 0] += (
                model.factor(term) * np.array(term.coefficients)[band[band >= 0]] * values
            )
        return np.asarray(uniform(seeded(keys, self._seed, Stream.WORK_DAY)) < expit(utility))

    def times(self, keys: KeyArray) -> tuple[FloatArray, FloatArray]:
        """Draw when each leaves home, and when their work ends."""
        settings = self._settings
        early, long = (
            _cut_normal(uniform(seeded(keys, self._seed, stream)))
            for stream in (Stream.DEPARTURE, Stream.DURATION)
        )
        leaves_s = np.maximum(
            parse_time(settings.leave_at) + 60 * settings.leave_spread_min * early, 0
        )
        away_s = np.maximum(3600 * settings.work_hours + 60 * settings.work_spread_min * long, 1800)
        return leaves_s, leaves_s + away_s

    @property
    def timetable(self) -> str:
        """The distribution of the days' times, in words."""
        settings = self._settings
        return (
            f"They leave at {settings.leave_at} ± {settings.leave_spread_min:g} min, and end work "
            f"{settings.work_hours:g} h ± {settings.work_spread_min:g} min later "
            f"(normal, cut at {_WIDEST} σ)."
        )

    def __call__(self, persons: Persons) -> Outings:
        size, keys, (traits, points) = len(persons), keys_of(persons.ids), self._facts.of(persons)
        mine = np.flatnonzero(persons.plan_selected[persons.activity_plan])
        owner, kinds = persons.activity_person[mine], persons.activity_type[mine]
        works, busy = (
            np.bincount(owner, among[kinds], size) > 0
            for among in (self._work.among(persons.types), ~self._home.among(persons.types))
        )
        home = first_of_each(owner, mine, size)
        planless = persons.planless & np.isfinite(points.sum(axis=1))
        employed = selected(traits, self._settings.employed) & ~works
        able = employed & ~busy & ((home >= 0) | planless)
        who = np.flatnonzero(able)
        who = who[self.goes(traits.subset(who), keys[who])]
        tally = {"given": len(who), "off": able.sum() - len(who), "busy": (employed & busy).sum()}
        self._tallies[keys[:1].tobytes()] = Counter(
            tally | {"homeless": (employed & ~busy & ~able).sum()}
        )
        self._given[keys[:1].tobytes()] = keys[who]
        self.is_done |= persons.ends_file
        who = who[~np.isin(keys[who], self._left_out)]
        modes = where(traits.car_available[who], "car", "pt")
        kinds = self._work.written, self._home.written
        return Outings(who, home[who], points[who], *self.times(keys[who]), modes, *kinds)

    def report(self) -> None:
        """Say what the first pass did, and refuse attributes that nobody has."""
        settings, journal = self._settings, self._journal
        seen = sorted(self._facts.seen)
        for name in sorted(self.needed - self._facts.seen):
            problem = f'nobody has the attribute "{name}"; they have {listing(seen, 20)}'
            raise bad_input(self._path, problem, nearest(name, seen) + "Correct the name.")
        tally = sum(self._tallies.values(), Counter[str]())
        off = (
            f" By {Path(settings.work_day_model).name}, {tally['off']:,} more stay at home."
            if settings.work_day_model
            else ""
        )
        (journal.assume if tally["given"] else journal.warn)(
            "workers.new_days",
            f"A home-work-home day is given to {counted(tally['given'], 'person')}, by car "
            f"if they have one and else by pt. {self.timetable}{off}",
        )
        for kind, reason in (
            ("busy", "their plans have other trips"),
            ("homeless", "they have no home"),
        ):
            if tally[kind]:
                journal.warn(
                    "workers.no_new_day",
                    f"No work is given to {counted(tally[kind], 'employed person')}, since {reason}.",
                )
