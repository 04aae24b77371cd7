"""Give a home-work-home day to employed persons who have only a home.

The days are spliced into each chunk as it is read, with no place for work yet, so that all later steps
see ordinary workers. They take no new lines, which keeps the line numbers of errors true.
"""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.special import expit, ndtr, ndtri

from matsim_workplace.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    KeyArray,
    Strings,
    as_text,
    first_of_each,
    join,
    last_of_each,
    no_strings,
    where,
)
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.population import Persons, Population
from matsim_workplace.formats.matsim.times import format_times, parse_time
from matsim_workplace.formats.xml.chunk import Chunk
from matsim_workplace.formats.xml.splice import Splice, attribute
from matsim_workplace.ids import keys_of
from matsim_workplace.model.classes import levels
from matsim_workplace.model.design import TRANSFORMS
from matsim_workplace.model.model import read_model
from matsim_workplace.model.traits import Traits
from matsim_workplace.people.activity_types import ActivityKind
from matsim_workplace.people.person_facts import PersonFacts
from matsim_workplace.people.selection import selected
from matsim_workplace.workflows.resolve import Sources

_CONSTANT = "constant"
_WIDEST = 2.5  # standard deviations


def _cut_normal(share: FloatArray) -> FloatArray:
    """Turn uniform draws into normal ones within the limits, with no heap of equal ones there."""
    tail = ndtr(-_WIDEST)
    return np.asarray(ndtri(tail + share * (1 - 2 * tail)))


