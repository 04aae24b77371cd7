import pytest

from matsim_workplace import InputError
from matsim_workplace.formats.matsim.schedule import read_schedule

SCHEDULE = """<transitSchedule><transitStops>
<stopFacility id="a" x="0" y="0"/><stopFacility id="b" x="9" y="0"/>
<stopFacility id="c" x="9" y="7"/></transitStops>
<minimalTransferTimes><relation fromStop="b" toStop="a" transferTime="90.0"/></minimalTransferTimes>
<transitLine id="l"><transitRoute id="r"><routeProfile>
<stop refId="a" departureOffset="00:00:00"/>
<stop refId="b" arrivalOffset="00:05:00" departureOffset="00:06:00" allowBoarding="False"/>
<stop refId="c" arrivalOffset="00:10:00" allowAlighting="true"/>
</routeProfile><departures>
<departure id="1" departureTime="00:58:00"/><departure id="2" departureTime="24:00:00"/>
</departures></transitRoute></transitLine></transitSchedule>
"""


def read(folder, text):
    (folder / "s.xml").write_text(text)
    return read_schedule(folder / "s.xml", (3600, 100_000))


def test_hops_within_the_span_have_their_times_and_rules(tmp_path):
    found = read(tmp_path, SCHEDULE)
    hops = zip(
        found.trip, found.from_stop, found.to_stop, found.departs_s, found.arrives_s, strict=True
    )
    assert list(hops) == [
        (0, 1, 2, 3840, 4080),
        (1, 0, 1, 86_400, 86_700),
        (1, 1, 2, 86_760, 87_000),
    ]
    assert found.may_board.tolist() == [False, True, False] and found.may_alight.all()
    assert (found.transfer_stops.tolist(), found.transfer_s.tolist()) == ([[1, 0]], [90])


def test_an_empty_schedule_has_no_hops(tmp_path):
    assert len(read(tmp_path, "<transitSchedule/>").trip) == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('refId="c"', 'refId="d"', 'the stop "d"'),
        ("00:10:00", "00:04:00", "line 8"),
        ("00:58:00", "soon", "not a time"),
        (' x="0" y="0"', "", "no x and y"),
        ("</transitSchedule>", "", "truncated"),
    ],
)
def test_a_faulty_schedule_is_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, SCHEDULE.replace(old, new))


def test_an_arrival_just_before_the_last_departure_is_raised_to_it(tmp_path):
    found = read(tmp_path, SCHEDULE.replace("00:10:00", "00:05:59"))
    assert (found.arrives_s.tolist(), found.early) == ([3840, 86_700, 86_760], 1)
