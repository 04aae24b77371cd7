"""Give each resident a day: where they go, how and when, and where they stop."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.commands.example.city import TIE_BREAK_M, Places, Residents, Workplaces
from matsim_workplace.commands.example.commutes import MODES, SHORTEST_RIDE_KM, WALK_KM, Commutes
from matsim_workplace.commands.example.dice import Dice
from matsim_workplace.scenario.zones.space import apart_km

STOP_SHARE = 0.25  # of the workers
STOP_MIN, LUNCH_MIN = 15, 35
_AT_NOON, _IN_THE_MORNING = 0.4, 0.15  # of the stops; the others are on the way home
_SHOPPER_SHARE = 0.4  # of those who neither work nor study
_ASIDE_M = 200, 700
_HOUR = 3600


@dataclass(frozen=True)
class Agendas:
    """For each resident: the place that they go to (or -1), their main mode and their times.

    Attributes
    ----------
    stop
        A worker's shop, or -1. It is on the way home, unless `in_the_morning` or `at_noon`.
    home_leg, work_leg
        The modes between a stop on the way and either end of the commute.
    """

    place: IntArray
    mode: IntArray
    leaves_s: FloatArray
    lunch_s: FloatArray
    returns_s: FloatArray
    stop: IntArray
    in_the_morning: BoolArray
    at_noon: BoolArray
    home_leg: IntArray
    work_leg: IntArray


def _shops_for_stops(
    places: Places, home: FloatArray, workplace: IntArray, at_noon: BoolArray, dice: Dice
) -> IntArray:
    """Find a shop a short walk from work, or beside the way there and mostly near one of its ends."""
    size, work = len(workplace), places.points[workplace]
    along = np.where(at_noon, 1, np.sin(np.pi / 2 * dice.uniform("stops along", size)) ** 2)
    aside_m = np.interp(dice.uniform("stops aside", size), (0, 1), _ASIDE_M)
    angle = 2 * np.pi * dice.uniform("stop angles", size)
    aim = home + along[:, None] * (work - home)
    aim += aside_m[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    shops = np.flatnonzero(places.is_shop)
    first, second = shops[cKDTree(places.points[shops] + TIE_BREAK_M).query(aim.round(), 2)[1]].T
    return np.asarray(np.where(first == workplace, second, first))


def plan_days(
    residents: Residents,
    workplaces: Workplaces,
    places: Places,
    commutes: Commutes,
    dice: Dice,
    stop_share: float,
) -> Agendas:
    """Send workers to work, pupils to school, and some of the others to a shop."""
    size, works, studies = len(residents.ids), residents.works, residents.studies
    habit, choice = dice.uniform("habits", size), dice.uniform("nearby", size)
    place = np.full(size, -1)
    shops = ~works & ~studies & (habit < _SHOPPER_SHARE)
    for use, who in (("school", studies), ("commercial", shops)):
        place[who] = workplaces.near(use, residents.home[who], choice[who])
    place[commutes.resident] = commutes.workplace
    there = places.points[place]
    mode = np.where(residents.has_car, MODES.index("car"), MODES.index("pt"))
    mode[apart_km(residents.home, there) < WALK_KM] = MODES.index("walk")
    mode[commutes.resident] = commutes.mode

    stops, stop = works & (habit < stop_share), np.full(size, -1)
    at_noon = stops & (habit < stop_share * _AT_NOON)
    in_the_morning = stops & (habit >= stop_share * (1 - _IN_THE_MORNING))
    stop[stops] = _shops_for_stops(
        places, residents.home[stops], place[stops], at_noon[stops], dice
    )
    home_km, work_km = (apart_km(end, places.points[stop]) for end in (residents.home, there))
    on_foot = mode == MODES.index("walk")
    too_far = (at_noon | on_foot) & (work_km > WALK_KM)
    stop[too_far] = -1
    # A car or a bike comes along to the shop, but nobody waits for a bus to go round the corner.
    home_leg, work_leg = (
        np.where((mode == MODES.index("pt")) & (km < SHORTEST_RIDE_KM), MODES.index("walk"), mode)
        for km in (home_km, work_km)
    )

    roles, early = [works, studies], dice.normal("departures", size).clip(-2.5, 2.5)
    leaves_h = np.select(roles, [8.5 + 0.6 * early, 7 + 0.2 * early], 12 + 1.5 * early)
    away_h = np.select(roles, [9, 7], 2) + 0.4 * dice.normal("durations", size).clip(-2, 2)
    returns_h = leaves_h + away_h
    # A worker's drawn time is the start of work, so those who live farther leave earlier.
    leaves_h[commutes.resident] -= commutes.minutes / 60
    leaves_h[in_the_morning & ~too_far] -= STOP_MIN / 60
    lunch_h = 12.25 + 0.2 * early
    return Agendas(
        place, mode, leaves_h * _HOUR, lunch_h * _HOUR, returns_h * _HOUR,
        stop, in_the_morning, at_noon, home_leg, work_leg,
    )  # fmt: skip
