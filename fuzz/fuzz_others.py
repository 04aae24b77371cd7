"""Read the other files. The first byte of the input picks the reader."""

from contextlib import suppress
from pathlib import Path

from harness import run

from matsim_workplace.arrays import strings
from matsim_workplace.formats.matsim.config import Config, is_config
from matsim_workplace.formats.matsim.events import read_events
from matsim_workplace.formats.matsim.facilities import read_facilities
from matsim_workplace.formats.matsim.households import read_households, read_object_attributes
from matsim_workplace.formats.matsim.network import read_network
from matsim_workplace.formats.matsim.schedule import read_schedule
from matsim_workplace.formats.matsim.times import parse_time
from matsim_workplace.formats.matsim.trips import read_trips
from matsim_workplace.formats.text import read_toml
from matsim_workplace.ids import IdIndex

_DAY = (0.0, 86400.0)


def _events(path: Path) -> None:
    list(read_events(path, IdIndex(strings(["1", "2"])))[0])


def _time(path: Path) -> None:
    with suppress(ValueError):  # its callers word this one
        parse_time(path.read_bytes().decode("latin-1"))


def _config(path: Path) -> None:
    is_config(path)
    config = Config(path)
    config.scored_types()
    config.resolve(config.get("plans", "inputPlansFile") or "")
    config.score("work", "08:00:00")
    config.rebase(path.parent)
    config.write(path)


_ATTRIBUTE = '<attribute name="a" class="c">1</attribute>'
_READERS = [
    (_events, '<events><event time="1.0" type="entered link" vehicle="v" link="1"/></events>'),
    (_events, '{"time":"1.0","type":"wait2link","person":"p","link":"1","networkMode":"car"}\n'),
    (_events, "\x04\x08\x01\x10\x01\x0f\x0a\x0d\x09\0\0\0\0\0\0\0\0\x32\x02\x0a\0"),
    (
        lambda path: read_trips(path, _DAY),
        "dep_time;trav_time;start_x;start_y;end_x;end_y;modes\n07:00:00;0:10;1;2;3.5;4;walk-pt\n",
    ),
    (_time, "25:00:01.5"),
    (read_toml, 'jobs = "a.csv"\r\n[skim]\ncar = [1, 2.5]\n'),
    (
        _config,
        '<config><module name="plans"><param name="inputPlansFile" value="file:a.xml"/></module>'
        '<module name="scoring"><param name="activityType_0" value="h"/></module></config>',
    ),
    (
        read_network,
        '<network><nodes><node id="1" x="0" y="0"/><node id="2" x="1" y="0"/></nodes><links>'
        '<link id="1" from="1" to="2" length="9" freespeed="3" modes="car"/></links></network>',
    ),
    (
        lambda path: read_facilities(path, lambda name: name == "work", ["a"]),
        '<facilities><facility id="1" x="1" y="2" linkId="1"><activity type="work"><capacity '
        f'value="3"/></activity><attributes>{_ATTRIBUTE}</attributes></facility></facilities>',
    ),
    (
        lambda path: read_households(path, ["a", "income"]),
        '<households><household id="1"><members><personId refId="1"/></members><income period='
        f'"year">5</income><attributes>{_ATTRIBUTE}</attributes></household></households>',
    ),
    (
        lambda path: read_object_attributes(path, ["a"]),
        f'<objectAttributes><object id="1">{_ATTRIBUTE}</object></objectAttributes>',
    ),
    (
        lambda path: read_schedule(path, _DAY),
        '<transitSchedule><transitStops><stopFacility id="1" x="0" y="0"/><stopFacility id="2" '
        'x="9" y="0"/></transitStops><minimalTransferTimes><relation fromStop="1" toStop="2" '
        'transferTime="9"/></minimalTransferTimes><transitLine id="l"><transitRoute id="r">'
        '<routeProfile><stop refId="1" departureOffset="0:00"/><stop refId="2" arrivalOffset='
        '"0:05"/></routeProfile><departures><departure id="d" departureTime="7:00"/></departures>'
        "</transitRoute></transitLine></transitSchedule>",
    ),
]
_READERS.append((_config, '<config><module name="scoring"><param value="h"/></module></config>'))
SEEDS = [bytes([number]) + text.encode() for number, (_, text) in enumerate(_READERS)]
WORDS = ["NaN", "Infinity", "-1", "1e999", "null", "undefined", '""', "/>", "<!--", "-->", "~"]


def target(data: bytes, path: Path) -> None:
    """Give all but the first byte to one of the readers."""
    path.write_bytes(data[1:])
    _READERS[sum(data[:1]) % len(_READERS)][0](path)


if __name__ == "__main__":
    run(target, SEEDS, WORDS)
