"""Which activity types are work, and which are home."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from matsim_workplace.arrays import BoolArray
from matsim_workplace.settings import People
from matsim_workplace.vocabulary import words_of

_SHORT_NAMES = {"work": ("w",), "home": ("h",), "education": ("educ", "edu", "e")}
_TIME_WORDS = (
    "morning|forenoon|noon|midday|afternoon|evening|night|midnight|overnight|day|daytime|nighttime|"
    "early|late|am|pm|peak|offpeak|short|medium|long|weekday|weekend|"
    "mon|tue|wed|thu|fri|sat|sun|(?:mon|tues|wednes|thurs|fri|satur|sun)day"
)
_UNITS = "h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?|am|pm"
# A word must be set apart, or "ham" would be a home in the morning.
_SUFFIX = re.compile(
    rf"(?:[_\-. :]*(?i:\d+(?:[.,:]\d+){{0,2}}(?:[_\- ]?(?:{_UNITS}))?\+?)"
    rf"|(?:[_\-. :]+|(?<=[a-z\d])(?=[A-Z]))(?i:{_TIME_WORDS}|(?:d|pt|to)\d+(?:{_UNITS})?))$"
)
# After "work" or "home", these words mean another place or an errand.
_ELSEWHERE = re.compile(
    r"\b(business|related|errands?|meeting|trips?|travel|lunch|break|meal|visit|interaction|pick|pickup|drop"
    r"|dropoff|escort|delivery|service|friends?|relatives?|based|shop|shopping|out|care)\b"
)
_LONGEST_SUFFIX = 40


@lru_cache(maxsize=1 << 16)
def stems(activity_type: str) -> tuple[str, ...]:
    """Return a type in lower case, and what is left as each time or duration goes from its end."""
    found = [name := activity_type.strip()]
    while (suffix := _SUFFIX.search(name, max(1, len(name) - _LONGEST_SUFFIX))) and len(found) < 9:
        found.append(name := name[: suffix.start()])
    return tuple(name.lower() for name in found)


@dataclass(frozen=True)
class ActivityKind:
    """Matches ``work``, ``Work``, ``w``, ``work_8h`` and ``work_evening``, or the user's patterns."""

    name: str
    patterns: Sequence[str] = ()

    @classmethod
    def placed(cls, settings: People) -> "ActivityKind":
        """Return the activity that a run places."""
        return cls(settings.activity, settings.work_types)

    @property
    def written(self) -> str:
        """The type that a new activity gets."""
        return next((name for name in self.patterns if not set(name) & set("*?[")), self.name)

    @property
    def prefix(self) -> str:
        """What its places are called in ids and attributes, so that two activities' never clash."""
        return "workplace" if self.name == "work" else self.name

    @property
    def _names(self) -> tuple[str, ...]:
        return self.name.lower(), *_SHORT_NAMES.get(self.name, ())

    def is_usual(self, activity_type: str) -> bool:
        """Tell whether a type is a form of the name with any times, or has it as its first word."""
        if any(stem in self._names for stem in stems(activity_type)):
            return True
        return self._starts(activity_type) and not _ELSEWHERE.search(words_of(activity_type))

    def _starts(self, activity_type: str) -> bool:
        return bool(
            re.match(rf"(?i:{re.escape(self.name)})([_\-. ]|(?<=[a-z])[A-Z])", activity_type)
        )

    def in_plans(self, activity_type: str) -> bool:
        if self.patterns:
            return any(fnmatchcase(activity_type, pattern) for pattern in self.patterns)
        return self.is_usual(activity_type)

    def in_facilities(self, activity_type: str) -> bool:
        """Facilities often offer plain ``work`` where the plans have finer types."""
        return self.is_usual(activity_type) or self.in_plans(activity_type)

    def resembles(self, activity_type: str) -> bool:
        """Tell whether a type starts with the name and yet does not match, as ``work_business``."""
        return (
            self._starts(activity_type) and not self.patterns and not self.is_usual(activity_type)
        )

    def among(self, activity_types: Sequence[str]) -> BoolArray:
        return np.array([self.in_plans(name) for name in activity_types], bool)
