"""Models and person traits, seen through the expected demand for two zones that never fill."""

import re
import tomllib
from math import exp, log, log1p, sqrt

import pytest
from builders import column, facility, said, term, worker, workers

from matsim_workplace import InputError

NEAR, FAR = (2000, 0), (0, 6000)
CAR, PT, BIKE = (5, 12), (14, 30), (9, 26)  # minutes to the two zones


@pytest.fixture
def pair(town):
    town.table(
        "zones", "zone_id,x,y,parks", ("home", 0, 0, 0), ("near", *NEAR, 1), ("far", *FAR, 3)
    )
    town.facilities([facility("a", NEAR, 1000), facility("b", FAR, 3000)])
    times = (
        ("home", zone, *rest) for zone, *rest in zip(("near", "far"), CAR, PT, BIKE, strict=True)
    )
    town.table("skims", "origin,destination,car_time,pt_time,bike_time", *times)
    town.population(workers(100))
    town.settings["sample"] = 1
    return town


def near_demand(town, **settings):
    return column(town.assign(**settings), "zones", "demand_unpriced", float)["near"]


def share(near, far):
    return 1 / (1 + exp(far - near))


def about(value):
    return pytest.approx(value, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "function"),
    {
        "linear": float,
        "log": log,
        "log1p": log1p,
        "square": lambda c: c**2,
        "cube": lambda c: c**3,
        "sqrt": sqrt,
    }.items(),
)
def test_transforms_apply_to_the_variable_in_its_unit(pair, name, function):
    pair.model(term("car_time", -0.7, transform=f'"{name}"', unit=10), term("parks", 0.2))
    utilities = (
        -0.7 * function(c / 10) + 0.2 * parks for c, parks in zip(CAR, (1, 3), strict=True)
    )
    assert near_demand(pair) == about(100 * share(*utilities))


def test_a_band_begins_at_its_limit_and_no_income_gets_no_term(pair):
    incomes = {999.0: 0.3, 1000.0: -0.2, 1999.0: -0.2, 2000.0: 0.9, 0.0: 0, None: 0}
    pair.population([worker(n, income=income) for n, income in enumerate(incomes)])
    bands = '{ attribute = "income", limits = [1000, 2000] }'
    pair.model(term("parks", [0.3, -0.2, 0.9], bands=bands))
    assert near_demand(pair) == about(sum(share(b, 3 * b) for b in incomes.values()))


@pytest.mark.parametrize(
    ("when", "count"),
    [
        ('{ sex = "f" }', 2),
        ("{ age = 30 }", 1),
        ("{ age = [20, 40] }", 2),
        ("{ age = { from = 30, below = 40 } }", 1),
        ('{ sex = "f", age = { from = 25 } }', 1),
        ('{ commute_mode = { except = ["pt"] } }', 3),
    ],
)
def test_when_picks_persons(pair, when, count):
    pair.population(
        [
            worker("a", sex="f", age=20),
            worker("b", sex="f", age=30, mode="pt"),
            worker("c", sex="m", age=40),
            worker("d"),
        ]
    )
    pair.model(term("parks", -20, when=when))
    assert near_demand(pair) == about(count + (4 - count) / 2)


@pytest.mark.parametrize("car", [True, False])
def test_the_logsum_covers_the_modes_that_a_worker_has(pair, car):
    pair.population(workers(100, carAvail="always" if car else "never"))
    utilities = (
        log(jobs) + 0.9 * log(car * exp(-0.07 * c) + exp(-0.2 - 0.05 * p) + exp(-1 - 0.1 * b))
        for jobs, c, p, b in zip((1000, 3000), CAR, PT, BIKE, strict=True)
    )
    assert near_demand(pair, model="logsum") == about(100 * share(*utilities))


def decay(zone, car):
    """Table 1 of the paper."""
    if car:
        return 1.19 * -log(CAR[zone])
    return 1.08 * (-0.121 * PT[zone] / 10 - 0.688 * log(PT[zone]))


@pytest.mark.parametrize("car", [True, False])
def test_the_singapore_preset_applies_tables_1_and_2(pair, car):
    jobs = (700, 200, 0, 100), (100, 900, 1500, 500)
    header = "facility_id,business,commercial,residential,service"
    pair.table("jobs", header, ("a", *jobs[0]), ("b", *jobs[1]))
    pair.population(workers(100, income=3500.0, car_available=car))
    at_3500 = 0.0791, 0.125, -0.276, 0.0427
    utilities = (
        decay(zone, car)
        + 0.262 * log(sum(uses))
        + sum(b * log1p(n) for b, n in zip(at_3500, uses, strict=True))
        for zone, uses in enumerate(jobs)
    )
    assert near_demand(pair, model="singapore-2016") == about(100 * share(*utilities))


