"""Each setting, beside each way to start, changes the result or is refused."""

import gzip
import itertools

import numpy as np
import pytest
from builders import Town, activity, day, element, facility, person, term

import matsim_workplace as mw
from matsim_workplace.settings import TAKEN_BY

CENTRES = {
    f"z{x}{y}": (500_000 + 2500 * x, 5_500_000 + 2500 * y) for x in range(3) for y in range(3)
}
ZONES, PAIRS = list(CENTRES), list(itertools.product(CENTRES, repeat=2))
WORKERS = 180
# These say how a run is done and where it goes, and must not change what it gives.
NO_EFFECT = {"out", "threads", "quiet"}
# These ask for what holds anyway, as does `strict` where no job is lacking.
ALREADY_SO = {
    "plans": {"calibrate"},  # the default model is fitted
    "tables": {"move_stops", "drop_routes", "shift_departures", "move_home_workers"},  # new days
    "census": {"move_stops", "calibrate", "fit"},
    "base": {"base"},
}


def km(a, b):
    return np.hypot(*np.subtract(CENTRES[a], CENTRES[b])) / 1000


def people():
    rng = np.random.default_rng(0)
    for n in range(WORKERS):
        zone = ZONES[n % 9]
        pull = np.exp([-0.3 * km(zone, other) for other in ZONES])
        work = ZONES[rng.choice(9, p=pull / pull.sum())]
        home = tuple((CENTRES[zone] + rng.uniform(-900, 900, 2)).round())
        mode = ["car", "car", "pt", "walk", "bike"][n // 9 % 5]
        traits = {"income": 1000.0 + 40 * n, "pay": 9000.0 - 40 * n, "auto": n % 2 == 0}
        yield f"p{n}", zone, home, work, mode, traits | {"trade": "ab"[n % 2], "keen": n % 3 == 0}


def plans(shift=0):
    for n, (name, _, home, work, mode, traits) in enumerate(people()):
        home = (home[0] + shift, home[1])
        place = home if n % 30 == 7 else f"f{work}{'ab'[n % 2]}"
        stops = [activity("home", home, "08:00:00"), activity("work", place, "17:00:00")]
        stops += [activity("shop", (CENTRES[work][0] + 200, CENTRES[work][1]), "18:00:00")] * (
            n % 2
        )
        yield person(name, day(*stops, activity("home", home), mode=mode), **traits)
    for n in range(12):
        yield person(f"idle{n}", day(activity("home", CENTRES[ZONES[n % 9]])), keen=True, trade="a")


def places(shift=0):
    for (n, zone), trade in itertools.product(enumerate(ZONES), "ab"):
        x, y = CENTRES[zone]
        traits = {"staff": 20 - n, "use": ["retail", "office"][n % 2], "trade": trade}
        yield facility(f"f{zone}{trade}", (x + shift, y + 50 * (trade == "a")), 6 + n, **traits)
    yield from (facility(f"s{z}", (x + 200, y), offers="shop") for z, (x, y) in CENTRES.items())


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """The settings of each start, and a value for each setting."""
    town = Town(tmp_path_factory.mktemp("city"))

    def table(name, header, lines):
        return town.table(name, header, *lines)

    def persons(name, shift):
        lines = ((p, x + shift, y, 1, mode, *t.values()) for p, _, (x, y), _, mode, t in people())
        return table(
            name, "person_id,home_x,home_y,employed,mode,income,pay,auto,trade,keen", lines
        )

    def flows(name, decay):
        cells = itertools.product(PAIRS, ["car", "walk", "bike"])
        lines = ((*pair, mode, round(3 * np.exp(-decay * km(*pair)))) for pair, mode in cells)
        return table(name, "origin,destination,mode,workers", lines)

    def zones(name, shift):
        lines = ((z, x + shift + 0.5, y, z[:2]) for z, (x, y) in CENTRES.items())
        return table(name, "zone_id,x,y,borough", lines)

    roads = {a + b: (CENTRES[a], CENTRES[b]) for a, b in PAIRS if 0 < km(a, b) < 3}
    common = {"zones": zones("areas", 0)}
    jobs = table("posts", "zone_id,jobs", ((z, 17 + n) for n, z in enumerate(ZONES)))
    starts = {
        "plans": common | {"population": town.population(plans()), "facilities": town.facilities(places())},
        "tables": common | {"persons": persons("people", 0), "jobs": jobs},
        "census": common | {"target_flows": flows("census", 0.3)},
    }  # fmt: skip
    starts["base"] = {
        "base": mw.assign(**starts["plans"], out=town.folder / "base", no_report=True).folder
    }
    attribute = element("attribute", "50", name="income", **{"class": "java.lang.Double"})
    objects = "".join(element("object", attribute, id=f"p{n}") for n in range(WORKERS))
    toll = element(
        "links",
        element(
            "link", element("cost", start_time="00:00", end_time="30:00", amount=5), id="z00z01"
        ),
    )
    values = {
        "config": town.config("other.xml", qsim={"flowCapacityFactor": 1}),
        "population": town.population(plans(300), name="other_plans.xml"),
        "persons": persons("other_people", 300),
        "facilities": town.facilities(places(300), name="other_facilities.xml"),
        "network": town.network(roads),
        "households": town.households(*({"members": [f"p{n}"], "carAvail": "never"} for n in range(WORKERS))),
        "schedule": town.write(None, "schedule.xml", schedule()),
        "person_attributes": town.write(None, "attributes.xml", element("objectAttributes", objects)),
        "crs": "EPSG:32632",
        "activity": "education", "work_types": "work,shop", "home_types": "shop",
        "car_attribute": "auto", "income_attribute": "pay", "income_factor": 3.0,
        "telework": 0.4, "residents": table("totals", "zone_id,workers", [("z00", 3)]),
        "move_home_workers": True,
        "zones": zones("other_areas", 600),
        "zone_id": "borough", "zones_crs": "EPSG:32633", "zones_layer": "second", "max_zones": 4,
        "jobs": table("other_posts", "zone_id,jobs", ((z, 10 + 5 * n) for n, z in enumerate(ZONES))),
        "jobs_attribute": "staff", "land_use_attribute": "use",
        "external_zones": table("outside", "zone_id,x,y,jobs", [("far", 510_000, 5_500_000, 40)]),
        "in_commuters": table("inward", "zone_id,workers", [("z11", 6)]),
        "in_commuter_share": 0.1, "sample": 0.9,
        "columns": "jobs=staff", "modes": "walk=bike", "rows": "trade=a", "decimal": ",",
        "skims": table("times", "origin,destination,car_time", ((a, b, 3 + km(a, b) ** 2) for a, b in PAIRS)),
        "run": town.folder, "window": "10:00-11:00", "time_unit": "seconds", "distance_unit": "miles",
        "zero_is_unreachable": True, "missing_is_unreachable": True, "speeds": "car=9",
        "tolls": town.write(None, "toll.xml", element("roadpricing", toll, type="link", name="t")),
        "costs": "car_per_km=2", "value_of_time": 7.0, "income_exponent": 0.5,
        "model": "logsum", "jobs_per_worker": 1.2, "strict": True, "seed": 5,
        "calibrate": True, "mean_commute_km": 2.9, "method": "sample", "prices": "published",
        "max_passes": 0, "drop_routes": True, "fit": "mean",
        "target_flows": flows("other_census", 0.2), "districts": "borough",
        "target_lengths": table("lengths", "from_km,below_km,workers", [(0, 2, 40), (2, 4, 45), (4, 20, 15)]),
        "base": starts["base"]["base"], "keep_current": True,
        "add_jobs": table("park", "facility_id,x,y,jobs", [("park", 500_100, 5_500_100, 40)]),
        "other_jobs": "scale", "only": "keen=true", "match": "trade=trade",
        "move_stops": False, "change_modes": False, "shift_departures": False,
        "walk_limit_km": 0.5, "bike_limit_km": 0.5, "employed": "keen=true",
        "work_day_model": town.write(None, "day.toml", term("constant", 0.5)),
        "leave_at": "05:00", "leave_spread_min": 5.0, "work_hours": 4.0, "work_spread_min": 5.0,
        "survey": table("survey", "home_zone,work_zone", PAIRS), "no_plans": True, "no_report": False,
    }  # fmt: skip
    return starts, values


def schedule():
    stops = [
        element("stopFacility", id=z, x=CENTRES[z][0], y=CENTRES[z][1]) for z in ("z00", "z22")
    ]
    profile = element("stop", refId="z00", departureOffset="00:00:00")
    profile += element("stop", refId="z22", arrivalOffset="00:03:00")
    times = (
        element("departure", id=n, departureTime=f"{7 + n // 12:02}:{5 * (n % 12):02}:00")
        for n in range(36)
    )
    route = (
        element("transportMode", "rail")
        + element("routeProfile", profile)
        + element("departures", "".join(times))
    )
    line = element("transitLine", element("transitRoute", route, id="r"), id="l")
    return element("transitSchedule", element("transitStops", "".join(stops)) + line)


def written(settings, out):
    """What a run writes, but for its summary, which lists the settings."""
    folder = mw.assign(**{"no_report": True} | settings, out=out).folder
    files = (path for path in folder.iterdir() if path.is_file() and path.name != "summary.json")
    return {
        p.name: gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes()
        for p in files
    }


def test_every_setting_has_a_value_to_try(city):
    sections, also = TAKEN_BY["assign"]
    assert {*also, *(name for section in sections for name in section.model_fields)} == {
        *city[1],
        *NO_EFFECT,
    }


@pytest.mark.parametrize("start", ["plans", "tables", "census", "base"])
def test_a_setting_changes_the_result_or_is_refused(city, start, tmp_path):
    starts, values = city
    plain, idle, refused = written(starts[start], tmp_path / "plain"), [], 0
    for name, value in values.items():
        try:
            if written(starts[start] | {name: value}, tmp_path / name) == plain:
                idle.append(name)
        except mw.InputError:
            refused += 1
    assert {*idle} == {"strict", *ALREADY_SO[start]}, " ".join(idle)
    assert refused < len(values) * 0.6
