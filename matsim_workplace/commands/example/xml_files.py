"""Write the island's population, facilities, network, tolls and transit as MATSim's XML."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    StringArray,
    as_text,
    content,
    join,
    strings,
    take,
    where,
)
from matsim_workplace.commands.example.city import LAND_USES, Places, Residents, Workplaces
from matsim_workplace.commands.example.commutes import LUNCH_MIN, MODES, STOP_MIN, Agendas
from matsim_workplace.commands.example.island import CRS_NAME
from matsim_workplace.commands.example.transport import Line, Roads
from matsim_workplace.formats.compression import Deflated, deflate, write_gzip
from matsim_workplace.formats.crs import CRS_ATTRIBUTE
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.xml.splice import DTD_FOLDER, attribute, java_attribute
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.parallel import blocks, ordered_map

SYNTHETIC = "<!-- Synthetic: made by matsim-workplace example. No real place or person. -->"
_BLOCK = 20_000

_STEP = "\n\t\t\t"

_DWELL_S = 20
# Vehicles an hour for each million residents. A link stands for all the roads of its corridor.
_STREET, _EXPRESSWAY = (2_500, 40), (8_000, 80)  # and km/h
_FEWEST_RESIDENTS = 8_000
_SEATS = {"rail": (300, 1500), "bus": (60, 70)}


def opening(root: str, dtd: str) -> str:
    """Return a file up to its first record."""
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE {root} SYSTEM "{DTD_FOLDER}{dtd}">\n'
        f'{SYNTHETIC}\n<{root}>\n\t<attributes>\n\t\t<attribute name="{CRS_ATTRIBUTE}" '
        f'class="java.lang.String">{CRS_NAME}</attribute>\n\t</attributes>'
    )


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write a small gzipped file."""
    write_gzip(path, [deflate(("\n".join(lines) + "\n").encode(), tight=True)])


def write_records(
    path: Path,
    root: str,
    dtd: str,
    records: Callable[[slice], StringArray],
    size: int,
    *,
    threads: int,
    advance: Advance = ignore,
) -> None:
    """Write a gzipped file of any size, a block of records at a time."""

    def pack(block: slice) -> Deflated:
        packed = deflate(content(records(block)), tight=size <= _BLOCK)
        advance(block.stop - block.start)
        return packed

    first, last = (
        deflate(text.encode(), tight=True) for text in (opening(root, dtd), f"\n</{root}>\n")
    )
    write_gzip(path, chain([first], ordered_map(pack, blocks(size, _BLOCK), threads), [last]))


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

    def persons(block: slice) -> StringArray:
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

    def offer(activity: str, capacity: FloatArray) -> StringArray:
        opening = f'\n\t\t<activity type="{activity}">{_STEP}<capacity value="'
        return join(opening, as_text(capacity), '" />\n\t\t</activity>').fill_null("")

    def facilities(block: slice) -> StringArray:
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


@dataclass(frozen=True)
class _Route:
    """One direction of a line. Link ``i`` leads to stop ``i``; the first is a loop."""

    name: str
    line: Line
    stops: FloatArray

    @property
    def length_m(self) -> FloatArray:
        return np.append(100, np.round(np.hypot(*np.diff(self.stops, axis=0).T)))

    @property
    def run_s(self) -> FloatArray:
        return np.append(10, np.round(self.length_m[1:] * 3.6 / self.line.kmh) - _DWELL_S)


def _routes(line: Line) -> list[_Route]:
    return [
        _Route(f"{line.name}_a", line, line.stops),
        _Route(f"{line.name}_b", line, line.stops[::-1]),
    ]


def _link(
    name: str, ends: Sequence[object], length_m: float, m_s: float, capacity: float, mode: str
) -> str:
    return (
        f'\t\t<link id="{name}" from="{ends[0]}" to="{ends[1]}" length="{length_m:.0f}" '
        f'freespeed="{m_s:.3f}" capacity="{capacity:.0f}" permlanes="2" modes="{mode}" />'
    )


