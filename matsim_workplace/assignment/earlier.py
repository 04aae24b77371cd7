"""What an assignment starts from: the inputs alone, or an earlier assignment."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.choice.anchors import Anchors
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.store.base import Base


@dataclass(frozen=True)
class Standing:
    """What is settled before anyone chooses.

    Attributes
    ----------
    status, held
        For each worker, whether they are to be placed, and the workplace that they keep if not.
    scales, extra_places
        By sector, where an earlier result has settled them: the places for each full-scale job,
        and each workplace's places beyond those.
    """

    status: IntArray
    held: IntArray
    scales: dict[str, float] = field(default_factory=dict)
    extra_places: dict[str, FloatArray] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario) -> "Standing":
        """Go by the scenario's inputs alone."""
        return cls(scenario.workers.status, scenario.workers.workplace)

    @cached_property
    def moving(self) -> BoolArray:
        """Tell who is to be placed."""
        return np.asarray(self.status == Status.ASSIGNED)


@dataclass(frozen=True)
class Earlier:
    """Where a result put each of a scenario's workers (-1 if nowhere that it knows), and its prices.

    Attributes
    ----------
    other_zones
        Whether the result's zones are not the scenario's.
    """

    result: Base
    other_zones: bool
    status: IntArray
    workplace: IntArray
    zone: IntArray
    home_zone: IntArray
    prices: FloatArray | None
    anchors: Anchors | None
    extra_places: dict[str, FloatArray]

    def settled(self, standing: Standing, status: IntArray) -> Standing:
        """Return a standing with this result's capacities, and everyone where it left them.

        That is, but for those whom the scenario's own plans have since put at home or outside.
        """
        own = np.isin(status, (Status.WORKS_AT_HOME, Status.WORK_OUTSIDE_ZONES))
        held = np.where(own | (self.workplace < 0), standing.held, self.workplace)
        return Standing(status, held, self.result.summary["capacity_scales"], self.extra_places)
