"""The pooled model: the default where nothing is observed, and the prior where little is."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from builders import Town, facility, said, worker
from census import common_part, read_census, square
from grid_city import CENTRES, ZONES, GridCity

import matsim_workplace


def model_of(result):
    return tomllib.loads((result.folder / "model.toml").read_text())


def mean_km(result):
    return result.summary["mean_distance_km"]


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    city = GridCity(tmp_path_factory.mktemp("blank"), has_work=False)
    return city, city.assign(out=city.folder / "base", no_plans=True)


def test_nothing_is_called_fitted_and_the_verdict_gives_a_range(blank):
    result = blank[1]
    assert said(result, "model.name") == "Model: general, as it is."
    assert {term.get("role") for term in model_of(result)["term"]} == {None, "pooled"}
    row = next(row for row in result.summary["verdict"] if row["name"] == "Commute lengths")
    low, high = (mean_km(result) / r for r in model_of(result)["pooled"]["mean_ratio"][::-1])
    assert row["standing"] == "unjudged"
    assert f"{low:.1f} to {high:.1f} km" in row["figure"]
    assert "--mean-commute-km" in row["figure"]


def test_naming_it_changes_nothing_and_it_serves_as_a_base(blank):
    city, result = blank
    named = city.assign(model="general", no_plans=True)
    assert named.table("assignments").equals(result.table("assignments"))
    same, slow = (
        matsim_workplace.assign(base=result.folder, out=city.folder / name, no_plans=True, **more)
        for name, more in (("same", {}), ("slow", {"speeds": {"car": 15}}))
    )
    assert same.summary["base"]["changed_facility"] == 0
    assert mean_km(slow) < 0.97 * mean_km(result)


@pytest.mark.parametrize("km", [3.0, 6.5])
def test_a_lone_mean_corrects_it_and_time_still_counts(blank, km):
    result = blank[0].assign(mean_commute_km=km, no_plans=True)
    terms = {term["name"]: term for term in model_of(result)["term"]}
    assert mean_km(result) == pytest.approx(km, rel=0.04)
    assert "own_zone" in terms
    assert all(t["coefficient"] < -0.1 for t in terms.values() if t.get("role") == "fitted")


def test_three_far_commutes_hardly_move_it(blank, tmp_path):
    city = GridCity(tmp_path, has_work=False)
    far = [worker(f"far{n}", tuple(CENTRES[n]), f"f{ZONES[-1 - n]}") for n in range(3)]
    city.population([*city.people, *far])
    result = city.assign(no_plans=True)
    assert said(result, "model.prior")
    assert mean_km(blank[1]) < mean_km(result) < 1.1 * mean_km(blank[1])


def test_walkers_get_shorter_commutes_than_drivers(tmp_path):
    city = GridCity(tmp_path, has_work=False)
    modes = np.where(city.mode == "pt", "walk", "car")
    city.population([worker(f"p{n}", tuple(city.homes[n]), None, m) for n, m in enumerate(modes)])
    km = city.assign(no_plans=True).table("assignments")["distance_km"]
    assert km[modes == "walk"].mean() < 0.75 * km[modes == "car"].mean()


def _across(folder, bridge):
    """Return the share who cross a river that runs north between two banks of 3 × 3 km."""
    town, spots = Town(folder), list(itertools.product(range(6), range(3)))
    folder.mkdir(exist_ok=True)
    nodes = [*spots, (2, bridge), (3, bridge)]
    ways = [
        (a, b) for a, b in itertools.combinations(spots, 2) if np.hypot(*np.subtract(a, b)) == 1
    ]
    ways = [(a, b) for a, b in ways if {a[0], b[0]} != {2, 3}] + [((2, bridge), (3, bridge))]
    ways += [((x, 2), (x, bridge)) for x in (2, 3) if bridge > 2]

    def point(spot):
        return 500_000 + 1000 * spot[0], 5_500_000 + 1000 * spot[1]

    xml = "".join(
        '<node id="{}_{}" x="{}" y="{}"/>'.format(*spot, *point(spot)) for spot in {*nodes}
    )
    links = "".join(
        f'<link id="{n}" from="{a[0]}_{a[1]}" to="{b[0]}_{b[1]}" freespeed="9" capacity="900" '
        f'permlanes="1" modes="car" length="{1000 * np.hypot(*np.subtract(a, b))}"/>'
        for n, (a, b) in enumerate([*ways, *(way[::-1] for way in ways)])
    )
    network = folder / "network.xml"
    network.write_text(f"<network><nodes>{xml}</nodes><links>{links}</links></network>")
    town.population([worker(f"p{n}", point(spots[n % 18]), None) for n in range(3600)])
    town.facilities([facility(f"f{x}{y}", point((x, y)), 210) for x, y in spots])
    town.table("zones", "zone_id,x,y", *((f"z{x}{y}", *point((x, y))) for x, y in spots))
    table = town.assign(network=network, no_plans=True).table("assignments")
    return ((table["home_zone"] < "z3") != (table["work_zone"] < "z3")).mean()


def test_a_distant_bridge_keeps_two_banks_apart(tmp_path):
    near, far = _across(tmp_path / "near", 1), _across(tmp_path / "far", 10)
    assert far < 0.6 * near


def test_a_census_is_predicted_from_its_homes_and_jobs(data, tmp_path):
    """The gravity law of Lenormand and others has a common part of 0.786 in Perth."""
    folder = data / "commuting" / "perth"
    zones, flows = read_census(folder)
    homes = np.repeat(zones.index, np.rint(flows.sum(axis=1) / 4).astype(int))
    persons, jobs = tmp_path / "persons.csv", tmp_path / "jobs.csv"
    pd.DataFrame({"home_zone": homes, "employed": True}).to_csv(persons, index_label="person_id")
    pd.DataFrame({"jobs": flows.sum(axis=0)}, zones.index).to_csv(jobs)
    quick = {"no_plans": True, "no_report": True, "out": tmp_path / "out"}
    result = matsim_workplace.assign(
        persons=persons, jobs=jobs, zones=folder / "zones.csv", sample=0.25, **quick
    )
    assert common_part(flows, 4 * square(result.table("flows"), zones.index, "workers")) > 0.81
    assert -0.7 < result.summary["realism"]["time_elasticity"] < -0.06


@pytest.mark.parametrize(
    ("folder", "plans"),
    [("berlin-1pct-v4", "plans_hwh_1pct.xml.gz"), ("melun", "population.xml.gz")],
)
def test_a_city_without_its_workplaces_on_coarse_and_fine_zones(data, tmp_path, folder, plans):
    quick = {"no_plans": True, "no_report": True, "sample": 1}
    true = matsim_workplace.assign(
        population=data / folder / plans,
        keep_current=True,
        model="basic",
        out=tmp_path / "true",
        **quick,
    )
    table = true.table("assignments").query("status == 'assigned'")
    persons, jobs = tmp_path / "persons.csv", tmp_path / "jobs.csv"
    table[["person_id", "home_x", "home_y"]].assign(employed=True).to_csv(persons, index=False)
    sites = table.groupby(["work_x", "work_y"]).size().rename("jobs").rename_axis(["x", "y"])
    sites.reset_index().to_csv(jobs, index_label="facility_id")
    coarse, fine = (
        mean_km(
            matsim_workplace.assign(
                persons=persons, jobs=jobs, max_zones=n, out=tmp_path / "out", **quick
            )
        )
        for n in (100, 1000)
    )
    assert [coarse, fine] == pytest.approx([table["previous_distance_km"].mean()] * 2, rel=0.45)
    assert coarse == pytest.approx(fine, rel=0.1)