def write_network(path: Path, roads: Roads, lines: Sequence[Line], persons: int) -> None:
    """Write the roads, with capacities in step with the population, and the lines' own links."""
    routes = [route for line in lines for route in _routes(line)]
    nodes = {str(number): point for number, point in enumerate(roads.nodes)}
    nodes |= {f"{r.name}{stop}": point for r in routes for stop, point in enumerate(r.stops)}
    text = [opening("network", "network_v2.dtd"), "\t<nodes>"]
    text += [f'\t\t<node id="{name}" x="{x:.0f}" y="{y:.0f}" />' for name, (x, y) in nodes.items()]
    text += ["\t</nodes>", '\t<links capperiod="01:00:00">']
    for number, (ends, fast) in enumerate(zip(roads.ends, roads.is_expressway, strict=True)):
        capacity, kmh = _EXPRESSWAY if fast else _STREET
        length_m = np.hypot(*np.subtract(*roads.nodes[ends])) * (1.0 if fast else 1.1)
        scale = max(persons, _FEWEST_RESIDENTS) / 1e6
        text.append(_link(str(number), ends, length_m, kmh / 3.6, capacity * scale, "car"))
    for route in routes:
        for stop, (length_m, run_s) in enumerate(zip(route.length_m, route.run_s, strict=True)):
            name = f"{route.name}{stop}"
            ends = f"{route.name}{max(stop - 1, 0)}", name
            text.append(_link(name, ends, length_m, length_m / (run_s - 5), 9999, route.line.mode))
    write_lines(path, [*text, "\t</links>", "</network>"])


def write_toll(path: Path, roads: Roads, amount: float) -> None:
    """Write a morning charge on the way into the central business district."""
    text = [
        '<?xml version="1.0" encoding="utf-8"?>',
        f'<!DOCTYPE roadpricing SYSTEM "{DTD_FOLDER}roadpricing_v1.dtd">\n{SYNTHETIC}',
        '<roadpricing type="link" name="cordon charge">',
        "\t<description>Paid at each entry into the central business district.</description>",
        "\t<links>",
        *(f'\t\t<link id="{link}" />' for link in roads.cordon),
        "\t</links>",
        f'\t<cost start_time="06:00:00" end_time="10:00:00" amount="{amount:.2f}" />',
        "</roadpricing>\n",
    ]
    path.write_bytes("\n".join(text).encode())


def _route_lines(route: _Route) -> Iterator[str]:
    departs = np.append(0, np.cumsum(route.run_s[1:] + _DWELL_S))
    offsets = format_times(np.maximum(departs - _DWELL_S, 0)), format_times(departs)
    yield f'\t\t<transitRoute id="{route.name}">'
    yield f"\t\t\t<transportMode>{route.line.mode}</transportMode>\n\t\t\t<routeProfile>"
    for stop, (arrival, departure) in enumerate(zip(*offsets, strict=True)):
        yield (
            f'\t\t\t\t<stop refId="{route.name}{stop}" arrivalOffset="{arrival}" '
            f'departureOffset="{departure}" awaitDeparture="true" />'
        )
    yield "\t\t\t</routeProfile>\n\t\t\t<route>"
    yield from (f'\t\t\t\t<link refId="{route.name}{stop}" />' for stop in range(len(route.stops)))
    yield "\t\t\t</route>\n\t\t\t<departures>"
    for number, time in enumerate(format_times(route.line.departures_s)):
        vehicle = f'vehicleRefId="{route.name}_{number}"'
        yield f'\t\t\t\t<departure id="{number}" departureTime="{time}" {vehicle} />'
    yield "\t\t\t</departures>\n\t\t</transitRoute>"


def write_schedule(path: Path, lines: Sequence[Line]) -> None:
    """Write the timetable of some lines."""
    text = [opening("transitSchedule", "transitSchedule_v2.dtd"), "\t<transitStops>"]
    for route in (route for line in lines for route in _routes(line)):
        for stop, (x, y) in enumerate(route.stops):
            name = f"{route.name}{stop}"
            text.append(
                f'\t\t<stopFacility id="{name}" x="{x:.0f}" y="{y:.0f}" linkRefId="{name}" />'
            )
    text.append("\t</transitStops>")
    for line in lines:
        text.append(f'\t<transitLine id="{line.name}">')
        text += [row for route in _routes(line) for row in _route_lines(route)]
        text.append("\t</transitLine>")
    write_lines(path, [*text, "</transitSchedule>"])


def write_vehicles(path: Path, lines: Sequence[Line]) -> None:
    """Write a vehicle for each departure."""
    home = "http://www.matsim.org/files/dtd"
    text = [
        f'<?xml version="1.0" encoding="utf-8"?>\n{SYNTHETIC}',
        f'<vehicleDefinitions xmlns="{home}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        f'xsi:schemaLocation="{home} {home}/vehicleDefinitions_v2.0.xsd">',
    ]
    for mode, (seats, preassigned) in _SEATS.items():
        text.append(
            f'\t<vehicleType id="{mode}">\n\t\t<capacity seats="{seats}" '
            f'standingRoomInPersons="{preassigned}" />\n\t</vehicleType>'
        )
    text += [
        f'\t<vehicle id="{route.name}_{number}" type="{line.mode}" />'
        for line in lines
        for route in _routes(line)
        for number in range(len(line.departures_s))
    ]
    write_lines(path, [*text, "</vehicleDefinitions>"])
