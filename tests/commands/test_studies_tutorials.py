"""Every command and snippet of getting started and of the guides, as it stands in the manual."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import replay
import shapely
from builders import element
from judge import content, parse, point

import matsim_workplace as mw
from matsim_workplace.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"
HEREDOC_OR_LINE = re.compile(r"^cat > (\S+) <<END\n(.*?)^END$|^([^\n]+)$", re.S | re.M)


@pytest.fixture
def follow(example, tmp_path, monkeypatch):
    """Run a page beside a copy of the example. Return its text and the names that it defines."""
    shutil.copytree(example, tmp_path / "example_scenario")
    monkeypatch.chdir(tmp_path)

    def command(line, matsim):
        words = [matsim if word.startswith("java ") else word for word in shlex.split(line)]
        assert words[0] == "matsim-workplace"
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0, line

    def run(page, matsim=None):
        text, names = (DOCS / page).read_text("utf-8"), {}
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
            if language == "python":
                exec(block, names)
            elif language == "sh":
                for file, body, line in HEREDOC_OR_LINE.findall(block):
                    if file:
                        Path(file).write_text(body, "utf-8")
                    else:
                        command(line, matsim)
            else:
                assert "pip install" in block, "Only the installation is left to .ci/packaging."
        for file in re.findall(r"`((?!examples/)[\w-]+/[\w./-]+)`", text):
            assert Path(file).exists() or Path("loop", file).exists(), file
        return " ".join(text.split()), names

    return run


def test_every_guide_is_followed_here():
    followed = set(re.findall(r'follow\("guides/(.*?)"', Path(__file__).read_text("utf-8")))
    assert followed >= {page.name for page in (DOCS / "guides").glob("*.md")}


def test_getting_started_ends_in_a_green_verdict(follow):
    follow("getting-started.md")
    assert {row["standing"] for row in mw.read_result("output").summary["verdict"]} == {"green"}


def test_a_new_city_gives_each_worker_a_job(follow):
    follow("guides/new-city.md")
    summary = mw.read_result("city").summary
    assert (summary["assigned"], summary["over_capacity"]) == (5, 0)


def test_a_population_is_fitted_to_a_census(follow, example):
    follow("guides/census.md")
    pair = ["origin", "destination"]
    census = pd.read_csv(example / "census_flows.csv", index_col=pair)["workers"]
    today, rail = (
        pd.read_csv(f"{name}/fit.csv").query("kind == 'flow'").set_index(pair)["expected"]
        for name in ("today", "rail")
    )
    large = census[census >= 100]
    assert len(large) > 5
    assert today[large.index].to_numpy() == pytest.approx(large, rel=0.03)
    assert (rail - today).abs().sum() > 5
    assert mw.read_result("commuters").summary["workers"] == census.sum()


def test_a_forecast_has_more_workers_and_its_scheme_a_benefit(follow):
    follow("guides/forecast.md")
    today, future = pd.read_csv("growth/options.csv").itertuples()
    assert today.workers < future.workers > future.commuters
    assert pd.isna(future.welfare_change_min)
    assert pd.read_csv("benefit/options.csv")["welfare_change_min"].iloc[-1] > 0


def test_a_toll_costs_and_raises_money_and_a_rail_line_draws_workers_along_it(follow, example):
    follow("guides/appraise.md")
    today, toll, rail, _ = pd.read_csv("appraisal/options.csv").itertuples()
    assert toll.welfare_change_min < 0 < rail.welfare_change_min
    assert toll.revenue > today.revenue
    schedule = parse(content(example / "schedule_new_line.xml.gz"))
    stops = {stop.get("id"): point(stop) for stop in schedule.iter("stopFacility")}
    route = schedule.find("transitLine[@id='CrossIsland']/transitRoute")
    line = shapely.LineString([stops[stop.get("refId")] for stop in route.iter("stop")])
    zones = pd.read_csv("appraisal/rail/zones.csv")
    near = zones[shapely.distance(line, shapely.points(zones["x"], zones["y"])) < 2000]
    assert near["expected_change"].sum() > 0


def test_a_loop_finishes_with_a_stand_in_for_matsim_and_waits_without_one(follow, example):
    links = list(parse(content(example / "network.xml.gz")).iter("link"))
    first = next(link for link in links if "car" in link.get("modes"))
    second = next(link for link in links if link.get("from") == first.get("to"))
    steps = [
        (0, "vehicle enters traffic", first),
        (1, "left link", first),
        (1, "entered link", second),
        (300, "left link", second),
        (300, "entered link", first),
        (400, "vehicle leaves traffic", first),
    ]
    events = "\n".join(
        element("event", time=27000 + time, type=kind, link=link.get("id"), vehicle="1")
        for time, kind, link in steps
    )
    Path("recording").mkdir()
    Path("recording/output_events.xml").write_text(f"<events>\n{events}\n</events>\n")
    matsim = shlex.join([sys.executable, "-S", replay.__file__, "recording", "{output}"])
    follow("guides/loop.md", matsim)
    assert mw.read_result("loop").summary["loop"]["finished"]
    assert [path.name for path in Path("queued").glob("round-*")] == ["round-01"]


def test_an_estimated_model_dislikes_travel_time(follow):
    follow("guides/estimate.md")
    values = pd.read_csv("second/estimates.csv", index_col="name")["value"]
    assert values[["time by car", "time by transit"]].max() < 0


def test_higher_incomes_shift_workers_toward_commercial_zones(follow):
    text, _ = follow("guides/singapore.md")
    jobs, zones = pd.read_csv("today/zones.csv"), pd.read_csv("income-effect/zones.csv")
    zones = zones[jobs["jobs_commercial"] > jobs["jobs"] / 2]
    before, after = zones["assigned_before"].sum(), zones["assigned_after"].sum()
    assert after > 1.03 * before
    stated = re.search(r"go from ([\d,]+) to ([\d,]+) workers", text).groups()
    assert [before, after] == pytest.approx([int(n.replace(",", "")) for n in stated], abs=5)


def test_a_bundle_serves_as_a_base(follow):
    follow("guides/hand-on.md")
    assert mw.read_result("variant").summary["base"]["changed_zone"] > 0


def test_the_snippets_keep_a_result_and_fill_both_schools(follow):
    _, names = follow("guides/notebooks.md")
    assert len(names["options"]) == 2
    assert list(Path("figures").glob("*.svg"))
    assert sorted(names["schools"].destination) == [0, 0, 1, 1, 1]
