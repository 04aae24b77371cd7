"""Priced routes on a small grid, against a search through every way that the test makes itself."""

import random
from itertools import pairwise, product

import pytest
from builders import element, facility, worker
from toll_files import skims, toll_file

from matsim_workplace import InputError

NODES = [(1000 * x, 1000 * y) for x, y in product(range(1, 4), range(1, 3))]
PAIRS = [(a, b) for a, b in product(NODES, repeat=2) if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1000]


def grid(town, dice):
    """Return each link's ends, metres and seconds. A worker lives and works on the first few."""
    links = {
        f"l{n}": (*ends, dice.randint(900, 3000), dice.randint(60, 400))
        for n, ends in enumerate(PAIRS)
    }
    nodes = "".join(element("node", id=NODES.index(at), x=at[0], y=at[1]) for at in NODES)
    roads = "".join(
        element(
            "link",
            id=name,
            **{"from": NODES.index(a)},
            to=NODES.index(b),
            length=m,
            freespeed=m / s,
        )
        for name, (a, b, m, s) in links.items()
    )
    town.write(
        "network",
        "network.xml",
        element("network", element("nodes", nodes) + element("links", roads)),
    )
    at = {
        name: tuple(0.7 * p + 0.3 * q for p, q in zip(a, b, strict=True))
        for name, (a, b, *_) in links.items()
    }
    town.population(worker(n, {"link": n, "x": at[n][0], "y": at[n][1]}, f"at-{n}") for n in links)
    town.facilities(facility(f"at-{name}", at[name], 5, link=name) for name in links)
    town.centroids(**at)
    town.settings["move_home_workers"] = True
    return links


def paid(kind, way, links, amounts):
    """MATSim's rules, for a way that starts on its first link."""
    if kind == "area":
        return next((amounts[link] / 2 for link in way if link in amounts), 0)
    if kind == "cordon":
        return sum(amounts.get(link, 0) for last, link in pairwise(way) if last not in amounts)
    return sum(
        amounts.get(link, 0) * (links[link][2] if kind == "distance" else 1) for link in way[1:]
    )


def best_ways(start, kind, links, amounts, per_km, value_of_time):
    """For each link, the (generalised minutes, minutes, km, cost) of the best way there."""
    best, ways = {}, [[start]]
    while ways:
        way = ways.pop()
        km, minutes = (
            sum(links[link][n] for link in way[1:]) / unit for n, unit in ((2, 1000), (3, 60))
        )
        cost = paid(kind, way, links, amounts) + per_km * km
        found = minutes + 60 * cost / value_of_time, minutes, km, cost
        best[way[-1]] = min(found, best.get(way[-1], found))
        onward = (name for name, link in links.items() if link[0] == links[way[-1]][1])
        ways += [[*way, name] for name in onward if name not in way and len(way) < 9]
    return best


@pytest.mark.parametrize("kind", ["link", "distance", "area", "cordon"])
@pytest.mark.parametrize(("seed", "window", "is_on"), [
    (0, "07:00-07:01", True), (1, "07:59-08:00", True), (0, "06:59-07:00", False), (1, "08:00-08:01", False),
])  # fmt: skip
def test_routes_times_and_costs_are_those_of_a_plain_search(town, kind, seed, window, is_on):
    dice = random.Random(seed)
    links, unit = grid(town, dice), 0.0005 if kind == "distance" else 1
    amounts = {name: unit * dice.choice([1, 1, 0.4, 2.5]) for name in dice.sample(sorted(links), 6)}
    own = {name: [("07:00", "08:00", a)] * (a != unit) for name, a in amounts.items()}
    toll_file(town, kind, own, ("07:00:00", "08:00:00", unit))
    found = skims(town, window=window, costs="car_per_km=0.1", value_of_time=12)
    for start in links:
        for end, (_, minutes, km, cost) in best_ways(
            start, kind, links, amounts if is_on else {}, 0.1, 12
        ).items():
            row, minutes = found.loc[start, end], max(minutes, 1)
            wanted = minutes + 5 * cost, minutes, km, cost
            columns = ["car_generalised", "car_time", "car_distance", "car_cost"]
            assert tuple(row[columns]) == pytest.approx(wanted, abs=0.002), (start, end)


def bypass(town):
    """From "in" to "out" over a bridge of 100 s, or round by two links."""
    a, b, c, d, e = (0, 5000), (1000, 5000), (2000, 5000), (3000, 5000), (1500, 6000)
    town.network(
        {
            "in": (a, b),
            "bridge": (b, c),
            "up": (b, e),
            "down": (e, c),
            "out": (c, d),
            "back": (d, a),
        }
    )
    town.population([worker("p", {"link": "in", "x": 500, "y": 5000}, "job")])
    town.facilities([facility("job", (2500, 5000), 1, link="out")])
    town.centroids(home=(500, 5000), work=(2500, 5000))


@pytest.mark.parametrize(
    ("value_of_time", "minutes", "cost"), [(37, 200 / 60, 1), (35, 300 / 60, 0)]
)
def test_a_driver_with_a_low_value_of_time_goes_round_the_toll(town, value_of_time, minutes, cost):
    bypass(town)
    toll_file(town, "link", {"bridge": []}, (None, None, 1))
    row = skims(town, value_of_time=value_of_time).loc["home", "work"]
    assert (row["car_time"], row["car_cost"]) == pytest.approx((minutes, cost), abs=1e-3)


def test_a_toll_counts_by_its_share_of_the_window_and_the_earliest_cost_wins(town):
    bypass(town)
    toll_file(town, "link", {"out": [("08:30", None, 4), ("08:00", None, 2)]}, (None, None, 100))
    assert skims(town, value_of_time=10).loc["home", "work"]["car_cost"] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("kind", "link", "amount", "value_of_time", "message"),
    [
        (
            "link",
            "brige",
            1,
            10,
            r'toll.xml, line 2: the link "brige" is not in network.xml(?s:.*)"bridge"',
        ),
        ("zone", "bridge", 1, 10, 'toll.xml, line 1: the toll type "zone"'),
        ("link", "bridge", -1, 10, "toll.xml, line 3: the amount is -1"),
        ("link", "bridge", "1,5", 10, "toll.xml, line 3: this cost's amount"),
        ("link", "bridge", 1, None, "toll.xml: these costs have no value of time"),
    ],
)
def test_a_bad_toll_is_an_error_that_writes_nothing(
    town, kind, link, amount, value_of_time, message
):
    bypass(town)
    toll_file(town, kind, {link: []}, (None, None, amount))
    with pytest.raises(InputError, match=message):
        town.assign(value_of_time=value_of_time)
    assert not (town.folder / "out").exists()
