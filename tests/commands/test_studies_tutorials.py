"""The commands of the tutorials, as they stand in the docs."""

import json
import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
import shapely
from judge import content, parse, point

from matsim_workplace.cli.main import main


@pytest.fixture
def page(example):
    return "\n".join(
        (example.parent / f"docs/{name}.md").read_text("utf-8")
        for name in ("studies", "fitting", "money")
    )


@pytest.fixture
def follow(page, example, tmp_path, monkeypatch):
    def run(title):
        text = page.partition(f"## Tutorial: {title}")[2].partition("\n## ")[0]
        monkeypatch.chdir(tmp_path)
        for line in re.search(r"```sh\n(.*?)```", text, re.S)[1].splitlines():
            words = [w.replace("example_scenario", str(example)) for w in shlex.split(line)]
            monkeypatch.setattr(sys, "argv", [*words, "--no-report"])
            with pytest.raises(SystemExit) as stop:
                main()
            assert stop.value.code == 0
        return " ".join(text.split()), pd.read_csv(Path(words[-1]) / "zones.csv")

    return run


def check_gain(text, zones):
    before, after = zones["assigned_before"].sum(), zones["assigned_after"].sum()
    assert after > 1.03 * before
    stated = re.search(r"go from ([\d,]+) to ([\d,]+) workers", text).groups()
    assert [before, after] == pytest.approx([int(n.replace(",", "")) for n in stated], abs=5)


def test_a_new_rail_line_draws_workers_along_it(follow, example):
    text, zones = follow("a new rail line")
    schedule = parse(content(example / "schedule_new_line.xml.gz"))
    stops = {stop.get("id"): point(stop) for stop in schedule.iter("stopFacility")}
    route = schedule.find("transitLine[@id='CrossIsland']/transitRoute")
    line = shapely.LineString([stops[stop.get("refId")] for stop in route.iter("stop")])
    check_gain(text, zones[shapely.distance(line, shapely.points(zones["x"], zones["y"])) < 2000])


def test_higher_incomes_shift_workers_toward_commercial_zones(follow):
    text, zones = follow("higher incomes")
    jobs = pd.read_csv("today/zones.csv")
    check_gain(text, zones[jobs["jobs_commercial"] > jobs["jobs"] / 2])


def test_a_cordon_charge_has_the_stated_effects_revenue_and_payers(follow):
    text, _ = follow("a cordon charge")

    def stated(label):
        cells = re.search(
            rf"\| {label} \|((?: -?[\d.]+ \|)+)", text.partition("Welfare, minutes")[2]
        )
        return [float(cell) for cell in cells[1].split("|")[:-1]]

    for charge in (2, 4, 8):
        zones = pd.read_csv(f"effect-{charge}/zones.csv")
        centre = zones[(zones["x"] - 29_500) ** 2 + (zones["y"] - 30_000) ** 2 < 3000**2]
        summary = json.loads(Path(f"effect-{charge}/summary.json").read_text("utf-8"))
        expected, drawn, revenue, welfare = stated(charge)
        assert centre["assigned_change"].sum() == pytest.approx(drawn, abs=5)
        assert summary["mean_welfare_change_min"] == pytest.approx(welfare, abs=0.01)
        assert centre["expected_change"].sum() == pytest.approx(expected, abs=1)
        assert summary["revenue"]["total"]["change"] == pytest.approx(revenue, abs=1)
    groups = pd.read_csv("effect-4/groups.csv", index_col=["by", "group"])
    for label, row in {
        "car": ("car", "car"),
        "no car": ("car", "no car"),
        "income under 1,600": ("income", "under 1,600"),
        "income 5,600 and over": ("income", "5,600 and over"),
    }.items():
        found = groups.loc[row, ["paid_change", "welfare_change_money"]].tolist()
        assert found == pytest.approx(stated(label), abs=0.01)


def test_the_array_example_fills_both_schools(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    assert sorted(names["result"].destination) == [0, 0, 1, 1, 1]


def test_a_population_is_fitted_to_a_census(follow, example):
    follow("fit a population to a census")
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
