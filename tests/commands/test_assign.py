"""What `assign` writes, and that it writes the same every time."""

import os
import random
from collections import Counter

import pytest
from builders import (
    activity,
    column,
    facility,
    leg,
    person,
    plan,
    rows,
    said,
    term,
    worker,
    workers,
)
from judge import Judge, Plans, content, parse
from lxml import etree

from matsim_workplace import InputError

SAME = [
    "plans.xml.gz",
    "facilities.xml.gz",
    "assignments.csv",
    "zones.csv",
    "flows.csv",
    "model.toml",
]


def crowd(count=600, origin=(0, 0), side=9000):
    draw = random.Random(1)

    def place():
        return tuple(start + side * draw.random() for start in origin)

    sites = [place() for _ in range(40)]
    return [
        worker(
            f"p{n}",
            place(),
            draw.choice(sites),
            draw.choice(["car", "pt"]),
            carAvail=draw.choice(["always", "never"]),
        )
        for n in range(count)
    ]


def files(result, names=SAME):
    return {name: (result.folder / name).read_bytes() for name in names}


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_order_and_threads_change_nothing_and_the_seed_does(town, method):
    persons = crowd()
    town.population(persons)
    first = town.assign("one", threads=1, method=method)
    everything = [*SAME, "summary.json"]
    assert files(town.assign("four", threads=4, method=method), everything) == files(
        first, everything
    )
    chosen = column(first, "assignments", "facility_id")
    assert column(town.assign(seed=1, method=method), "assignments", "facility_id") != chosen
    random.Random(2).shuffle(persons)
    town.population(persons)
    shuffled = town.assign(method=method)
    assert column(shuffled, "assignments", "facility_id") == chosen
    unordered = ["facilities.xml.gz", "zones.csv", "flows.csv", "model.toml"]
    assert files(shuffled, unordered) == files(first, unordered)


def test_threads_change_no_byte_of_a_file_of_many_chunks(town, data):
    town.settings["population"] = data / "melun/population.xml.gz"
    town.settings["facilities"] = data / "melun/facilities.xml.gz"
    assert files(town.assign("one", threads=1)) == files(town.assign("three", threads=3))


@pytest.mark.parametrize(
    ("origin", "side", "crs"), [((0, 0), 9000, None), ((13.3, 52.4), 0.1, "EPSG:4326")]
)
def test_the_written_model_and_zones_give_the_same_result(town, origin, side, crs):
    town.population(crowd(300, origin, side), crs)
    first = town.assign(max_zones=30)
    again = town.assign(
        "again", model=first.folder / "model.toml", zones=first.folder / "zones.gpkg"
    )
    names = ["plans.xml.gz", "assignments.csv", "flows.csv", "model.toml"]
    assert files(again, names) == files(first, names)


def test_the_tables_agree_with_each_other(town):
    population = town.population(crowd())
    result = town.assign(max_zones=30)
    assert Judge(result.folder, population).faults() == []
    pairs = Counter((row["home_zone"], row["work_zone"]) for row in rows(result, "assignments"))
    assert {
        (r["origin"], r["destination"]): int(r["workers"]) for r in rows(result, "flows")
    } == pairs
    for zone in rows(result, "zones"):
        arriving = sum(n for (_, work), n in pairs.items() if work == zone["zone_id"])
        assert int(zone["assigned"]) == float(zone["capacity"]) == arriving
        assert float(zone["demand_priced"]) == pytest.approx(arriving, abs=0.01)
    assert result.table("assignments").shape[0] == 600


def test_sampling_follows_the_prices_and_reports_its_excess(town):
    town.centroids(home=(0, 0), a=(2000, 0), b=(0, 2000))
    town.facilities(
        [*(facility(f"a{n}", (2000, 0), 1) for n in range(100)), facility("b", (0, 2000), 900)]
    )
    population = town.population(workers(400))
    town.model(term("distance", -1))
    result = town.assign(method="sample")
    # Half would choose a. The price that leaves it a quarter is log 3.
    prices = column(result, "zones", "shadow_price", float)
    assert prices == pytest.approx({"a": 1.0986, "b": 0, "home": None}, abs=1e-3)
    load = Judge(result.folder, population).load
    assert load.pop("b") == pytest.approx(300, abs=26)
    assert result.summary["over_capacity"] == sum(n - 1 for n in load.values()) > 0


