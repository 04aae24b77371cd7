"""All tables count the same workers, and a result that does not add up is not written."""

import sys
from collections import Counter

import pytest
from builders import column, facility, rows, term, worker, workers

import matsim_workplace as mw
from matsim_workplace.assignment.placement import place
from matsim_workplace.cli.main import main
from matsim_workplace.days.relocation import write_plans

A, B = (1000, 0), (5000, 0)


@pytest.fixture
def mixed(town):
    """Three work at home in a, two at a point in c, which has no workplace, and ten are placed."""
    town.centroids(a=A, b=B, c=(9000, 0))
    town.model(term("distance", -1.0))
    town.facilities([facility("a", A, 4), facility("b", B, 8)])
    at_home = [worker(f"h{n}", (900 + n, 50), (900 + n, 50), t=2) for n in range(3)]
    town.population(
        at_home + workers(2, work=(9000, 9), prefix="s", t=1) + workers(10, work="b", t=2)
    )
    return town


def test_those_who_fill_no_workplaces_job_are_in_every_table(mixed):
    result = mixed.assign(only="t=2")
    by_worker = Counter(column(result, "assignments", "work_zone").values())
    by_flow = Counter()
    for row in rows(result, "flows"):
        by_flow[row["destination"]] += int(row["workers"])
    assert (
        by_worker == by_flow == column(result, "zones", "assigned", int) == {"a": 7, "b": 6, "c": 2}
    )
    assert column(result, "zones", "own_places", int) == {"a": 3, "b": 0, "c": 2}
    assert column(result, "zones", "capacity", float) == {"a": 7, "b": 8, "c": 2}


def test_moving_home_workers_on_a_base_places_them_and_loses_nobody(mixed):
    base = mixed.assign("base", only="t=2", jobs_per_worker=1.5)
    result = mixed.assign(base=base.folder, only="t=2", move_home_workers=True)
    assert result.summary["assigned"] == 13
    change = mw.compare(base.folder, result.folder, out=mixed.folder / "change", no_report=True)
    assert change.table("zones")["assigned_change"].sum() == 0


def overfill(placement):
    movers = placement.market.movers
    placement.workplace[movers], placement.zone[movers] = 0, 0


def misplace(placement):
    placement.zone[placement.market.movers[0]] = 2


def move_a_stayer(placement):
    placement.workplace[placement.market.status != 0] = 1


@pytest.mark.parametrize(
    ("plant", "rule"),
    [
        (overfill, "free places are exceeded"),
        (misplace, "not in its worker's zone"),
        (move_a_stayer, "stayer has moved"),
    ],
)
def test_a_planted_fault_is_an_internal_error_that_writes_nothing(
    mixed, monkeypatch, capsys, plant, rule
):
    def faulty(*arguments, **keywords):
        plant(placement := place(*arguments, **keywords))
        return placement

    monkeypatch.setattr("matsim_workplace.commands.assign.place", faulty)
    monkeypatch.setattr(sys, "argv", ["matsim-workplace", *mixed.arguments(), "--only=t=2"])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 4
    assert rule in capsys.readouterr().err
    assert not (mixed.folder / "out").exists()


def test_plans_that_miss_a_move_are_noticed(mixed, monkeypatch):
    def lazy(path, source, scenario, workplace, *arguments, **keywords):
        return write_plans(
            path, source, scenario, scenario.workers.workplace, *arguments, **keywords
        )

    monkeypatch.setattr("matsim_workplace.results.handoff.plans.write_plans", lazy)
    with pytest.raises(RuntimeError, match=r"plans and assignments\.csv disagree"):
        mixed.assign(only="t=2")
