"""A workplace for each mover within their zone."""

import numpy as np

from matsim_workplace.arrays import BoolArray, IntArray, pick, sums
from matsim_workplace.assignment.market import Part
from matsim_workplace.choice.places import choose_places, keeps_place
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.opening import Opening
from matsim_workplace.scenario.scenario import Scenario


def _shifts(opening: Opening, movers: IntArray, places: IntArray) -> tuple[IntArray, BoolArray]:
    """Group the movers to whom the same places are open. Return their groups, and each one's places."""
    tables, table = np.unique(opening.timetable[places], return_inverse=True)
    kinds, kind = np.unique(opening.is_open[tables].T, axis=0, return_inverse=True)
    used, shift = np.unique(kind.ravel()[opening.slot[movers]], return_inverse=True)
    return shift, kinds[used][:, table]


def workplaces_within(
    scenario: Scenario,
    part: Part,
    zone: IntArray,
    held: IntArray,
    journal: Journal,
    *,
    is_exact: bool,
    opening: Opening | None,
    seed: int,
    threads: int,
) -> IntArray:
    """Give the movers a workplace in their zones. Whoever holds one there keeps it, room allowing.

    With `opening`, those to whom the fewest places are open choose first, among the open ones.
    Whoever finds none takes what is left.
    """
    workplaces, keys, size = (
        scenario.workplaces,
        scenario.workers.keys[part.movers],
        part.sector.size,
    )
    room = np.where(size > 0, part.capacity.free if is_exact else np.inf, 0.0)
    workplace = np.where(pick(workplaces.zone, held, -1) == zone, held, -1)
    if (workplace >= 0).any():
        workplace[~keeps_place(workplace, keys, room, seed=seed)] = -1
        room -= np.bincount(workplace[workplace >= 0], minlength=len(room))
    room[workplaces.is_home] = 0
    inside = np.flatnonzero((workplaces.zone >= 0) & (room >= 1))

    with journal.step("Choosing workplaces", int((workplace < 0).sum()), "workers") as advance:

        def seat(who: IntArray, places: IntArray) -> None:
            chosen = choose_places(
                zone[who],
                keys[who],
                place_destination=workplaces.zone[places],
                place_keys=workplaces.keys[places],
                size=size[places],
                room=room[places],
                seed=seed,
                threads=threads,
                advance=advance,
            )
            workplace[who] = places[chosen]
            room[:] -= np.bincount(workplace[who], minlength=len(room))

        if opening and len(seeking := np.flatnonzero(workplace < 0)):
            shift, is_open = _shifts(opening, part.movers[seeking], inside)
            # In a zone where all places are open to a worker or none, there is nothing to prefer.
            in_zone = np.bincount(workplaces.zone[inside], minlength=workplaces.zone_count)
            for number in np.argsort(is_open.sum(axis=1), kind="stable"):
                places, who = inside[is_open[number]], seeking[shift == number]
                there = workplaces.zone[places]
                who = who[(np.bincount(there, minlength=len(in_zone)) < in_zone)[zone[who]]]
                free = sums(there, np.floor(room[places]), len(in_zone))
                if len(who := who[keeps_place(zone[who], keys[who], free, seed=seed)]):
                    seat(who, places)
        seat(np.flatnonzero(workplace < 0), inside)
    return workplace
