"""What a MATSim config must provide for: the activity types, modes and subpopulations in some plans."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import or_empty
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.labels import Labels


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
        names = (
            chunk.labels(persons.leg_rows, "mode"),
            persons.trip_modes(np.flatnonzero(persons.trip_legs > 0)),
            Labels.of(or_empty(chunk.properties(persons.rows).get("subpopulation"))),
        )
        legs, trips, groups = ({*some.counts()} for some in names)
        return cls({*persons.types}, legs, trips, groups)

    def __or__(self, other: "Usage") -> "Usage":
        return Usage(*(own | vars(other)[name] for name, own in vars(self).items()))
