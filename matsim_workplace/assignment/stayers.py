"""The jobs that workers who stay put fill."""

from collections.abc import Callable

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, NumberArray
from matsim_workplace.assignment.earlier import Standing
from matsim_workplace.jobs.sectors import Sector
from matsim_workplace.scenario.scenario import Scenario


def holding(workplace: IntArray, who: BoolArray, workplaces: int) -> IntArray:
    """Count some workers by their workplace."""
    return np.bincount(workplace[who & (workplace >= 0)], minlength=workplaces)


def _of_sector(
    scenario: Scenario,
    sector: Sector,
    count: Callable[[BoolArray], IntArray],
    places: Callable[[Sector], FloatArray],
) -> IntArray:
    """Count those who fill a sector's jobs at each place.

    Whoever has no sector, or works where theirs has no place left, fills a job of the others there,
    in proportion to the room that each has left.
    """
    everyone = count(np.ones(len(scenario.workers), bool))
    if not sector.name or not everyone.any():
        return everyone
    sizes = np.array([places(one) for one in scenario.sectors])
    members = np.array([count(one.members) for one in scenario.sectors])
    own = np.minimum(members, sizes).astype(np.int64)
    number = [one.name for one in scenario.sectors].index(sector.name)
    strays, room = everyone - own.sum(axis=0), sizes - own
    fitting = np.minimum(strays, room.sum(axis=0))

    def share(workers: FloatArray, weight: FloatArray) -> IntArray:
        upto = np.rint(workers * weight.cumsum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300))
        return np.asarray(np.diff(upto, axis=0, prepend=0)[number], np.int64)

    # Those for whom there is no room at all go over their own sector's limit.
    over = share(strays - fitting, members - own + 1e-6 * sizes + 1e-12)
    return np.asarray(own[number] + share(fitting, room) + over)


def stayers(
    scenario: Scenario, standing: Standing, sector: Sector, places: Callable[[Sector], FloatArray]
) -> tuple[IntArray, IntArray]:
    """Count those who stay put in a sector's jobs: by workplace, and by zone those who have none.

    The latter work at a point of their own, which is not their home.
    """
    stays = ~standing.moving
    loose = (
        stays & (standing.held < 0) & (scenario.workers.work_zone >= 0) & ~scenario.workers.at_home
    )

    def in_zones(who: BoolArray) -> IntArray:
        return np.bincount(scenario.workers.work_zone[loose & who], minlength=len(scenario.zones))

    return (
        _of_sector(
            scenario,
            sector,
            lambda who: holding(standing.held, stays & who, len(scenario.workplaces)),
            places,
        ),
        _of_sector(
            scenario, sector, in_zones, lambda one: scenario.workplaces.by_zone(places(one))
        ),
    )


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
