"""Give each resident a day, and write the population and the facilities."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Strings,
    as_text,
    join,
    strings,
    take,
    where,
)
from matsim_workplace.example.city import LAND_USES, Residents, Workplaces
from matsim_workplace.example.commutes import MODES, WALK_KM, Commutes
from matsim_workplace.example.dice import Dice
from matsim_workplace.example.xml_text import write_records
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.xml.splice import attribute, java_attribute
from matsim_workplace.geography.space import apart_km
from matsim_workplace.journal import Advance

_HOUR = 3600
_LUNCH_SHARE, _ERRAND_SHARE, _SHOPPER_SHARE = 0.1, 0.1, 0.4
_STEP = "\n\t\t\t"


@dataclass(frozen=True)
class Days:
    """For each resident: the place that they go to (or -1), how and when, and where they shop.

    Attributes
    ----------
    lunch, errand
        The shop of a walk from work at noon, and of a stop on the way home; -1 for none.
    """

    place: IntArray
    mode: IntArray
    leaves_s: FloatArray
    returns_s: FloatArray
    lunch: IntArray
    errand: IntArray


def plan_days(residents: Residents, workplaces: Workplaces, commutes: Commutes, dice: Dice) -> Days:
    """Send workers to work, pupils to school, and some of the others to a shop."""
    size, works, studies = len(residents.ids), residents.works, residents.studies
    habit, choice = dice.uniform("habits", size), dice.uniform("nearby", size)

    def near(use: str, who: BoolArray, points: FloatArray) -> IntArray:
        places = np.full(size, -1)
        places[who] = workplaces.near(use, points[who], choice[who])
        return places

    shops = ~works & ~studies & (habit < _SHOPPER_SHARE)
    place = np.maximum(
        near("school", studies, residents.home), near("commercial", shops, residents.home)
    )
    place[commutes.resident] = commutes.workplace
    there = workplaces.points[place]
    mode = np.where(residents.has_car, MODES.index("car"), MODES.index("pt"))
    mode[apart_km(residents.home, there) < WALK_KM] = MODES.index("walk")
    mode[commutes.resident] = commutes.mode
    lunch = near("commercial", works & (habit < _LUNCH_SHARE), there)
    lunch[(lunch == place) | (apart_km(there, workplaces.points[lunch]) > WALK_KM)] = -1
    errand = near("commercial", works & (habit > 1 - _ERRAND_SHARE), residents.home)

    roles, early = [works, studies], dice.normal("departures", size).clip(-2.5, 2.5)
    leaves_h = np.select(roles, [7.6 + 0.6 * early, 7 + 0.2 * early], 12 + 1.5 * early)
    away_h = np.select(roles, [9.8, 7], 2) + 0.4 * dice.normal("durations", size).clip(-2, 2)
    return Days(place, mode, leaves_h * _HOUR, (leaves_h + away_h) * _HOUR, lunch, errand)


def write_population(
    path: Path,
    residents: Residents,
    workplaces: Workplaces,
    link: IntArray,
    days: Days,
    threads: int,
    advance: Advance,
) -> None:
    """Write unrouted plans, in which all but the homes are facilities."""
    x, y = (as_text(axis) for axis in workplaces.points.T)
    places = join(
        '" link="', as_text(link), '" facility="', workplaces.ids, '" x="', x, '" y="', y, '"'
    )
    legs = strings(f'{_STEP}<leg mode="{mode}" />' for mode in MODES)
    walk, activity = legs[MODES.index("walk")].as_py(), f'{_STEP}<activity type="'

    def persons(block: slice) -> Strings:
        works, studies, place = residents.works[block], residents.studies[block], days.place[block]
        kind = strings(["shop", "work", "education"]).take(works + 2 * studies)
        x, y = (as_text(axis) for axis in residents.home[block].T)
        home, leg = join(activity, 'home" x="', x, '" y="', y, '"'), legs.take(days.mode[block])
        there = join(activity, kind, take(places, place))
        lunch, errand = (
            join(activity, "shop", take(places, shop[block])) for shop in (days.lunch, days.errand)
        )
        noon = join(there, ' end_time="12:15:00" />', walk, lunch, ' max_dur="00:35:00" />', walk)
        outing = join(
            home, attribute("end_time", format_times(days.leaves_s[block])), " />", leg,
            noon.fill_null(""),
            there, attribute("end_time", format_times(days.returns_s[block])), " />", leg,
            join(errand, ' max_dur="00:25:00" />', leg).fill_null(""),
        )  # fmt: skip
        car = where(residents.has_car[block], "always", "never")
        sector = take(strings(LAND_USES), np.where(works, workplaces.use[place], -1))
        return join(
            '\n\t<person id="', residents.ids[block], '">\n\t\t<attributes>',
            java_attribute("age", "Integer", as_text(residents.age[block]), _STEP),
            java_attribute("carAvail", "String", car, _STEP),
            java_attribute("employed", "Boolean", where(works, "true", "false"), _STEP),
            java_attribute("income", "Double", as_text(residents.income[block]), _STEP),
            java_attribute("sector", "String", sector, _STEP),
            '\n\t\t</attributes>\n\t\t<plan selected="yes">', outing.fill_null(""), home,
            " />\n\t\t</plan>\n\t</person>",
        )  # fmt: skip

    size = len(residents.ids)
    write_records(
        path, "population", "population_v6.dtd", persons, size, threads=threads, advance=advance
    )


def write_workplaces(
    path: Path, workplaces: Workplaces, link: IntArray, pupils: IntArray, threads: int
) -> None:
    """Write the facilities. A school has a tenth more places than it has `pupils`."""

    def offer(activity: str, capacity: FloatArray) -> Strings:
        opening = f'\n\t\t<activity type="{activity}">{_STEP}<capacity value="'
        return join(opening, as_text(capacity), '" />\n\t\t</activity>').fill_null("")

    def facilities(block: slice) -> Strings:
        x, y = (as_text(axis) for axis in workplaces.points[block].T)
        use = strings(LAND_USES).take(workplaces.use[block])
        seats = np.where(workplaces.of_use("school")[block], pupils[block] * 11 // 10 + 1, np.nan)
        return join(
            '\n\t<facility id="', workplaces.ids[block], '" linkId="', as_text(link[block]),
            '" x="', x, '" y="', y, '">',
            offer("work", workplaces.jobs[block]),
            offer("education", seats),
            where(workplaces.of_use("commercial")[block], '\n\t\t<activity type="shop" />', ""),
            "\n\t\t<attributes>",
            java_attribute("land_use", "String", use, _STEP),
            "\n\t\t</attributes>\n\t</facility>",
        )  # fmt: skip

    write_records(path, "facilities", "facilities_v2.dtd", facilities, len(link), threads=threads)
