"""Each row of the verdict both ways, through real runs."""

import json

import pytest
from builders import facility, term, worker, workers
from charts import Plotted
from grid_city import SHARES, GridCity
from loop_town import LoopTown

import matsim_workplace

NAMES = ["Capacities", "Commute lengths", "Flows", "Days"]


def standings(result):
    return [row["standing"] for row in result.summary["verdict"]]


def row(result, name):
    found = result.summary["verdict"][NAMES.index(name)]
    return f"{found['standing']}: {found['figure']}"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return GridCity(tmp_path_factory.mktemp("grid"), workers=1800, jobs=90)


@pytest.fixture(scope="module")
def fitted(grid):
    return grid.assign("fitted")


@pytest.fixture(scope="module")
def far(grid):
    """A model that likes long commutes."""
    model = grid.write(None, "far.toml", term("distance", 0.4))
    return grid.assign("far", model=model, no_report=False)


def test_the_default_is_green_in_every_row(grid, fitted):
    assert [found["name"] for found in fitted.summary["verdict"]] == NAMES
    assert standings(fitted) == ["green"] * 4
    assert f"against {grid.input['distance_km'].mean():.2f} in the input" in row(fitted, NAMES[1])


def test_a_model_that_likes_distance_is_amber_in_all_but_capacities(far):
    assert standings(far) == ["green", "amber", "amber", "amber"]
    page = Plotted(far)
    assert page.verdict[0] == "doubtful"
    assert [line.text_content() for line in page.page.find_class("rows")[0]] == [
        "{standing} {name} {figure}".format(**found) for found in far.summary["verdict"]
    ]
    km = [f"{far.summary['whole_day'][side]['daily_km']:.2f}" for side in ("before", "after")]
    assert page.table("A worker's day")[0] == ["Km a day", *km]
    assert [line[0] for line in page.table("By mode")][:2] == ["car, km", "pt, km"]


def test_right_lengths_between_the_wrong_districts_are_amber_in_flows_alone(grid):
    assert standings(grid.assign("lengths", fit="lengths"))[:3] == ["green", "green", "amber"]


def test_targets_are_judged_in_place_of_the_input(tmp_path):
    city = GridCity(tmp_path, workers=720, jobs=60)
    asked = city.assign("asked", mean_commute_km=4)
    assert row(asked, NAMES[1]).startswith("green")
    assert row(asked, "Flows").endswith("your target overrules the input")
    city.census(SHARES * 0 + 0.25)
    assert standings(city.assign("even"))[1:3] == ["unjudged", "green"]
    city.census(SHARES * 0 + [0.85, 0.05, 0.05, 0.05])  # more than the jobs there
    assert standings(city.assign("crowded"))[2] == "amber"
    del city.settings["target_flows"]
    for edge_km, standing in ((4, "green"), (0.2, "amber")):
        city.table("target_lengths", "from_km,below_km,workers", (0, edge_km, 1), (edge_km, "", 1))
        assert standings(city.assign(standing))[1] == standing


def test_a_scenario_may_move_workers_but_inherits_a_poor_fit(fitted, far, tmp_path):
    good, poor = (
        matsim_workplace.assign(base=base.folder, out=tmp_path / name, no_report=True)
        for name, base in (("good", fitted), ("poor", far))
    )
    assert standings(good) == ["green", "unjudged", "unjudged", "green"]
    assert standings(poor) == ["green", "amber", "amber", "green"]


def test_a_base_with_no_verdict_still_serves(grid):
    file = grid.assign("old").folder / "summary.json"
    summary = json.loads(file.read_text("utf-8"))
    del summary["verdict"], summary["assumption_topics"]
    file.write_text(json.dumps(summary), "utf-8")
    assert standings(grid.assign("new", base=file.parent))[1:3] == ["unjudged"] * 2


def test_a_tiny_sample_is_never_green_and_is_amber_if_its_mean_is_far_off(town):
    town.population(workers(3, work="near"))
    town.facilities([facility("near", (2000, 0), 3), facility("far", (9000, 0), 3)])
    town.model(term("distance", -20))
    assert standings(town.assign())[1:3] == ["unjudged", "unjudged"]
    town.model(term("distance", 20))
    assert row(town.assign(), NAMES[1]).startswith("amber: mean 9.00 km, against 2.00")


def test_rows_with_nothing_to_compare_with_say_so(town):
    town.population(workers(5))
    town.facilities([facility("office", (2000, 0), 9)])
    result = town.assign()
    assert standings(result) == ["green", "unjudged", "unjudged", "unjudged"]
    assert "unchecked" in row(result, NAMES[1])


def test_workers_over_capacity_are_amber_whether_they_moved_or_stayed(town):
    town.population(workers(8, work="near"))
    town.facilities([facility("near", (2000, 0), 5), facility("far", (9000, 0), 20)])
    town.model(term("distance", -20))
    assert row(town.assign(), "Capacities") == "green: 0 workers over capacity"
    drawn = town.assign(method="sample", max_passes=1)
    assert row(drawn, "Capacities") == "amber: 3 workers over capacity"
    assert "3 places had to be added" in row(town.assign(keep_current=True), "Capacities")
    town.population([*workers(8, work="near", new=False), worker("ann", work="far", new=True)])
    stayed = town.assign(only="new=true")
    assert row(stayed, "Capacities") == "amber: 3 workers over capacity, of whom 3 stayed put"


@pytest.mark.parametrize("few", [{"sample": 0.4}, {"jobs_per_worker": 0.8}])
def test_jobs_that_were_scaled_up_stay_amber_to_the_end_of_a_loop(tmp_path, few):
    text = row(LoopTown(tmp_path).loop(1, **few), "Capacities")
    assert text == "amber: 0 workers over capacity, after too few jobs were scaled up by 1.25"
