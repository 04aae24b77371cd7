"""Mistakes that would give plausible nonsense are refused or warned of, with their cause."""

import pytest
from builders import activity, day, facility, person, said, term, worker
from pyproj import Transformer

from matsim_workplace import InputError, estimate

PLACES = {"a": (13.30, 52.50), "b": (13.36, 52.53), "c": (13.45, 52.48)}
PAIRS = [(a, b) for a in PLACES for b in PLACES]
BANDS = {"bands": '{ attribute = "income", limits = [2000, 5000] }'}
RANGE = {"when": "{ income = { from = 2000, below = 5000 } }"}
MONTHLY = [1200 + 150 * n for n in range(36)]


def at(name, crs=25833, swapped=False):
    point = Transformer.from_crs(4326, crs, always_xy=True).transform(*PLACES[name])
    return point[::-1] if swapped else point


def populate(town, incomes=MONTHLY):
    homes = [at(name) for name in PLACES]
    persons = [worker(n, homes[n % 3], income=income) for n, income in enumerate(incomes)]
    town.population(persons, "EPSG:25833")


@pytest.fixture
def berlin(town):
    populate(town)
    town.centroids(**{name: at(name) for name in PLACES})
    town.table("jobs", "zone_id,jobs", *((name, 13) for name in PLACES))
    town.model(term("distance", -0.2))
    return town


def boxes(half, **how):
    points = {name: at(name, **how) for name in PLACES}
    return {name: (x - half, y - half, x + half, y + half) for name, (x, y) in points.items()}


WRONG_POINTS = {
    "the next UTM zone": ("x,y", {"crs": 25832}),
    "Gauss-Krüger": ("x,y", {"crs": 31468}),
    "degrees as x and y": ("x,y", {"crs": 4326}),
    "swapped x and y": ("x,y", {"swapped": True}),
    "swapped degrees": ("lon,lat", {"crs": 4326, "swapped": True}),
}


@pytest.mark.parametrize("fault", WRONG_POINTS)
@pytest.mark.parametrize("table", ["zones", "jobs", "add_jobs"])
def test_points_in_another_crs_or_swapped_are_refused(berlin, table, fault):
    axes, how = WRONG_POINTS[fault]
    header = f"{'zone_id' if table == 'zones' else 'facility_id'},{axes},jobs"
    berlin.table(table, header, *((name, *at(name, **how), 13) for name in PLACES))
    with pytest.raises(InputError, match=rf"(?s){table}\.csv.*CRS.*swapped"):
        berlin.assign()


def test_remote_jobs_are_blamed_on_their_table_and_not_on_the_facilities(berlin):
    berlin.facilities([], "EPSG:25833")
    berlin.table("jobs", "facility_id,x,y,jobs", ("f", *at("a", 25832), 40))
    with pytest.raises(InputError, match=r"jobs\.csv: most homes are"):
        berlin.assign()


@pytest.mark.parametrize(
    ("half", "how"), [(900, {"crs": 25832}), (0.01, {"crs": 4326, "swapped": True})]
)
def test_polygons_in_another_crs_or_swapped_are_refused(berlin, half, how):
    berlin.polygons(**boxes(half, **how))
    with pytest.raises(InputError, match=r"(?s)zones\.geojson: .*--zones-crs.*swapped"):
        berlin.assign()


def test_the_right_crs_mends_them(berlin):
    berlin.polygons(**boxes(900, crs=25832))
    assert berlin.assign(zones_crs="EPSG:25832").summary["warnings"] == []


def test_plans_with_a_latitude_beyond_the_pole_are_refused(town):
    town.population([worker("p", (1.35, 103.8), (1.36, 103.9))], "WGS84")
    with pytest.raises(InputError, match=r"plans\.xml: .*longitude and latitude look swapped"):
        town.assign()


def flows_fit(town, **settings):
    rows = [(a, b, 9 if a == b else 2) for a, b in PAIRS]
    town.table("flows", "origin,destination,workers", *rows)
    return estimate(**town.settings | settings, out=town.folder / "fit", no_report=True)


def test_estimate_refuses_skims_in_seconds_or_with_missing_pairs(berlin):
    berlin.model(term("car_time", -0.1))
    rows = [(a, b, 200 if a == b else 900) for a, b in PAIRS]
    berlin.table("skims", "origin,destination,car_time", *rows)
    with pytest.raises(InputError, match=r"(?s)skims\.csv: read as minutes.*--time-unit"):
        flows_fit(berlin)
    berlin.table("skims", "origin,destination,car_time", *rows[:1], *rows[2:])
    with pytest.raises(InputError, match='missing for 1 pair, such as "a" to "b"'):
        flows_fit(berlin, time_unit="seconds")


def test_a_full_scale_jobs_table_with_a_sample_names_the_share(berlin):
    berlin.table("jobs", "zone_id,jobs", *((name, 1200) for name in PLACES))
    assert "about --sample 0.01" in said(berlin.assign(), "jobs.far_more")
    assert berlin.assign(sample=0.01).summary["warnings"] == []


