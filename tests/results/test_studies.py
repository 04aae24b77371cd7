"""Runs on a base: nobody moves without a cause, and the causes are named."""

import json
import math
import shutil

import h5py
import numpy as np
import pytest
from builders import Town, column, facility, rows, said, term, warned, worker, workers
from judge import Judge
from loop_town import city  # noqa: F401

import matsim_workplace
from matsim_workplace import InputError

# ruff: noqa: F811

SPOTS = {"west": (0, 0), "middle": (3000, 0), "east": (6000, 0), "north": (3000, 4000)}


def fill(town, capacity=15, seed=0, place=lambda x, y: (x, y), crs=None, zones=True, prefix="p"):
    """120 workers, 15 at each of eight workplaces, whatever the distance."""
    rng, spots = np.random.default_rng(seed), np.array(list(SPOTS.values()))
    homes = spots[rng.integers(0, 4, 120)] + rng.integers(-900, 900, (120, 2))
    sector = ["shop", "mill"]
    town.population(
        [
            worker(f"{prefix}{n}", place(*home), f"f{n % 8}", sector=sector[n % 2], team=n % 3)
            for n, home in enumerate(homes.tolist())
        ],
        crs,
    )
    points = (spots[np.arange(8) // 2] + np.arange(8)[:, None] * 50).tolist()
    town.facilities(
        [facility(f"f{n}", place(*points[n]), capacity, sector=sector[n % 2]) for n in range(8)],
        crs,
    )
    if zones:
        town.centroids(**SPOTS)
    town.model(term("distance", -0.5), term("jobs", 1, transform='"log"'))
    return town


def vary(base, out="varied", **settings):
    return matsim_workplace.assign(
        base=base.folder, out=base.folder.parent / out, no_report=True, **settings
    )


def places(result):
    return column(result, "assignments", "facility_id")


PRESENT = {f"p{n}": f"f{n % 8}" for n in range(120)}
DEGREES = {"place": lambda x, y: (8.5 + x / 75e3, 47.3 + y / 111e3), "crs": "EPSG:4326"}
CASES = {
    "no spare jobs": ({}, {}),
    "spare jobs": ({"capacity": 19}, {}),
    "unlimited": ({"capacity": None}, {"jobs_per_worker": 1.3}),
    "a sample": ({"capacity": 163}, {"sample": 0.1}),
    "over capacity": ({"capacity": 13}, {}),
    "independent draws": ({"capacity": 17}, {"method": "sample"}),
    "zones made here": ({"zones": False}, {"max_zones": 12}),
    "degrees": ({"zones": False, **DEGREES}, {}),
    "sectors": ({"capacity": 17}, {"match": "sector=sector"}),
    "some persons": ({"capacity": 17}, {"only": "team=1"}),
    "a fitted model": ({}, {"mean_commute_km": 2}),
    "in-commuters": ({"capacity": 20}, {"in_commuter_share": 0.2}),
}


@pytest.mark.parametrize(
    ("case", "keep"),
    [*((case, True) for case in CASES), ("over capacity", False), ("sectors", False)],
)
def test_the_same_inputs_on_a_base_move_nobody(town, case, keep):
    layout, settings = CASES[case]
    base = fill(town, **layout).assign("base", keep_current=keep, **settings)
    assert (places(base) == PRESENT) == keep
    again = town.assign("again", base=base.folder, **settings)
    chain = case in ("over capacity", "zones made here", "degrees", "sectors", "some persons")
    for result in (again, vary(again)) if chain else (again,):
        assert places(result) == places(base)
        assert result.summary["base"] == {
            "differences": [],
            "changed_zone": 0,
            "changed_facility": 0,
        }
        assert column(result, "zones", "capacity") == column(base, "zones", "capacity")
        assert result.warnings == []


def test_a_few_present_workers_over_capacity_get_places_unless_strict(town):
    assert "capacities by 16" in said(fill(town, 13).assign(keep_current=True), "jobs.places_added")
    with pytest.raises(InputError, match="by 16"):
        town.assign(keep_current=True, strict=True)
    with pytest.raises(InputError, match="by 32"):
        fill(town, 11).assign(keep_current=True)


def test_a_loop_on_a_base_moves_people_only_once_the_times_change(city):
    base = city.assign("base", keep_current=True)
    final = city.loop(1, base=base.folder)
    assert city.series("moved_share") == [0]
    movers = {name: place for name, place in places(final).items() if place != places(base)[name]}
    assert len(movers) == final.summary["base"]["changed_zone"] > 3
    assert set(movers.values()) == {"west"}
    again = city.assign("again", base=city.out, skims=city.out / "round-01/skims.omx")
    assert places(again) == places(final)


def test_skims_and_jobs_that_lean_on_the_zones_file_are_read_alike_on_a_base(town):
    fill(town).table("zones", "TAZ,x,y", *((name, *point) for name, point in SPOTS.items()))
    town.table("jobs", "TAZ,jobs", *((name, 40) for name in SPOTS))
    town.model(term("car_time", -0.5))
    with h5py.File(town.folder / "skims.omx", "w") as file:
        file.attrs.update(OMX_VERSION=b"0.2", SHAPE=[4, 4])
        file["data/car_time"] = [
            [5 + math.dist(a, b) / 500 for b in SPOTS.values()] for a in SPOTS.values()
        ]
    base = town.assign("base", zone_id="TAZ", skims=town.folder / "skims.omx")
    assert places(vary(vary(base), "chained")) == places(base)
    town.settings["zones"].unlink()
    with pytest.raises(InputError, match="names no zones"):
        vary(base, jobs=town.table("jobs", "zone_id,jobs", ("west", 200)))


def test_another_seed_or_scale_than_the_bases_is_refused_unless_only_a_file_has_it(town):
    base = fill(town, None).assign("base", sample=0.5, seed=3)
    for name, value in (("sample", 0.25), ("seed", 4), ("model", "basic")):
        with pytest.raises(InputError, match=f"--{name}: a what-if has that of its base"):
            town.assign(base=base.folder, **{name: value})
    file = town.write(None, "workplace.toml", "sample = 0.25\nseed = 4")
    result = town.assign(base=base.folder, scenario=file)
    assert '"seed", "sample" is kept' in said(result, "study.overruled")
    assert places(result) == places(base)
    assert set(column(result, "zones", "capacity", float).values()) == {30}


def test_a_setting_that_is_not_given_again_stays_the_bases(town):
    base = fill(town, 20).assign("base", in_commuter_share=0.1)
    result = town.assign(base=base.folder, land_use_attribute="sector")
    assert result.summary["base"]["differences"] == ["land_use_attribute"]
    assert vary(base, in_commuter_share=0).summary["base"]["differences"] == ["in_commuter_share"]


@pytest.mark.parametrize("other", [{"prefix": "q"}, {"seed": 1}], ids=["ids", "homes"])
def test_persons_with_other_ids_or_homes_are_newcomers(town, tmp_path, other):
    base = fill(Town(tmp_path / "other"), **other).assign()
    result = fill(town).assign(base=base.folder)
    newcomers = int(said(result, "study.newcomers").split()[0].replace(",", ""))
    assert newcomers > 0.5 * result.summary["workers"]


def test_a_base_is_not_written_over(town):
    base = fill(town).assign(keep_current=True)
    with pytest.raises(InputError):
        town.assign(base=base.folder)
    assert json.loads((base.folder / "summary.json").read_bytes()) == base.summary


def test_a_study_folder_can_be_moved(town, tmp_path):
    fill(town).assign("base", keep_current=True)
    moved = shutil.move(town.folder, tmp_path / "moved")
    result = matsim_workplace.assign(base=moved / "base", out=moved / "again", no_report=True)
    assert places(result) == PRESENT


def skims(town, name, car=0, pt=0):
    lines = (
        (a, b, 8 + np.hypot(*np.subtract(p, q)) / 500 - car * (a != b), 30 - pt * (a != b))
        for a, p in SPOTS.items()
        for b, q in SPOTS.items()
    )
    return town.table("skims", "origin,destination,car_time,pt_time", *lines).rename(
        town.folder / name
    )


@pytest.mark.parametrize("only", [None, "team=1"])
def test_a_changed_skim_is_warned_of_only_if_the_model_does_not_use_it(town, only):
    fill(town, 40).model(term("car_time", -0.2))
    base = town.assign("base", skims=skims(town, "now.csv"), jobs_per_worker=2)
    unused = vary(base, skims=skims(town, "rail.csv", pt=5), only=only)
    assert "changes no skim that the model uses" in said(unused, "study.unseen_change")
    assert unused.summary["base"]["changed_facility"] == 0
    used = vary(base, skims=skims(town, "road.csv", car=5), only=only)
    assert set(warned(used)) <= {"days.drift"}
    assert used.summary["base"]["changed_zone"] > 0
    assert vary(base, skims=skims(town, "copy.csv"), only=only).warnings == []


def test_a_change_without_spare_jobs_is_warned_of(town):
    fill(town).model(term("car_time", -0.2))
    base = town.assign("base", skims=skims(town, "now.csv"), keep_current=True)
    result = vary(base, skims=skims(town, "road.csv", car=5))
    assert said(result, "study.no_spare_jobs")
    assert set(column(result, "zones", "assigned", int).values()) == {30}
    assert vary(base, shift_departures=True).warnings == []


@pytest.mark.parametrize("on_base", [False, True])
def test_only_some_move_and_the_others_keep_and_fill_their_jobs(town, on_base):
    fill(town, 16).model(term("car_time", -0.2))
    before, options = PRESENT, {"skims": skims(town, "road.csv", car=7)}
    if on_base:
        base = town.assign("base", skims=skims(town, "now.csv"))
        before, options["base"] = places(base), base.folder
    result = town.assign(only="team=1|2.0", **options)
    moved = {name for name, place in places(result).items() if place != before[name]}
    assert moved
    assert not moved & {f"p{n}" for n in range(0, 120, 3)}
    assert result.summary["stayed_put"] == {"not_selected": 40}
    judge = Judge(result.folder, town.settings["population"], town.settings["facilities"])
    assert judge.faults() == []
    assert max(judge.load.values()) <= 16


def test_those_whom_a_kept_base_left_out_are_said_to_be_drawn_afresh(town):
    base = fill(town, 20).assign("base", keep_current=True, only="team=1")
    assert "40 workers that the base left out" in said(
        vary(base, only="team=2"), "study.drawn_afresh"
    )


@pytest.fixture
def far_and_near(town):
    """100 workers live in "near" and fill 100 jobs in "far". A job near home is always better."""
    town.population(workers(60, work="big", prefix="b") + workers(40, work="small"))
    town.facilities([facility("big", (20_000, 0), 60), facility("small", (20_100, 0), 40)])
    town.centroids(near=(0, 0), far=(20_000, 0))
    town.model(term("same_zone", 30))
    return town


def park(town, *lines, header="facility_id,x,y,jobs"):
    return town.table("add_jobs", header, *(lines or [("park", 100, 0, 10)]))


@pytest.mark.parametrize(("other_jobs", "far"), [("keep", 100), ("scale", 90)])
def test_added_jobs_leave_vacancies_or_replace_others(far_and_near, other_jobs, far):
    town = far_and_near
    base = town.assign("base", keep_current=True)
    result = vary(base, add_jobs=park(town), other_jobs=other_jobs)
    assert column(result, "zones", "capacity", float) == {"far": far, "near": 10}
    assert column(result, "zones", "assigned", int) == {"far": 90, "near": 10}
    assert [list(row.values()) for row in rows(result, "added_jobs")] == [
        ["park", "near", "10", "10", "10"]
    ]
    assert [list(row.values()) for row in rows(result, "added_workers")] == [
        ["park", "near", "far", "10"]
    ]
    assert result.summary["added_jobs"]["previous_work_zones"] == {"far": 10}
    assert result.summary["base"]["changed_zone"] == 10
    assert bool(said(result, "study.no_spare_jobs")) == (other_jobs == "scale")
    assert (
        Judge(result.folder, town.settings["population"], town.settings["facilities"]).faults()
        == []
    )
    assert places(vary(result, "chained")) == places(result)


@pytest.mark.parametrize(("use", "is_warned"), [("Shop", False), ("shops", True)])
def test_an_added_land_use_that_no_other_job_has_is_warned_of(town, use, is_warned):
    park(fill(town), ("park", 0, 0, 5, use), header="facility_id,x,y,jobs,land_use")
    assert (
        bool(said(town.assign(land_use_attribute="sector"), "jobs.added_unknown_use")) == is_warned
    )


def test_a_second_park_is_said_to_replace_the_first(far_and_near):
    first = vary(far_and_near.assign("base"), add_jobs=park(far_and_near))
    second = vary(first, "second", add_jobs=park(far_and_near, ("mall", 0, 100, 5)))
    assert "10 workers had in the base are not in this scenario" in said(
        second, "study.workplaces_lost"
    )


def test_scaling_leaves_as_many_places_where_outsiders_hold_some(far_and_near):
    far_and_near.table("jobs", "facility_id,jobs", ("big", 120), ("small", 80))
    park(far_and_near)
    result = far_and_near.assign(in_commuter_share=0.5, other_jobs="scale")
    assert column(result, "zones", "capacity", float) == {"far": 90, "near": 10}


def test_scaling_takes_jobs_only_from_the_sector_that_gains(town):
    park(fill(town), ("park", 100, 0, 20, "shop"), header="facility_id,x,y,jobs,sector")
    result = town.assign(match="sector=sector", other_jobs="scale", strict=True)
    found = {(row["sector"], row["zone_id"]): row["capacity"] for row in rows(result, "sectors")}
    expected = {("mill", zone): "15" for zone in SPOTS} | {("shop", zone): "10" for zone in SPOTS}
    assert found == expected | {("shop", "west"): "30"}


@pytest.mark.parametrize("zones", ["polygons", "centroids", "made here"])
def test_added_jobs_outside_all_zones_are_refused(town, zones):
    park(fill(town, zones=zones == "centroids"), ("in", 0, 0, 5), ("lost", 90_000, 0, 5))
    if zones == "polygons":
        town.polygons(all=(-1000, -1000, 8000, 6000))
    with pytest.raises(InputError, match=r'(?s)add_jobs.csv.*3.*"lost" lies outside all zones'):
        town.assign()
    assert not list(town.folder.glob("*out*"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (("big", 0, 0, 5), "already a facility"),
        (("p", 0, 0, 100), "replace all"),
        (("p\x1b", 0, 0, 5), "control character"),
    ],
)
def test_impossible_added_jobs_are_refused(far_and_near, line, message):
    with pytest.raises(InputError, match=message):
        far_and_near.assign(add_jobs=park(far_and_near, line), other_jobs="scale")


def test_a_kept_base_of_drawn_plans_responds_as_the_model_does(town):
    """At utilities 0 and -1, a share of 0.269 works far away; at 0 and 0, a half."""
    town.population(workers(2000))
    town.facilities([facility("near", (100, 0), 2000), facility("far", (5000, 0), 2000)])
    town.centroids(near=(0, 0), far=(5000, 0))
    town.model(term("car_time", -0.1))

    def times(far):
        pairs = [("near", "near", 10), ("near", "far", far)]
        return town.table("skims", "origin,destination,car_time", *pairs)

    times(20)
    drawn = town.assign("drawn")
    base = town.assign("base", population=drawn.folder / "plans.xml.gz", keep_current=True)
    moved = vary(base, skims=times(10)).summary["base"]["changed_zone"]
    assert moved == pytest.approx(2000 * (0.5 - 0.269), abs=60)
