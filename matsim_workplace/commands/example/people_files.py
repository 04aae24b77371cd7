"""Write the population and the facilities."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    Strings,
    as_text,
    join,
    strings,
    take,
    where,
)
from matsim_workplace.commands.example.agendas import LUNCH_MIN, STOP_MIN, Agendas
from matsim_workplace.commands.example.city import LAND_USES, Places, Residents, Workplaces
from matsim_workplace.commands.example.commutes import MODES
from matsim_workplace.commands.example.xml_text import write_records
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.xml.splice import attribute, java_attribute
from matsim_workplace.journal import Advance

_STEP = "\n\t\t\t"


def write_population(
    path: Path,
    residents: Residents,
    workplaces: Workplaces,
    places: Places,
    days: Agendas,
    threads: int,
    advance: Advance,
) -> None:
    """Write unrouted plans, in which all but the homes are facilities."""
    x, y = (as_text(axis) for axis in places.points.T)
    located = join(
        '" link="', as_text(places.link), '" facility="', places.ids, '" x="', x, '" y="', y, '"'
    )
    legs = strings(f'{_STEP}<leg mode="{mode}" />' for mode in MODES)
    walk, activity = legs[MODES.index("walk")].as_py(), f'{_STEP}<activity type="'

    def persons(block: slice) -> Strings:
        works, studies, place = residents.works[block], residents.studies[block], days.place[block]
        kind = strings(["shop", "work", "education"]).take(works + 2 * studies)
        x, y = (as_text(axis) for axis in residents.home[block].T)
        home, leg = join(activity, 'home" x="', x, '" y="', y, '"'), legs.take(days.mode[block])
        there = join(activity, kind, take(located, place))
        leaves, lunch, returns = (
            join(attribute("end_time", format_times(seconds[block])), " />")
            for seconds in (days.leaves_s, days.lunch_s, days.returns_s)
        )
        early, at_noon = days.in_the_morning[block], days.at_noon[block]
        morning, noon, evening = (
            join(
                activity, "shop", take(located, np.where(then, days.stop[block], -1)),
                f' max_dur="00:{minutes}:00" />',
            )
            for then, minutes in ((early, STOP_MIN), (at_noon, LUNCH_MIN), (~early & ~at_noon, STOP_MIN))
        )  # fmt: skip
        home_leg, work_leg = legs.take(days.home_leg[block]), legs.take(days.work_leg[block])
        outing = join(
            home, leaves, join(home_leg, morning, work_leg).fill_null(leg),
            join(there, lunch, walk, noon, walk).fill_null(""),
            there, returns, join(work_leg, evening, home_leg).fill_null(leg),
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


def write_facilities(
    path: Path, workplaces: Workplaces, places: Places, pupils: IntArray, threads: int
) -> None:
    """Write the facilities. A school has a tenth more places than it has `pupils`."""
    size = len(places.ids)
    shops = 0, size - len(workplaces.ids)
    jobs = np.pad(workplaces.jobs, shops, constant_values=np.nan)
    use = np.pad(workplaces.use, shops, constant_values=LAND_USES.index("commercial"))
    seats = np.where(use == LAND_USES.index("school"), pupils * 11 // 10 + 1, np.nan)

    def offer(activity: str, capacity: FloatArray) -> Strings:
        opening = f'\n\t\t<activity type="{activity}">{_STEP}<capacity value="'
        return join(opening, as_text(capacity), '" />\n\t\t</activity>').fill_null("")

    def facilities(block: slice) -> Strings:
        x, y = (as_text(axis) for axis in places.points[block].T)
        return join(
            '\n\t<facility id="', places.ids[block], '" linkId="', as_text(places.link[block]),
            '" x="', x, '" y="', y, '">',
            offer("work", jobs[block]),
            offer("education", seats[block]),
            where(places.is_shop[block], '\n\t\t<activity type="shop" />', ""),
            "\n\t\t<attributes>",
            java_attribute("land_use", "String", strings(LAND_USES).take(use[block]), _STEP),
            "\n\t\t</attributes>\n\t</facility>",
        )  # fmt: skip

    write_records(path, "facilities", "facilities_v2.dtd", facilities, size, threads=threads)
