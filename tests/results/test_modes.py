"""On a base, modes respond by an incremental logit, and several options go on one page."""

import gzip
import itertools
from collections import Counter

import numpy as np
import pytest
from builders import facility, worker
from grid_city import GridCity
from lxml import etree
from scipy.special import logsumexp

import matsim_workplace as mw
from matsim_workplace import InputError

MINUTES = {"car": np.array([10.0, 20.0]), "pt": np.array([25.0, 30.0])}
JOBS, BETA, SCALE = np.array([30_000, 60_000]), -0.08, 0.7


def run(base, name, **settings):
    return mw.assign(base=base.folder, out=base.folder.with_name(name), no_report=True, **settings)


def compared(base, *others, **more):
    out = others[0].folder.with_suffix(".effect")
    return mw.compare(
        base.folder, *(own.folder for own in others), out=out, **{"no_report": True} | more
    )


def plan_modes(result):
    """Return the modes of each worker's trips."""
    people = etree.fromstring(gzip.decompress((result.folder / "plans.xml.gz").read_bytes()))
    return {
        who.get("id"): [step.get("mode") for step in who.iter("leg")]
        for who in people.iter("person")
    }


@pytest.fixture
def tiny(town):
    """One home zone and two workplaces with room for all. 1,200 drive and 800 ride."""
    town.centroids(h=(0, 0), a=(5000, 0), b=(0, 9000))
    town.population(
        [worker(f"p{n}", (0, 0), "a", "car" if n < 1200 else "pt") for n in range(2000)]
    )
    town.facilities([facility("a", (5000, 0), JOBS[0]), facility("b", (0, 9000), JOBS[1])])
    by_mode = (
        f'[[term]]\nname = "{m}"\nvariable = "{m}_time"\ncoefficient = '
        f'{BETA}\nwhen = {{ commute_mode = "{m}" }}\n'
        for m in MINUTES
    )
    town.model(
        '[[term]]\nname = "size"\nvariable = "jobs"\ntransform = "log"\ncoefficient = 1.0\n',
        *by_mode,
    )

    def skims(saved):
        minutes = {"a": 0, "b": 1, "h": 0}
        rows = (
            (o, d, MINUTES["car"][minutes[d]], MINUTES["pt"][minutes[d]] - saved[minutes[d]])
            for o, d in itertools.product("hab", repeat=2)
        )
        path = town.table("skims", "origin,destination,car_time,pt_time", *rows)
        return path.rename(path.with_name(f"skims{sum(saved)}.csv"))

    town.settings["skims"] = skims((0, 0))
    return town.assign("base", sample=1), skims


def by_hand(saved):
    """Return the transit share and the welfare of a nested logit that pivots on 60% and 40%."""
    before, after = (
        logsumexp(np.log(JOBS) + BETA * (MINUTES["pt"] - own)) for own in (0, np.array(saved))
    )
    weights = np.array([0.6, 0.4 * np.exp(SCALE * (after - before))])
    return weights[1] / weights.sum(), np.log(weights.sum()) / SCALE / -BETA


def test_shares_and_welfare_are_those_of_a_nested_logit(tiny):
    base, skims = tiny
    fast = run(base, "fast", skims=skims((12, 4)))
    row, (share, welfare) = compared(base, fast).table("options").iloc[1], by_hand((12, 4))
    assert row["share_pt"] == pytest.approx(share, abs=1e-4)
    assert row["welfare_change_min"] == pytest.approx(welfare, rel=1e-3)
    modes = plan_modes(fast)
    assert all(len({*own}) == 1 for own in modes.values())
    assert all(modes[f"p{n}"] == ["pt", "pt"] for n in range(1200, 2000))
    assert np.mean([own[0] == "pt" for own in modes.values()]) == pytest.approx(share, abs=0.02)
    assert list(fast.table("assignments")["mode"]) == [own[0] for own in modes.values()]


def test_a_small_change_follows_the_rule_of_a_half(tiny):
    base, skims = tiny
    options = compared(base, run(base, "fast", skims=skims((1, 1)))).table("options")
    assert options["welfare_change_min"][1] == pytest.approx(
        options["share_pt"].mean() * 1, rel=0.02
    )


def test_modes_can_be_held(tiny):
    base, skims = tiny
    held = run(base, "held", skims=skims((12, 12)), change_modes=False)
    assert plan_modes(held) == plan_modes(base)
    assert compared(base, held).summary["mean_welfare_change_min"] == pytest.approx(
        0.4 * 12, rel=1e-3
    )


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    city = GridCity(tmp_path_factory.mktemp("modes"))
    base = city.assign(
        "base", costs="car_per_km=0.2,pt_base=1", value_of_time=12, keep_current=True
    )
    return base, run(base, "dear", costs="car_per_km=0.8")


def test_an_unchanged_scenario_changes_no_mode_and_no_workplace(city):
    for base in city:
        for name, more in (("same", {}), ("held", {"change_modes": False})):
            assert run(base, name, **more).table("assignments").equals(base.table("assignments"))


