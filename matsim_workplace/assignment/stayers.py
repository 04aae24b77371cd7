"""Who stays put, where an earlier assignment left everyone, and the jobs that stayers fill."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, NumberArray
from matsim_workplace.choice.shortlist import Anchors
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.store.base import Base


@dataclass(frozen=True)
class Preassignment:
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
    def of(cls, scenario: Scenario) -> "Preassignment":
        """Go by the scenario's inputs alone."""
        return cls(scenario.workers.status, scenario.workers.workplace)

    @cached_property
    def moving(self) -> BoolArray:
        """Tell who is to be placed."""
        return np.asarray(self.status == Status.ASSIGNED)


@dataclass(frozen=True)
class PreviousAssignment:
    """Where a result put each of a scenario's workers (-1 if nowhere that it knows), and its prices.

    Attributes
    ----------
    other_zones
        Whether the result's zones are not the scenario's.
    row
        Each worker's row in the result's tables, or -1 for a newcomer.
    """

    result: Base
    other_zones: bool
    row: IntArray
    status: IntArray
    workplace: IntArray
    zone: IntArray
    home_zone: IntArray
    prices: FloatArray | None
    anchors: Anchors | None
    extra_places: dict[str, FloatArray]
    districts: Districts | None

    def settled(self, preassigned: Preassignment, status: IntArray) -> Preassignment:
        """Return a standing with this result's capacities, and everyone where it left them.

        That is, but for those whom the scenario's own plans have since put at home or outside.
        """
        own = np.isin(status, (Status.WORKS_AT_HOME, Status.WORK_OUTSIDE_ZONES))
        held = np.where(own | (self.workplace < 0), preassigned.held, self.workplace)
        return Preassignment(
            status, held, self.result.summary["capacity_scales"], self.extra_places
        )


def loose_zones(scenario: Scenario, preassigned: Preassignment) -> IntArray:
    """Return the zone of each stayer whose work is at no workplace and not at home; else -1."""
    loose = ~preassigned.moving & (preassigned.held < 0) & ~scenario.workers.at_home
    return np.where(loose, scenario.workers.work_zone, -1)


def apportioned(workers: NumberArray, weight: NumberArray) -> IntArray:
    """Share each column's workers among the rows, by a weight and in whole numbers."""
    upto = np.rint(workers * weight.cumsum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300))
    return np.asarray(np.diff(upto, axis=0, prepend=0), np.int64)


def among_sectors(
    everyone: IntArray,
    members: Sequence[IntArray],
    places: Sequence[FloatArray],
    has_jobs: Sequence[BoolArray] = (),
) -> list[IntArray]:
    """Count the stayers at each workplace, or in each zone, by the sector whose job they fill.

    Whoever has no sector, or works where theirs has no place left, fills a job of the others there,
    in proportion to the room that each has left. Those for whom there is no room at all go over their
    own sector's limit, or where `has_jobs` says that it has none, over another's.
    """
    if len(places) == 1:
        return [everyone]
    own: list[IntArray] = [
        np.minimum(*pair).astype(np.int64) for pair in zip(members, places, strict=True)
    ]
    if len(at := np.flatnonzero(strays := everyone - sum(own))):
        sizes, seated, all_members = (
            np.array([row[at] for row in rows]) for rows in (places, own, members)
        )
        room = np.asarray(sizes - seated, float)
        fitting = np.minimum(strays[at], room.sum(axis=0))
        weight = np.asarray(all_members - seated + 1e-6 * sizes + 1e-12, float)
        if has_jobs:
            weight *= np.where([row[at] for row in has_jobs], 1, 1e-30)
        over = apportioned(strays[at] - fitting, weight)
        for row, more in zip(own, apportioned(fitting, room) + over, strict=True):
            row[at] += more
    return own


def _spread(scenario: Scenario, workers: IntArray, weight: NumberArray) -> IntArray:
    """Share each zone's workers among its workplaces, by a weight and in whole numbers."""
    order = np.lexsort((scenario.workplaces.keys, scenario.workplaces.zone))
    order = order[(scenario.workplaces.zone[order] >= 0) & (weight[order] > 0)]
    zone, upto = scenario.workplaces.zone[order], weight[order].cumsum()
    first, last = (np.searchsorted(zone, zone, side) for side in ("left", "right"))
    before = np.append(0.0, upto)[first]
    upto = np.rint(workers[zone] * (upto - before) / (upto[last - 1] - before))
    shares = np.zeros(len(weight), np.int64)
    shares[order] = upto - np.where(first == np.arange(len(zone)), 0, np.roll(upto, 1))
    return shares


def seated(
    scenario: Scenario, workers: IntArray, room: FloatArray, holders: IntArray, size: FloatArray
) -> IntArray:
    """Give the `workers` of each zone, who have no workplace, places at those that are there.

    They take the `room` that no present `holders` need, then the rest of it, and then go over by
    `size`. So a scenario on a base with --keep-current finds them where the base did.
    """
    seats = np.zeros(len(room), np.int64)
    if not workers.any():
        return seats
    size = size.copy()
    size[scenario.workplaces.is_added] = 0
    for wanted in (room - holders, room):
        left = np.clip(wanted - seats, 0, workers.max()) * (size > 0)
        taking = np.minimum(workers, scenario.workplaces.by_zone(left)).astype(np.int64)
        seats, workers = seats + _spread(scenario, taking, left), workers - taking
    return seats + _spread(scenario, workers, np.where(np.isinf(size), 0, size))


def without_overflow(limits: Sequence[FloatArray], stayers: list[IntArray]) -> list[IntArray]:
    """Move those who are over their sector's limit into any places that a kept base added for others."""
    if len(limits) == 1:
        return stayers
    is_over = np.any([own > limit for own, limit in zip(stayers, limits, strict=True)], axis=0)
    at = np.flatnonzero(is_over)
    excess = np.array([own[at] - limit[at] for own, limit in zip(stayers, limits, strict=True)])
    over = np.maximum(excess, 0)
    room = np.minimum(np.maximum(-excess, 0), over.sum(axis=0))
    moving = np.minimum(over.sum(axis=0), room.sum(axis=0))
    for own, change in zip(
        stayers, apportioned(moving, room) - apportioned(moving, over), strict=True
    ):
        own[at] += change
    return stayers
