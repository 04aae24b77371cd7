"""Stale attributes, bundles, limits, weights, newer MATSim and the verdict."""

import shutil
import zipfile

import pytest
from builders import activity, day, facility, person, said, worker, workers
from defaults.street import (
    edit,
    flows,
    modes,
    persons,
    placed,
    refusal,
    residents,
    road,
    staff,
    street,
    traits,
    work,
)
from toll_files import skims

from matsim_workplace import assign, bundle, compare

NEWER = {"networkRouteConsistencyCheck": "abortOnInconsistency"}


@pytest.fixture
def commuters(town):
    town.population(workers(4, work=(3500, 0)))
    road(town)
    return town


def standings(result):
    return {row["name"]: row["standing"] for row in result.summary["verdict"]}


def test_attributes_that_name_the_old_workplace_go_with_it(town):
    town.facilities([facility("mill", (5000, 0), 2)])
    own = {"workZone": "old", "work_x": 900.0, "homeZone": "h", "workStatus": "full"}
    movers = worker("mover", work=(900, 0), **own)
    town.population([movers, worker("stayer", work="mill", workZone="mill's")])
    everyone = persons(town.assign(model="basic"))
    assert traits(everyone["mover"]) == {"homeZone": "h", "workStatus": "full"}
    assert traits(everyone["stayer"]) == {"workZone": "mill's"}


def test_a_bundle_holds_no_comment_or_password_of_the_config(commuters):
    config = commuters.config(database={"password": "made-up-word", "table": "trips"})
    edit(config, "<config>", "<!-- aside one --><config><!-- aside two -->")
    result = commuters.assign(config=config, model="basic")
    folder = bundle(result.folder, out=commuters.folder / "parcel")
    everything = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    for private in (b"made-up-word", b"aside one", b"aside two"):
        assert private not in everything
    assert 'value="trips"' in (folder / "config.xml").read_text()


def test_the_entries_of_a_zip_stay_in_one_folder_whatever_its_name(commuters):
    result = commuters.assign(model="basic")
    for name, folder in {"...zip": "bundle", "..zip": "bundle", "parcel.zip": "parcel"}.items():
        with zipfile.ZipFile(bundle(result.folder, out=commuters.folder / name)) as archive:
            assert {entry.split("/")[0] for entry in archive.namelist()} == {folder}


def test_what_a_killed_bundle_leaves_is_in_sight_and_goes_with_the_next(commuters, monkeypatch):
    result, post, killed = (
        commuters.assign(model="basic"),
        commuters.folder / "post",
        commuters.folder / "killed",
    )
    post.mkdir()
    with monkeypatch.context() as patch:  # a kill leaves what is there at that moment
        step = "matsim_workplace.commands.bundle.command.write_sums"
        patch.setattr(step, lambda folder: shutil.copytree(post, killed))
        bundle(result.folder, out=post / "parcel")
    assert [path.name for path in killed.iterdir()] == ["parcel.unfinished"]
    bundle(result.folder, out=killed / "parcel")
    assert [path.name for path in killed.iterdir()] == ["parcel"]


def test_a_census_too_large_for_the_memory_is_refused(town, monkeypatch):
    monkeypatch.setattr("matsim_workplace.memory.memory_limit", lambda: 2e9)
    street(town, jobs=None)
    town.table("target_flows", "origin,destination,workers", *flows(10_000_000, 4_000_000))
    message = refusal(town.assign)
    assert "54,000,000 commuters" in message and "GB" in message and "--sample" in message


@pytest.mark.parametrize("source", ["census", "persons"])
def test_thousands_of_words_for_modes_are_refused(town, source):
    if source == "census":
        street(town, jobs=None)
        lines = (("a", "b", f"way {n}", 1) for n in range(12_000))
        town.table("target_flows", "origin,destination,mode,workers", *lines)
    else:
        residents(town, "mode", lambda n: [f"way {n}"], count=12_000)
    message = refusal(town.assign)
    assert "12,000 different modes" in message and "--columns" in message


def test_a_results_own_plans_on_that_result_change_no_welfare(town):
    street(town, jobs=None)
    town.facilities([facility("near", (600, 0), 12), facility("far", (4200, 0), 30)])
    walkers = workers(20, work="near", mode="walk", prefix="w")
    town.population([*walkers, *workers(10, work="far"), *workers(10, work="near", prefix="q")])
    base = town.assign()
    assert any("walk" not in modes(own) for n, own in persons(base).items() if n[0] == "w")
    plans = base.folder / "plans.xml.gz"
    again = assign(base=base.folder, population=plans, out=town.folder / "again", no_report=True)
    assert placed(again) == placed(base)
    effect = compare(base.folder, again.folder, out=town.folder / "effect", no_report=True)
    assert effect.summary["mean_welfare_change_min"] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("order", [("home", "work", "hotel"), ("hotel", "work", "home")])
