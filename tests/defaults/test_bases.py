"""A what-if is its base and the change, and nothing of the user's is replaced."""

import pytest
from builders import facility, rows, workers
from defaults.street import edit, flows, placed, refusal, residents, road

from matsim_workplace import assign, compare


def vary(base, name, **settings):
    return assign(base=base.folder, out=base.folder.parent / name, no_report=True, **settings)


def effect(base, other, **settings):
    out = base.folder.parent / "effect"
    return compare(base.folder, other.folder, out=out, no_report=True, **settings)


def test_a_base_without_plans_is_broken_down_by_a_column_of_its_persons(town):
    residents(town, "shift", lambda n: ["late" if n < 9 else "early"])
    base = town.assign(model="basic", no_plans=True)
    found = effect(base, vary(base, "same", no_plans=True), by="shift")
    sizes = {r["group"]: int(r["workers"]) for r in rows(found, "groups") if r["by"] == "shift"}
    assert sizes == {"late": 9, "early": 15}


def test_a_census_base_keeps_its_homes_when_the_zones_file_is_gone(town):
    lines = [
        (f"{district}{n}", 2000 * column + 700 * n, 0, district, people)
        for column, district in enumerate("abc")
        for n, people in enumerate((20, 500, 130))
    ]
    zones = town.table("zones", "zone_id,x,y,borough,population", *lines)
    town.table("target_flows", "origin,destination,workers", *flows(37, 11))
    base = town.assign(districts="borough")
    zones.unlink()
    same = vary(base, "same")
    assert placed(same, "home_zone") == placed(base, "home_zone")
    assert placed(same) == placed(base)


def test_compare_refuses_a_base_that_was_written_again_since_the_what_if(town):
    residents(town)
    common = {"model": "logsum", "value_of_time": 10, "no_plans": True}
    dearer = vary(town.assign(costs="car_per_km=0.1", **common), "dearer", costs="car_per_km=0.2")
    rewritten = town.assign(costs="car_per_km=0.9", **common)
    message = refusal(effect, rewritten, dearer)
    assert "written again since" in message and "Run the scenario again" in message


def test_a_what_if_reads_the_file_that_the_edited_config_now_names(town):
    town.centroids(a=(0, 0), b=(4000, 0))
    town.facilities([facility("mill", (4000, 0), 12)])
    town.population(workers(10, work="mill"))
    slow = town.write(None, "slow.xml", road(town).read_text())
    edit(slow, 'freespeed="10"', 'freespeed="5"')
    del town.settings["network"]
    config = town.config(network={"inputNetworkFile": "network.xml"})
    base = town.assign(config=config, model="basic")
    edit(config, "network.xml", "slow.xml")
    slower = vary(base, "slower")
    before, after = (float(placed(own, "travel_time_min")["p0"]) for own in (base, slower))
    assert after == pytest.approx(2 * before, rel=0.02)
    assert "slow.xml" in (slower.folder / "config.xml").read_text()


def test_a_second_run_leaves_an_edited_config_alone(town):
    town.population(workers(5, work=(3000, 0)))
    road(town)
    config = town.assign(model="basic").folder / "config.xml"
    edit(config, "36:00:00", "27:15:00")
    message = refusal(town.assign, model="basic", seed=3)
    assert "config.xml" in message and "edited" in message and "--out" in message
    assert "27:15:00" in config.read_text()


def test_a_higher_fare_keeps_the_cost_of_driving_and_is_a_loss(town):
    residents(town)
    common = {"model": "logsum", "value_of_time": 10, "no_plans": True}
    base = town.assign(costs="car_per_km=0.4,pt_base=1", speeds="pt=30", **common)
    fare = vary(base, "fare", costs="pt_base=2", speeds="bike=15")
    assert fare.summary["settings"]["costs"] == {"car_per_km": 0.4, "pt_base": 2}
    assert fare.summary["settings"]["speeds"] == {"pt": 30, "bike": 15}
    dearer = vary(base, "dearer", costs="pt_base=2")
    # One more unit of money is worth 6 minutes, and only some would pay it.
    assert -6 < effect(base, dearer).summary["mean_welfare_change_min"] < 0
