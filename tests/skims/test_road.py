"""Car times, against SciPy and on networks small enough to work out."""

import numpy as np
import pandas as pd
import pytest
from builders import element, facility, worker
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from scipy.sparse import csgraph

import matsim_workplace as mw
from matsim_workplace.skims.routing.paths import add_road_times

A, B, C = (0, 0), (3000, 0), (3000, 4000)


def roads(town, *links, crs=None, move=lambda *xy: xy):
    """Each link is its ends, its minutes and maybe other attributes."""
    points = list(dict.fromkeys(end for link in links for end in link[:2]))
    nodes = [element("node", id=n, x=move(*p)[0], y=move(*p)[1]) for n, p in enumerate(points)]
    edges = [
        element(
            "link",
            **{
                "id": n,
                "from": points.index(a),
                "to": points.index(b),
                "length": 600 * minutes,
                "freespeed": 10,
            }
            | dict(*more),
        )
        for n, (a, b, minutes, *more) in enumerate(links)
    ]
    parts = [element("nodes", "".join(nodes)), element("links", "".join(edges))]
    town._xml("network", "network_v2", "network.xml", parts, crs)


def both(a, b, minutes, *more):
    return (a, b, minutes, *more), (b, a, minutes, *more)


def skim(town, name="car_time", **settings):
    file = mw.skim(**town.settings | settings, out=town.folder / "skims.csv")
    return pd.read_csv(file, index_col=[0, 1])[name]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 11), st.integers(0, 11), st.sampled_from([0, 0.25, 1, 7, 90, 4000])
        ),
        max_size=70,
    )
)
def test_the_search_agrees_with_scipy(links):
    dense = np.full((12, 12), np.inf)
    for a, b, seconds in links:
        dense[a, b] = min(dense[a, b], seconds)
    expected = csgraph.dijkstra(csgraph.csgraph_from_dense(dense, null_value=np.inf))
    tail, head, seconds = np.array(sorted(links, key=lambda link: link[0])).reshape(-1, 3).T
    nodes = np.arange(12)
    ends = np.zeros((12, 2)), nodes, np.ones(12), np.zeros(12), np.full(12, -1), nodes
    total, weight = np.zeros((2, 12, 12))
    first = np.searchsorted(tail, np.arange(13)).astype(np.uint32)
    add_road_times(
        first, head.astype(np.uint32), seconds.astype(np.float32), ends, ends, 1.0, total, weight
    )
    assert np.array_equal(np.where(weight > 0, total, np.inf), expected)


@pytest.mark.parametrize(
    ("shortcut", "minutes"),
    [
        ({}, 2),
        ({"modes": "pt,car"}, 2),
        ({"modes": "pt,carriage"}, 11),
        ({"freespeed": 0}, 11),
        ({"freespeed": "Infinity"}, 1),
    ],
)
def test_cars_keep_to_the_direction_and_to_open_links(town, shortcut, minutes):
    town.centroids(a=A, b=B, c=C)
    roads(town, (A, B, 4), (B, C, 5), (C, A, 6), (B, A, 2, shortcut))
    times = skim(town)
    assert [times["a", "b"], times["a", "c"], times["c", "b"]] == [4, 9, 10]
    assert times["b", "a"] == minutes


def test_an_island_has_its_own_roads_and_no_way_off(town, caplog):
    d, e = (20_000, 0), (24_000, 0)
    town.centroids(a=A, b=B, d=d, e=e)
    roads(town, *both(A, B, 4), *both(B, C, 5), *both(d, e, 7))
    times = skim(town)
    assert [times["d", "e"], times["a", "b"], times["a", "d"]] == [7, 4, np.inf]
    assert "no way by car between 8 pairs" in caplog.text


@pytest.mark.parametrize("way", [1, -1])
def test_nobody_is_trapped_on_a_one_way_stub(town, way):
    tip = (3100, 0)
    town.centroids(a=A, b=tip)
    roads(town, *both(A, B, 4), (*(B, tip)[::way], 1))
    times = skim(town)
    assert times["a", "b"] == times["b", "a"] == 4


@pytest.mark.parametrize(
    ("access", "minutes"),
    [("none", 4 + 0.2 / 40 * 60), ("accessEgressModeToLink", 4 + 0.4 * 1.3 / 3 * 60)],
)
def test_the_way_to_the_road_takes_time(town, access, minutes):
    town.centroids(a=(-400, 0), b=B)
    roads(town, *both(A, B, 4))
    config = town.config(planscalcroute={"accessEgressType": access})
    assert skim(town, config=config)["a", "b"] == pytest.approx(minutes, abs=1e-3)


