"""The default finds who commutes further or less far, and keeps that."""

import gzip
import re
import tomllib

import numpy as np
import pytest
from builders import said, worker
from grid_city import ZONES, GridCity

import matsim_workplace


def attributes_of(result):
    rule = tomllib.loads((result.folder / "model.toml").read_text()).get("groups", {})
    return {effect["attribute"] for effect in rule.get("effect", ())}


def planted(km, short, seed):
    """Mark workers by chance, the likelier the shorter their commute, as far as `short` says."""
    rank = np.argsort(np.argsort(km)) / len(km)
    return np.random.default_rng(seed).random(len(km)) < 0.5 + short * (0.5 - rank)


def with_attributes(city, prefix="p", **columns):
    places = zip(city.homes, city.input["work_zone"], city.mode, strict=True)
    city.population([
        worker(f"{prefix}{n}", tuple(home), f"f{zone}", mode, **{k: str(v[n]) for k, v in columns.items()})
        for n, (home, zone, mode) in enumerate(places)
    ])  # fmt: skip


@pytest.fixture(scope="module")
def carers(tmp_path_factory):
    city = GridCity(tmp_path_factory.mktemp("carers"))
    cares = planted(city.input["distance_km"], 0.9, 0)
    with_attributes(city, cares=np.where(cares, "yes", "no"))
    return city, cares, city.assign(out=city.folder / "base", no_report=False)


def test_a_gap_comes_back_and_is_shown(carers):
    city, cares, result = carers
    before, after = city.input["distance_km"], result.table("assignments")["distance_km"]
    assert before[cares].mean() < 0.75 * before[~cares].mean()
    assert list(after.groupby(cares).mean()) == pytest.approx(
        list(before.groupby(cares).mean()), rel=0.05
    )
    rows = result.table("fit").query("kind == 'group_km'").set_index("group")
    assert rows.loc["cares = yes", "target"] == pytest.approx(before[cares].mean(), abs=1e-3)
    assert rows.loc["cares = no", "assigned"] == pytest.approx(after[~cares].mean(), abs=2e-3)
    assert {row["name"]: row["standing"] for row in result.summary["verdict"]}["Groups"] == "green"
    assert "cares = yes" in (result.folder / "report.html").read_text()


@pytest.mark.parametrize("own_plans", [False, True])
def test_an_unchanged_base_with_groups_moves_nobody(carers, tmp_path, own_plans):
    base = carers[2].folder
    more = {"population": base / "plans.xml.gz"} if own_plans else {"no_plans": True}
    again = matsim_workplace.assign(base=base, out=tmp_path, no_report=True, **more)
    assert again.summary["base"]["changed_facility"] == 0


def test_the_rule_applies_to_new_persons_or_says_that_it_cannot(carers, tmp_path):
    city, model = GridCity(tmp_path), carers[2].folder / "model.toml"
    cares = np.arange(3600) % 2 == 0
    with_attributes(
        city, "new", Cares=np.where(cares ^ (np.arange(3600) // 36 % 2 == 0), "TRUE", "false")
    )
    cares ^= np.arange(3600) // 36 % 2 == 0
    km = city.assign(model=model, no_plans=True).table("assignments")["distance_km"]
    assert km[cares].mean() < 0.8 * km[~cares].mean()
    with_attributes(city, "new")
    result = city.assign(model=model, no_plans=True)
    assert "3,600 workers" in said(result, "model.unclassed")
    assert result.summary["mean_distance_km"] == pytest.approx(
        city.input["distance_km"].mean(), rel=0.06
    )


def test_noise_ids_and_what_describes_the_commute_make_no_class(tmp_path):
    city, dice = GridCity(tmp_path), np.random.default_rng(0)
    km = city.input["distance_km"]
    with_attributes(
        city,
        **{f"noise{n}": dice.integers(0, 2 + 5 * n, 3600) for n in range(12)},
        hhId=np.argsort(np.argsort(km)) // 3,
        longCommute=km > 5,
        q17=km.round(1),
        q18=[ZONES.index(zone) % 6 for zone in city.input["work_zone"]],
    )
    result = city.assign(no_plans=True)
    assert attributes_of(result) == set()


def test_gaps_that_are_planted_in_berlin_come_back(data, tmp_path):
    quick = {"no_plans": True, "no_report": True, "out": tmp_path / "out"}
    source, plans = data / "berlin-1pct-v4" / "plans_hwh_1pct.xml.gz", tmp_path / "plans.xml"
    table = matsim_workplace.assign(population=source, model="basic", **quick).table("assignments")
    km = table["previous_distance_km"].fillna(0)
    columns = {
        "sex": np.where(planted(km, 0.8, 1), "f", "m"),
        "shiftPattern": np.where(planted(km, 0.5, 2), "early", "late"),
        "lottery": np.random.default_rng(3).integers(0, 9, len(km)),
    }
    others = tmp_path / "attributes.xml"
    line = '<attribute name="{}" class="java.lang.String">{}</attribute>'
    objects = (
        f'<object id="{name}">{"".join(line.format(k, v[n]) for k, v in columns.items())}</object>'
        for n, name in enumerate(table["person_id"])
    )
    others.write_text(f"<objectAttributes>{''.join(objects)}</objectAttributes>")
    plans.write_text(re.sub(r' sex="\w+"', "", gzip.decompress(source.read_bytes()).decode()))
    result = matsim_workplace.assign(population=plans, person_attributes=others, **quick)
    assert {"sex", "shiftPattern"} <= attributes_of(result)
    assert "lottery" not in attributes_of(result)
    table = result.table("assignments").assign(**columns).query("status == 'assigned'")
    for name in ("sex", "shiftPattern"):
        means = table.groupby(name)[["previous_distance_km", "distance_km"]].mean()
        assert list(means["distance_km"]) == pytest.approx(
            list(means["previous_distance_km"]), rel=0.05
        )
