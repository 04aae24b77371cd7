"""Whoever stays at home has not moved, though only some runs count the home as a workplace."""

import pytest
from builders import rows, term, worker, workers

import matsim_workplace


@pytest.mark.parametrize("in_base", [False, True])
def test_a_home_worker_who_is_not_selected_has_not_moved(town, in_base):
    town.centroids(a=(0, 0), b=(5000, 0))
    town.model(term("distance", -1.0))
    town.population([*workers(3, work=(5000, 0), t=1), worker("h", work=(0, 0), t=2)])
    base = town.assign("base", only="t=1", move_home_workers=in_base)
    other = town.assign(base=base.folder, only="t=1", move_home_workers=not in_base)
    effect = matsim_workplace.compare(
        base.folder, other.folder, out=town.folder / "effect", no_report=True
    )
    assert other.summary["base"]["changed_facility"] == 0
    assert effect.summary["changed_facility"] == 0
    assert rows(effect, "moved") == []


def test_independent_draws_send_nobody_to_the_home_of_those_who_work_there(town):
    town.population(workers(20, (0, 0), (0, 0), "home") + workers(20, (900, 0), (100, 0)))
    town.centroids(all=(0, 0))
    placed = town.assign(method="sample").table("assignments").query("status == 'assigned'")
    assert placed["distance_km"].tolist() == [0.8] * 20
