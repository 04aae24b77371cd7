"""Turn restrictions, against a search over the links that a car has last driven."""

import heapq
import json
import math
import random

import numpy as np
import pytest
from builders import attributes, element
from skims.test_road import skim

import matsim_workplace as mw
from matsim_workplace.formats.matsim.network import read_network
from matsim_workplace.skims.routing.road import Roads, Snapped
from matsim_workplace.skims.study import Points


def network(town, points, links, bans):
    """A link is its nodes and its minutes. `bans` has the attribute of some links."""
    nodes = "".join(element("node", id=n, x=x, y=y) for n, (x, y) in enumerate(points))
    edges = "".join(
        element(
            "link",
            attributes({"disallowedNextLinks": json.dumps(bans[n]) if n in bans else None}),
            **{"id": n, "from": a, "to": b, "length": 600 * minutes, "freespeed": 10},
        )
        for n, (a, b, minutes) in enumerate(links)
    )
    parts = [element("nodes", nodes), element("links", edges)]
    return town._xml("network", "network_v2", "network.xml", parts)


def fastest(links, bans, node, driven):
    """Return the minutes to each node, and to the end of each link."""
    queue, seen, to_node, to_link = [(0, node, driven)], set(), {}, dict.fromkeys(driven, 0)
    while queue:
        minutes, node, driven = heapq.heappop(queue)
        if driven in seen:
            continue
        seen.add(driven)
        to_node.setdefault(node, minutes)
        if driven:
            to_link.setdefault(driven[-1], minutes)
        for n, (a, b, more) in enumerate(links):
            way = (*driven, n)
            if a == node and not any(way[-len(ban) :] == ban for ban in bans):
                heapq.heappush(queue, (minutes + more, b, way[-3:]))
    return [to_link.get(n, math.inf) for n in range(len(links))] + [
        to_node.get(n, math.inf) for n in range(5)
    ]


def test_the_search_obeys_bans_of_any_length(town):
    points, longer = [(1000 * n, 0) for n in range(5)], 0
    for seed in range(60):
        dice = random.Random(seed)
        pairs = [(n, (n + 1) % 5) for n in range(5)] + [dice.sample(range(5), 2) for _ in range(6)]
        links = sorted((a, b, dice.randint(1, 9)) for a, b in pairs)
        bans, stated = set(), {}
        for _ in range(dice.randint(1, 9)):
            way = [dice.randrange(11)]
            for _ in range(dice.randint(1, 3)):
                way.append(dice.choice([n for n in range(11) if links[n][0] == links[way[-1]][1]]))
            bans.add(tuple(way))
            stated.setdefault(way[0], {"car": []})["car"].append(list(map(str, way[1:])))
        read = read_network(network(town, points, links, stated))
        ends = Snapped(
            Points.at_junctions(np.zeros((16, 2)), np.arange(16)),
            np.append(np.arange(11), np.full(5, -1)),
            np.append(np.zeros(11, int), np.arange(5)),
            np.zeros(16),
        )
        found = Roads(read, read.node_points, read.length_m / 10).minutes(ends, ends, 16, 0.0)
        starts = [(b, (n,)) for n, (_, b, _) in enumerate(links)] + [(n, ()) for n in range(5)]
        assert found.tolist() == [fastest(links, bans, *start) for start in starts], seed
        longer += found.tolist() != [fastest(links, (), *start) for start in starts]
    assert longer > 40


POINTS = [(0, 0), (3000, 0), (3000, 4000), (3100, 0)]
RING = [(0, 1, 4), (1, 2, 5), (0, 2, 20), (2, 0, 6), (1, 0, 4)]


@pytest.mark.parametrize(
    ("ban", "minutes"), [({"car": [["1"]]}, 20), ({"bus": [["1"]]}, 9), ({"car": [["gone"]]}, 9)]
)
def test_a_ban_for_cars_forces_a_detour(town, ban, minutes):
    town.centroids(a=POINTS[0], b=POINTS[1], c=POINTS[2])
    network(town, POINTS, RING, {0: ban})
    times = skim(town)
    assert [times["a", "c"], times["a", "b"], times["b", "c"]] == [minutes, 4, 5]


def test_nobody_is_put_in_a_dead_end_without_a_u_turn(town):
    town.centroids(a=POINTS[0], b=POINTS[3])
    network(town, POINTS, [*RING, (1, 3, 1), (3, 1, 1)], {5: {"car": [["6"]]}})
    assert skim(town)["a", "b"] == 4


@pytest.mark.parametrize("ban", ["1", {"car": "1"}, {"car": ["1"]}])
def test_a_garbled_ban_is_refused(town, ban):
    with pytest.raises(mw.InputError, match=r"line \d+: disallowedNextLinks"):
        read_network(network(town, POINTS, RING, {0: ban}))
