"""Context variables: how the pull of nearness varies with the size and the kind of the zones."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.spatial.distance import cdist

from matsim_workplace.arrays import FloatArray, IntArray, strings
from matsim_workplace.formats.tables.table import match_ids
from matsim_workplace.model.zones import ModelZones

TRAITS = ("area", "density", "job_ratio", "access")
REACH = "context_reach"
_INTERACTIONS = {
    f"context_{end}_{trait}": (end, number)
    for end in ("own", "home", "work")
    for number, trait in enumerate(TRAITS)
}
OWN_ZONE = "context_own_zone"
CONTEXT_VARIABLES = (REACH, OWN_ZONE, *_INTERACTIONS)
WITHIN_ZONE = {
    "same_zone",
    OWN_ZONE,
    *(name for name, (end, _) in _INTERACTIONS.items() if end == "own"),
}
_STRETCH = 0.02  # between two projections of the same zones
LEAST_SHARE = 0.25  # of a time, that a fall in cost leaves under a curve


def reach_km(centres: FloatArray, area_km2: FloatArray, origins: IntArray | slice) -> FloatArray:
    """Return the root mean square distance between the points of two discs with the zones' areas."""
    squares = cdist(centres[origins], centres, "sqeuclidean") / 1e6
    return np.asarray(np.sqrt(squares + (area_km2[origins, None] + area_km2) / (2 * np.pi)))


def from_middle_km(centres: FloatArray) -> FloatArray:
    """Return how far each centre is from the mean of all, which hardly depends on the CRS."""
    return np.asarray(np.hypot(*(centres - centres.mean(axis=0)).T) / 1000)


@dataclass(frozen=True)
class ZoneContext:
    """A `Context` laid out on some zones. `traits` has a row for each trait."""

    centres: FloatArray
    area_km2: FloatArray
    traits: FloatArray
    typical_km: float

    def values(
        self, name: str, origins: IntArray, factor: float, added: FloatArray | float
    ) -> FloatArray:
        """Return a variable's rows, with each reach times `factor` and plus `added`."""
        end, number = _INTERACTIONS.get(name, ("", 0))
        trait = self.traits[number]
        if name == OWN_ZONE:  # 1 in a wide zone, and fading with its width in km
            end, trait = "own", 1 / (1 + self.area_km2**-0.5)
        if end == "own":
            return np.where(origins[:, None] == np.arange(len(trait)), trait, 0.0)
        reach = reach_km(self.centres, self.area_km2, origins) * factor
        reach = np.maximum(reach + added, LEAST_SHARE * reach)
        if name == REACH:
            return reach
        by = trait[origins, None] if end == "home" else trait
        return np.asarray(np.log(reach / self.typical_km) * by)


class Context(BaseModel):
    """The ``[context]`` table of a model file: the zones that it was last estimated on or applied to.

    Attributes
    ----------
    zones
        For each id: its km from the middle of all, its area in km², and its centred `TRAITS`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    typical_km: float = Field(gt=0)
    zone_ids: list[str] = Field(min_length=1)
    zones: list[list[float]]

    @model_validator(mode="after")
    def _a_row_a_zone(self) -> Self:
        if list(map(len, self.zones)) != [2 + len(TRAITS)] * len(self.zone_ids):
            raise ValueError(f"zones needs a row of {2 + len(TRAITS)} numbers for each of zone_ids")
        if min(row[1] for row in self.zones) <= 0:
            raise ValueError("each zone's area, the second number of its row, must be above 0")
        return self

    @property
    def traits(self) -> FloatArray:
        """A row for each zone."""
        return np.array(self.zones)[:, 2:]

    def _rows(self, zones: ModelZones) -> IntArray:
        return match_ids(zones.ids[: len(zones) - zones.external], strings(self.zone_ids))

    def is_of(self, zones: ModelZones) -> bool:
        """Tell whether these are its zones: the same ids, lying alike."""
        rows = self._rows(zones)
        if len(rows) != len(self.zone_ids) or (rows < 0).any():
            return False
        km, area = np.array(self.zones)[rows, :2].T
        gap = np.abs(from_middle_km(zones.centres[: len(rows)]) - km)
        return bool((gap <= _STRETCH * km + np.sqrt(area)).all())

    def on(self, zones: ModelZones) -> ZoneContext:
        """Lay it out on its zones. An external zone has the median area, and average traits."""
        table = np.array(self.zones)[self._rows(zones)]
        area = np.append(table[:, 1], np.full(zones.external, np.median(table[:, 1])))
        traits = np.pad(table[:, 2:].T, ((0, 0), (0, zones.external)))
        return ZoneContext(zones.centres, area, traits, self.typical_km)
