import re
import shutil

import pytest
from builders import Town, activity, column, day, facility, person, said, worker, workers
from judge import WORK, Judge, Plans, content, point, read_facilities
from loop_town import EAST, HOME, WEST, city  # noqa: F401
from pyproj import Transformer

from matsim_workplace.commands.result import read_result
from matsim_workplace.errors import InputError

# ruff: noqa: F811

LEG = re.compile(r'<leg mode="car"(/>|>.*?</leg>)', re.DOTALL)
ROUTED = '<leg mode="car"><route type="links" start_link="w" end_link="e">w e</route></leg>'


def with_plans(city, change=lambda text: text):
    """A hook whose run writes the plans that it was given, with a route on each leg."""

    def hook(current):
        city.hook(current)
        text = content(current.plans).decode()
        (current.output / "output_plans.xml").write_text(change(LEG.sub(ROUTED, text)))

    return hook


def movers(city):
    before, after = (
        column(read_result(city.out / name), "assignments", "facility_id")
        for name in ("round-01", "final")
    )
    moved = {name for name in before if before[name] != after[name]}
    assert 0 < len(moved) < len(before)
    return moved


def without_routes(result):
    persons = Plans(result.folder / "plans.xml.gz").persons
    return {name for name, someone in persons.items() if b"<route" not in someone.raw}


def faults(city, result):
    return Judge(result.folder, city.settings["population"]).capacity_faults()


@pytest.mark.parametrize("derived", [False, True])
def test_only_those_who_move_lose_the_runs_routes(city, derived):
    if derived:
        del city.settings["facilities"]
        city.population(workers(20, HOME, WEST, prefix="w") + workers(20, HOME, EAST))
    result = city.loop(1, command=with_plans(city), jobs_per_worker=2)
    moved = movers(city)
    assert without_routes(result) == moved
    assert faults(city, result) == []
    run = Plans(city.out / "round-01/matsim/output_plans.xml").persons
    for name, someone in Plans(result.folder / "plans.xml.gz").persons.items():
        assert (someone.raw == run[name].raw) == (name not in moved)


def test_stale_workplaces_in_the_runs_plans_are_corrected(city):
    # Two firms share a building, so the place alone does not tell who is where.
    city.facilities([facility(n, p, 20) for n, p in (("west", WEST), ("up", WEST), ("east", EAST))])
    shutil.copyfile(city.settings["population"], city.recording / "output_plans.xml")
    assert faults(city, city.loop(2)) == []


def test_a_run_without_plans_is_followed_from_its_input(city):
    result = city.loop(1)
    assert movers(city)
    assert said(result, "matsim.no_run_plans")
    assert faults(city, result) == []


@pytest.mark.parametrize("derived", [False, True])
def test_a_side_job_is_not_taken_for_the_main_one(city, derived):
    main, side = (
        {"facility": "west", "x": 4000, "y": 5000},
        {"facility": "east", "x": 6000, "y": 5000},
    )
    if derived:
        del city.settings["facilities"]
        side["facility"] = "shop"
    stops = [("home", HOME, "08:00:00"), ("work", main, "15:00:00"), ("work", side, "17:00:00")]
    plan = day(*(activity(*stop) for stop in stops), activity("home", HOME))
    city.population([*(person(f"s{n}", plan) for n in range(30)), *workers(9, HOME, EAST)])
    # The run makes the side job the longer one.
    hook = with_plans(city, lambda text: text.replace("15:00:00", "09:00:00"))
    result = city.loop(1, command=hook, jobs_per_worker=3, move_stops=False)
    assert any(name.startswith("s") for name in movers(city))
    assigned = column(result, "assignments", "facility_id")
    for name, someone in Plans(result.folder / "plans.xml.gz").persons.items():
        if name.startswith("s"):
            found = [stop.get("facility") for stop in someone.at(WORK)]
            assert found == [assigned[name], side["facility"]]


@pytest.mark.parametrize("projects", [True, False])
def test_the_runs_plans_may_name_another_crs(city, projects):
    home, west, east = ((x + 600_000, y + 5_000_000) for x, y in (HOME, WEST, EAST))
    city.network({"w": (home, west), "wb": (west, home), "e": (home, east), "eb": (east, home)})
    city.centroids(home=home, west=west, east=east)
    del city.settings["facilities"]
    persons = [worker(f"p{n}", home, (west, east)[n % 2]) for n in range(40)]
    city.population(persons, crs="EPSG:25832" if projects else None)
    if not projects:  # MATSim only repeats the config's CRS, which --crs overrules
        city.config(**{"global": {"coordinateSystem": "EPSG:25833"}})
    convert = Transformer.from_crs(25832, 25833 if projects else 25832).transform

    def hook(current):
        city.hook(current)
        given = Plans(current.plans).persons
        texts = (
            worker(name, convert(*home), convert(*point(someone.at(WORK)[0])))
            for name, someone in given.items()
        )
        routed = [text.replace('<leg mode="car"/>', ROUTED) for text in texts]
        Town(current.output).population(routed, "EPSG:25833", "output_plans.xml")

    result = city.loop(1, command=hook, crs="EPSG:25832", jobs_per_worker=2)
    assert without_routes(result) == movers(city)
    sites = read_facilities(result.folder / "facilities.xml.gz")
    assigned = column(result, "assignments", "facility_id")
    for name, someone in Plans(result.folder / "plans.xml.gz").persons.items():
        expected = convert(*point(sites[assigned[name]]))
        assert point(someone.at(WORK)[0]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-500], lambda text: text.replace('id="p3"', 'id="q3"')]
)
def test_unusable_plans_of_a_run_are_an_error_with_a_way_out(city, damage):
    with pytest.raises(InputError, match=r"(?s)output_plans.xml.*delete this file"):
        city.loop(1, command=with_plans(city, damage))
    (city.out / "round-01/matsim/output_plans.xml").unlink()
    assert faults(city, city.loop(1)) == []
    assert city.finished == [1]