def test_the_config_runs_on_the_result_from_its_own_folder(town):
    town.population(workers(2, work=(900, 0)))
    network = town.network({"a": ((0, 0), (900, 0)), "b": ((900, 0), (0, 0))})
    config = town.config(
        plans={"inputPlansFile": "plans.xml"},
        network={"inputNetworkFile": "network.xml"},
        controler={"outputDirectory": "old-run", "lastIteration": 7},
        facilities={"facilitiesSource": "onePerActivityLinkInPlansFile"},
    )
    town.settings.clear()
    out = town.assign("deep/er", config=config).folder
    written = {
        p.get("name"): p.get("value") for p in parse(content(out / "config.xml")).iter("param")
    }
    assert (out / written.pop("inputNetworkFile")).resolve() == network.resolve()
    assert written.pop("outputDirectory") != "old-run"
    assert written == {
        "inputPlansFile": "plans.xml.gz",
        "inputFacilitiesFile": "facilities.xml.gz",
        "facilitiesSource": "fromFile",
        "lastIteration": "7",
    }


def test_drop_routes_collapses_the_trips_that_would_stop_matsim(town):
    stop = activity("pt interaction", (100, 0), max_dur="00:00:00")
    trip = leg("walk"), stop, leg("pt"), stop, leg("walk")
    shopper = person(
        "s", plan(activity("home", (0, 0), "09:00:00"), *trip, activity("shop", (500, 0)))
    )
    town.population([shopper, worker("p", work=(900, 0))])
    assert said(town.assign(), "matsim.no_routing_mode")
    result = town.assign(drop_routes=True)
    trips = Plans(result.folder / "plans.xml.gz").persons["s"].day[1]
    assert [step.get("mode") for step in trips[0]] == ["pt"]
    assert not said(result, "matsim.no_routing_mode")


def test_a_failed_run_keeps_the_earlier_result_and_no_run_replaces_an_input(town):
    town.population(crowd(50))
    result = town.assign()
    before = files(result)
    with pytest.raises(InputError, match="no workers"):
        town.assign(work_types="job")
    with pytest.raises(InputError, match="input would be replaced"):
        town.assign(population=result.folder / "plans.xml.gz")
    assert files(result) == before


def test_the_written_zones_keep_the_columns_that_the_model_uses(town):
    town.table("zones", "zone_id,x,y,capacity", ("a", 2000, 0, 1), ("b", 0, 2000, 2))
    town.facilities([facility("a", (2000, 0), 200), facility("b", (0, 2000), 200)])
    town.population(workers(100))
    town.model(term("capacity", 1), term("same_zone", 0))
    again = town.assign("again", zones=town.assign().folder / "zones.gpkg")
    assert column(again, "zones", "demand_unpriced", float)["b"] == 73.106  # 100 e / (1 + e)


def test_the_config_finds_its_files_as_matsim_does_from_under_a_link(town, tmp_path):
    town.population(workers(3, work=(900, 0)))
    network = town.network({"road": ((0, 0), (900, 0)), "back": ((900, 0), (0, 0))})
    town.settings["config"] = town.config(network={"inputNetworkFile": network.name})
    town.write("person_attributes", "attributes.xml", "<objectAttributes/>")
    (scratch := tmp_path / "far" / "away").mkdir(parents=True)
    (town.folder / "results").symlink_to(scratch)
    folder = town.assign("results/a").folder
    named = {
        p.get("name"): p.get("value") for p in etree.parse(folder / "config.xml").iter("param")
    }
    assert os.path.normpath(folder / named["inputNetworkFile"]) == str(network)
    assert "inputPersonAttributesFile" not in named  # MATSim would refuse it
