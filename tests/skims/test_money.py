"""Costs from a config, from zones and from skims, and how each kind of model feels them."""

import json
import math
from itertools import product

import pytest
from builders import attributes, column, element, facility, said, term, worker, workers
from loop_town import EAST, HOME, WEST, LoopTown
from toll_files import skims, toll_file

import matsim_workplace
from matsim_workplace import InputError

ZONES = {"home": HOME, "west": WEST, "east": EAST}


def group(tag, name, *parts, **values):
    params = "".join(element("param", name=key, value=value) for key, value in values.items())
    return element(tag, params + "\n".join(parts), **{"name" if tag == "module" else "type": name})


def config(town, *modules):
    return town.write("config", "config.xml", element("config", "\n".join(modules)))


def fares(*rules, **values):
    return group("module", "ptFare", *rules, **values)


def by_distance(*classes, **values):
    parts = (
        group(
            "parameterset", "distanceClassLinearFare", maxDistance=m, fareIntercept=a, fareSlope=b
        )
        for m, a, b in classes
    )
    return group("parameterset", "ptFareCalculationDistanceBased", *parts, **values)


@pytest.fixture
def city(tmp_path):
    town = LoopTown(tmp_path / "town")
    people = [
        worker(
            f"p{n}",
            HOME,
            ("west", "east")[n % 2],
            ("car", "car", "pt")[n % 3],
            income=1000.0 * 4 ** (n % 4 < 2),
        )
        for n in range(240)
    ]
    town.population(people)
    town.facilities([facility("west", WEST, 400, link="w"), facility("east", EAST, 400, link="e")])
    return town


def test_the_scoring_gives_the_value_of_time_and_the_running_costs(city):
    car = group(
        "parameterset", "modeParams", mode="car", marginalUtilityOfTraveling_util_hr=-2,
        monetaryDistanceRate=-0.0002, dailyMonetaryConstant=-5,
    )  # fmt: skip
    sets = (
        group("parameterset", "scoringParameters", subpopulation="freight", performing=50),
        group(
            "parameterset",
            "scoringParameters",
            car,
            subpopulation="person",
            marginalUtilityOfMoney=0.5,
        ),
    )
    config(city, group("module", "planCalcScore", *sets))
    row = skims(city).loc["home", "east"]
    assert row["car_cost"] == pytest.approx(2.5 + 0.2 * row["car_distance"], abs=1e-3)
    assert row["car_generalised"] == pytest.approx(
        row["car_time"] + 60 * row["car_cost"] / 16, abs=0.01
    )


