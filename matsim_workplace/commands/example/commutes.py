"""Draw the residents' workplaces, modes and days, and survey and count their commutes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import softmax

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    apart_km,
    strings,
    sums,
)
from matsim_workplace.choice.clearing import clear
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.places import choose_places
from matsim_workplace.choice.prices import balance
from matsim_workplace.choice.shortlist import Tastes
from matsim_workplace.commands.example.city import (
    LAND_USES,
    TIE_BREAK_M,
    Places,
    Residents,
    Workplaces,
)
from matsim_workplace.commands.example.island import Dice
from matsim_workplace.ids import keys_of, salted
from matsim_workplace.model.choosers import Traits, meets
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Term, read_model
from matsim_workplace.model.skim_kinds import without_money
from matsim_workplace.model.variables import Variables
from matsim_workplace.scenario.zones.districts import clustered
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.skims.matrices import Skims

MODES = ["car", "pt", "bike", "walk"]
WALK_KM, SHORTEST_RIDE_KM, _LONGEST_BIKE_KM = 1.5, 0.7, 12.0
_BIKE_KMH, _WALK_KMH = 4.2 * 3.6 / 1.3, 1.25 * 3.6 / 1.3  # in a straight line, as in config.xml
_DISTRICTS, _BANDS_KM = 6, np.array([0, 2, 5, 10, 15, 20, 60])
_MOST_RESPONDENTS = 12_292  # as in the paper
_OWN_TASTES = 0xC17E  # so that no seed of `assign` repeats the draws of the input

STOP_SHARE = 0.25  # of the workers
STOP_MIN, LUNCH_MIN = 15, 35
_AT_NOON, _IN_THE_MORNING = 0.4, 0.15  # of the stops; the others are on the way home
_SHOPPER_SHARE = 0.4  # of those who neither work nor study
_ASIDE_M = 200, 700
_HOUR = 3600


@dataclass(frozen=True)
class Commutes:
    """For each worker, their position among the residents, their workplace, mode and travel time."""

    resident: IntArray
    workplace: IntArray
    mode: IntArray
    minutes: FloatArray


def draw_commutes(
    residents: Residents,
    workplaces: Workplaces,
    zones: Zones,
    skims: Skims,
    dice: Dice,
    threads: int,
) -> Commutes:
    """Choose workplaces by ``singapore-2016`` within the jobs, and modes by ``logsum``."""
    who = np.flatnonzero(residents.works)
    values = {
        "car_available": residents.has_car[who].astype(float),
        "income": residents.income[who],
    }
    traits, origin = Traits(values, len(who), Path()), residents.zone[who]
    jobs = {"jobs": workplaces.jobs}
    jobs |= {f"jobs_{use}": workplaces.jobs * workplaces.of_use(use) for use in LAND_USES}
    jobs = {name: sums(workplaces.zone, part, len(zones)) for name, part in jobs.items()}
    model, capacity = read_model("singapore-2016"), jobs["jobs"]
    design = Design(model, traits, origin, Variables(skims, zones, jobs), threads=threads)
    utility = design.utility(model, capacity > 0)
    prices = balance(Logit(utility, capacity > 0, threads=threads), capacity).shadow_price
    keys = salted(keys_of(residents.ids.take(who)), _OWN_TASTES)
    tastes = Tastes(utility, keys, zones.keys, seed=dice.seed, threads=threads)
    zone = clear(tastes, capacity, prices).destination
    workplace = choose_places(
        zone,
        keys,
        place_destination=workplaces.zone,
        place_keys=keys_of(workplaces.ids),
        size=workplaces.jobs,
        room=workplaces.jobs,
        seed=dice.seed,
        threads=threads,
    )

    def trip_minutes(term: Term) -> FloatArray:
        (name,) = without_money([term.variable])  # nothing costs money in the city as it is
        return np.asarray(skims.get(name)[origin, zone])

    utilities = [
        np.where(meets(traits, mode.when), mode.constant, -np.inf)
        + sum(term.coefficients[0] * trip_minutes(term) for term in mode.term)
        for mode in read_model("logsum").mode  # car, transit and other, as in MODES
    ]
    # Times between zones do not know how near or far the two doors are.
    km = apart_km(residents.home[who], workplaces.points[workplace])
    utilities[MODES.index("bike")][km > _LONGEST_BIKE_KM] = -np.inf
    shares = np.cumsum(softmax(np.column_stack(utilities), axis=1), axis=1)[:, :-1]
    mode = (shares < dice.uniform("modes", len(who))[:, None]).sum(axis=1)
    walks = km < np.where(mode == MODES.index("bike"), WALK_KM, SHORTEST_RIDE_KM)
    mode[walks] = MODES.index("walk")
    minutes = [skims.get(name)[origin, zone] for name in ("car_time", "pt_time")]
    minutes += [60 * km / kmh for kmh in (_BIKE_KMH, _WALK_KMH)]
    # Whole minutes, so that the last digits of a skim change no plan.
    return Commutes(who, workplace, mode, np.ceil(np.choose(mode, minutes).round(2)))


def survey(
    commutes: Commutes,
    residents: Residents,
    workplaces: Workplaces,
    zones: Zones,
    dice: Dice,
) -> Columns:
    """Ask a random part of the workers. The weights expand them to all."""
    workers = len(commutes.resident)
    asked = np.sort(dice.distinct("survey", min(_MOST_RESPONDENTS, workers // 2), np.ones(workers)))
    who = commutes.resident[asked]
    return {
        "origin": zones.ids.take(residents.zone[who]),
        "destination": zones.ids.take(workplaces.zone[commutes.workplace[asked]]),
        "weight": np.full(len(asked), workers / len(asked)).round(4),
        "car_available": strings(["false", "true"]).take(residents.has_car[who].astype(int)),
        "income": residents.income[who],
        "mode": strings(MODES).take(commutes.mode[asked]),
    }


def census(
    commutes: Commutes, residents: Residents, workplaces: Workplaces, zones: Zones
) -> dict[str, Columns]:
    """Count all workers by pair of districts and by length. Return the tables by name."""
    districts = clustered(zones, np.ones(len(zones)), _DISTRICTS)
    flows = districts.flows(residents.zone[commutes.resident], workplaces.zone[commutes.workplace])
    home, work = np.nonzero(flows)
    km = apart_km(residents.home[commutes.resident], workplaces.points[commutes.workplace])
    return {
        "districts": {"zone_id": zones.ids, "district": districts.names.take(districts.of_zone)},
        "census_flows": {
            "origin": districts.names.take(home),
            "destination": districts.names.take(work),
            "workers": flows[home, work].astype(int),
        },
        "census_lengths": {
            "from_km": _BANDS_KM[:-1],
            "below_km": _BANDS_KM[1:],
            "workers": np.histogram(km, _BANDS_KM)[0],
        },
    }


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