@pytest.mark.parametrize("condition", [BANDS, RANGE], ids=["bands", "range"])
@pytest.mark.parametrize(
    ("times", "end", "advice"),
    [(12, "highest limit, 5,000", "0.0833"), (0.001, "lowest limit, 2,000", "1000")],
)
def test_incomes_beyond_one_end_of_the_model_name_the_factor(berlin, condition, times, end, advice):
    populate(berlin, [income * times for income in MONTHLY])
    berlin.model(term("distance", -0.2), term("distance", 0.1, "by_income", **condition))
    with pytest.raises(InputError, match=f"(?s)plans.xml: 100% .*{end}.*--income-factor {advice} "):
        berlin.assign()
    assert said(berlin.assign(income_factor=1), "workers.income_unit")
    assert berlin.assign(income_factor=float(advice)).summary["warnings"] == []


def test_a_limit_that_sets_a_few_apart_is_no_mistake(berlin):
    rich = term("distance", 0.1, "rich", when="{ income = { from = 6200 } }")
    berlin.model(term("distance", -0.2), rich)
    assert berlin.assign().summary["warnings"] == []


def test_estimate_refuses_yearly_incomes_in_a_survey(berlin):
    rows = [(*PAIRS[n % 9], 12 * income) for n, income in enumerate(MONTHLY)]
    berlin.table("survey", "origin,destination,income", *rows)
    berlin.model(term("distance", 0.0, **BANDS))
    settings = berlin.settings | {"population": None, "out": berlin.folder / "fit"}
    with pytest.raises(InputError, match=r"survey\.csv: 100% of the incomes"):
        estimate(**settings, no_report=True)
    mended = estimate(**settings, no_report=True, income_factor=1 / 12)
    assert not said(mended, "workers.income_unit")


@pytest.mark.parametrize("code", [999, 9999, 999.99, 10_000, 999_999, 1e20])
def test_a_code_in_the_skims_is_no_connection(berlin, code):
    rows = [(a, b, code if a == "c" else 10 + 5 * (a != b)) for a, b in PAIRS]
    berlin.table("skims", "origin,destination,car_time", *rows)
    berlin.model(term("car_time", -0.1))
    result = berlin.assign()
    assert result.summary["stayed_put"] == {"no_reachable_workplace": 12}
    assert "3 pairs, taken as a code for no connection" in said(result, "times.codes")


def test_a_skim_may_have_two_codes(berlin):
    rows = [(a, b, {"ca": 999, "cb": 9999}.get(a + b, 12)) for a, b in PAIRS]
    berlin.table("skims", "origin,destination,car_time", *rows)
    berlin.model(term("car_time", 0.1))
    assert berlin.assign().summary["mean_travel_time_min"] == 12


@pytest.mark.parametrize("name", ["pt_in_vehicle_time", "park_and_ride_time", "wait_time"])
def test_no_time_is_negative(berlin, name):
    berlin.table("skims", f"origin,destination,{name}", *((a, b, -1) for a, b in PAIRS))
    berlin.model(term(name, -0.1))
    with pytest.raises(InputError, match="is negative"):
        berlin.assign()


def test_a_long_time_is_no_code(berlin):
    rows = [(a, b, 999 if (a, b) == ("c", "a") else 600) for a, b in PAIRS]
    berlin.table("skims", "origin,destination,car_time", *rows)
    berlin.model(term("car_time", -0.1))
    assert berlin.assign(time_unit="seconds").summary["warnings"] == []


def test_a_table_may_be_called_like_a_file_of_sbb(berlin):
    text = "origin,destination,car_time\n" + "".join(f"{a},{b},12\n" for a, b in PAIRS)
    berlin.write("skims", "car_travel_times.csv", text)
    assert berlin.assign().summary["mean_travel_time_min"] == 12


def test_types_that_resemble_work_are_named_in_plans_and_facilities(town):
    odd = person(
        "q", day(activity("home", (0, 0), "08:00:00"), activity("Work_business", (900, 0)))
    )
    town.population([worker("p", work=(900, 0)), odd])
    town.facilities([facility("f", (900, 0), 30, offers="work_related")])
    result = town.assign()
    assert 'Not counted as work: "Work_business"' in said(result, "workers.similar_types")
    assert 'offers "work_related", not counted' in said(result, "jobs.similar_types")


def test_a_crs_that_matsim_would_not_use_is_warned_of(berlin):
    berlin.population([worker("p", at("a"))])
    modules = {"plans": {"inputCRS": "EPSG:25833"}, "global": {"coordinateSystem": "EPSG:25832"}}
    berlin.settings["config"] = berlin.config(**modules)
    assert "which MATSim 2024.0 ignores" in said(berlin.assign(), "zones.input_crs")
    assert said(berlin.assign(crs="EPSG:32633"), "zones.crs_overruled")
