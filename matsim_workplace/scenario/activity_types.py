"""Which activity types are work, and which are home."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from matsim_workplace.arrays import BoolArray


@dataclass(frozen=True)
class ActivityKind:
    """Matches ``work``, ``Work``, ``w``, ``w4`` and ``work_28800``, or else the user's patterns."""

    name: str
    patterns: Sequence[str] = ()

    def is_usual(self, activity_type: str) -> bool:
        """Tell whether a type is the name or its initial, with or without a duration."""
        pattern = rf"({re.escape(self.name)}|{re.escape(self.name[0])})([_\- ]?\d+(\.\d+)?)?"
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
        like = re.match(rf"{re.escape(self.name)}([_\- ]|[A-Z])", activity_type)
        return bool(like) and not self.patterns and not self.is_usual(activity_type)

    def among(self, activity_types: Sequence[str]) -> BoolArray:
        return np.array([self.in_plans(name) for name in activity_types], bool)
