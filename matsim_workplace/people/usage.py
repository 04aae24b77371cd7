"""What a MATSim config must provide for: the activity types, modes and subpopulations in some plans."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.formats.matsim.population import Persons


@dataclass(frozen=True)
class Usage:
    """What occurs in some plans. An empty subpopulation is that of persons with none."""

    types: set[str]
    leg_modes: set[str]
    trip_modes: set[str]
    subpopulations: set[str]

    @classmethod
    def of(cls, persons: Persons) -> "Usage":
        chunk = persons.chunk
        own = pc.utf8_trim_whitespace(chunk.properties(persons.rows).get("subpopulation"))
        names = (
            chunk.strings(persons.leg_rows, "mode"),
            persons.trip_modes(np.flatnonzero(persons.trip_legs > 0)),
            own.fill_null(""),
        )
        legs, trips, groups = ({*some.drop_null().unique().to_pylist()} for some in names)
        return cls({*persons.types}, legs, trips, groups)

    def __or__(self, other: "Usage") -> "Usage":
        return Usage(*(own | vars(other)[name] for name, own in vars(self).items()))