@pytest.mark.parametrize(("home", "job", "minutes"), [("0", "2", 5), ("1", "2", 9), ("0", "3", 10)])
def test_a_trip_runs_from_the_end_of_its_named_link_through_the_last(town, home, job, minutes):
    town.centroids(all=B)
    roads(town, *both(A, B, 4), *both(B, C, 5))
    town.facilities([facility("f", (3000, 2000), 1, link=job)])
    town.population([worker("p", {"x": 1500, "y": 0, "link": home})])
    assert skim(town)["all", "all"] == minutes


def test_the_time_within_a_zone_is_weighted_by_its_homes_and_jobs(town):
    town.centroids(all=B)
    roads(town, *both(A, B, 4), *both(B, C, 8))
    town.facilities([facility("f", B, 3), facility("g", C, 1)])
    town.population([worker("p", A)])
    assert skim(town)["all", "all"] == (3 * 4 + 12) / 4


def test_a_zone_that_is_only_a_centroid_takes_half_the_time_to_its_neighbour(town):
    town.centroids(a=A, b=B, c=C)
    roads(town, *both(A, B, 6), *both(B, C, 10))
    times = skim(town)
    assert [times[zone, zone] for zone in "abc"] == [3, 3, 5]


def test_a_network_in_another_crs_is_projected(town):
    a, b = (500_000, 5_500_000), (503_000, 5_500_000)
    town.centroids(a=a, b=b)
    town.facilities([facility("f", b, 1)], "EPSG:25832")
    town.population([worker("p", a)], "EPSG:25832")
    move = Transformer.from_crs(25832, 4326, always_xy=True).transform
    roads(town, (a, b, 4), (b, a, 9), crs="EPSG:4326", move=move)
    assert skim(town)["a", "b"] == 4
    roads(town, (a, b, 4), (b, a, 9), move=move)
    with pytest.raises(mw.InputError, match="CRS"):
        skim(town)


def test_threads_and_the_order_of_persons_change_nothing(town):
    random = np.random.default_rng(0)
    grid = [(x, y) for x in range(0, 8000, 1000) for y in range(0, 8000, 1000)]
    pairs = [(p, q) for p in grid for q in grid if np.hypot(*np.subtract(p, q)) == 1000]
    roads(town, *((p, q, random.uniform(1, 4)) for p, q in pairs))
    town.centroids(**{f"z{n}": point for n, point in enumerate(grid[::6])})
    homes, jobs = (random.integers(0, 15, (2, 300, 2)) * 500).tolist()
    persons = [worker(f"p{n}", {"x": x, "y": y, "link": n % 200}) for n, (x, y) in enumerate(homes)]
    places = [facility(f"f{n}", point, 2) for n, point in enumerate(jobs)]
    found = []
    for way, threads in ((1, 1), (-1, 3)):
        town.population(persons[::way])
        town.facilities(places[::way])
        found.append(skim(town, threads=threads))
    assert found[0].equals(found[1]) and found[0].nunique() > 100


def routing(town, name, own, **sets):
    def params(values):
        return "".join(element("param", name=k, value=v) for k, v in values.items())

    inner = (
        element("parameterset", params({"mode": mode} | values), type="teleportedModeParameters")
        for mode, values in sets.items()
    )
    return town._xml(
        "config",
        "config_v2",
        "config.xml",
        [element("module", params(own) + "".join(inner), name=name)],
    )


@pytest.mark.parametrize("style", ["oldest", "old", "sets"])
def test_teleported_modes_follow_the_config(town, style):
    town.centroids(a=A, b=B)
    roads(town, *both(A, B, 4))
    detour = {"beelineDistanceFactor": 1.5}
    if style == "sets":
        walk = detour | {"teleportedModeSpeed": 1.25, "teleportedModeFreespeedFactor": "null"}
        pt = {"teleportedModeSpeed": "null", "teleportedModeFreespeedFactor": 3}
        config = routing(
            town, "routing", {}, walk=walk, bike=detour | {"teleportedModeSpeed": 5}, pt=pt
        )
    else:
        names = {
            "oldest": ["walkSpeed", "bikeSpeed", "ptSpeedFactor"],
            "old": [
                "teleportedModeSpeed_walk",
                "teleportedModeSpeed_bike",
                "teleportedModeFreespeedFactor_pt",
            ],
        }[style]
        config = routing(
            town, "planscalcroute", detour | dict(zip(names, (1.25, 5, 3), strict=True))
        )
    times = skim(town, ["walk_time", "bike_time", "pt_time"], config=config)
    assert times.loc["a", "b"].tolist() == [60, 15, 12]