def test_fares_go_by_zone_and_else_by_distance_and_a_day_is_capped(city):
    ring = [[3500, 4000], [5500, 4000], [5500, 6000], [3500, 6000], [3500, 4000]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "properties": {"fare": 0.8}, "geometry": shape}
    city.write(
        None, "fares.geojson", json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    zone = group(
        "parameterset", "ptFareCalculationFareZoneBased", fareZoneShp="fares.geojson", order=1
    )
    distance = by_distance(("Infinity", 1, 0.002), (1500, 0, 0.001), minFare=1.2, order=2)
    config(city, fares(distance, zone))
    cost = skims(city)["pt_cost"]
    pairs = ("home", "west"), ("home", "east"), ("west", "east")
    assert [cost[pair] for pair in pairs] == pytest.approx([0.75 * fare for fare in (0.8, 1.2, 5)])
    given = skims(city, "given.csv", costs="pt_base=1,pt_per_km=0.5")["pt_cost"]
    assert given["west", "east"] == 2


@pytest.mark.parametrize(
    ("stated", "day"),
    [
        ({"pc_car": 2.0}, 17),
        ({"oneHourPCost": 1.0, "extraHourPCost": 2.0}, 17),
        ({"oneHourPCost": 1.0, "extraHourPCost": 2.0, "dailyPCost": 9.0}, 9),
        ({"oneHourPCost": 1.0, "maxPDuration": 3, "penalty": 30.0}, 30),
    ],
)
def test_parking_on_a_link_counts_half(city, stated, day):
    path = city.settings["network"]
    head, link, rest = path.read_text().partition('<link id="e" ')
    path.write_text(head + link + rest.replace("/>", f">{attributes(stated)}</link>", 1))
    cost = skims(city)["car_cost"]
    assert (cost["home", "east"], cost["home", "west"]) == (day / 2, 0)


def test_an_unknown_module_is_a_warning_and_a_missing_toll_file_an_error(city):
    config(city, group("module", "eqasim"))
    assert 'the config\'s module "eqasim"' in said(city.assign(), "money.unread")
    config(city, group("module", "roadpricing", tollLinksFile="gone.xml"))
    with pytest.raises(InputError, match=r'line \d+: tollLinksFile "gone.xml" is not there'):
        city.assign()


@pytest.mark.parametrize(
    ("settings", "module", "message"),
    [
        ({"costs": "pt_base=-1"}, "", "pt_base"),
        ({}, fares(by_distance((1000, -1, 0))), "config.xml, line 1: this gives a negative fare"),
        (
            {"costs": "pt_base=1"},
            group("module", "scoring", marginalUtilityOfMoney=0),
            "no value of time",
        ),
    ],
)
def test_bad_money_is_an_error(city, settings, module, message):
    config(city, module)
    with pytest.raises(InputError, match=message):
        city.assign(**settings)


def times(town, name, east_min=0.0, east_cost=None):
    rows = [
        (a, b, 20 + east_min * (b == "east"), 30 + east_min * (b == "east"))
        + (() if east_cost is None else (east_cost * (b == "east"),) * 2)
        for a, b in product(ZONES, repeat=2)
    ]
    header = "origin,destination,car_time,pt_time" + ",car_cost,pt_cost" * (east_cost is not None)
    return town.table("skims", header, *rows).rename(town.folder / name)


def workplaces(result):
    return column(result, "assignments", "facility_id")


@pytest.mark.parametrize("model", ["own", "basic", "logsum", "singapore-like"])
def test_a_charge_gives_the_workplaces_of_as_many_more_minutes(city, model):
    if model == "singapore-like":
        city.model(term("car_time", -2, transform='"log"'), term("pt_time", -0.05))
    settings = {"model": model} if model in ("basic", "logsum") else {}
    base = city.assign("base", skims=times(city, "now.csv"), **settings)
    slower, dearer = (
        matsim_workplace.assign(
            base=base.folder,
            skims=path,
            value_of_time=15,
            out=city.folder / path.stem,
            no_report=True,
        )
        for path in (times(city, "slower.csv", east_min=8), times(city, "dearer.csv", east_cost=2))
    )
    assert workplaces(base) != workplaces(dearer) == workplaces(slower)
    assert not said(dearer, "study.unseen_change")


def east(result):
    return column(result, "zones", "demand_priced", float)["east"]


@pytest.mark.parametrize("variable", ["car_time", "car_generalised", "distance"])
def test_a_toll_acts_under_every_model_and_a_base_with_it_holds_it(city, variable):
    city.model(term(variable, -0.2))
    base = city.assign("base")
    tolls = toll_file(city, "link", {"e": []}, (None, None, 1))
    tolled = city.assign("tolled", base=base.folder)
    # At MATSim's 12 an hour that is 5 minutes, or 2.5 km, which only the 160 drivers pay.
    odds = east(base) / (240 - east(base))
    felt, payers = (
        (odds * math.exp(-0.5), 160) if variable == "distance" else (odds * math.exp(-1), 240)
    )
    assert east(tolled) == pytest.approx(
        payers * felt / (1 + felt) + (240 - payers) * east(base) / 240, abs=0.01
    )
    assert tolled.summary["realism"]["cost_elasticity"] == pytest.approx(0, abs=0.05)
    again = city.assign("again", base=tolled.folder)
    assert (again.summary["base"]["changed_facility"], again.summary["base"]["differences"]) == (
        0,
        [],
    )
    tolls.write_text(tolls.read_text().replace('amount="1"', 'amount="0"'))
    assert east(city.assign("lifted", base=tolled.folder)) == pytest.approx(east(base), abs=0.01)


def test_a_toll_acts_on_a_model_of_plain_times_as_on_its_base_and_the_default_feels_money(city):
    free = city.assign("free")
    toll_file(city, "link", {"e": []}, (None, None, 1))
    tolled = city.assign("tolled")
    assert east(tolled) / (240 - east(tolled)) == pytest.approx(
        east(free) / (240 - east(free)) / math.e, rel=1e-3
    )
    del city.settings["model"]
    fitted = city.assign("fitted")
    assert "car_generalised" in (fitted.folder / "model.toml").read_text()
    assert city.assign("again", base=fitted.folder).summary["base"]["changed_facility"] == 0


def test_the_value_of_time_can_grow_with_income(city):
    base = city.assign("base")
    city.table(
        "zones",
        "zone_id,x,y,parking_cost",
        *((n, *at, 2 * (n == "east")) for n, at in ZONES.items()),
    )
    dearer = city.assign("dearer", base=base.folder, income_exponent=1)
    # The mean income is 2,500, so half of the 2 a day is 12.5 minutes to some and 3.125 to others.
    odds = [east(base) / (240 - east(base)) * math.exp(-0.2 * minutes) for minutes in (12.5, 3.125)]
    assert east(dearer) == pytest.approx(sum(120 * own / (1 + own) for own in odds), abs=0.01)


def test_a_base_that_stored_no_costs_has_those_of_its_config(city):
    toll_file(city, "link", {"e": []}, (None, None, 1))
    del city.settings["tolls"]
    config(city, group("module", "roadpricing", tollLinksFile="toll.xml"))
    base = city.assign("base")
    summary = json.loads((base.folder / "summary.json").read_text())
    del summary["priced_modes"], summary["inputs"]["config_tolls"]
    summary["format_version"] = 1
    (base.folder / "summary.json").write_text(json.dumps(summary))
    same = city.assign("same", base=base.folder)
    assert (same.summary["base"]["changed_facility"], same.warnings) == (0, base.warnings)
    lifted = city.write(None, "lifted.xml", '<roadpricing type="link"><links/></roadpricing>')
    odds = east(base) / (240 - east(base)) * math.e
    assert east(city.assign("lifted", base=base.folder, tolls=lifted)) == pytest.approx(
        240 * odds / (1 + odds), abs=0.01
    )


@pytest.mark.parametrize("variable", ["car_time", "car_generalised"])
def test_a_loop_with_a_toll_is_a_base_that_moves_nobody(city, variable):
    city.model(term(variable, -0.2))
    city.population(workers(60, HOME, "west"))
    base = city.assign("base")
    toll_file(city, "link", {"e": []}, (None, None, 1))
    final = city.loop(base=base.folder, costs="car_per_km=0.1")
    # The run adds 10 minutes to the east, and the toll 5.
    assert east(final) / (60 - east(final)) == pytest.approx(
        east(base) / (60 - east(base)) * math.exp(-3), rel=0.02
    )
    again = matsim_workplace.assign(base=city.out, out=city.folder / "again", no_report=True)
    assert workplaces(again) == workplaces(final)


def test_a_fare_lengthens_the_reach_of_a_model_with_context(city):
    city.model(term("context_reach", -0.2))
    base = city.assign("base", skims=times(city, "now.csv"))
    dearer = city.assign("dearer", base=base.folder, skims=times(city, "fee.csv", east_cost=1))
    odds = east(base) / (240 - east(base)) * math.exp(-0.2 * 2.5)
    assert east(dearer) == pytest.approx(240 * odds / (1 + odds), abs=0.01)


def test_a_model_with_a_cost_term_can_have_a_free_base(city):
    city.model(term("car_time", -0.2), term("car_cost", -1))
    base = city.assign("base")
    assert "nothing gives such costs, so they are 0" in said(base, "money.no_costs")
    toll_file(city, "link", {"e": []}, (None, None, 1))
    odds = east(base) / (240 - east(base)) / math.e
    tolled = city.assign("toll", base=base.folder)
    assert east(tolled) == pytest.approx(240 * odds / (1 + odds), abs=0.01)
    # A unit of money is a unit of utility here, whatever the config's value of time.
    effect = matsim_workplace.compare(
        base.folder, tolled.folder, out=city.folder / "effect", no_report=True
    )
    logsum = math.log(1 - east(base) / 240 * (1 - 1 / math.e))
    assert effect.summary["mean_welfare_change_money"] == pytest.approx(logsum, abs=2e-3)
