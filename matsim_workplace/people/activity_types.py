"""Which activity types are work, and which are home."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from matsim_workplace.arrays import BoolArray
from matsim_workplace.settings import People

_SHORT_NAMES = {"work": ("w",), "home": ("h",), "education": ("educ", "edu", "e")}


@dataclass(frozen=True)
class ActivityKind:
    """Matches ``work``, ``Work``, ``w``, ``w4`` and ``work_28800``, or else the user's patterns."""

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

    def is_usual(self, activity_type: str) -> bool:
        """Tell whether a type is the name or a usual short form, with or without a duration."""
        names = self.name, *_SHORT_NAMES.get(self.name, ())
        pattern = rf"({'|'.join(map(re.escape, names))})([_\- ]?\d+(\.\d+)?)?"
        return bool(re.fullmatch(pattern, activity_type.strip(), re.IGNORECASE))

    def in_plans(self, activity_type: str) -> bool:
        if self.patterns:
            return any(fnmatchcase(activity_type, pattern) for pattern in self.patterns)
        return self.is_usual(activity_type)

    def in_facilities(self, activity_type: str) -> bool:
        """Facilities often offer plain ``work`` where the plans have finer types."""
        return self.is_usual(activity_type) or self.in_plans(activity_type)

    def resembles(self, activity_type: str) -> bool:
        """Tell whether a type that does not match may have been meant, as ``work_parttime``."""
        like = re.match(rf"(?i:{re.escape(self.name)})([_\-. ]|(?<=[a-z])[A-Z])", activity_type)
        return bool(like) and not self.patterns and not self.is_usual(activity_type)

    def among(self, activity_types: Sequence[str]) -> BoolArray:
        return np.array([self.in_plans(name) for name in activity_types], bool)
