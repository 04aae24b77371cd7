import numpy as np
import pytest
from builders import column, facility, rows, said, term, workers
from loop_town import city  # noqa: F401

import matsim_workplace
from matsim_workplace import InputError
from matsim_workplace.choice.spillover import Room, squared_errors
from matsim_workplace.choice.switching import Switching

# ruff: noqa: F811

A, B = (0, 0), (8000, 0)


def skims(town, far=20, **more):
    ends = [("a", "a", 10), ("a", "b", far), ("b", "a", far), ("b", "b", 10)]
    header = ",".join(["origin,destination,car_time,pt_time", *more])
    town.table("skims", header, *((*end, 40, *more.values()) for end in ends))


@pytest.fixture
def pair(town):
    """Forty workers live in "a". Both zones have room for all."""
    drivers = workers(30, A, "fa", prefix="d", carAvail="always", team="=red")
    town.population(drivers + workers(10, A, "fb", mode="pt", carAvail="never", team="blue"))
    town.facilities([facility("fa", (1000, 0), 90), facility("fb", B, 90)])
    town.centroids(a=A, b=B)
    town.model(term("car_time", -0.1))
    skims(town)
    return town


def compare(base, other, **more):
    out = base.folder.parent / "compared"
    return matsim_workplace.compare(base.folder, other.folder, out=out, no_report=True, **more)


def test_variances_are_those_of_simulated_tastes():
    random = np.random.default_rng(1)
    p, q = np.array([[0.5, 0.3, 0.15, 0.05, 0], [0.2, 0.4, 0, 0.1, 0.3]])
    tastes = random.exponential(size=(200_000, 5))
    before, after = ((own / tastes).argmax(axis=1) for own in (p, q))
    found, label, km = (
        Switching.between(p[None], q[None]),
        np.array([0, 1, 0, 1, 2]),
        np.arange(5.0) ** 2,
    )

    def variance(values):
        return pytest.approx(np.var(values[after] - values[before], axis=0), rel=0.02)

    assert found.variance()[0] == variance(np.eye(5))
    assert found.variance_in_sets(label, 3)[0] == variance(np.eye(3)[label])
    assert found.variance_of(km[None])[0] == variance(km)


def test_a_zone_that_fills_up_has_the_noise_of_the_base_and_passes_it_on():
    before, after = np.array([[100.0, 300]]), np.array([[200.0, 200]])
    capacity = np.array([200, np.inf])
    rooms = Room(before[0], capacity, np.zeros(2)), Room(after[0], capacity, np.array([3.0, 0]))
    found = squared_errors((before, after), np.minimum(before, after), np.full(2, 75.0), rooms)
    assert found == pytest.approx([400 * 0.25 * 0.75] * 2, rel=0.1)


def test_expected_changes_and_errors_are_the_binomial_ones(pair):
    base = pair.assign("base")
    skims(pair, far=35)
    result = compare(base, pair.assign(base=base.folder), by="team")
    share = 1 / (1 + np.exp(1)) - 1 / (1 + np.exp(2.5))
    change, error = 40 * share, np.sqrt(40 * share * (1 - share))
    for table, key in (
        ("zones", "zone_id"),
        ("flows", "destination"),
        ("districts", "destination"),
    ):
        found = {row[key]: row for row in rows(result, table)}
        for zone, sign in (("a", 1), ("b", -1)):
            assert float(found[zone]["expected_change"]) == pytest.approx(sign * change, abs=2e-3)
            assert float(found[zone]["change_std_err"]) == pytest.approx(error, abs=2e-3)
    assert result.summary["expected_mean_distance_km_change"] == pytest.approx(-7 * share, abs=1e-3)
    assert result.summary["jobs_within_reach"]["car_30_min"] == {"before": 180, "after": 90}
    assert column(result, "modes", "expected_change", float) == {"car": 0, "pt": 0}
    assert said(result, "study.modes_held")
    teams = result.table("groups").query("by == 'team'")
    assert dict(zip(teams.group, teams.losers, strict=True)) == {"=red": 30, "blue": 10}
    assert "'=red" in (result.folder / "groups.csv").read_text("utf-8")
    with pytest.raises(InputError, match='no worker has the attribute "teem"'):
        compare(base, base, by="teem")


def test_a_flat_price_costs_each_worker_that_much_and_raises_it(pair):
    base = pair.assign("base", sample=0.5)
    skims(pair, car_cost=2, pt_cost=2)
    summary = compare(base, pair.assign(base=base.folder, value_of_time=12)).summary
    assert (summary["changed_facility"], summary["losers"]) == (0, 40)
    assert summary["mean_welfare_change_money"] == pytest.approx(-2, abs=1e-3)
    changes = {name: own["change"] for name, own in summary["revenue"].items()}
    assert changes == {"charges": 120, "fares": 40, "total": 160}


def test_noise_between_loops_is_that_of_their_runs(city):
    def loop(name, seconds):
        def hook(current):
            city.record(seconds[current.number - 1])
            city.hook(current)

        return city.loop(len(seconds), command=hook, out=city.folder / name)

    base = loop("base", [110, 130])
    result = compare(base, loop("other", [120, 140]))
    # Each side's runs have a variance of 200 s², the effect is 10 s, and t(2) is 4.30.
    ratio = result.summary["mean_welfare_noise_min"] / -result.summary["mean_welfare_change_min"]
    assert ratio == pytest.approx(4.30 * np.sqrt(400) / 10, rel=0.05)
    assert said(result, "study.within_noise")
    assert said(compare(base, loop("short", [120])), "study.noise_unknown")