def test_the_way_to_a_scenario_does_not_matter(city):
    base, dear = city
    back = run(dear, "back", costs="car_per_km=0.2")
    assert dear.summary["switched_mode"] > 100
    assert plan_modes(back) == plan_modes(base)


def test_revenue_counts_those_who_switch(city):
    base, dear = city
    riders = (dear.table("assignments")["mode"] == "pt").sum()
    assert riders > 1.1 * 1200
    assert compared(base, dear).table("options")["revenue"].tolist() == pytest.approx(
        [1200, riders], rel=0.02
    )


def test_nobody_without_a_car_takes_one(town):
    people = [
        worker(
            f"p{n}",
            (0, 0),
            (8000, 0),
            ("car", "pt", "pt", "bike")[n % 4],
            carAvail="never" if n % 4 == 2 else "always",
        )
        for n in range(400)
    ]
    town.population(people)
    slow = run(town.assign("base"), "slow", speeds="pt=4")
    switches = Counter((int(name[1:]) % 4, modes[0]) for name, modes in plan_modes(slow).items())
    assert switches[1, "car"] > 5
    assert switches[2, "car"] == 0


def test_several_options_get_one_table_and_a_folder_each(city):
    base, dear = city
    fast = run(base, "fast", speeds="pt=35")
    effect = compared(base, dear, fast, by="district")
    options = effect.table("options")
    assert list(options["result"]) == ["base", "dear", "fast"]
    assert options["welfare_change_min"][1] < 0 < options["welfare_change_min"][2]
    own = mw.read_result(effect.folder / "fast")
    assert own.table("options").iloc[1].equals(options.iloc[2].rename(1))
    homes = base.table("assignments")["home_zone"].map(
        base.table("zones").set_index("zone_id")["district"]
    )
    assert (
        own.table("groups").query("by == 'district'").set_index("group")["workers"].to_dict()
        == homes.value_counts().to_dict()
    )


def test_options_on_different_bases_are_refused(city, tmp_path):
    base, dear = city
    further = run(dear, "further", speeds="pt=35", no_plans=True)
    with pytest.raises(InputError, match="must all rest on base, and this one rests on dear"):
        mw.compare(base.folder, dear.folder, further.folder, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("folder", "plans", "facilities"),
    [
        ("melun", "population.xml.gz", "facilities.xml.gz"),
        ("siouxfalls-2014", "Siouxfalls_population.25pct.xml.gz", "Siouxfalls_facilities.xml.gz"),
    ],
)
def test_dearer_driving_and_faster_transit_lower_the_car_share(
    data, tmp_path, folder, plans, facilities
):
    files = {"population": data / folder / plans, "facilities": data / folder / facilities}
    base = mw.assign(
        **files,
        costs="car_per_km=0.15,pt_base=1.5",
        value_of_time=12,
        keep_current=True,
        out=tmp_path / "base",
        no_report=True,
    )
    others = run(base, "dear", costs="car_per_km=0.45"), run(base, "fast", speeds="pt=40")
    shares = compared(base, *others).table("options")["share_car"]
    for share, other in zip(shares[1:], others, strict=True):
        before, after = ((own.table("assignments")["mode"] == "car").sum() for own in (base, other))
        expected = other.summary["expected_switches"]["car"]
        assert share < shares[0]
        assert after - before == pytest.approx(expected, abs=3.5 * np.sqrt(-expected))
        assert mw.check(other.folder).passed
    assert -0.8 < base.summary["realism"]["car_km_cost_elasticity"] < -0.02
    assert -1 < base.summary["realism"]["transit_fare_elasticity"] < -0.02


def test_logsum_starts_from_meluns_shares_and_its_switches_reach_the_plans(data, tmp_path):
    files = {name: data / "melun" / f"{name}.xml.gz" for name in ("population", "facilities")}
    base = mw.assign(
        **files,
        model="logsum",
        costs="car_per_km=0.15",
        value_of_time=12,
        keep_current=True,
        out=tmp_path / "base",
        no_report=True,
    )
    dear = run(base, "dear", costs="car_per_km=0.9")
    modes = [own.table("assignments").query("status == 'assigned'")["mode"] for own in (base, dear)]
    nests = modes[0].map({"car": "car", "car_passenger": "car", "pt": "transit"}).fillna("other")
    expected = compared(base, dear).summary["expected_mode_shares"]
    assert {name: own["before"] for name, own in expected.items()} == pytest.approx(
        nests.value_counts(normalize=True).to_dict(), abs=0.01
    )
    drivers = [own.isin(["car", "car_passenger"]).mean() for own in modes]
    assert drivers[1] - drivers[0] == pytest.approx(
        expected["car"]["after"] - expected["car"]["before"], abs=0.03
    )
    assert drivers[1] < drivers[0] - 0.02