class DayMaker:
    """Rewrites chunks of a population.

    Attributes
    ----------
    is_done
        Whether the population has been read to its end.
    """

    def __init__(
        self, population: Population, work: ActivityKind, home: ActivityKind, sources: Sources
    ) -> None:
        self._path, self._work, self._home, self._sources = population.path, work, home, sources
        self._tag = "activity" if population.version >= 6 else "act"
        settings = sources.settings
        if not settings.employed:
            remedy = "Say who is employed, as in --employed employed=true."
            raise bad_input("--work-day-model", "this applies only to new days", remedy)
        self._model = read_model(str(settings.work_day_model)) if settings.work_day_model else None
        self._needed = set(settings.employed)
        if self._model:
            self._needed |= self._model.traits | self._model.variables - {_CONSTANT}
        self._facts = PersonFacts(self._needed, sources)
        # By chunk, since a chunk may be read again.
        self._tallies: dict[bytes, Counter[str]] = {}
        self._given: dict[bytes, KeyArray] = {}
        self._left_out: KeyArray = np.empty(0, np.uint64)
        self.is_done = False

    def leave_out(self, keys: KeyArray) -> int:
        """Take the day back from those of some workers who got one, and return how many."""
        self._left_out = np.intersect1d(keys, np.concatenate(list(self._given.values())))
        if len(self._left_out):
            self._sources.journal.warn(
                f"The plans of {counted(len(self._left_out), 'employed person')} are left "
                "as they were, "
                "since they are not placed. assignments.csv says why."
            )
        return len(self._left_out)

    def _goes(self, traits: Traits, keys: KeyArray) -> BoolArray:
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
                    self._sources.settings.work_day_model,
                    problem,
                    f"Give all a usable {term.variable}.",
                )
            utility[band >= 0] += (
                model.factor(term) * np.array(term.coefficients)[band[band >= 0]] * values
            )
        return np.asarray(
            uniform(seeded(keys, self._sources.settings.seed, Stream.WORK_DAY)) < expit(utility)
        )

    def _outing(self, keys: KeyArray, has_car: BoolArray) -> tuple[Strings, Strings]:
        """Return the home's end time, and the steps from there until home again."""
        settings = self._sources.settings
        early, long = (
            _cut_normal(uniform(seeded(keys, settings.seed, stream)))
            for stream in (Stream.DEPARTURE, Stream.DURATION)
        )
        leaves_s = np.maximum(
            parse_time(settings.leave_at) + 60 * settings.leave_spread_min * early, 0
        )
        away_s = np.maximum(3600 * settings.work_hours + 60 * settings.work_spread_min * long, 1800)
        leg = join('<leg mode="', where(has_car, "car", "pt"), '"/>')
        kind = attribute("type", no_strings(len(keys)).fill_null(self._work.written))
        work = join(
            f"<{self._tag}", kind, attribute("end_time", format_times(leaves_s + away_s)), "/>"
        )
        return attribute("end_time", format_times(leaves_s)), join(leg, work, leg)

    def __call__(self, chunk: Chunk) -> ByteArray:
        persons, splice = Persons(chunk), Splice(chunk)
        size, keys, (traits, points) = len(persons), keys_of(persons.ids), self._facts.of(persons)
        mine = np.flatnonzero(persons.plan_selected[persons.activity_plan])
        owner, kinds = persons.activity_person[mine], persons.activity_type[mine]
        works, busy = (
            np.bincount(owner, among[kinds], size) > 0
            for among in (self._work.among(persons.types), ~self._home.among(persons.types))
        )
        home = first_of_each(owner, persons.activity_rows[mine], size)
        planless = (np.bincount(persons.plan_person, minlength=size) == 0) & np.isfinite(
            points.sum(axis=1)
        )
        employed = selected(traits, self._sources.settings.employed) & ~works
        able = employed & ~busy & ((home >= 0) | planless)
        who = np.flatnonzero(able)
        who = who[self._goes(traits.subset(who), keys[who])]
        tally = {"given": len(who), "off": able.sum() - len(who), "busy": (employed & busy).sum()}
        self._tallies[keys[:1].tobytes()] = Counter(
            tally | {"homeless": (employed & ~busy & ~able).sum()}
        )
        self._given[keys[:1].tobytes()] = keys[who]
        self.is_done |= chunk.last
        who = who[~np.isin(keys[who], self._left_out)]

        old, new = who[home[who] >= 0], who[home[who] < 0]
        self._extend(
            splice, persons, old, home[old], *self._outing(keys[old], traits.car_available[old])
        )
        end_time, outing = self._outing(keys[new], traits.car_available[new])
        place = [attribute(axis, as_text(points[new, n])) for n, axis in enumerate("xy")]
        at_home = join(
            f"<{self._tag}",
            attribute("type", no_strings(len(new)).fill_null(self._home.written)),
            *place,
        )
        plans = join('<plan selected="yes">', at_home, end_time, "/>", outing, at_home, "/></plan>")
        splice.add_children(persons.rows[new], "person", no_strings(len(new)), plans)
        return splice.apply()

    def _extend(
        self,
        splice: Splice,
        persons: Persons,
        who: IntArray,
        home: IntArray,
        end_time: Strings,
        outing: Strings,
    ) -> None:
        """Follow the first home with the outing, in place of any further steps at home."""
        chunk, steps = persons.chunk, persons.plan_selected[persons.step_plan]
        last = last_of_each(
            persons.plan_person[persons.step_plan[steps]], persons.step_rows[steps], len(persons)
        )[who]
        splice.remove_attributes(home, "end_time", "max_dur", "dur")
        splice.insert(chunk.attribute_spans(home, "type")[1], end_time)
        again = (
            attribute(name, chunk.strings(home, name))
            for name in ("type", "link", "facility", "x", "y", "z")
        )
        splice.replace(
            chunk.end[home], chunk.end[last], join(outing, f"<{self._tag}", *again, "/>")
        )

    def report(self) -> None:
        """Say what the first pass did, and refuse attributes that nobody has."""
        settings, journal = self._sources.settings, self._sources.journal
        seen = sorted(self._facts.seen)
        for name in sorted(self._needed - self._facts.seen):
            problem = f'nobody has the attribute "{name}"; they have {listing(seen, 20)}'
            raise bad_input(self._path, problem, nearest(name, seen) + "Correct the name.")
        tally = sum(self._tallies.values(), Counter[str]())
        off = (
            f" By {Path(settings.work_day_model).name}, {tally['off']:,} more stay at home."
            if settings.work_day_model
            else ""
        )
        (journal.assume if tally["given"] else journal.warn)(
            f"A home-work-home day is given to {counted(tally['given'], 'person')}, by car "
            "if they have one "
            f"and else by pt. They leave at {settings.leave_at} ± "
            f"{settings.leave_spread_min:g} min, and end "
            f"work {settings.work_hours:g} h ± {settings.work_spread_min:g} min later "
            f"(normal, cut at {_WIDEST} σ).{off}"
        )
        for kind, reason in (
            ("busy", "their plans have other trips"),
            ("homeless", "they have no home"),
        ):
            if tally[kind]:
                journal.warn(
                    f"No work is given to {counted(tally[kind], 'employed person')}, since {reason}."
                )
