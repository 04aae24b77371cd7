"""The one table of who holds which job. Every count in a result is a sum over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, count_by, group_starts, pick
from matsim_workplace.assignment.market import Market
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.assignment.stayers import PreviousAssignment, loose_zones
from matsim_workplace.errors import BrokenResultError
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import Scenario


@dataclass(frozen=True)
class Holdings:
    """For each worker, their status, workplace and its zone. -1 stands for none."""

    status: IntArray
    workplace: IntArray
    zone: IntArray


@dataclass(frozen=True)
class Ledger:
    """A row for each worker.

    Attributes
    ----------
    now, before
        After the assignment, and in the base or else the input. A worker that the base lacks has the
        status -1 there.
    seat
        The workplace whose place the worker fills. That is their own, or for a stayer at some other
        point one of that zone's. It is -1 for those who fill none, as at home.
    sector
        The sector of that place. Among the stayers at one workplace, only the counts mean anything.
    """

    scenario: Scenario
    now: Holdings
    before: Holdings
    seat: IntArray
    sector: IntArray

    @classmethod
    def of(cls, placement: Placement, base: PreviousAssignment | None = None) -> "Ledger":
        market, workers = placement.market, placement.market.scenario.workers
        now = Holdings(market.status, placement.workplace, placement.zone)
        before = Holdings(workers.status, workers.workplace, workers.work_zone)
        if base:
            before = Holdings(base.status, base.workplace, base.zone)
        seat = _seats(market, placement.workplace)
        return cls(market.scenario, now, before, seat, _sectors(market, seat))

    @cached_property
    def placed(self) -> BoolArray:
        return np.asarray(self.now.status == Status.ASSIGNED)

    @cached_property
    def at_workplaces(self) -> IntArray:
        """The workers whose plans name each workplace."""
        return count_by(self.now.workplace, len(self.scenario.workplaces))

    def seated(self, who: BoolArray | slice = slice(None)) -> IntArray:
        """Count the places that some workers fill at each workplace."""
        return count_by(self.seat[who], len(self.scenario.workplaces))

    def in_zones(self, who: BoolArray | IntArray | slice = slice(None)) -> IntArray:
        """Count some workers by the zone that they work in."""
        return count_by(self.now.zone[who], len(self.scenario.zones))

    def in_sectors(self) -> IntArray:
        """Count the filled places by sector and zone."""
        shape, rows = (len(self.scenario.sectors), len(self.scenario.zones)), self.seat >= 0
        cells = np.where(
            self.now.zone >= 0, self.sector.astype(np.int64) * shape[1] + self.now.zone, -1
        )
        return count_by(cells[rows], shape[0] * shape[1]).reshape(shape)

    def flows(self) -> tuple[IntArray, IntArray, IntArray]:
        """Return the pairs of zones that have commuters, and how many."""
        home, work, size = self.scenario.workers.home_zone, self.now.zone, len(self.scenario.zones)
        known = (home >= 0) & (work >= 0)
        cells, workers = np.unique(
            home[known].astype(np.int64) * size + work[known], return_counts=True
        )
        return cells // size, cells % size, workers

    def excess(self, limit: FloatArray) -> tuple[int, int]:
        """Count the placed workers, and the stayers, for whom their workplace's limit has no room."""
        inside = self.scenario.workplaces.zone >= 0
        everyone, stayers = (
            int(np.maximum(load - limit, 0)[inside].sum())
            for load in (self.seated(), self.seated(~self.placed))
        )
        return everyone - stayers, stayers

    def changed(self) -> tuple[int, int]:
        """Count those who work in another zone than before, and those at another workplace."""
        now, before = self.now, self.before
        known, is_same_zone = before.status >= 0, now.zone == before.zone
        # A home counts as a workplace only without --move-home-workers.
        stays = ~self.placed & (before.status != Status.ASSIGNED) & is_same_zone
        still_at_home = stays & self.scenario.workers.at_home & (before.workplace < 0)
        return (
            int((known & ~is_same_zone).sum()),
            int((known & ~still_at_home & (now.workplace != before.workplace)).sum()),
        )


def _seats(market: Market, workplace: IntArray) -> IntArray:
    """Give the stayers at a point of their own the places that the market set aside in that zone."""
    workplaces, seat = market.scenario.workplaces, workplace
    if (unsited := market.capacity.unsited).any():
        seat = workplace.copy()
        zone = loose_zones(market.scenario, market.preassigned)
        who = np.flatnonzero(zone >= 0)
        who = who[np.argsort(zone[who], kind="stable")]
        order = np.lexsort((workplaces.keys, workplaces.zone))
        places = np.repeat(order, unsited[order])
        first = group_starts(workplaces.zone[places], len(market.scenario.zones))
        turn = first[zone[who]] + np.arange(len(who)) - np.searchsorted(zone[who], zone[who])
        seat[who] = pick(places, np.where(turn < first[zone[who] + 1], turn, -1), -1)
    return seat


def _sectors(market: Market, seat: IntArray) -> IntArray:
    sector = np.zeros(len(seat), np.int16)
    if len(market.capacities) == 1:
        return sector
    for number, own in enumerate(market.scenario.sectors):
        sector[own.members] = number
    who = np.flatnonzero(~market.preassigned.moving & (seat >= 0))
    places = [np.repeat(np.arange(len(c.stayers)), c.stayers) for c in market.capacities.values()]
    of_place = np.repeat(np.arange(len(places)), list(map(len, places)))
    if len(of_place) != len(who):
        raise BrokenResultError(f"{len(who):,} stayers fill {len(of_place):,} places")
    sector[who[np.argsort(seat[who], kind="stable")]] = of_place[
        np.argsort(np.concatenate(places), kind="stable")
    ]
    return sector