def test_the_singapore_preset_has_every_figure_of_table_2(data, request):
    text = (data.parent / "paper.txt").read_text(encoding="utf-8").split("TABLE 2")[1]
    lines = [line.split("\t") for line in text.splitlines() if re.match(r"(Above )?[\d,]+\t", line)]
    printed = {
        "business": [float(line[1]) for line in lines[:10]],
        "residential": [float(line[5]) for line in lines[:10]],
        "commercial": [float(line[1]) for line in lines[10:20]],
        "service": [float(line[5]) for line in lines[10:20]],
    }
    file = request.config.rootpath / "matsim_workplace/templates/presets/singapore-2016.toml"
    banded = [t for t in tomllib.loads(file.read_text(encoding="utf-8"))["term"] if "bands" in t]
    assert {t["variable"].removeprefix("jobs_"): t["coefficient"] for t in banded} == printed
    for limits in (t["bands"]["limits"] for t in banded):
        middles = [(low + high) / 2 for low, high in zip([0, *limits], limits, strict=False)]
        assert middles == [float(line[0].replace(",", "")) for line in lines[:9]]


@pytest.mark.parametrize(
    ("traits", "car"),
    [
        ({}, True),
        ({"carAvail": "sometimes"}, True),
        ({"carAvail": "never"}, False),
        ({"carAvailability": "some"}, True),
        ({"carAvailability": "none"}, False),
        ({"sim_carAvailability": "never"}, False),
        ({"carAvail": "always", "hasLicense": "no"}, False),
        ({"hasLicense": False}, False),
    ],
)
def test_car_conventions_decide_the_decay_curve(pair, traits, car):
    pair.population(workers(100, **traits))
    expected = share(decay(0, car) + log(1000), decay(1, car) + log(3000))
    assert near_demand(pair, model="basic") == about(100 * expected)


def test_a_named_car_attribute_wins_and_must_exist(pair):
    pair.population([worker("p", carAvail="always", cars=0)])
    result = pair.assign(car_attribute="cars")
    assert column(result, "assignments", "travel_time_min", float)["p"] in PT
    with pytest.raises(InputError, match='Nearest name: "cars"'):
        pair.assign(car_attribute="carz")


def test_households_give_cars_and_monthly_income(pair):
    pair.population(workers(3))
    pair.households(
        {"members": ["p0", "p1", "absent"], "cars": 1, "income": 24_000, "period": "year"},
        {"members": ["p2"], "income": 2500},
    )
    pair.model(term("parks", -20, when="{ car_available = true, income = { below = 2001 } }"))
    assert near_demand(pair) == about(2.5)
    assert near_demand(pair, income_factor=2) == about(1.5)


def test_a_household_settles_the_car_of_those_who_do_not_say(pair):
    pair.population([worker("p0", carAvail="always"), worker("p1"), worker("p2")])
    pair.households({"members": ["p0", "p1"]}, {"members": ["p2"], "cars": 1})
    pair.model(term("parks", -20, when="{ car_available = false }"))
    assert near_demand(pair) == about(2)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (term("car_tim", 1), 'Nearest name: "car_time"'),
        (term("jobs_business", 1), "land uses"),
        (term("parks", 1, when="{ income = 1 }"), "--income-attribute"),
        (term("parks", 1, when="{ sector = 1 }"), 'no worker has the attribute "sector"'),
        (term("parks", 1, transfrom='"log"'), 'Nearest name: "transform"'),
        (term("parks", [1, 2]), "one coefficient"),
        (term("mode_logsum", 1), "mode"),
        (term("same_zone", 1, transform='"log"'), "log cannot be taken"),
    ],
)
def test_a_term_that_cannot_be_applied_is_an_error(pair, model, words):
    pair.model(model)
    with pytest.raises(InputError, match=words):
        pair.assign()


def test_a_named_model_is_fitted_only_when_asked(pair):
    pair.population(workers(1800, work="a") + workers(200, work="b", prefix="q"))
    pair.facilities([facility("a", NEAR, 2000), facility("b", FAR, 6000)])
    assert "changes the mean commute from 2.4" in said(
        pair.assign(model="basic"), "model.far_from_input"
    )
    for settings, km in (({"calibrate": True}, 2.4), ({"mean_commute_km": 5}, 5)):
        mean = pair.assign(model="basic", **settings).summary["mean_distance_km"]
        assert mean == pytest.approx(km, abs=0.12)  # three standard errors
