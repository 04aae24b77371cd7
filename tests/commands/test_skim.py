"""The files that `skim` writes, and those that `--skims` reads."""

import h5py
import numpy as np
import pandas as pd
import pytest

import matsim_workplace as mw

HEADER = "origin,destination,car_time,pt_time,walk_time,bike_time,distance"


def skim(town, out="s.csv", **settings):
    return mw.skim(**town.settings | settings, out=town.folder / out)


def table(path):
    ids = {"origin": str, "destination": str}
    return pd.read_csv(path, dtype=ids, keep_default_na=False).set_index(list(ids))


def zones(town, *names):
    town.centroids(**{name: (4000 * n, 0) for n, name in enumerate(names)})


def omx(town, **lookups):
    with h5py.File(town.folder / "theirs.omx", "w") as file:
        file["data/SOV__AM"] = [[2, 7], [9, 3]]
        for name, ids in lookups.items():
            file[f"lookup/{name}"] = ids
    return town.folder / "theirs.omx"


@pytest.mark.parametrize("kind", ["csv", "omx"])
@pytest.mark.parametrize("ids", [("007", "7", "07"), ("30", "1", "2"), ("=1+1", "NA", "Zürich")])
def test_skims_come_back_as_they_were_written(town, kind, ids):
    zones(town, *ids)
    times = [[2, 7, np.inf], [9, 3, 6], [15, 8, 4]]
    rows = [(a, b, times[i][j]) for i, a in enumerate(ids) for j, b in enumerate(ids)]
    town.table("skims", "origin,destination,car_time", *rows)
    written = skim(town, f"first.{kind}")
    town.centroids(**{ids[n]: (4000 * n, 0) for n in (2, 0, 1)})
    again = table(skim(town, skims=written))["car_time"]
    assert {(a.lstrip("'"), b.lstrip("'"), t) for (a, b), t in again.items()} == set(rows)


@pytest.mark.parametrize(
    ("ids", "lookups", "columns", "minutes"),
    [
        (("2", "1"), {}, "", 9),
        (("x", "y"), {}, "", 7),
        (("1", "2"), {"taz": [2.0, 1.0], "district": [1, 1]}, "", 9),
        (("1", "2"), {"index": [1, 2], "taz": [2, 1]}, ",zone_id=taz", 9),
    ],
)
def test_the_rows_of_an_omx_file_find_their_zones(town, ids, lookups, columns, minutes):
    zones(town, *ids)
    file = skim(town, skims=omx(town, **lookups), columns="car_time=SOV__AM" + columns)
    assert table(file)["car_time"][ids] == minutes


@pytest.mark.parametrize(
    ("lookups", "matrix", "words"),
    [
        ({"index": [1, 2], "taz": [2, 1]}, "SOV__AM", "--columns zone_id="),
        ({"taz": [1, 1]}, "SOV__AM", "twice"),
        ({"taz": [8, 9]}, "SOV__AM", "are not in"),
        ({}, "SOV_AM", 'Nearest name: "SOV__AM"'),
    ],
)
def test_an_unclear_omx_file_is_refused(town, lookups, matrix, words):
    zones(town, "1", "2")
    with pytest.raises(mw.InputError, match=words):
        skim(town, skims=omx(town, **lookups), columns=f"car_time={matrix}")


@pytest.mark.parametrize(
    ("name", "mark"), [("am_{}_traveltimes.csv.gz", "."), ("{}_travel_times.csv", ",")]
)
def test_sbbs_seconds_become_minutes_and_near_pairs_walk(town, name, mark):
    town.centroids(a=(0, 0), b=(900, 0))
    for mode, far in (("car", "1.2E2"), ("pt", "Infinity")):
        text = f"FROM;TO;VALUE\na;a;0.0\na;b;{far}\nb;a;301.500\nb;b;0.0\nc;c;0.5\n"
        town.write(None, name.format(mode), text.replace(".", mark))
        town.write(None, "._" + name.format(mode), "")
    times = table(skim(town, skims=town.folder))
    assert times.loc["a", "b"][["car_time", "pt_time"]].tolist() == [2, 15.6]
    assert times["pt_time"]["b", "a"] == 5.025


def test_sbbs_own_files_are_read(town, data):
    theirs = pd.read_csv(
        data / "sbb-skims/pt_traveltimes.csv.gz", sep=";", dtype={"FROM": str, "TO": str}
    )
    theirs = theirs[np.isfinite(theirs["VALUE"]) & (theirs["FROM"] != theirs["TO"])]
    town.centroids(
        **{name: (n, 0) for n, name in enumerate(sorted({*theirs["FROM"], *theirs["TO"]})[:40])}
    )
    ours = table(skim(town, skims=data / "sbb-skims"))["pt_time"]
    expected = (theirs.set_index(["FROM", "TO"])["VALUE"] / 60).reindex(ours.index).dropna()
    assert len(expected) > 1
    assert ours[expected.index].tolist() == pytest.approx(expected.tolist(), abs=1e-3)


def test_activitysims_omx_file_is_read(town, data):
    town.centroids(**{str(n): (n, 0) for n in range(25, 0, -1)})
    path = data / "mtc-25-zones/skims.omx"
    ours = table(skim(town, skims=path, columns="car_time=SOV_TIME__AM"))["car_time"]
    with h5py.File(path) as file:
        theirs = file["data/SOV_TIME__AM"][:]
    assert ours.tolist() == pytest.approx(
        [theirs[int(a) - 1, int(b) - 1] for a, b in ours.index], abs=1e-3
    )


@pytest.mark.parametrize("name", ["s.csv", "s.omx"])
def test_only_an_unchanged_earlier_skim_is_replaced(town, name):
    zones(town, "a", "b")
    first = skim(town, name).read_bytes()
    path = skim(town, name, speeds="car=80")
    assert path.read_bytes() != first
    with pytest.raises(mw.InputError, match="input would be replaced"):
        skim(town, name, skims=path)
    path.write_bytes(edited := path.read_bytes() + b"\n")
    with pytest.raises(mw.InputError, match="did not write it"):
        skim(town, name)
    assert path.read_bytes() == edited


@pytest.mark.parametrize("header", [HEADER, "link_id,travel_time_s,samples", "notes"])
def test_a_users_table_is_kept_even_with_our_columns(town, header):
    town.network({"ab": ((0, 0), (1000, 0)), "ba": ((1000, 0), (0, 0))})
    mine = town.write(None, "mine.csv", header + "\n")
    for settings in ({"out": "mine.csv"}, {"link_times": mine}):
        with pytest.raises(mw.InputError, match="did not write it"):
            skim(town, **settings)
    assert mine.read_text() == header + "\n" and not (town.folder / "s.csv").exists()
    skim(town, link_times=town.folder / "links.csv")
    assert pd.read_csv(town.folder / "links.csv").values.tolist() == [
        ["ab", 100, 0],
        ["ba", 100, 0],
    ]