def test_a_worker_whose_day_begins_or_ends_away_from_home_stays_put(town, order):
    town.facilities([facility("near", (500, 0), 8), facility("far", (30_000, 0), 1)])
    at = {"home": (0, 0), "work": "far", "hotel": (30_200, 0)}
    stops = map(activity, order, map(at.get, order), ("07:00:00", "18:00:00", None))
    town.population([*workers(4, work="near"), person("away", day(*stops))])
    result = town.assign(model="basic")
    assert placed(result, "status")["away"] == "day_ends_away"
    assert work(persons(result)["away"]).get("facility") == "far"


def test_one_fractional_age_leaves_all_ages_integers(town):
    residents(town, "age", lambda n: [41.25 if n == 3 else 30])
    everyone = persons(town.assign(model="basic")).values()
    ages = [own.find("attributes/*[@name='age']") for own in everyone]
    assert {age.get("class") for age in ages} == {"java.lang.Integer"}
    assert [age.text for age in ages] == ["30"] * 3 + ["41"] + ["30"] * 20


@pytest.mark.parametrize(
    ("name", "value"), [("sample_rate", 0.05), ("hhexpfac", 20), ("expansion_factor", 20)]
)
def test_equal_weights_give_the_sample_share(town, name, value):
    residents(town, name, lambda n: [value])
    town.table("jobs", "zone_id,jobs", ("a", 40), ("b", 140), ("c", 300))
    result = town.assign(model="basic")
    assert result.summary["sample"] == pytest.approx(0.05)
    assert staff(result, "work_zone") == {"a": 2, "b": 7, "c": 15}


def test_unequal_weights_are_refused(town):
    residents(town, "expansion_factor", lambda n: [5 + n])
    message = refusal(town.assign, model="basic")
    assert '"expansion_factor" weighs the rows from 5 to 28' in message and "--sample" in message


def test_drivers_walk_to_the_road_by_default_only_in_newer_matsim(town):
    road(town)
    town.centroids(a=(500, 400), b=(3500, 400))

    def minutes(name, **routing):
        return skims(town, f"{name}.csv", config=town.config(routing=routing)).car_time["a", "b"]

    driving = minutes("old")
    walking = minutes("asked", accessEgressType="accessEgressModeToLink")
    assert walking > driving + 5  # 800 m on foot
    assert minutes("newer", **NEWER) == walking
    assert minutes("declined", accessEgressType="none", **NEWER) == driving


def test_an_unconnected_network_is_named_only_where_matsim_would_stop_at_it(commuters):
    west, east = (0, 0), (4000, 0)
    commuters.network({"up": (west, east), "down": (east, west), "stub": (east, (4000, 900))})
    for routing, stops in (
        (NEWER, True),
        ({"networkRouteConsistencyCheck": "disable"}, False),
        ({}, False),
    ):
        result = commuters.assign(config=commuters.config(routing=routing), model="basic")
        assert ('"car" cannot be reached' in said(result, "matsim.unconnected")) == stops


def test_a_kept_base_is_unjudged_where_it_matches_by_construction(town):
    town.facilities([facility(f"f{n}", (1500 * n, 900), 50) for n in range(4)])
    town.population(worker(n, (1500 * (n % 4), 0), f"f{n % 4}") for n in range(160))
    found = standings(town.assign(keep_current=True, model="basic"))
    assert found.pop("Capacities") == "green"
    assert found == dict.fromkeys(["Commute lengths", "Flows", "Days"], "unjudged")


def test_the_verdict_on_lengths_is_no_greener_than_its_worst_group(town):
    town.facilities([facility("near", (1000, 0), 200), facility("far", (9000, 0), 200)])
    trips = {"bike": "near", "car": "far"}.items()
    town.population(worker(f"{m}{n}", (n, 0), at, m) for m, at in trips for n in range(200))
    # All lengths together are the input's, but this model does not know who cycles.
    result = town.assign(model="basic")
    assert staff(result) == {"near": 200, "far": 200}
    lengths = result.summary["verdict"][1]
    assert (lengths["name"], lengths["standing"]) == ("Commute lengths", "amber")
    assert "among" in lengths["figure"]
