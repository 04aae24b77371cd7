import gzip

import pytest

from matsim_workplace import InputError
from matsim_workplace.formats.matsim.trips import read_trips

TABLE = """dep_time;trav_time;main_mode;longest_distance_mode;modes;start_x;start_y;end_x;end_y;stop
06:59:59;00:01:00;car;car;car;0;0;0;0;
07:00:00;00:10:30;car;walk;walk-car;1.5;2;3;4;
08:00:00;25:00:00;;walk;walk-pt-walk;5;6;7;8;s
08:59:59;90;;bike;walk-bike-walk;9;10;11;12;
08:00:00;90;;;walk-car-walk;9;10;11;12;
09:00:00;00:01:00;car;car;car;0;0;0;0;
"""


def read(folder, data):
    (folder / "trips.csv").write_bytes(data)
    return read_trips(folder / "trips.csv", (25200, 32400))


@pytest.mark.parametrize(
    "data",
    [
        *(TABLE.replace(";", mark).encode() for mark in (";", ",", "\t", "|", "; ")),
        *(TABLE.replace("\n", end).encode() for end in ("\r\n", "\r")),
        *(TABLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16")),
        ("Trips\n\n" + TABLE.upper().replace(".", ",")).encode(),
        gzip.compress(TABLE.encode(), mtime=0),
    ],
    ids=range(11),
)
def test_the_trips_of_the_window_are_read_however_they_were_saved(tmp_path, data):
    trips = read(tmp_path, data)
    assert trips.mode.to_pylist() == ["car", "pt", "bike", "car"]
    assert trips.travel_s.tolist() == [630, 90_000, 90, 90]
    assert (trips.start[0].tolist(), trips.end[1].tolist()) == ([1.5, 2], [7, 8])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (TABLE[:-2].encode(), "line 7: the row ends"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-9], "truncated"),
        (TABLE.replace("end_x", "x").encode(), 'lacks "end_x"'),
        (TABLE.replace("mode", "way").encode(), 'lacks "main_mode"'),
        (TABLE.replace("25:00:00", "long").encode(), "long"),
    ],
    ids=range(6),
)
def test_a_faulty_table_is_refused(tmp_path, data, words):
    with pytest.raises(InputError, match=f"trips.csv.*{words}"):
        read(tmp_path, data)
